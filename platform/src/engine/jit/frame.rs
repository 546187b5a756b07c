//! The data that compiled code shares with the engine.

use rustc_hash::FxHashMap;
use vpil_isa::{Cpu, ItState, Registers, Size};

use super::helpers::Helpers;
use crate::engine::memo::block::BlockPath;

/// How many blocks compiled code can name as its successors.
pub const LINKS: usize = 1 << 14;
pub const TARGETS: usize = 1 << 11;

/// Q and GE in APSR.
pub const SATURATED: u32 = 1 << 27;
pub const GREATER_EQUAL_SHIFT: u32 = 16;

/// A core's registers. A block stores them only once it is sure to end.
#[derive(Clone, Copy, Debug, Default)]
#[repr(C)]
pub struct GuestState {
    pub r: [u32; 15],
    /// A word whose sign is N, and which is zero if Z is set.
    pub result: u32,
    pub carry: u8,
    pub overflow: u8,
    pub traps_unaligned: u8,
    pub float_ready: u8,
    /// Q and GE, as in APSR.
    pub sticky: u32,
    pub fpscr: u32,
    pub s: [u32; 32],
    /// The range that SP may not leave.
    pub stack_low: u32,
    pub stack_width: u32,
}

impl GuestState {
    /// Copies a core's registers. Returns `None` if N and Z are both set, which `result` cannot
    /// express.
    #[inline]
    pub fn of(cpu: &Cpu) -> Option<Self> {
        let regs = &cpu.regs;
        (!(regs.negative && regs.zero)).then(|| Self {
            r: std::array::from_fn(|number| regs.r[number]),
            result: u32::from(regs.negative) << 31 | u32::from(!regs.zero),
            carry: regs.carry.into(),
            overflow: regs.overflow.into(),
            traps_unaligned: cpu.traps_unaligned().into(),
            float_ready: cpu.float_ready().into(),
            sticky: sticky_of(regs),
            fpscr: regs.fpscr,
            s: regs.s,
            stack_low: cpu.stack_range.low,
            stack_width: cpu.stack_range.width,
        })
    }

    #[inline]
    pub fn store(&self, regs: &mut Registers) {
        regs.r[..15].copy_from_slice(&self.r);
        (regs.negative, regs.zero) = ((self.result as i32) < 0, self.result == 0);
        (regs.carry, regs.overflow) = (self.carry != 0, self.overflow != 0);
        set_sticky(regs, self.sticky);
        (regs.fpscr, regs.s) = (self.fpscr, self.s);
    }
}

#[inline]
pub fn sticky_of(regs: &Registers) -> u32 {
    (u32::from(regs.saturated) * SATURATED) | u32::from(regs.greater_equal) << GREATER_EQUAL_SHIFT
}

#[inline]
pub fn set_sticky(regs: &mut Registers, sticky: u32) {
    regs.saturated = sticky & SATURATED != 0;
    regs.greater_equal = (sticky >> GREATER_EQUAL_SHIFT & 0xF) as u8;
}

/// The record that a compiled block writes of each run.
#[derive(Clone, Copy, Debug, Default)]
#[repr(C)]
pub struct TraceRecord {
    pub signature: u64,
    /// The low word is the path's address. The high word counts the block's entries in the access
    /// log.
    pub rest: u64,
}

impl TraceRecord {
    #[inline(always)]
    pub fn path(&self) -> BlockPath {
        BlockPath {
            signature: self.signature,
            address: self.rest as u32,
        }
    }

    #[inline(always)]
    pub fn access_count(&self) -> usize {
        (self.rest >> 32) as usize
    }
}

/// What a store has overwritten.
#[derive(Clone, Copy, Debug, Default)]
#[repr(C)]
pub struct UndoRecord {
    /// The offset in storage, plus [`Self::tag`].
    pub place: u32,
    pub old: u32,
}

impl UndoRecord {
    pub const OFFSETS: u32 = 1 << 30;

    pub fn tag(size: Size) -> u32 {
        size.bytes().ilog2() * Self::OFFSETS
    }

    #[inline(always)]
    pub fn offset(self) -> u32 {
        self.place % Self::OFFSETS
    }

    #[inline(always)]
    pub fn size(self) -> Size {
        match self.place / Self::OFFSETS {
            0 => Size::Byte,
            1 => Size::Half,
            _ => Size::Word,
        }
    }
}

/// An entry of the table in which an indirect jump looks for its block.
#[derive(Clone, Copy, Debug)]
#[repr(C)]
pub struct JumpTarget {
    /// The guest's address, with its Thumb bit.
    pub address: u32,
    pub code: usize,
}

/// The place in [`JitFrame::links`] of each block that has been named, by its start.
#[derive(Default)]
pub struct LinkNumbers(FxHashMap<(u32, ItState), u16>);

impl LinkNumbers {
    /// Whether another block fits. It takes one link for itself, and one for each of two
    /// successors.
    pub fn room_for_block(&self) -> bool {
        self.0.len() + 3 <= LINKS
    }

    pub fn of(&mut self, start: (u32, ItState)) -> u16 {
        let next = self.0.len();
        let number = *self.0.entry(start).or_insert(next as u16);
        assert!(usize::from(number) < LINKS);
        number
    }
}

/// All that compiled code reaches through its frame pointer. Host addresses are plain numbers here,
/// since only compiled code follows them.
#[repr(C)]
pub struct JitFrame {
    pub state: GuestState,
    /// The address at which the trace records must end. The next field is where they did.
    pub records_limit: usize,
    pub records_end: usize,
    /// The end of the undo log for whole blocks. The next field includes the block that took a side
    /// exit.
    pub writes_end: usize,
    pub partial_end: usize,
    pub access_log: usize,
    pub helpers: Helpers,
    pub targets: [JumpTarget; TARGETS],
    /// The code of each successor, or the stub that returns to the engine.
    pub links: [usize; LINKS],
}
