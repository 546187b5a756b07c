//! A transition takes a member from one input to the next. An input is either the wait of a
//! request, or the path through one more block.

use crate::engine::fast_forward::automaton::AutomatonNodeId;
use crate::engine::memo::counts::PackedCounts;
use crate::timing::BusInterface;

pub type TransitionId = u32;
/// States share their numbers with transitions, since each state owns the next few transitions.
pub type TableStateId = u32;

#[derive(Clone, Copy, Debug)]
pub struct Transition {
    pub to: TableStateId,
    pub cycles: u16,
    /// For how long the request that ends it would hold the port, or else one of the constants.
    pub then: u16,
    /// The cycles spent waiting for the port, and the increments of the profiling counters.
    pub counts: PackedCounts,
}

impl Transition {
    pub const NEEDS_PATH: u16 = u16::MAX - 2;
    /// The next cycle cannot be part of an episode.
    pub const STOPS: u16 = u16::MAX - 1;
    pub const UNKNOWN: Self = Self {
        to: 0,
        cycles: 0,
        then: u16::MAX,
        counts: PackedCounts::NONE,
    };
}

/// A cycle in or after which a block starts, with no earlier instruction left to end. A member can
/// be rolled back to it.
#[derive(Clone, Copy, Debug)]
pub struct SyncPoint {
    pub cycle: u16,
    pub counts: PackedCounts,
    pub node: AutomatonNodeId,
    /// How many paths had been taken in by then, from that block on.
    pub paths: u8,
    /// The bus on which a buffered write still waits.
    pub writing: Option<BusInterface>,
}

/// What happens within a transition, as far as the end of an episode needs it.
#[derive(Clone, Copy, Debug, Default)]
pub struct TransitionDetails {
    pub takes_path: bool,
    /// The cycle and the length of a data phase on the port.
    pub grant: Option<(u16, u16)>,
    pub sync_point: Option<SyncPoint>,
}
