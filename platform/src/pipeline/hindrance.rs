//! What kept a pipeline from moving in a cycle. Only observers ask.

use super::{Lane, Pipeline, Spent, Tick, Traits, Work};

/// The lanes that were in a wait state, by who needed them.
#[derive(Clone, Copy, Debug)]
pub struct Hindrance {
    /// That of the data phase which Execute waits for.
    pub data: Option<Lane>,
    /// That which the next address phase, or a barrier, needs to be free.
    pub lane: Option<Lane>,
    /// That which the fetch unit waits for.
    pub fetch: Option<Lane>,
    /// Whether Execute had nothing to do.
    pub starved: bool,
}

impl Pipeline {
    /// What held up the cycle that led from `before` to this state.
    pub fn hindrance(&self, before: &Self, tick: &Tick) -> Hindrance {
        let issued = matches!(tick.spent, Spent::Issue | Spent::IssuePair);
        let idle = !issued && before.executed() && self.executed();
        let drains = (before.decode.as_ref()).is_some_and(|it| it.decoded.shape.is(Traits::DRAINS));
        // A store multiple shows its next address only once the last has had its turn.
        let between_beats =
            tick.data.is_none() && before.active.is_some_and(|it| it.work == Work::Transfer);
        let needed = match self.ports.asked_lane().filter(|_| tick.data.is_none()) {
            None if idle && drains || between_beats => before.ports.writing_lane(),
            lane => lane,
        };
        let waits = |lane: &Lane| before.ports.waits(*lane);
        Hindrance {
            data: before.ports.awaited_lane().filter(waits),
            lane: needed.filter(waits),
            fetch: before.ports.fetch_lane().filter(waits),
            starved: idle && (before.first_half_done || !self.first_half_done),
        }
    }
}
