//! A debugger's access to the registers, which no privilege limits.

use super::special::{APSR_G, APSR_NZCVQ, Stack};
use crate::float::fpscr;
use crate::{Cpu, ItState, Registers};

/// A register as a debugger names it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DebugRegister {
    /// R0 to R15.
    Core(usize),
    /// APSR, EPSR and IPSR. A write leaves IPSR alone.
    Xpsr,
    /// The main stack pointer.
    Msp,
    /// The process stack pointer.
    Psp,
    /// PRIMASK.
    Primask,
    /// BASEPRI.
    Basepri,
    /// FAULTMASK.
    Faultmask,
    /// CONTROL.
    Control,
    /// S0 to S31.
    Single(usize),
    /// FPSCR.
    Fpscr,
}

/// CONTROL's number in MRS.
const CONTROL: u8 = 20;

impl Cpu {
    /// Reads a register.
    pub fn debug_read(&self, register: DebugRegister) -> u32 {
        match register {
            DebugRegister::Core(number) => self.regs.r[number],
            DebugRegister::Xpsr => self.xpsr(),
            DebugRegister::Msp => self.stack_pointer(Stack::Main),
            DebugRegister::Psp => self.stack_pointer(Stack::Process),
            DebugRegister::Primask => self.special.primask.into(),
            DebugRegister::Basepri => self.special.basepri.into(),
            DebugRegister::Faultmask => self.special.faultmask.into(),
            DebugRegister::Control => self.read_special(CONTROL),
            DebugRegister::Single(number) => self.regs.s[number],
            DebugRegister::Fpscr => self.regs.fpscr,
        }
    }

    /// Writes those bits of a register that exist.
    pub fn debug_write(&mut self, register: DebugRegister, value: u32) {
        match register {
            DebugRegister::Core(Registers::SP) => self.regs.r[Registers::SP] = value & !3,
            DebugRegister::Core(Registers::PC) => self.regs.r[Registers::PC] = value & !1,
            DebugRegister::Core(number) => self.regs.r[number] = value,
            DebugRegister::Xpsr => {
                self.write_apsr(APSR_NZCVQ | APSR_G, value);
                self.regs.thumb = value >> 24 & 1 != 0;
                if !self.is_v6m() {
                    self.regs.it = ItState((value >> 25 & 3 | value >> 8 & 0xFC) as u8);
                }
            }
            DebugRegister::Msp => self.set_stack_pointer(Stack::Main, value),
            DebugRegister::Psp => self.set_stack_pointer(Stack::Process, value),
            DebugRegister::Primask => self.special.primask = value & 1 != 0,
            DebugRegister::Basepri | DebugRegister::Faultmask if self.is_v6m() => {}
            DebugRegister::Basepri => self.special.basepri = value as u8 & self.priority_mask(),
            DebugRegister::Faultmask => self.special.faultmask = value & 1 != 0,
            DebugRegister::Control => self.write_control(value),
            DebugRegister::Single(number) => self.regs.s[number] = value,
            DebugRegister::Fpscr => self.regs.fpscr = value & fpscr::WRITABLE,
        }
        self.refresh();
    }

    /// Takes over every [`DebugRegister`] from `other`, and nothing else.
    pub fn adopt_registers(&mut self, other: &Self) {
        (self.regs, self.special) = (other.regs, other.special);
        self.refresh();
    }
}
