//! Proves that a core is in an endless loop: its registers repeat, and nothing else has changed.
//! Deadlocks and unhandled faults are found this way.

use vpil_isa::Registers;

use super::{Core, Sleep};
use crate::Stop;
use crate::memory::{Beat, Reply};

const HARD_FAULT: u16 = 3;
/// HardFault, MemManage, BusFault and UsageFault.
const FAULTS: std::ops::RangeInclusive<u16> = HARD_FAULT..=6;

/// Brent's cycle search over the registers at each taken branch.
#[derive(Clone, Copy, Debug, Default)]
pub struct SpinWatch {
    anchor: Option<Registers>,
    jumps: u32,
    instructions_at_start: u64,
    /// The registers have repeated.
    pub proven: bool,
    /// The loop reads memory, so something else might end it.
    pub reads: bool,
    /// Something has happened since the watch began.
    pub disturbed: bool,
}

impl SpinWatch {
    pub fn starting_at(instructions: u64) -> Self {
        Self {
            instructions_at_start: instructions,
            ..Self::default()
        }
    }

    /// Whether no instruction has run since the start.
    pub fn idle(&self, instructions: u64) -> bool {
        instructions == self.instructions_at_start
    }

    pub fn jumped(&mut self, registers: &Registers) {
        self.proven |= self.anchor.as_ref() == Some(registers);
        self.jumps = self.jumps.saturating_add(1);
        if !self.proven && self.jumps.is_power_of_two() {
            self.anchor = Some(*registers);
            self.reads = false;
        }
    }

    pub fn disturb(&mut self) {
        *self = Self {
            disturbed: true,
            ..Self::default()
        };
    }
}

impl Core {
    #[inline]
    pub(super) fn watched(&self) -> bool {
        // A core that has been disturbed is not stuck, so its probe is over.
        self.probed && !self.spin.disturbed || self.cpu.fault_in_progress().is_some()
    }

    pub(super) fn watch_jump(&mut self) {
        self.spin.jumped(&self.cpu.regs);
        if self.spin.proven && !self.spin.reads && FAULTS.contains(&self.cpu.exception_number()) {
            self.give_up_on_fault();
        }
    }

    #[inline]
    pub(super) fn watch_access(&mut self, beat: Beat, reply: Reply) {
        if self.watched() {
            self.spin.reads |= beat.action.reads();
            if reply.eventful {
                self.spin.disturb();
            }
        }
    }

    pub(super) fn watch_return(&mut self) {
        if self.probed {
            self.spin.jumped(&self.cpu.regs);
        } else {
            self.spin = SpinWatch::default();
        }
    }

    /// Nothing but an NMI would wake a HardFault handler.
    pub(super) fn watch_sleep(&mut self, sleep: Sleep) {
        if sleep == Sleep::Interrupt && self.cpu.exception_number() == HARD_FAULT {
            self.give_up_on_fault();
        }
    }

    /// The report of the fault that this core is handling, were it never to finish.
    pub fn unhandled_fault(&self) -> Option<Stop> {
        self.cpu
            .fault_in_progress()
            .map(|record| Stop::UnhandledFault {
                core: self.index,
                fault: record.fault,
                pc: record.pc,
                lr: record.lr,
            })
    }

    fn give_up_on_fault(&mut self) {
        if let Some(stop) = self.unhandled_fault() {
            self.report(stop);
        }
    }
}
