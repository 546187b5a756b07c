//! Decodes a block's path into the outcome of each of its instructions.

use vpil_isa::{Class, FloatClass};

use super::layout::MemoryLayout;
use crate::engine::fast_forward::automaton::{Beats, Label};
use crate::engine::memo::block::{Block, BlockPath, LATENCY_BITS};
use crate::engine::memo::block_memory::{ACCESS_BITS, MISALIGNMENT_BITS};
use crate::timing::{Decoded, Traits};

/// What timing can ask about one execution of an instruction.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Fact {
    pub starts_block: bool,
    pub passes: bool,
    pub latency: u8,
    /// Where its beats go, and the cycles of each. It is `None` if decoupled execution cannot make
    /// them.
    pub access: Option<(Label, u16)>,
    pub jumps: bool,
    /// The target, or the LR that a return would have taken.
    pub address: u32,
}

pub fn facts(block: &Block, path: BlockPath, layout: &MemoryLayout) -> impl Iterator<Item = Fact> {
    let ((instructions, _), (_, fields)) = (block.instructions(), block.layout());
    let field = move |place: u32, bits: u32| (path.signature >> place) as u32 & ((1 << bits) - 1);
    (instructions.iter().zip(fields).enumerate()).map(move |(index, (decoded, fields))| {
        let mark = fields.access.map(|place| field(place, ACCESS_BITS));
        let aligned = mark.filter(|mark| mark % (1 << MISALIGNMENT_BITS) == 0);
        let last = index + 1 == instructions.len();
        let jumps = last && path.jumped();
        Fact {
            starts_block: index == 0,
            passes: fields.condition.is_none_or(|place| field(place, 1) != 0),
            latency: (fields.latency).map_or(0, |place| field(place, LATENCY_BITS) as u8),
            access: aligned.and_then(|mark| {
                let timing = layout.timings.get((mark >> MISALIGNMENT_BITS) as usize)?;
                let write = decoded.shape.is(Traits::STORE);
                let label = Beats::label(timing.bus, write, beats(decoded), timing.shared);
                Some((label, timing.cycles))
            }),
            jumps,
            address: if jumps || decoded.returns() {
                path.address
            } else {
                0
            },
        }
    })
}

fn beats(decoded: &Decoded) -> u8 {
    use FloatClass::{Load, LoadMultiple, Store, StoreMultiple};
    match decoded.usage.class {
        Class::LoadDual(_) | Class::StoreDual => 2,
        Class::LoadMultiple(count)
        | Class::StoreMultiple(count)
        | Class::Float(Load(count) | Store(count) | LoadMultiple(count) | StoreMultiple(count)) => {
            count
        }
        _ => 1,
    }
}
