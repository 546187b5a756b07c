//! Who may use the FPU, and when its registers are saved: `ExecuteFPCheck()` and lazy stacking.

use super::exception::{BUS_FAULT, Exception, HARD_FAULT, MEM_MANAGE};
use super::sequence::{FrameAccess, Retry, Stage};
use super::space::RegisterWrite;
use crate::{Cpu, Fault, Memory, Trap, fpscr};

pub const CPACR: u32 = 0xD88;
pub const FPCCR: u32 = 0xF34;
const FPCAR: u32 = 0xF38;
pub const FPDSCR: u32 = 0xF3C;

/// S0 to S15 and FPSCR.
pub const FLOAT_FRAME_WORDS: usize = 17;
/// CP10 and CP11.
const CPACR_BITS: u32 = 0xF << 20;
const FPSCR_MODES: u32 =
    fpscr::ALTERNATIVE_HALF | fpscr::DEFAULT_NAN | fpscr::FLUSH_TO_ZERO | fpscr::ROUNDING;

bitflags::bitflags! {
    #[derive(Clone, Copy, Debug, PartialEq, Eq)]
    struct Fpccr: u32 {
        const LSPACT = 1 << 0;
        const USER = 1 << 1;
        const THREAD = 1 << 3;
        const HFRDY = 1 << 4;
        const MMRDY = 1 << 5;
        const BFRDY = 1 << 6;
        const MONRDY = 1 << 8;
        const LSPEN = 1 << 30;
        const ASPEN = 1 << 31;
    }
}

/// The FPU's system registers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FloatContext {
    cpacr: u32,
    fpccr: Fpccr,
    fpcar: u32,
    fpdscr: u32,
}

impl FloatContext {
    pub fn new() -> Self {
        Self {
            cpacr: 0,
            fpccr: Fpccr::ASPEN | Fpccr::LSPEN,
            fpcar: 0,
            fpdscr: 0,
        }
    }

    /// `CheckVFPEnabled()`. CP11 must be set like CP10, so only CP10 is looked at.
    pub fn permits(&self, privileged: bool) -> bool {
        match self.cpacr >> 20 & 3 {
            0b01 => privileged,
            0b11 => true,
            _ => false,
        }
    }

    pub fn stacks_lazily(&self) -> bool {
        self.fpccr.contains(Fpccr::LSPEN)
    }

    /// Drops a save that has not happened, and says whether there was one.
    pub fn cancel_lazy_save(&mut self) -> bool {
        let outstanding = self.fpccr.contains(Fpccr::LSPACT);
        self.fpccr.remove(Fpccr::LSPACT);
        outstanding
    }

    /// Whether this fault could have been taken when the space for the lazy save was reserved.
    pub fn was_ready(&self, fault: Exception) -> bool {
        self.fpccr.contains(match fault {
            MEM_MANAGE => Fpccr::MMRDY,
            BUS_FAULT => Fpccr::BFRDY,
            _ => Fpccr::HFRDY,
        })
    }
}

impl Cpu {
    /// Decides whether a floating-point instruction can run now.
    #[inline(always)]
    pub(crate) fn float_gate(&self) -> Result<(), Trap> {
        if self.derived.float_ready {
            Ok(())
        } else if self.float.permits(self.privileged()) {
            Err(Trap::FloatContext)
        } else {
            Err(Fault::NoCoprocessor.into())
        }
    }

    /// Handles [`Trap::FloatContext`]: starts [`Stage::SaveLazyFloat`], or creates the new context.
    pub fn prepare_float_context(&mut self) {
        if self.float.fpccr.contains(Fpccr::LSPACT) {
            self.sequence.stage = Some(Stage::SaveLazyFloat);
        } else {
            self.create_float_context();
            self.refresh();
        }
    }

    pub(crate) fn float_context_due(&self) -> bool {
        self.float.fpccr.contains(Fpccr::LSPACT) || self.lacks_float_context()
    }

    fn lacks_float_context(&self) -> bool {
        self.float.fpccr.contains(Fpccr::ASPEN) && !self.special.float_active
    }

    fn create_float_context(&mut self) {
        if self.lacks_float_context() {
            self.regs.fpscr = self.regs.fpscr & !FPSCR_MODES | self.float.fpdscr;
            self.special.float_active = true;
        }
    }

    /// `UpdateFPCCR()`: notes where the registers belong, and the rights of the code that owns
    /// them.
    pub(super) fn reserve_lazy_float(&mut self, address: u32) {
        for (flag, value) in [
            (Fpccr::LSPACT, true),
            (Fpccr::USER, !self.privileged()),
            (Fpccr::THREAD, !self.in_handler()),
            (Fpccr::HFRDY, self.can_take(HARD_FAULT)),
            (Fpccr::MMRDY, self.can_take(MEM_MANAGE)),
            (Fpccr::BFRDY, self.can_take(BUS_FAULT)),
            (Fpccr::MONRDY, self.debug_monitor_ready()),
        ] {
            self.float.fpccr.set(flag, value);
        }
        self.float.fpcar = address;
    }

    /// `PreserveFPState()`.
    pub(super) fn save_lazy_float<M: Memory>(&mut self, memory: &mut M) -> Result<(), Retry> {
        let access = FrameAccess {
            address: self.float.fpcar,
            privileged: !self.float.fpccr.contains(Fpccr::USER),
            protected: self.mpu.applies(!self.float.was_ready(HARD_FAULT)),
            violation: Fault::LazySaveViolation,
            bus_error: Fault::LazySaveBusError,
        };
        if let Some(fault) = self.store_frame(memory, access, &self.float_frame())? {
            self.raise(fault);
            // A fault that pre-empts finds the save still outstanding. One that must wait loses it.
            if self.exception_ready() || self.locked_up {
                return Ok(());
            }
        }
        self.float.fpccr.remove(Fpccr::LSPACT);
        self.create_float_context();
        Ok(())
    }

    pub(super) fn float_frame(&self) -> [u32; FLOAT_FRAME_WORDS] {
        let mut words = [self.regs.fpscr; FLOAT_FRAME_WORDS];
        words[..16].copy_from_slice(&self.regs.s[..16]);
        words
    }

    pub(super) fn restore_float_frame(&mut self, words: &[u32; FLOAT_FRAME_WORDS]) {
        self.regs.s[..16].copy_from_slice(&words[..16]);
        self.regs.fpscr = words[16] & fpscr::WRITABLE;
    }

    pub(super) fn read_float_control(&self, offset: u32) -> u32 {
        match offset {
            CPACR => self.float.cpacr,
            FPCCR => self.float.fpccr.bits(),
            FPCAR => self.float.fpcar,
            _ => self.float.fpdscr,
        }
    }

    pub(super) fn write_float_control(&mut self, offset: u32, write: RegisterWrite) {
        let value = write.over(self.read_float_control(offset));
        match offset {
            CPACR => self.float.cpacr = value & CPACR_BITS,
            FPCCR => self.float.fpccr = Fpccr::from_bits_truncate(value),
            FPCAR => self.float.fpcar = value & !7,
            _ => self.float.fpdscr = value & FPSCR_MODES,
        }
    }
}
