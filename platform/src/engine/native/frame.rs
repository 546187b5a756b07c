//! The data that native code shares with the engine.

use rustc_hash::FxHashMap;
use vpil_isa::{Cpu, ItState, Registers, Size};

use super::assistant::Assistant;
use crate::engine::block::Path;

/// How many blocks native code can name as its successors.
pub const LINKS: usize = 1 << 14;
pub const TARGETS: usize = 1 << 11;

/// Q and GE in APSR.
pub const SATURATED: u32 = 1 << 27;
pub const GREATER_EQUAL_SHIFT: u32 = 16;

/// A core's registers. A block stores them only once it is sure to end.
#[derive(Clone, Copy, Debug, Default)]
#[repr(C)]
pub struct State {
    pub r: [u32; 15],
    /// Any word that gives N and Z.
    pub result: u32,
    pub carry: u8,
    pub overflow: u8,
    pub traps_unaligned: u8,
    pub float_ready: u8,
    /// Q and GE, as in APSR.
    pub sticky: u32,
    pub fpscr: u32,
    pub s: [u32; 32],
}

impl State {
    /// `None` if N and Z are both set, as no result leaves them.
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

/// One block's run.
#[derive(Clone, Copy, Debug, Default)]
#[repr(C)]
pub struct Lap {
    pub signature: u64,
    /// The path's address, and in the high word how many notes it has made.
    pub rest: u64,
}

impl Lap {
    #[inline(always)]
    pub fn path(&self) -> Path {
        Path {
            signature: self.signature,
            address: self.rest as u32,
        }
    }

    #[inline(always)]
    pub fn notes(&self) -> usize {
        (self.rest >> 32) as usize
    }
}

/// What a store has overwritten.
#[derive(Clone, Copy, Debug, Default)]
#[repr(C)]
pub struct Write {
    /// The offset in storage, plus [`Self::tag`].
    pub place: u32,
    pub old: u32,
}

impl Write {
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

/// Where a jump through a register finds its block.
#[derive(Clone, Copy, Debug)]
#[repr(C)]
pub struct Target {
    /// With its Thumb bit.
    pub address: u32,
    pub code: usize,
}

/// The place in [`Frame::links`] of each block that has been named, by its start.
#[derive(Default)]
pub struct LinkNumbers(FxHashMap<(u32, ItState), u16>);

impl LinkNumbers {
    /// A block takes one for itself, and one for each way on.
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

/// Host addresses are plain numbers here, since only native code follows them.
#[repr(C)]
pub struct Frame {
    pub state: State,
    /// Where the laps must end, and where they did.
    pub laps_limit: usize,
    pub laps_end: usize,
    /// Where the writes of whole laps end, and those of a block that left.
    pub writes_end: usize,
    pub torn_end: usize,
    pub notes: usize,
    pub assistant: Assistant,
    pub targets: [Target; TARGETS],
    /// The code of each successor, or that which leaves.
    pub links: [usize; LINKS],
}
