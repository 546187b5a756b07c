//! Exception return: `ExceptionReturn()` and `PopStack()` (ARMv7-M ARM, B1.5.8), and tail-chaining.
//!
//! No register changes until the whole frame has been read and checked. A fault on the way is
//! therefore taken like a tail-chained exception, with the frame still on its stack.

use super::exception::NMI;
use super::float_context::FLOAT_FRAME_WORDS;
use super::sequence::*;
use super::special::{APSR_G, APSR_NZCVQ};
use crate::{Cpu, Fault, ItState, Memory, Registers};

impl Cpu {
    /// Whether the core is about to pop a frame, and could take a pending exception in its place.
    pub fn can_tail_chain(&self) -> bool {
        self.stage() == Some(Stage::PopFrame) && self.exception_ready()
    }

    /// Abandons the pop in favour of the pending exception, when [it can](Self::can_tail_chain).
    pub fn tail_chain(&mut self) {
        self.sequence.stage = Some(Stage::Activate);
    }

    /// Whether SCR.SLEEPONEXIT is set and the return under way leaves the last active handler.
    pub fn sleeps_on_exit(&self) -> bool {
        matches!(
            self.stage(),
            Some(Stage::Return | Stage::PopFrame | Stage::PopFloatFrame)
        ) && self.control.sleeps_on_exit()
            && self.sequence.exc_return.resumes_thread()
            && self.returns_to_base()
    }

    /// Whether no exception is active but the one in IPSR.
    pub(super) fn returns_to_base(&self) -> bool {
        self.nvic.active.without(self.special.ipsr).is_empty()
    }

    pub(super) fn begin_return(&mut self, exc_return: u32) {
        self.sequence.stage = Some(Stage::Return);
        self.sequence.exc_return = ExcReturn(exc_return);
    }

    pub(super) fn leave_handler(&mut self) -> Stage {
        let exception = self.special.ipsr;
        let exc_return = self.sequence.exc_return;
        let may_resume_thread = self.returns_to_base() || self.control.allows_nested_thread();
        let valid = self.nvic.active.contains(exception)
            && exc_return.is_valid(self.config.features.fpu)
            && (may_resume_thread || !exc_return.resumes_thread());

        self.nvic.active.set(exception, false);
        if exception != NMI {
            self.special.faultmask = false;
        }
        self.exclusive = false;
        self.event = true;
        self.refresh();

        if !valid {
            self.fail_return(Fault::InvalidReturn)
        } else if self.exception_ready() {
            Stage::Activate
        } else {
            Stage::PopFrame
        }
    }

    pub(super) fn pop_frame<M: Memory>(&mut self, memory: &mut M) -> Result<Option<Stage>, Retry> {
        let mut frame = [0; FRAME_WORDS];
        if let Some(fault) = self.load_frame(memory, self.unstacking(0), &mut frame)? {
            return Ok(Some(self.fail_return(fault)));
        }
        self.sequence.frame = frame;
        let exc_return = self.sequence.exc_return;
        if exc_return.resumes_thread() != (self.stacked_ipsr() == 0) {
            return Ok(Some(self.fail_return(Fault::InvalidReturn)));
        }
        if exc_return.extended() && !self.float.cancel_lazy_save() {
            return Ok(Some(Stage::PopFloatFrame));
        }
        self.resume();
        Ok(None)
    }

    pub(super) fn pop_float_frame<M: Memory>(
        &mut self,
        memory: &mut M,
    ) -> Result<Option<Stage>, Retry> {
        let access = self.unstacking(FLOAT_FRAME_OFFSET);
        if !self.float.permits(access.privileged) {
            return Ok(Some(self.fail_return(Fault::NoCoprocessor)));
        }
        let mut words = [0; FLOAT_FRAME_WORDS];
        if let Some(fault) = self.load_frame(memory, access, &mut words)? {
            return Ok(Some(self.fail_return(fault)));
        }
        self.restore_float_frame(&words);
        self.resume();
        Ok(None)
    }

    fn fail_return(&mut self, fault: Fault) -> Stage {
        self.raise(fault);
        Stage::Activate
    }

    /// Restores the interrupted context from the frame that has been read.
    fn resume(&mut self) {
        let ExceptionSequence {
            exc_return, frame, ..
        } = self.sequence;
        let [.., xpsr] = frame;
        for (word, register) in frame.into_iter().zip(FRAME_REGISTERS) {
            self.regs.r[register] = word;
        }
        self.regs.r[Registers::PC] &= !1;

        let mut top = self.frame_address().wrapping_add(exc_return.frame_bytes());
        if xpsr & XPSR_PADDED != 0 {
            top |= self.frame_padding();
        }
        self.set_stack_pointer(exc_return.stack(), top);
        self.select_stack(exc_return.stack());

        self.write_apsr(APSR_NZCVQ | APSR_G, xpsr);
        self.special.ipsr = self.stacked_ipsr();
        self.special.float_active = exc_return.extended();
        self.regs.thumb = xpsr & 1 << 24 != 0;
        // Outside an IT block these bits are ICI: where a load or store multiple goes on.
        let it = ItState((xpsr >> 25 & 3 | xpsr >> 8 & 0xFC) as u8);
        self.regs.it = if self.is_v6m() {
            ItState::default()
        } else {
            it
        };
    }

    fn stacked_ipsr(&self) -> u16 {
        let [.., xpsr] = self.sequence.frame;
        xpsr as u16 & if self.is_v6m() { 0x3F } else { 0x1FF }
    }

    /// Unstacking has the rights of the code that it resumes.
    fn unstacking(&self, offset: u32) -> FrameAccess {
        FrameAccess {
            address: self.frame_address().wrapping_add(offset),
            privileged: !(self.sequence.exc_return.resumes_thread() && self.special.unprivileged),
            protected: self.mpu_active(),
            violation: Fault::UnstackingViolation,
            bus_error: Fault::UnstackingBusError,
        }
    }
}
