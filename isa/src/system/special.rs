//! The special-purpose registers, and MRS, MSR and CPS (ARMv7-M ARM, B1.4 and B5.2).

use crate::{Architecture, Cpu, Registers};

// Values of SYSm. Below MSP, bit 0 includes IPSR and bit 2 leaves out APSR.
const MSP: u8 = 8;
const PSP: u8 = 9;
const PRIMASK: u8 = 16;
const BASEPRI: u8 = 17;
const BASEPRI_MAX: u8 = 18;
const FAULTMASK: u8 = 19;
const CONTROL: u8 = 20;

/// MSR's mask: write N, Z, C, V and Q.
pub const APSR_NZCVQ: u8 = 2;
/// MSR's mask: write GE.
pub const APSR_G: u8 = 1;

/// IPSR, the masks, CONTROL and the banked stack pointer.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct SpecialRegisters {
    pub ipsr: u16,
    pub primask: bool,
    pub faultmask: bool,
    pub basepri: u8,
    /// CONTROL.nPRIV.
    pub unprivileged: bool,
    /// CONTROL.SPSEL.
    pub stack: Stack,
    /// CONTROL.FPCA.
    pub float_active: bool,
    /// The stack pointer that is not in R13.
    other_sp: u32,
}

/// One of the two stacks.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Stack {
    #[default]
    Main,
    Process,
}

impl Cpu {
    /// MRS.
    pub(crate) fn read_special(&self, sysm: u8) -> u32 {
        let special = &self.special;
        match sysm {
            ..MSP => {
                let ipsr = if sysm & 1 != 0 { special.ipsr } else { 0 };
                let apsr = if sysm & 4 == 0 { self.regs.apsr() } else { 0 };
                apsr | u32::from(ipsr)
            }
            CONTROL => {
                u32::from(special.unprivileged)
                    | u32::from(special.stack == Stack::Process) << 1
                    | u32::from(special.float_active) << 2
            }
            _ if !self.privileged() => 0,
            MSP => self.stack_pointer(Stack::Main),
            PSP => self.stack_pointer(Stack::Process),
            PRIMASK => special.primask.into(),
            BASEPRI | BASEPRI_MAX => special.basepri.into(),
            FAULTMASK => special.faultmask.into(),
            _ => 0,
        }
    }

    /// MSR. `mask` is the instruction's two-bit field, which matters only for APSR.
    pub(crate) fn write_special(&mut self, sysm: u8, mask: u8, value: u32) {
        let priority = value as u8 & self.priority_mask();
        match sysm {
            ..4 => return self.write_apsr(mask, value),
            _ if !self.privileged() => return,
            MSP => self.set_stack_pointer(Stack::Main, value),
            PSP => self.set_stack_pointer(Stack::Process, value),
            PRIMASK => self.special.primask = value & 1 != 0,
            CONTROL => self.write_control(value),
            _ if self.is_v6m() => {}
            BASEPRI => self.special.basepri = priority,
            BASEPRI_MAX => {
                let current = self.special.basepri;
                if priority != 0 && (current == 0 || priority < current) {
                    self.special.basepri = priority;
                }
            }
            FAULTMASK => self.write_faultmask(value & 1 != 0),
            _ => {}
        }
        self.refresh();
    }

    /// CPSID if `disable`, else CPSIE, of the masks named.
    pub(crate) fn change_processor_state(&mut self, disable: bool, primask: bool, faultmask: bool) {
        if !self.privileged() {
            return;
        }
        if primask {
            self.special.primask = disable;
        }
        if faultmask && !self.is_v6m() {
            self.write_faultmask(disable);
        }
        self.refresh();
    }

    pub(super) fn write_apsr(&mut self, mask: u8, value: u32) {
        if mask & APSR_NZCVQ != 0 {
            self.regs.set_nzcv(value);
            self.regs.saturated = !self.is_v6m() && value & 1 << 27 != 0;
        }
        if mask & APSR_G != 0 && self.config.features.architecture == Architecture::V7EM {
            self.regs.greater_equal = (value >> 16 & 0xF) as u8;
        }
    }

    /// The HardFault and NMI handlers can clear FAULTMASK, but not set it.
    fn write_faultmask(&mut self, set: bool) {
        if !set || self.execution_priority() >= 0 {
            self.special.faultmask = set;
        }
    }

    pub(super) fn write_control(&mut self, value: u32) {
        self.special.unprivileged = self.config.vtor_and_privilege && value & 1 != 0;
        if !self.in_handler() {
            self.select_stack(if value & 2 != 0 {
                Stack::Process
            } else {
                Stack::Main
            });
        }
        self.special.float_active = self.config.features.fpu && value & 4 != 0;
    }

    /// PSP, whether or not it is in use.
    pub fn process_stack_pointer(&self) -> u32 {
        self.stack_pointer(Stack::Process)
    }

    pub(super) fn stack_pointer(&self, stack: Stack) -> u32 {
        if stack == self.special.stack {
            self.regs.r[Registers::SP] & !3
        } else {
            self.special.other_sp & !3
        }
    }

    pub(super) fn set_stack_pointer(&mut self, stack: Stack, value: u32) {
        if stack == self.special.stack {
            self.regs.r[Registers::SP] = value & !3;
        } else {
            self.special.other_sp = value & !3;
        }
    }

    pub(super) fn select_stack(&mut self, stack: Stack) {
        if stack != self.special.stack {
            std::mem::swap(&mut self.regs.r[Registers::SP], &mut self.special.other_sp);
            self.special.stack = stack;
        }
    }
}
