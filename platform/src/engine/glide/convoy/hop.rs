//! A hop leads a member of a convoy from one input to the next: the wait of a request, or the path
//! through one more block.

use crate::engine::glide::automaton::NodeId;
use crate::engine::tally::Tally;
use crate::pipeline::Lane;

pub type HopId = u32;
/// Places are numbered like hops, since each owns the next few of those.
pub type PlaceId = u32;

#[derive(Clone, Copy, Debug)]
pub struct Hop {
    pub to: PlaceId,
    pub cycles: u16,
    /// For how long the request that ends it would hold the port, or else one of the constants.
    pub then: u16,
    /// Its events are cycles of waiting.
    pub counts: Tally,
}

impl Hop {
    pub const NEEDS_PATH: u16 = u16::MAX - 2;
    /// The next cycle is none for a convoy.
    pub const STOPS: u16 = u16::MAX - 1;
    pub const UNKNOWN: Self = Self {
        to: 0,
        cycles: 0,
        then: u16::MAX,
        counts: Tally::NONE,
    };
}

/// A cycle that a block starts in or after, with no earlier instruction left to end.
#[derive(Clone, Copy, Debug)]
pub struct Rest {
    pub cycle: u16,
    pub counts: Tally,
    pub node: NodeId,
    /// How many paths had been taken in by then, from that block on.
    pub paths: u8,
    /// The lane on which a buffered write still waits.
    pub writing: Option<Lane>,
}

/// What happens within a hop, as far as the end of a convoy needs it.
#[derive(Clone, Copy, Debug, Default)]
pub struct Details {
    pub takes_path: bool,
    /// The cycle and the length of a data phase on the port.
    pub grant: Option<(u16, u16)>,
    pub rest: Option<Rest>,
}
