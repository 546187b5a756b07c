//! Reads a block's path back into what each of its instructions did.

use vpil_isa::{Class, FloatClass};

use super::layout::Layout;
use crate::engine::block::{Block, LATENCY_BITS, Path};
use crate::engine::block_port::{ACCESS_BITS, MISALIGNMENT_BITS};
use crate::engine::glide::automaton::{Beats, Label};
use crate::pipeline::{Decoded, Traits};

/// What timing can ask about one execution of an instruction.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Fact {
    pub starts_block: bool,
    pub passes: bool,
    pub latency: u8,
    /// Where its beats go, and the cycles of each. `None` if a convoy cannot make them.
    pub access: Option<(Label, u16)>,
    pub jumps: bool,
    /// The target, or the LR that a return would have taken.
    pub address: u32,
}

pub fn facts(block: &Block, path: Path, layout: &Layout) -> impl Iterator<Item = Fact> {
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
                let way = layout.ways.get((mark >> MISALIGNMENT_BITS) as usize)?;
                let write = decoded.shape.is(Traits::STORE);
                let label = Beats::label(way.lane, write, beats(decoded), way.shared);
                Some((label, way.cycles))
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
