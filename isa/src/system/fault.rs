//! Faults: their status bits, escalation and lock-up (ARMv7-M ARM, B1.5.14 and B1.5.15).

use super::exception::*;
use crate::{Cpu, Fault, Registers};

bitflags::bitflags! {
    /// The Configurable Fault Status Register.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub struct Cfsr: u32 {
        const IACCVIOL = 1 << 0;
        const DACCVIOL = 1 << 1;
        const MUNSTKERR = 1 << 3;
        const MSTKERR = 1 << 4;
        const MLSPERR = 1 << 5;
        const MMARVALID = 1 << 7;
        const IBUSERR = 1 << 8;
        const PRECISERR = 1 << 9;
        const IMPRECISERR = 1 << 10;
        const UNSTKERR = 1 << 11;
        const STKERR = 1 << 12;
        const LSPERR = 1 << 13;
        const BFARVALID = 1 << 15;
        const UNDEFINSTR = 1 << 16;
        const INVSTATE = 1 << 17;
        const INVPC = 1 << 18;
        const NOCP = 1 << 19;
        const UNALIGNED = 1 << 24;
        const DIVBYZERO = 1 << 25;
    }

    /// The HardFault Status Register.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub struct Hfsr: u32 {
        const VECTTBL = 1 << 1;
        const FORCED = 1 << 30;
        const DEBUGEVT = 1 << 31;
    }

    /// The Debug Fault Status Register.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub struct Dfsr: u32 {
        const BKPT = 1 << 1;
        const DWTTRAP = 1 << 2;
    }
}

/// A fault, and where it occurred.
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
    pub cfsr: Cfsr,
    pub hfsr: Hfsr,
    pub dfsr: Dfsr,
    pub mmfar: u32,
    pub bfar: u32,
}

impl FaultStatus {
    /// Sets the bits that report `fault`, and returns the exception that it belongs to.
    fn record(&mut self, fault: Fault) -> Exception {
        let (exception, bit) = match fault {
            Fault::FetchViolation => (MEM_MANAGE, Cfsr::IACCVIOL),
            Fault::DataViolation(address) => {
                self.mmfar = address;
                self.cfsr |= Cfsr::MMARVALID;
                (MEM_MANAGE, Cfsr::DACCVIOL)
            }
            Fault::UnstackingViolation => (MEM_MANAGE, Cfsr::MUNSTKERR),
            Fault::StackingViolation => (MEM_MANAGE, Cfsr::MSTKERR),
            Fault::LazySaveViolation => (MEM_MANAGE, Cfsr::MLSPERR),
            Fault::FetchBusError => (BUS_FAULT, Cfsr::IBUSERR),
            Fault::DataBusError(address) => {
                self.bfar = address;
                self.cfsr |= Cfsr::BFARVALID;
                (BUS_FAULT, Cfsr::PRECISERR)
            }
            Fault::ImpreciseBusError(_) => (BUS_FAULT, Cfsr::IMPRECISERR),
            Fault::UnstackingBusError => (BUS_FAULT, Cfsr::UNSTKERR),
            Fault::StackingBusError => (BUS_FAULT, Cfsr::STKERR),
            Fault::LazySaveBusError => (BUS_FAULT, Cfsr::LSPERR),
            Fault::Undefined => (USAGE_FAULT, Cfsr::UNDEFINSTR),
            Fault::InvalidState => (USAGE_FAULT, Cfsr::INVSTATE),
            Fault::InvalidReturn => (USAGE_FAULT, Cfsr::INVPC),
            Fault::NoCoprocessor => (USAGE_FAULT, Cfsr::NOCP),
            Fault::Unaligned(_) => (USAGE_FAULT, Cfsr::UNALIGNED),
            Fault::DivideByZero => (USAGE_FAULT, Cfsr::DIVBYZERO),
            Fault::VectorBusError => {
                self.hfsr |= Hfsr::VECTTBL;
                return HARD_FAULT;
            }
            Fault::Breakpoint => {
                self.dfsr |= Dfsr::BKPT;
                return DEBUG_MONITOR;
            }
            Fault::MaskedSupervisorCall => return SV_CALL,
        };
        self.cfsr |= bit;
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
            // An imprecise fault is asynchronous, so it waits until its priority lets it in.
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
                Fault::Breakpoint => Hfsr::DEBUGEVT,
                _ => Hfsr::FORCED,
            };
            self.pend(HARD_FAULT);
        } else {
            self.locked_up = true;
        }
        self.refresh();
    }

    /// Takes a watchpoint of the DWT. It is ignored unless DebugMonitor can be taken at once
    /// (ARMv7-M ARM, "Debug event behavior").
    pub fn raise_watchpoint(&mut self) {
        if self.debug_monitor_ready() {
            self.fault_status.dfsr |= Dfsr::DWTTRAP;
            self.pend(DEBUG_MONITOR);
            self.refresh();
        }
    }

    /// The first fault of a chain, for as long as any fault handler is pending or active.
    pub fn fault_in_progress(&self) -> Option<FaultRecord> {
        self.first_fault
    }

    /// Whether a fault occurred where no handler could be entered. Only a reset ends this state.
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
