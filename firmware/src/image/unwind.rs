//! Unwinds a stack into a backtrace, across calls and exceptions.
//!
//! A Cortex-M has no chain of frame pointers, so a caller's registers must be recovered from what
//! the compiler says of each function. One step outwards uses the first of these that applies:
//!
//! - The *call frame information* in `.debug_frame`, which gives for each address the *canonical
//!   frame address* (CFA: the caller's SP) and where each register is saved.
//! - The function's prologue, for code with no such information (see `prologue`).
//!
//! If the recovered return address is an EXC_RETURN value, the caller is interrupted code, and its
//! registers are in the *exception frame* that the core pushed.
//!
//! Invariant: after each step, the registers are the outer frame's as far as they can be known. A
//! return address must lie in a known function, and a guessed one must follow a call; otherwise the
//! backtrace ends there.

use gimli::{
    BaseAddresses, CfaRule, CieOrFde, Register, RegisterRule, UnwindContext, UnwindSection,
};
use vpil_isa::Registers;

use super::dwarf::DebugInfo;
use super::{Image, function_start, prologue};

const SP: usize = Registers::SP;
const LR: usize = Registers::LR;
const PC: usize = Registers::PC;

/// The most frames in a backtrace.
const MAX_FRAMES: usize = 24;

/// Return addresses from here up are EXC_RETURN values.
const EXCEPTION_RETURN: u32 = 0xFFFF_FFE0;

/// A core's state, as far as unwinding needs it.
pub struct Stack<'a> {
    pub registers: [u32; 16],
    pub process_stack: u32,
    /// Reads a word of memory.
    pub word: &'a dyn Fn(u32) -> Option<u32>,
}

/// An activation of a function.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Frame {
    pub pc: u32,
    /// Whether `pc` is a return address. If not, the core stands there or an exception struck there.
    pub is_caller: bool,
}

impl Frame {
    pub fn at(pc: u32) -> Self {
        let is_caller = false;
        Self { pc, is_caller }
    }

    /// The frame that `lr` returns to, if that is a function other than this frame's.
    ///
    /// LR is stale once a function has made a call, but then points into the function itself.
    pub fn caller_by_link(self, images: &[Image], lr: u32) -> Option<Self> {
        let caller = Self::returning_to(lr)?;
        let function = function_start(images, caller.probe())?;
        (Some(function) != function_start(images, self.pc)).then_some(caller)
    }

    fn returning_to(lr: u32) -> Option<Self> {
        (lr & 1 == 1 && lr > 1 && lr < EXCEPTION_RETURN).then(|| Self {
            pc: lr - 1,
            is_caller: true,
        })
    }

    /// An address inside the instruction that this frame is executing.
    pub(super) fn probe(self) -> u32 {
        self.pc.wrapping_sub(self.is_caller.into())
    }
}

/// The frames from the innermost outwards, for as long as they can be followed.
pub fn unwind(images: &[Image], stack: &Stack) -> Vec<Frame> {
    let mut registers = stack.registers;
    let mut frames = vec![Frame::at(registers[PC])];
    while frames.len() < MAX_FRAMES {
        match step_out(images, stack, frames[frames.len() - 1], &mut registers) {
            Some(outer) => frames.push(outer),
            None => break,
        }
    }
    frames
}

/// The registers of the innermost frame that is to continue at `pc`, if there is one.
pub(crate) fn unwind_to(images: &[Image], stack: &Stack, pc: u32) -> Option<[u32; 16]> {
    let (mut registers, mut frame) = (stack.registers, Frame::at(stack.registers[PC]));
    for _ in 0..MAX_FRAMES {
        if frame.pc == pc {
            return Some(registers);
        }
        frame = step_out(images, stack, frame, &mut registers)?;
    }
    None
}

