//! Runs the instructions that the pipeline issues.

use vpil_isa::{
    Branch, Class, Condition, Fault, Flow, Instruction, Memory, Registers, Trap, execute,
};

use super::interruption::{continuation, continues_at};
use super::transfer::Capture;
use super::{Core, Halt, Mode, Setup, Sleep};
use crate::Tracepoint;
use crate::memory::{Fabric, RawGuard};
use crate::timing::{Begun, Decoded, Decoder, Disabled, Executor, Outcome, latency};

/// The immediate of the BKPT that asks the debugger for semihosting.
const SEMIHOSTING: u8 = 0xAB;

/// The cycles between an SVC and its stacking (measured). Faults are taken to be alike.
const SYNCHRONOUS_DELAY: u8 = 2;

/// A core with what it needs while its pipeline takes a step.
pub struct Running<'a> {
    pub core: &'a mut Core,
    pub setup: &'a Setup,
    pub decoder: &'a mut Decoder,
    pub fabric: &'a mut Fabric,
    pub disabled: Disabled,
}

impl Executor for Running<'_> {
    fn decoder(&mut self) -> &mut Decoder {
        self.decoder
    }

    fn passes(&self, condition: Condition) -> bool {
        self.core.cpu.regs.passes(condition)
    }

    fn link(&self) -> u32 {
        self.core.cpu.regs.r[Registers::LR]
    }

    #[inline]
    fn start(&mut self, decoded: &Decoded) -> Begun {
        let core = &mut *self.core;
        debug_assert_eq!(decoded.address, core.cpu.regs.pc());
        self.fabric.note(RawGuard::Instruction(decoded.bits));
        if self.setup.stop_at == Some(decoded.address) {
            core.mode = Mode::Halting(Halt::Address);
            return Begun::Done(1, Outcome::Leave);
        }
        if let Err(fault) = core.may_execute(decoded) {
            core.cpu.raise(fault);
            return Begun::Done(1, core.leave(SYNCHRONOUS_DELAY));
        }
        core.compare_pc(decoded.address);
        let instruction = &decoded.instruction;
        if !core.cpu.regs.passes(instruction.condition) {
            core.conclude(instruction, Ok(Flow::Next));
            if decoded.it.in_block() {
                core.meter.last_skip = Some(core.time);
            }
            return Begun::Skipped;
        }
        let rules = &self.setup.rules;
        let mut cycles = latency::cycles(rules, &decoded.usage, &core.cpu.regs);
        if cycles > 1 && latency::restartable(&decoded.usage) {
            core.unfinished = Some(*instruction);
            return Begun::Deferred(cycles);
        }
        let masks_before = (decoded.usage.class == Class::WriteSpecial && !rules.two_stage())
            .then(|| core.cpu.masks());
        let resumed = continuation(decoded.it);
        if resumed.is_some() {
            core.prepare_resumption(instruction);
        }
        let mut result = execute_aside(core, instruction);
        if result == Err(Trap::FloatContext) {
            core.cpu.prepare_float_context();
            if core.cpu.stage().is_none() {
                result = execute_aside(core, instruction);
            }
        }
        if let Some(register) = resumed {
            core.resume_transfer(instruction, register);
        }
        if let Some(request) = core.data_request(self.setup, self.disabled) {
            core.unfinished = Some(*instruction);
            return Begun::Transfer(request);
        }
        // MSR and CPS take 1 or 2 cycles (Cortex-M4 TRM): 2 if they mask more (measured).
        cycles +=
            u8::from(masks_before.is_some_and(|before| core.cpu.masks().tighter_than(before)));
        Begun::Done(cycles, core.conclude(instruction, result))
    }

    fn finish(&mut self) -> Outcome {
        let mut no_access = None;
        self.core.finish_with(&mut Capture(&mut no_access))
    }
}

/// Runs an instruction, or leaves the access that it needs in `core.transfer`.
fn execute_aside(core: &mut Core, instruction: &Instruction) -> Result<Flow, Trap> {
    execute(
        &mut core.cpu,
        &instruction.op,
        &mut Capture(&mut core.transfer),
    )
}

