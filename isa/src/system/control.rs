//! The options that software sets in the system control block.

use crate::{Architecture, Cpu, CpuConfig};

bitflags::bitflags! {
    /// The Auxiliary Control Register, whose bits change only timing.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub struct Actlr: u32 {
        /// Keeps interrupts from breaking into multi-cycle instructions.
        const DISMCYCINT = 1 << 0;
        /// Turns the write buffer off.
        const DISDEFWBUF = 1 << 1;
        /// Turns the folding of IT off.
        const DISFOLD = 1 << 2;
        /// Is stored, and has no effect in this model.
        const DISFPCA = 1 << 8;
        /// Keeps floating-point instructions from completing out of order.
        const DISOOFP = 1 << 9;
    }

    /// The System Control Register.
    #[derive(Clone, Copy, Debug, PartialEq, Eq)]
    pub struct Scr: u32 {
        const SLEEPONEXIT = 1 << 1;
        const SLEEPDEEP = 1 << 2;
        const SEVONPEND = 1 << 4;
    }

    /// The Configuration and Control Register.
    #[derive(Clone, Copy, Debug, PartialEq, Eq)]
    pub struct Ccr: u32 {
        const NONBASETHRDENA = 1 << 0;
        const USERSETMPEND = 1 << 1;
        const UNALIGN_TRP = 1 << 3;
        const DIV_0_TRP = 1 << 4;
        const BFHFNMIGN = 1 << 8;
        const STKALIGN = 1 << 9;
    }

    /// The Debug Exception and Monitor Control Register, less MON_PEND, which is the NVIC's.
    #[derive(Clone, Copy, Debug, PartialEq, Eq)]
    pub struct Demcr: u32 {
        /// These act only under a halting debugger.
        const VECTOR_CATCH = 0x7F1;
        const MON_EN = 1 << 16;
        const MON_STEP = 1 << 18;
        const MON_REQ = 1 << 19;
        const TRCENA = 1 << 24;
    }
}

/// The system control block's plain read-write registers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SystemControl {
    pub vtor: u32,
    pub actlr: Actlr,
    pub scr: Scr,
    pub ccr: Ccr,
    pub demcr: Demcr,
    pub dcrdr: u32,
}

impl SystemControl {
    pub fn new(config: &CpuConfig) -> Self {
        Self {
            vtor: config.vector_table,
            actlr: Actlr::empty(),
            scr: Scr::empty(),
            ccr: match config.features.architecture {
                Architecture::V6M => Ccr::STKALIGN | Ccr::UNALIGN_TRP,
                // The Cortex-M3 aligns the stack by default only since revision 2.
                Architecture::V7M if config.revision() < 2 => Ccr::empty(),
                Architecture::V7M | Architecture::V7EM => Ccr::STKALIGN,
            },
            demcr: Demcr::empty(),
            dcrdr: 0,
        }
    }

    /// Takes over what only a power-on reset clears.
    pub fn keep_debug_state(&mut self, before: &Self) {
        self.demcr = before.demcr & (Demcr::VECTOR_CATCH | Demcr::TRCENA);
        self.dcrdr = before.dcrdr;
    }

    pub fn sleeps_on_exit(&self) -> bool {
        self.scr.contains(Scr::SLEEPONEXIT)
    }

    pub fn sends_event_on_pend(&self) -> bool {
        self.scr.contains(Scr::SEVONPEND)
    }

    pub fn allows_nested_thread(&self) -> bool {
        self.ccr.contains(Ccr::NONBASETHRDENA)
    }

    pub fn traps_unaligned(&self) -> bool {
        self.ccr.contains(Ccr::UNALIGN_TRP)
    }

    pub fn ignores_bus_faults(&self) -> bool {
        self.ccr.contains(Ccr::BFHFNMIGN)
    }

    pub fn aligns_stack(&self) -> bool {
        self.ccr.contains(Ccr::STKALIGN)
    }

    pub fn monitor_enabled(&self) -> bool {
        self.demcr.contains(Demcr::MON_EN)
    }
}

impl Cpu {
    /// CCR.USERSETMPEND: whether unprivileged code may write STIR.
    pub fn user_may_pend(&self) -> bool {
        self.control.ccr.contains(Ccr::USERSETMPEND)
    }

    /// The Auxiliary Control Register, whose bits change only timing.
    #[inline(always)]
    pub fn actlr(&self) -> Actlr {
        self.control.actlr
    }

    /// SCR.SLEEPDEEP: whether sleep lets the chip enter a low-power mode.
    pub fn sleeps_deeply(&self) -> bool {
        self.control.scr.contains(Scr::SLEEPDEEP)
    }

    /// DEMCR.TRCENA: whether the DWT is switched on.
    pub fn trace_enabled(&self) -> bool {
        self.control.demcr.contains(Demcr::TRCENA)
    }

    /// The address of the vector table.
    pub fn vector_table(&self) -> u32 {
        self.control.vtor
    }

    #[inline(always)]
    pub(crate) fn traps_divide_by_zero(&self) -> bool {
        self.control.ccr.contains(Ccr::DIV_0_TRP)
    }
}
