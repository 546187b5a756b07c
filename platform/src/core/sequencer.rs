//! The timing of exception entry and return, and of sleep.
//!
//! The frame goes through the data port while the vector and then the handler come through the
//! fetch port, so memory speed and contention show in the latency. With zero wait states this
//! gives the manuals' figures: 12 cycles in, 10 out and 6 to tail-chain (Cortex-M4 TRM, 3.9.1),
//! and 15 in on the Cortex-M0+.

use vpil_isa::{AccessKind, Stage};

use super::transfer::{Capture, DataTransfer};
use super::{Core, Halt, Mode, Processor, Setup, Sleep};
use crate::Stop;
use crate::timing::{Gate, Vector};

/// Cycles for which instructions still issue after an exception has become ready.
const RECOGNITION_CYCLES: u8 = 3;

/// The return address is the first word to be moved (Cortex-M3 TRM, "Pre-emption").
const FRAME_PC_WORD: u32 = 6;

impl Core {
    pub(super) fn exception_recognised(&self) -> bool {
        self.ready_for > RECOGNITION_CYCLES
    }

    /// Completes the stage that has been waiting for this transfer.
    pub(super) fn finish_stage(&mut self, transfer: &mut DataTransfer) {
        let finished = self.cpu.advance(transfer);
        debug_assert!(finished.is_ok());
        self.follow_stacks(true);
    }

    pub(super) fn wakes(&self, sleep: Sleep) -> bool {
        self.cpu.exception_ready()
            || match sleep {
                Sleep::Interrupt => self.cpu.wakes_from_wfi(),
                Sleep::Event => self.cpu.event,
            }
    }
}

impl Processor {
    /// Decides, at the start of a cycle, what the pipeline may do in it.
    #[inline]
    pub(super) fn sequence(&mut self, setup: &Setup) -> Gate {
        let core = &mut self.core;
        if !core.cpu.exception_ready() {
            core.ready_for = 0;
            if core.mode == Mode::Running {
                return Gate::Open;
            }
        } else {
            core.ready_for = core.ready_for.saturating_add(1);
        }
        self.sequence_exceptional(setup)
    }

    fn sequence_exceptional(&mut self, setup: &Setup) -> Gate {
        let core = &mut self.core;
        match core.mode {
            Mode::Running if !core.exception_recognised() => return Gate::Closing,
            Mode::Running => {
                // Cortex-M3 TRM, "Exception handling": such instructions are restarted.
                if self.pipeline.abandon() {
                    core.unfinished = None;
                }
                if self.pipeline.executed() {
                    self.pipeline.leave();
                    core.mode = Mode::Sequencing;
                    self.run_stages(setup);
                }
            }
            Mode::Sequencing if core.delay > 0 => core.delay -= u8::from(self.pipeline.executed()),
            Mode::Sequencing => self.run_stages(setup),
            Mode::Sleeping(sleep) => self.step_asleep(sleep, setup),
            Mode::Halting(halt) if self.pipeline.quiet() => {
                self.core.halt(halt);
            }
            Mode::Halting(_) | Mode::Halted => {}
        }
        match self.core.mode {
            Mode::Running if !self.core.exception_recognised() => Gate::Open,
            _ => Gate::Closed,
        }
    }

    fn step_asleep(&mut self, sleep: Sleep, setup: &Setup) {
        let core = &mut self.core;
        if core.wakes(sleep) && (core.exception_recognised() || !core.cpu.exception_ready()) {
            core.cpu.event &= sleep != Sleep::Event;
            core.mode = Mode::Sequencing;
            self.run_stages(setup);
        }
    }

