//! Exception entry and return as a sequence of stages, so that the platform can give each its time.
//!
//! ```text
//! entry:    PushFrame --> (PushFloatFrame) --> Activate --> FetchVector --> the handler
//!                                                 ^
//!                                                 | tail-chaining
//! return:   Return -------------------------------+
//!             +--> PopFrame --> (PopFloatFrame) --> the interrupted code
//! ```
//!
//! Like an instruction, a stage makes at most one access, and changes nothing until that access has
//! succeeded. The exception to be taken is chosen only in `Activate`, so one that arrives while the
//! frame is pushed can still go first.

use super::access::word_access;
use super::special::Stack;
use crate::{Cpu, Fault, Memory, Refusal};

/// R0 to R3, R12, LR, the return address and xPSR.
pub const FRAME_WORDS: usize = 8;
/// The registers in a frame's first words.
pub const FRAME_REGISTERS: [usize; 7] = [0, 1, 2, 3, 12, 14, 15];
/// Where the floating-point registers lie in an extended frame.
pub const FLOAT_FRAME_OFFSET: u32 = 0x20;
/// In a stacked xPSR: a word of padding lies above the frame.
pub const XPSR_PADDED: u32 = 1 << 9;

/// Something that the core must do before its next instruction. Each makes at most one access.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Stage {
    /// Stores the eight words of the basic frame.
    PushFrame,
    /// Stores S0 to S15 and FPSCR, when lazy stacking is off.
    PushFloatFrame,
    /// Makes the most urgent pending exception active, which may have arrived late. No access.
    Activate,
    /// Reads the handler's address.
    FetchVector,
    /// Checks the return and deactivates the exception, then tail-chains or pops. No access.
    Return,
    /// Loads the eight words of the basic frame.
    PopFrame,
    /// Loads S0 to S15 and FPSCR.
    PopFloatFrame,
    /// Stores S0 to S15 and FPSCR in the space that lazy stacking reserved.
    SaveLazyFloat,
}

/// Memory answered [`Refusal::Retry`]: nothing has changed, and the stage must be tried again.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Retry;

/// The state that lives from one stage to the next.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct ExceptionSequence {
    pub stage: Option<Stage>,
    /// Describes the frame being pushed or popped.
    pub exc_return: ExcReturn,
    /// The basic frame, held back until the floating-point part has been read without a fault.
    pub frame: [u32; FRAME_WORDS],
}

/// An EXC_RETURN value (ARMv7-M ARM, B1.5.8).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct ExcReturn(pub u32);

impl ExcReturn {
    const FIXED: u32 = 0xFFFF_FFE1;
    const PROCESS_STACK: u32 = 1 << 2;
    const THREAD: u32 = 1 << 3;
    const BASIC_FRAME: u32 = 1 << 4;

    pub fn new(thread: bool, stack: Stack, extended: bool) -> Self {
        let bit = |bit, set| if set { bit } else { 0 };
        Self(
            Self::FIXED
                | bit(Self::PROCESS_STACK, stack == Stack::Process)
                | bit(Self::THREAD, thread)
                | bit(Self::BASIC_FRAME, !extended),
        )
    }

    /// Whether exception entry could have produced this value.
    pub fn is_valid(self, fpu: bool) -> bool {
        self == Self::new(self.resumes_thread(), self.stack(), fpu && self.extended())
            && (self.resumes_thread() || self.stack() == Stack::Main)
    }

    pub fn resumes_thread(self) -> bool {
        self.0 & Self::THREAD != 0
    }

    pub fn stack(self) -> Stack {
        if self.0 & Self::PROCESS_STACK != 0 {
            Stack::Process
        } else {
            Stack::Main
        }
    }

    /// Whether the frame has room for the floating-point registers.
    pub fn extended(self) -> bool {
        self.0 & Self::BASIC_FRAME == 0
    }

    pub fn frame_bytes(self) -> u32 {
        if self.extended() { 0x68 } else { 0x20 }
    }
}

/// A transfer of registers that the core makes by itself.
#[derive(Clone, Copy, Debug)]
pub struct FrameAccess {
    pub address: u32,
    pub privileged: bool,
    /// Whether the MPU checks it.
    pub protected: bool,
    /// The fault if the MPU forbids it.
    pub violation: Fault,
    /// The fault if the bus refuses it.
    pub bus_error: Fault,
}

impl Cpu {
    /// What the core must do before its next instruction.
    #[inline(always)]
    pub fn stage(&self) -> Option<Stage> {
        self.sequence.stage
    }

    /// Carries out the current stage, with any fault that derives from it, and picks the next.
    ///
    /// The access that a stage asks for does not depend on which interrupts are pending.
    pub fn advance<M: Memory>(&mut self, memory: &mut M) -> Result<(), Retry> {
        let next = match self.sequence.stage {
            None => return Ok(()),
            Some(Stage::PushFrame) => Some(self.push_frame(memory)?),
            Some(Stage::PushFloatFrame) => Some(self.push_float_frame(memory)?),
            Some(Stage::Activate) => Some(self.activate()),
            Some(Stage::FetchVector) => self.fetch_vector(memory)?,
            Some(Stage::Return) => Some(self.leave_handler()),
            Some(Stage::PopFrame) => self.pop_frame(memory)?,
            Some(Stage::PopFloatFrame) => self.pop_float_frame(memory)?,
            Some(Stage::SaveLazyFloat) => {
                self.save_lazy_float(memory)?;
                None
            }
        };
        match next {
            Some(stage) if !self.locked_up => self.sequence.stage = Some(stage),
            // The sequence is cleared, so that cores in the same architectural state compare equal.
            _ => self.sequence = ExceptionSequence::default(),
        }
        self.refresh();
        Ok(())
    }

    /// Stores `words`, and returns the fault if there is one.
    pub(super) fn store_frame<M: Memory>(
        &self,
        memory: &mut M,
        frame: FrameAccess,
        words: &[u32],
    ) -> Result<Option<Fault>, Retry> {
        if self.forbids(frame, words.len(), true) {
            return Ok(Some(frame.violation));
        }
        let access = word_access(frame.address, frame.privileged);
        fault_of(memory.store_words(access, words), frame.bus_error)
    }

    /// Loads `words`, and returns the fault if there is one.
    pub(super) fn load_frame<M: Memory>(
        &self,
        memory: &mut M,
        frame: FrameAccess,
        words: &mut [u32],
    ) -> Result<Option<Fault>, Retry> {
        if self.forbids(frame, words.len(), false) {
            return Ok(Some(frame.violation));
        }
        let access = word_access(frame.address, frame.privileged);
        fault_of(memory.load_words(access, words), frame.bus_error)
    }

    fn forbids(&self, frame: FrameAccess, words: usize, write: bool) -> bool {
        frame.protected
            && self
                .mpu
                .first_denied(frame.address, 4 * words as u32, write, frame.privileged)
                .is_some()
    }
}

fn fault_of(answer: Result<(), Refusal>, bus_error: Fault) -> Result<Option<Fault>, Retry> {
    match answer {
        Ok(()) => Ok(None),
        Err(Refusal::BusError(_)) => Ok(Some(bus_error)),
        Err(Refusal::Retry) => Err(Retry),
    }
}
