//! Exception entry: `PushStack()` and `ExceptionTaken()` (ARMv7-M ARM, B1.5.6).

use super::access::word_access;
use super::exception::HARD_FAULT;
use super::sequence::*;
use super::special::Stack;
use crate::{Access, AccessKind, Cpu, Fault, ItState, Memory, Refusal, Registers};

impl Cpu {
    /// Starts to enter an exception, at an instruction boundary where one
    /// [is ready](Self::exception_ready).
    pub fn begin_entry(&mut self) {
        self.sequence.stage = Some(Stage::PushFrame);
        self.sequence.exc_return = ExcReturn::new(
            !self.in_handler(),
            self.special.stack,
            self.special.float_active,
        );
    }

    pub(super) fn push_frame<M: Memory>(&mut self, memory: &mut M) -> Result<Stage, Retry> {
        let exc_return = self.sequence.exc_return;
        let top = self.stack_pointer(exc_return.stack());
        let padding = top & self.frame_padding();
        let address = top.wrapping_sub(exc_return.frame_bytes() + padding);

        let mut words = [self.xpsr() | if padding != 0 { XPSR_PADDED } else { 0 }; FRAME_WORDS];
        for (word, register) in words.iter_mut().zip(FRAME_REGISTERS) {
            *word = self.regs.r[register];
        }
        let fault = self.store_frame(memory, self.stacking(address), &words)?;

        // The stack pointer moves even if the stores failed.
        self.set_stack_pointer(exc_return.stack(), address);
        if let Some(fault) = fault {
            self.raise(fault);
        }
        if exc_return.extended() {
            if !self.float.stacks_lazily() {
                return Ok(Stage::PushFloatFrame);
            }
            self.reserve_lazy_float(address.wrapping_add(FLOAT_FRAME_OFFSET));
        }
        Ok(Stage::Activate)
    }

    pub(super) fn push_float_frame<M: Memory>(&mut self, memory: &mut M) -> Result<Stage, Retry> {
        let address = self.frame_address().wrapping_add(FLOAT_FRAME_OFFSET);
        let fault = if self.float.permits(self.privileged()) {
            self.store_frame(memory, self.stacking(address), &self.float_frame())?
        } else {
            Some(Fault::NoCoprocessor)
        };
        if let Some(fault) = fault {
            self.raise(fault);
        }
        Ok(Stage::Activate)
    }

    pub(super) fn activate(&mut self) -> Stage {
        let Some(exception) = self.nvic.most_urgent().filter(|&e| self.can_take(e)) else {
            // A debugger has withdrawn the exception since the entry began.
            return Stage::PopFrame;
        };
        self.nvic.pending.set(exception, false);
        self.nvic.active.set(exception, true);
        self.select_stack(Stack::Main);
        self.special.ipsr = exception;
        self.special.float_active = false;
        self.regs.r[Registers::LR] = self.sequence.exc_return.0;
        self.regs.it = ItState::default();
        self.exclusive = false;
        self.event = true;
        Stage::FetchVector
    }

    /// Vectors are read through the default memory map, whatever the MPU says.
    pub(super) fn fetch_vector<M: Memory>(
        &mut self,
        memory: &mut M,
    ) -> Result<Option<Stage>, Retry> {
        let exception = self.special.ipsr;
        let address = self.vector_table().wrapping_add(4 * u32::from(exception));
        let access = Access {
            kind: AccessKind::Vector,
            ..word_access(address, true)
        };
        match memory.load(access) {
            Ok(handler) => {
                self.branch_exchange(handler);
                Ok(None)
            }
            Err(Refusal::Retry) => Err(Retry),
            Err(Refusal::BusError(_)) => {
                // The exception waits behind HardFault. NMI and HardFault stay active, and lock up.
                if exception > HARD_FAULT {
                    self.nvic.active.set(exception, false);
                    self.pend(exception);
                }
                self.raise(Fault::VectorBusError);
                Ok(Some(Stage::Activate))
            }
        }
    }

    /// The bottom of the frame that EXC_RETURN describes, once it is on its stack.
    pub(super) fn frame_address(&self) -> u32 {
        self.stack_pointer(self.sequence.exc_return.stack())
    }

    /// 4 if the frame is aligned to eight bytes, else 0.
    pub(super) fn frame_padding(&self) -> u32 {
        4 * u32::from(self.sequence.exc_return.extended() || self.control.aligns_stack())
    }

    /// Stacking has the rights of the code that it interrupts.
    fn stacking(&self, address: u32) -> FrameAccess {
        FrameAccess {
            address,
            privileged: self.privileged(),
            protected: self.mpu_active(),
            violation: Fault::StackingViolation,
            bus_error: Fault::StackingBusError,
        }
    }
}
