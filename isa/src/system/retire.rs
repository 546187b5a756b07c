//! The end of an instruction: it retires, or it faults.

use super::exception::SV_CALL;
use crate::{Access, Cpu, Fault, Flow, Instruction, Memory, Refusal, Registers, execute};

impl Cpu {
    /// Moves PC, the Thumb bit and ITSTATE past an instruction that completed or failed its
    /// condition.
    ///
    /// An exception return leaves PC where it is, and starts
    /// [`Stage::Return`](crate::Stage::Return).
    #[inline]
    pub fn retire(&mut self, instruction: &Instruction, flow: Flow) {
        self.regs.it = instruction.next_it(self.regs.it);
        match flow {
            Flow::Jump(target) => return self.branch_exchange(target),
            Flow::ExceptionReturn(exc_return) => return self.begin_return(exc_return),
            Flow::SupervisorCall => self.call_supervisor(),
            Flow::SendEvent => self.event = true,
            Flow::Next | Flow::WaitForInterrupt | Flow::WaitForEvent => {}
        }
        self.regs.r[Registers::PC] = self.regs.pc().wrapping_add(instruction.size.into());
    }

    /// [Raises](Self::raise) a fault that executing `instruction` ended in.
    ///
    /// If CCR.BFHFNMIGN covers it, the instruction retires instead, and its loads read zero.
    #[cold]
    pub fn raise_at(&mut self, instruction: &Instruction, fault: Fault) {
        self.raise(fault);
        if self.ignores(fault) {
            let flow = execute(self, &instruction.op, &mut OpenBus).unwrap_or(Flow::Next);
            self.retire(instruction, flow);
        }
    }

    fn call_supervisor(&mut self) {
        if self.can_take(SV_CALL) {
            self.pend(SV_CALL);
            self.refresh();
        } else {
            self.raise(Fault::MaskedSupervisorCall);
        }
    }
}

/// A memory that reads as zero and ignores writes, for an access whose bus error is ignored.
struct OpenBus;

impl Memory for OpenBus {
    fn load(&mut self, _: Access) -> Result<u32, Refusal> {
        Ok(0)
    }

    fn store(&mut self, _: Access, _: u32) -> Result<(), Refusal> {
        Ok(())
    }

    fn store_exclusive(&mut self, _: Access, _: u32) -> Result<bool, Refusal> {
        Ok(false)
    }

    fn load_words(&mut self, _: Access, words: &mut [u32]) -> Result<(), Refusal> {
        words.fill(0);
        Ok(())
    }

    fn store_words(&mut self, _: Access, _: &[u32]) -> Result<(), Refusal> {
        Ok(())
    }
}
