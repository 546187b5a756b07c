//! Faults: their status bits, escalation and lock-up (ARMv7-M ARM, B1.5.14 and B1.5.15).

use super::exception::*;
use crate::{Cpu, Fault, Registers};

const CFSR_MMARVALID: u32 = 1 << 7;
const CFSR_BFARVALID: u32 = 1 << 15;
const HFSR_VECTTBL: u32 = 1 << 1;
const HFSR_FORCED: u32 = 1 << 30;
const HFSR_DEBUGEVT: u32 = 1 << 31;
const DFSR_BKPT: u32 = 1 << 1;

/// A fault, and where it struck.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FaultRecord {
    /// The cause.
    pub fault: Fault,
    /// The instruction that faulted, returned or was interrupted.
    pub pc: u32,
    /// LR at that moment.
    pub lr: u32,
}

/// The fault status and address registers. ARMv6-M does not show them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct FaultStatus {
    pub cfsr: u32,
    pub hfsr: u32,
    pub dfsr: u32,
    pub mmfar: u32,
    pub bfar: u32,
}

impl FaultStatus {
    /// Sets the bits that report `fault`, and returns the exception that it belongs to.
    fn record(&mut self, fault: Fault) -> Exception {
        let (exception, bit) = match fault {
            Fault::FetchViolation => (MEM_MANAGE, 0),
            Fault::DataViolation(address) => {
                self.mmfar = address;
                self.cfsr |= CFSR_MMARVALID;
                (MEM_MANAGE, 1)
            }
            Fault::UnstackingViolation => (MEM_MANAGE, 3),
            Fault::StackingViolation => (MEM_MANAGE, 4),
            Fault::LazySaveViolation => (MEM_MANAGE, 5),
            Fault::FetchBusError => (BUS_FAULT, 8),
            Fault::DataBusError(address) => {
                self.bfar = address;
                self.cfsr |= CFSR_BFARVALID;
                (BUS_FAULT, 9)
            }
            Fault::ImpreciseBusError(_) => (BUS_FAULT, 10),
            Fault::UnstackingBusError => (BUS_FAULT, 11),
            Fault::StackingBusError => (BUS_FAULT, 12),
            Fault::LazySaveBusError => (BUS_FAULT, 13),
            Fault::Undefined => (USAGE_FAULT, 16),
            Fault::InvalidState => (USAGE_FAULT, 17),
            Fault::InvalidReturn => (USAGE_FAULT, 18),
            Fault::NoCoprocessor => (USAGE_FAULT, 19),
            Fault::Unaligned(_) => (USAGE_FAULT, 24),
            Fault::DivideByZero => (USAGE_FAULT, 25),
            Fault::VectorBusError => {
                self.hfsr |= HFSR_VECTTBL;
                return HARD_FAULT;
            }
            Fault::Breakpoint => {
                self.dfsr |= DFSR_BKPT;
                return DEBUG_MONITOR;
            }
            Fault::MaskedSupervisorCall => return SV_CALL,
        };
        self.cfsr |= 1 << bit;
        exception
    }
}

impl Cpu {
    /// Reports `fault` in the status registers and makes its handler pending, or HardFault in its
    /// place, or locks up. PC is still at the instruction, unless the fault is imprecise.
    #[cold]
    pub fn raise(&mut self, fault: Fault) {
        let exception = self.fault_status.record(fault);
        if self.ignores(fault) {
            return;
        }
        // On ARMv6-M nothing can enable the configurable faults, so all of them escalate.
        let (handler_ready, hard_fault_ready) = match fault {
            // Being asynchronous, it waits for its turn.
            Fault::ImpreciseBusError(_) => (self.nvic.enabled.contains(exception), true),
            Fault::LazySaveViolation | Fault::LazySaveBusError => (
                self.float.was_ready(exception),
                self.float.was_ready(HARD_FAULT),
            ),
            Fault::Breakpoint => (self.debug_monitor_ready(), self.can_take(HARD_FAULT)),
            _ => (self.can_take(exception), self.can_take(HARD_FAULT)),
        };
        self.first_fault.get_or_insert(FaultRecord {
            fault,
            pc: self.regs.pc(),
            lr: self.regs.r[Registers::LR],
        });
        if handler_ready {
            self.pend(exception);
        } else if hard_fault_ready {
            self.fault_status.hfsr |= match fault {
                Fault::Breakpoint => HFSR_DEBUGEVT,
                _ => HFSR_FORCED,
            };
            self.pend(HARD_FAULT);
        } else {
            self.locked_up = true;
        }
        self.refresh();
    }

    /// The first fault of a chain, for as long as any fault handler is pending or active.
    pub fn fault_in_progress(&self) -> Option<FaultRecord> {
        self.first_fault
    }

    /// Whether a fault struck where no handler could be entered. Only a reset ends this state.
    #[inline(always)]
    pub fn locked_up(&self) -> bool {
        self.locked_up
    }

    /// Whether CCR.BFHFNMIGN lets the program run on past `fault`.
    pub(super) fn ignores(&self, fault: Fault) -> bool {
        matches!(fault, Fault::DataBusError(_) | Fault::ImpreciseBusError(_))
            && self.control.ignores_bus_faults()
            && self.execution_priority() < 0
    }

    pub(super) fn debug_monitor_ready(&self) -> bool {
        self.control.monitor_enabled() && self.can_take(DEBUG_MONITOR)
    }
}