impl Core {
    #[inline]
    fn may_execute(&self, decoded: &Decoded) -> Result<(), Fault> {
        self.cpu.check_fetch(decoded.address)?;
        self.cpu.check_fetch(decoded.following().wrapping_sub(2))?;
        if decoded.fetch_failed {
            Err(Fault::FetchBusError)
        } else if !self.cpu.regs.thumb
            || continuation(decoded.it)
                .is_some_and(|next| !continues_at(&decoded.instruction, next))
        {
            Err(Fault::InvalidState)
        } else {
            Ok(())
        }
    }

    /// Adopts an instruction that an engine has started without this core. If it makes an access,
    /// `answers` holds what its beats have returned so far.
    pub fn take_over(&mut self, unfinished: Option<Instruction>, answers: Option<&[u32]>) {
        (self.unfinished, self.transfer) = (unfinished, None);
        if let Some((instruction, answers)) = unfinished.zip(answers) {
            let result = execute_aside(self, &instruction);
            debug_assert_eq!(result, Err(Trap::Retry));
            if let Some(transfer) = &mut self.transfer {
                answers.iter().for_each(|&it| transfer.record(Some(it)));
            }
        }
    }

    /// Completes the instruction that has been waiting for the bus or for its last cycle.
    pub(super) fn finish_with(&mut self, memory: &mut impl Memory) -> Outcome {
        let Some(instruction) = self.unfinished.take() else {
            return Outcome::Next;
        };
        let result = execute(&mut self.cpu, &instruction.op, memory);
        self.conclude(&instruction, result)
    }

    #[inline]
    fn conclude(&mut self, instruction: &Instruction, result: Result<Flow, Trap>) -> Outcome {
        let flow = match result {
            Ok(flow) => flow,
            Err(trap) => return self.trap(instruction, trap),
        };
        self.note_stack(instruction);
        self.cpu.retire(instruction, flow);
        self.instructions += 1;
        match flow {
            Flow::Next => Outcome::Next,
            Flow::Jump(target) => {
                if self.watched() {
                    self.watch_jump();
                }
                self.note_jump(Tracepoint::JumpTo(target & !1));
                Outcome::Jump(target & !1)
            }
            Flow::SendEvent => {
                self.outbox.event = true;
                Outcome::Next
            }
            Flow::WaitForInterrupt => self.sleep(Sleep::Interrupt),
            Flow::WaitForEvent => self.sleep(Sleep::Event),
            Flow::SupervisorCall => self.leave(SYNCHRONOUS_DELAY),
            Flow::ExceptionReturn(_) => {
                self.watch_return();
                self.note_jump(Tracepoint::ReturnFrom(self.cpu.exception_number()));
                // A loaded EXC_RETURN is recognised a cycle after it has arrived (measured).
                self.leave((instruction.usage().branch == Some(Branch::Load)).into())
            }
        }
    }

    fn sleep(&mut self, sleep: Sleep) -> Outcome {
        self.mode = Mode::Sleeping(sleep);
        self.watch_sleep(sleep);
        Outcome::Leave
    }

    #[cold]
    fn trap(&mut self, instruction: &Instruction, trap: Trap) -> Outcome {
        match trap {
            Trap::Breakpoint(number) if number == SEMIHOSTING || self.debug_halt.halts_at_bkpt => {
                self.unfinished = Some(*instruction);
                self.mode = Mode::Halting(Halt::Semihosting);
                return Outcome::Leave;
            }
            Trap::Breakpoint(_) => self.cpu.raise(Fault::Breakpoint),
            Trap::Fault(fault) => self.cpu.raise_at(instruction, fault),
            Trap::FloatContext | Trap::Retry => return self.leave(0),
        }
        self.leave(SYNCHRONOUS_DELAY)
    }

    /// Hands the core to the exception sequencer, which resumes it when there is nothing to do.
    fn leave(&mut self, delay: u8) -> Outcome {
        self.delay = delay;
        self.mode = Mode::Sequencing;
        Outcome::Leave
    }

    /// Ends the semihosting call that the core is halted at.
    pub fn finish_semihosting(&mut self, r0: u32) {
        if self.mode == Mode::Halted
            && let Some(breakpoint) = self.unfinished.take()
        {
            self.cpu.regs.r[0] = r0;
            self.conclude(&breakpoint, Ok(Flow::Next));
            self.spin.disturb();
            self.mode = Mode::Sequencing;
        }
    }
}
