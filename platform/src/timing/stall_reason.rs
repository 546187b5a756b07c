//! What kept a pipeline from moving in a cycle. Only observers ask.

use super::{BusInterface, CycleOutput, Pipeline, Spent, Traits, Work};

/// The buses that were in a wait state, by the part of the pipeline that needed them.
#[derive(Clone, Copy, Debug)]
pub struct StallReason {
    /// The bus of the data phase that Execute waits for.
    pub data: Option<BusInterface>,
    /// The bus that the next address phase, or a barrier, needs to be free.
    pub bus: Option<BusInterface>,
    /// The bus that the fetch unit waits for.
    pub fetch: Option<BusInterface>,
    /// Whether Execute had nothing to do.
    pub starved: bool,
}

impl Pipeline {
    /// What held up the cycle that led from `before` to this state.
    pub fn stall_reason(&self, before: &Self, tick: &CycleOutput) -> StallReason {
        let issued = matches!(tick.spent, Spent::Issue | Spent::IssuePair);
        let idle = !issued && before.executed() && self.executed();
        let drains = (before.decode.as_ref()).is_some_and(|it| it.decoded.shape.is(Traits::DRAINS));
        // A store multiple shows its next address only once the last has had its turn.
        let between_beats =
            tick.data.is_none() && before.active.is_some_and(|it| it.work == Work::Transfer);
        let needed = match self.ports.asked_bus().filter(|_| tick.data.is_none()) {
            None if idle && drains || between_beats => before.ports.writing_bus(),
            bus => bus,
        };
        let waits = |bus: &BusInterface| before.ports.waits(*bus);
        StallReason {
            data: before.ports.awaited_bus().filter(waits),
            bus: needed.filter(waits),
            fetch: before.ports.fetch_bus().filter(waits),
            starved: idle && (before.first_half_done || !self.first_half_done),
        }
    }
}
