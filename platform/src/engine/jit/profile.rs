//! Access profiles: where a block's accesses have gone in the interpreter. The JIT compiles those
//! cases alone.

use crate::engine::memo::block::{Block, BlockPath, MAX_ACCESSES};
use crate::engine::memo::block_memory::{ACCESS_BITS, MISALIGNMENT_BITS};

/// Where one instruction's accesses have gone.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct AccessProfile {
    /// A bit for each window. None is set if its condition has always failed.
    pub windows: u8,
    pub unaligned: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct BlockProfile {
    pub accesses: [AccessProfile; MAX_ACCESSES],
    /// Whether the block has run with FPSCR.FZ set.
    pub flushes_to_zero: bool,
}

impl BlockProfile {
    /// Adds what a whole run of `block` did.
    pub fn add(&mut self, block: &Block, path: BlockPath) {
        let (_, fields) = block.layout();
        let marks = fields.filter_map(|fields| {
            let mark = path.signature >> fields.access? & ((1 << ACCESS_BITS) - 1);
            let made = (fields.condition).is_none_or(|place| path.signature >> place & 1 != 0);
            Some(made.then_some(mark))
        });
        for (access_profile, mark) in self.accesses.iter_mut().zip(marks) {
            if let Some(mark) = mark {
                access_profile.windows |= 1 << (mark >> MISALIGNMENT_BITS);
                access_profile.unaligned |= !mark.is_multiple_of(1 << MISALIGNMENT_BITS);
            }
        }
    }
}
