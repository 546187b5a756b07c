//! Where a block's accesses have been seen to go. Native code is made for those cases alone.

use crate::engine::block::{Block, MOST_ACCESSES, Path};
use crate::engine::block_port::{ACCESS_BITS, MISALIGNMENT_BITS};

/// One instruction's accesses.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Habit {
    /// A bit for each window. None is set if its condition has always failed.
    pub windows: u8,
    pub unaligned: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Habits {
    pub accesses: [Habit; MOST_ACCESSES],
    /// Whether it has run with FPSCR.FZ set.
    pub flushes_to_zero: bool,
}

impl Habits {
    /// Adds what a whole run of `block` did.
    pub fn add(&mut self, block: &Block, path: Path) {
        let (_, fields) = block.layout();
        let marks = fields.filter_map(|fields| {
            let mark = path.signature >> fields.access? & ((1 << ACCESS_BITS) - 1);
            let made = (fields.condition).is_none_or(|place| path.signature >> place & 1 != 0);
            Some(made.then_some(mark))
        });
        for (habit, mark) in self.accesses.iter_mut().zip(marks) {
            if let Some(mark) = mark {
                habit.windows |= 1 << (mark >> MISALIGNMENT_BITS);
                habit.unaligned |= !mark.is_multiple_of(1 << MISALIGNMENT_BITS);
            }
        }
    }
}
