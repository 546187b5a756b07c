//! The state of each exception, the interrupt inputs and the NVIC's registers (ARMv7-M ARM, B3.4).

use super::exception::*;
use super::space::RegisterWrite;
use crate::Cpu;

const ISER: u32 = 0x100;
const ICER: u32 = 0x180;
const ISPR: u32 = 0x200;
const ICPR: u32 = 0x280;
const IABR: u32 = 0x300;
const IPR: u32 = 0x400;

/// Which exceptions are enabled, pending and active, and how urgent each is.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Nvic {
    pub enabled: ExceptionSet,
    pub pending: ExceptionSet,
    pub active: ExceptionSet,
    /// The interrupt inputs that are high.
    pub lines: ExceptionSet,
    pub raised: Raised,
    /// AIRCR.PRIGROUP.
    pub grouping: u8,
    /// The configurable priorities, by exception number.
    pub priorities: [u8; EXCEPTIONS],
}

/// The exceptions made pending that no observer has taken yet. They are no part of the core's
/// state, so any two compare equal.
#[derive(Clone, Debug, Default, Eq)]
pub struct Raised(pub ExceptionSet);

impl PartialEq for Raised {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

impl Nvic {
    pub fn new() -> Self {
        Self {
            enabled: ExceptionSet::of(&[
                NMI,
                HARD_FAULT,
                SV_CALL,
                DEBUG_MONITOR,
                PEND_SV,
                SYS_TICK,
            ]),
            pending: ExceptionSet::default(),
            active: ExceptionSet::default(),
            lines: ExceptionSet::default(),
            raised: Raised::default(),
            grouping: 0,
            priorities: [0; EXCEPTIONS],
        }
    }
}

impl Cpu {
    /// Makes an interrupt pending once. A line that the core lacks is not connected.
    pub fn pulse_irq(&mut self, irq: u16) {
        if irq < self.config.interrupts {
            self.pend(FIRST_IRQ + irq);
            self.refresh();
        }
    }

    /// Drives an interrupt line. A rising edge makes the interrupt pending, and so does a line that
    /// is high while its handler is not active. Lowering it leaves the pending state alone.
    pub fn set_irq_level(&mut self, irq: u16, high: bool) {
        if irq < self.config.interrupts && self.nvic.lines.contains(FIRST_IRQ + irq) != high {
            self.nvic.lines.set(FIRST_IRQ + irq, high);
            if high {
                self.pulse_irq(irq);
            }
        }
    }

    /// Drives the line of the non-maskable interrupt, which acts like any other.
    pub fn set_nmi_level(&mut self, high: bool) {
        self.nvic.lines.set(NMI, high);
        self.refresh();
    }

    /// Makes SysTick pending.
    pub fn pend_systick(&mut self) {
        self.pend(SYS_TICK);
        self.refresh();
    }

    pub(super) fn pend(&mut self, exception: Exception) {
        self.nvic.raised.0.set(exception, true);
        self.pend_all(ExceptionSet::of(&[exception]));
    }

    pub(super) fn set_pending(&mut self, exception: Exception, pending: bool) {
        if pending {
            self.pend(exception);
        } else {
            self.nvic.pending.set(exception, false);
        }
    }

    pub(crate) fn pend_all(&mut self, exceptions: ExceptionSet) {
        if self.control.sends_event_on_pend() && !(exceptions & !self.nvic.pending).is_empty() {
            self.event = true;
        }
        self.nvic.raised.0 = self.nvic.raised.0 | (exceptions & !self.nvic.pending);
        self.nvic.pending = self.nvic.pending | exceptions;
    }

    /// Reads a register at `offset` 0x100 to 0x4EC of the system control space.
    pub(super) fn read_nvic(&self, offset: u32) -> u32 {
        let (bank, index) = split(offset);
        match bank {
            ISER | ICER => self.nvic.enabled.irq_word(index),
            ISPR | ICPR => self.nvic.pending.irq_word(index),
            IABR if !self.is_v6m() => self.nvic.active.irq_word(index),
            IPR.. => self.read_priorities(FIRST_IRQ + (offset - IPR) as u16),
            _ => 0,
        }
    }

    pub(super) fn write_nvic(&mut self, offset: u32, write: RegisterWrite) {
        let (bank, index) = split(offset);
        let named = ExceptionSet::from_irq_word(index, write.ones(), self.config.interrupts);
        match bank {
            ISER => self.nvic.enabled = self.nvic.enabled | named,
            ICER => self.nvic.enabled = self.nvic.enabled & !named,
            ISPR => self.pend_all(named),
            ICPR => {
                let held_by_line = self.nvic.lines & !self.nvic.active;
                self.nvic.pending = self.nvic.pending & (!named | held_by_line);
            }
            IPR.. => self.write_priorities(FIRST_IRQ + (offset - IPR) as u16, write),
            _ => {}
        }
    }

    /// The priorities of four exceptions from `first` on, as in IPR and SHPR.
    pub(super) fn read_priorities(&self, first: Exception) -> u32 {
        u32::from_le_bytes(std::array::from_fn(|byte| {
            self.nvic.priorities[usize::from(first) + byte]
        }))
    }

    pub(super) fn write_priorities(&mut self, first: Exception, write: RegisterWrite) {
        let bytes = write.over(self.read_priorities(first)).to_le_bytes();
        for (exception, byte) in (first..).zip(bytes) {
            if self.has_priority_register(exception) {
                self.nvic.priorities[usize::from(exception)] = byte & self.priority_mask();
            }
        }
    }

    fn has_priority_register(&self, exception: Exception) -> bool {
        match exception {
            SV_CALL | PEND_SV | SYS_TICK => true,
            MEM_MANAGE | BUS_FAULT | USAGE_FAULT | DEBUG_MONITOR => !self.is_v6m(),
            FIRST_IRQ.. => exception - FIRST_IRQ < self.config.interrupts,
            _ => false,
        }
    }
}

/// The first register of the bank that `offset` lies in, and the index within that bank.
fn split(offset: u32) -> (u32, u16) {
    (offset & !0x7F, (offset & 0x7F) as u16 / 4)
}