    /// Goes through the stages that need no time, up to one that must wait for the bus.
    fn run_stages(&mut self, setup: &Setup) {
        if matches!(
            self.core.cpu.stage(),
            Some(Stage::PushFrame | Stage::PushFloatFrame)
        ) {
            self.prefetch_handler();
        }
        while self.core.mode == Mode::Sequencing && self.pipeline.finishing() {
            let core = &mut self.core;
            if core.cpu.locked_up() {
                core.mode = Mode::Halting(Halt::Lockup);
                return;
            }
            let Some(stage) = core.cpu.stage() else {
                if core.cpu.exception_ready() {
                    core.cpu.begin_entry();
                    self.prefetch_handler();
                    continue;
                }
                core.mode = Mode::Running;
                return self.pipeline.resume(core.cpu.regs.pc(), core.cpu.regs.it);
            };
            if core.cpu.can_tail_chain() {
                core.cpu.tail_chain();
                continue;
            }
            if core.cpu.advance(&mut Capture(&mut core.transfer)).is_ok() {
                core.note_stage(stage);
                if stage == Stage::Return && core.cpu.sleeps_on_exit() {
                    core.mode = Mode::Sleeping(Sleep::Interrupt);
                }
                continue;
            }
            let vector = |transfer: &mut DataTransfer| transfer.access.kind == AccessKind::Vector;
            if let Some(transfer) = core.transfer.take_if(vector) {
                if self.read_vector(transfer) {
                    continue;
                }
                return;
            }
            match (stage, &mut core.transfer) {
                (Stage::PushFrame | Stage::PopFrame, Some(frame)) => {
                    frame.start_at_word(FRAME_PC_WORD);
                }
                (Stage::SaveLazyFloat, _) => self.pipeline.aim(core.cpu.regs.pc()),
                _ => {}
            }
            if let Some(request) = core.data_request(setup, self.pipeline.disabled()) {
                self.pipeline.present(request);
            }
        }
    }

    /// Fetches the vector of the most urgent exception, which a late arrival may change.
    fn prefetch_handler(&mut self) {
        let cpu = &self.core.cpu;
        if let Some(exception) = cpu.pending_exception() {
            self.ask_for_vector(cpu.vector_table().wrapping_add(4 * u32::from(exception)));
        }
    }

    fn ask_for_vector(&mut self, address: u32) {
        match self.pipeline.vector() {
            Vector::Wanted(asked) | Vector::Asked(asked) | Vector::Read(asked, _)
                if asked == address => {}
            _ => self.pipeline.want_vector(address),
        }
    }

    /// Completes the vector fetch if its word has come.
    fn read_vector(&mut self, mut transfer: DataTransfer) -> bool {
        self.ask_for_vector(transfer.access.address);
        let Vector::Read(_, word) = self.pipeline.vector() else {
            return false;
        };
        self.core.check_vector_alignment(transfer.access.address);
        transfer.record(word);
        self.core.finish_stage(&mut transfer);
        true
    }
}

impl Core {
    /// The table must be aligned to its size (ARMv7-M ARM, B1.5.3), or a core may read another
    /// word. That is certain not to matter only while VTOR and the offset share no bit.
    fn check_vector_alignment(&mut self, address: u32) {
        let table = self.cpu.vector_table();
        let offset = address.wrapping_sub(table);
        if table & offset != 0 {
            let (exception, alignment) = (offset / 4, (offset + 4).next_power_of_two());
            self.report(Stop::Misuse {
                core: self.index,
                pc: self.cpu.regs.pc(),
                address,
                cause: format!(
                    "VTOR is {table:#010x}, but the vector of exception {exception} needs a table \
                     that is aligned to at least {alignment} bytes"
                ),
            });
        }
    }

    fn halt(&mut self, halt: Halt) {
        let core = self.index;
        self.mode = Mode::Halted;
        let stop = match (halt, self.cpu.fault_in_progress()) {
            (Halt::Semihosting, _) => Stop::Semihosting { core },
            (Halt::Address, _) => Stop::Address { core },
            (Halt::Lockup, Some(record)) => Stop::Lockup {
                core,
                fault: record.fault,
                pc: record.pc,
                lr: record.lr,
            },
            (Halt::Lockup, None) => Stop::Deadlock,
        };
        self.report(stop);
    }
}
