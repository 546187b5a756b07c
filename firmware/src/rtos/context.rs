//! Recovers the registers that a kernel has saved on a task's stack.

use vpil_isa::{Architecture, DebugRegister, Registers};

use super::Memory;
use crate::image::{self, Frame, Image, Stack};

/// Bits of xPSR: the Thumb state, the padding of an exception frame, and the exception's number.
const THUMB: u32 = 1 << 24;
const PADDED: u32 = 1 << 9;
const EXCEPTION: u32 = 0x1FF;

/// The values of EXC_RETURN for a task, with a basic frame and with the FPU's extended one.
const TO_TASK: u32 = 0xFFFF_FFFD;
const TO_TASK_WITH_FPU: u32 = 0xFFFF_FFED;

/// A task's registers. Those that the kernel need not save are zero.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Context {
    core: [u32; 16],
    xpsr: u32,
    singles: [u32; 32],
    fpscr: u32,
}

/// A part of a saved context. A layout lists them from the lowest address up.
#[derive(Clone, Copy)]
pub(super) enum Saved {
    R4ToR7,
    R8ToR11,
    /// EXC_RETURN, which says whether the parts after it have the FPU's registers.
    ExcReturn,
    /// S16 to S31, if the context has the FPU's registers.
    HighSingles,
    /// FPSCR, likewise.
    Fpscr,
    /// Where the function that has switched tasks returns to.
    ReturnAddress,
    /// What the core pushes as it takes an exception (ARMv7-M ARM, B1.5.6 and B1.5.7).
    ExceptionFrame,
}

/// R4 to R11 as kernels push them. ARMv6-M can push only low registers, so the high ones go second.
pub(super) fn callee_saved(memory: Memory) -> [Saved; 2] {
    match memory
        .machine
        .cpu(memory.core)
        .config()
        .features
        .architecture
    {
        Architecture::V6M => [Saved::R8ToR11, Saved::R4ToR7],
        _ => [Saved::R4ToR7, Saved::R8ToR11],
    }
}

impl Context {
    /// Reads the context at `sp`, or gives `None` if what lies there cannot have this `layout`.
    pub(super) fn read(memory: Memory, sp: u32, layout: &[Saved], has_fpu: bool) -> Option<Self> {
        let mut context = Self {
            xpsr: THUMB,
            ..Self::default()
        };
        context.core[Registers::SP] = sp;
        context.pop(memory, layout, has_fpu)
    }

    /// Takes the parts in `layout` off the context's own stack.
    pub(super) fn pop(
        mut self,
        memory: Memory,
        layout: &[Saved],
        mut has_fpu: bool,
    ) -> Option<Self> {
        let mut sp = self.core[Registers::SP];
        let mut pop = |words: &mut [u32]| {
            words.iter_mut().try_for_each(|word| {
                (*word, sp) = (memory.word(sp)?, sp.checked_add(4)?);
                Some(())
            })
        };
        let mut word = [0];
        for part in layout {
            match part {
                Saved::R4ToR7 => pop(&mut self.core[4..8])?,
                Saved::R8ToR11 => pop(&mut self.core[8..12])?,
                Saved::HighSingles | Saved::Fpscr if !has_fpu => {}
                Saved::HighSingles => pop(&mut self.singles[16..])?,
                Saved::Fpscr => pop(std::slice::from_mut(&mut self.fpscr))?,
                Saved::ExcReturn => {
                    pop(&mut word)?;
                    has_fpu = [TO_TASK, TO_TASK_WITH_FPU]
                        .iter()
                        .position(|it| word == [*it])?
                        == 1;
                }
                Saved::ReturnAddress => {
                    pop(&mut word)?;
                    self.core[Registers::LR..].copy_from_slice(&[word[0], word[0] & !1]);
                }
                Saved::ExceptionFrame => {
                    pop(&mut self.core[..4])?;
                    pop(&mut self.core[12..13])?;
                    pop(&mut self.core[Registers::LR..])?;
                    pop(&mut word)?;
                    let [xpsr] = word;
                    if xpsr & (THUMB | EXCEPTION) != THUMB {
                        return None;
                    }
                    self.xpsr = xpsr & !PADDED;
                    self.core[Registers::PC] &= !1;
                    if has_fpu {
                        pop(&mut self.singles[..16])?;
                        pop(std::slice::from_mut(&mut self.fpscr))?;
                        pop(&mut word)?;
                    }
                    if xpsr & PADDED != 0 {
                        pop(&mut word)?;
                    }
                }
            }
        }
        self.core[Registers::SP] = sp;
        memory
            .machine
            .is_memory(self.core[Registers::PC])
            .then_some(self)
    }

    /// The same task's context in the caller that is to continue at `pc`, if it has such a caller.
    pub(super) fn unwound_to(&self, memory: Memory, image: &Image, pc: u32) -> Option<Self> {
        let images = std::slice::from_ref(image);
        let core = self.with_stack(memory, |stack| image::unwind_to(images, stack, pc))?;
        Some(Self {
            core,
            ..self.clone()
        })
    }

    pub fn pc(&self) -> u32 {
        self.core[Registers::PC]
    }

    pub fn stack_pointer(&self) -> u32 {
        self.core[Registers::SP]
    }

    pub fn backtrace(&self, memory: Memory, images: &[Image]) -> Vec<Frame> {
        self.with_stack(memory, |stack| image::unwind(images, stack))
    }

    fn with_stack<T>(&self, memory: Memory, visit: impl FnOnce(&Stack) -> T) -> T {
        visit(&Stack {
            registers: self.core,
            process_stack: self.core[Registers::SP],
            word: &|address| memory.word(address),
        })
    }

    /// The value of a register, if a task has one of its own.
    pub fn register(&self, register: DebugRegister) -> Option<u32> {
        match register {
            DebugRegister::Core(number) => Some(self.core[number]),
            DebugRegister::Psp => Some(self.core[Registers::SP]),
            DebugRegister::Xpsr => Some(self.xpsr),
            DebugRegister::Single(number) => Some(self.singles[number]),
            DebugRegister::Fpscr => Some(self.fpscr),
            _ => None,
        }
    }
}