/// Changes `registers` to those of the next frame outwards.
fn step_out(
    images: &[Image],
    stack: &Stack,
    frame: Frame,
    registers: &mut [u32; 16],
) -> Option<Frame> {
    let described = |image: &Image| rules_at(image.debug_info(), frame.probe());
    match images.iter().find_map(described) {
        Some(row) => *registers = restore(&row, frame, registers, stack)?,
        None => {
            // After a jump to where there is no function, there is no prologue to undo.
            let start = function_start(images, frame.probe()).unwrap_or(frame.pc);
            if frame.is_caller {
                registers[LR] = 0;
            }
            *registers = prologue::undo(start, frame.pc, registers, stack)?;
            if registers[LR] < EXCEPTION_RETURN {
                let caller = frame.caller_by_link(images, registers[LR]);
                return caller.filter(|caller| prologue::follows_call(caller.pc, stack));
            }
        }
    }
    if registers[LR] >= EXCEPTION_RETURN {
        return pop_exception(registers, stack);
    }
    // Kernels give a new task the start of a function to return to, which nothing has called from.
    let is_planted =
        |pc| function_start(images, pc) == Some(pc) && !prologue::follows_call(pc, stack);
    Frame::returning_to(registers[LR])
        .filter(|caller| function_start(images, caller.probe()).is_some() && !is_planted(caller.pc))
}

fn rules_at(info: &DebugInfo, address: u32) -> Option<gimli::UnwindTableRow<usize>> {
    let (section, bases) = (&info.call_frames, BaseAddresses::default());
    let mut entries = section.entries(&bases);
    while let Some(entry) = entries.next().ok()? {
        if let CieOrFde::Fde(partial) = entry
            && let Ok(function) = partial.parse(gimli::DebugFrame::cie_from_offset)
            && function.contains(address.into())
            && !info.is_discarded(function.initial_address())
        {
            let mut context = UnwindContext::new();
            let row =
                function.unwind_info_for_address(section, &bases, &mut context, address.into());
            return row.ok().cloned();
        }
    }
    None
}

/// The caller's registers, with the return address in LR.
fn restore(
    row: &gimli::UnwindTableRow<usize>,
    frame: Frame,
    registers: &[u32; 16],
    stack: &Stack,
) -> Option<[u32; 16]> {
    let &CfaRule::RegisterAndOffset { register, offset } = row.cfa() else {
        return None;
    };
    let value_of = |register: Register| registers.get(usize::from(register.0)).copied();
    let base = value_of(register)?.wrapping_add(offset as u32);
    let mut outer = *registers;
    for (index, value) in outer.iter_mut().enumerate().take(PC) {
        *value = match row.register(Register(index as u16)) {
            Some(RegisterRule::Offset(offset)) => (stack.word)(base.wrapping_add(offset as u32))?,
            Some(RegisterRule::Register(other)) => value_of(other)?,
            // A function that has made a call has lost any LR that it did not save.
            None | Some(RegisterRule::SameValue) if !(index == LR && frame.is_caller) => *value,
            _ => 0,
        };
    }
    outer[SP] = base;
    Some(outer)
}

/// Undoes the stacking on exception entry (ARMv7-M ARM, B1.5.6 and B1.5.7).
fn pop_exception(registers: &mut [u32; 16], stack: &Stack) -> Option<Frame> {
    let code = registers[LR];
    // LR is all ones after reset, which is no EXC_RETURN.
    if !matches!(code & 0xF, 0x1 | 0x9 | 0xD) {
        return None;
    }
    let base = if code & 4 != 0 {
        stack.process_stack
    } else {
        registers[SP]
    };
    let word = |index: u32| (stack.word)(base.wrapping_add(4 * index));
    for (index, register) in (0..).zip([0, 1, 2, 3, 12, LR, PC]) {
        registers[register] = word(index)?;
    }
    let size = if code & 0x10 == 0 { 0x68 } else { 0x20 };
    let padding = if word(7)? & 1 << 9 != 0 { 4 } else { 0 };
    registers[SP] = base.wrapping_add(size + padding);
    Some(Frame::at(registers[PC]))
}
