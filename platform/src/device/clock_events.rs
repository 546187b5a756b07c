//! Events that are due at an edge of a clock, and move when that clock changes.

use crate::net::{Nets, Port};
use crate::{CoreSpeed, Cycle, DeviceId, Tick};

#[derive(Clone, Copy, Debug)]
pub(crate) struct ClockEvent {
    pub device: DeviceId,
    pub token: u32,
    pub clock: Port,
    pub edge: u64,
    /// Ticks after that edge.
    pub lag: Tick,
    /// Whether the cores must wait for it. Otherwise it is deferred until something looks.
    pub immediate: bool,
    /// When it is due at the clock's present rate.
    pub tick: Tick,
}

/// At most one event for each device and token. There are so few that a list beats a heap.
#[derive(Clone, Debug)]
pub(crate) struct ClockEvents {
    pub speed: CoreSpeed,
    /// In the order in which they were first scheduled, which settles ties.
    pending: Vec<ClockEvent>,
    earliest: Tick,
    earliest_immediate: Tick,
}

impl ClockEvents {
    pub fn new(speed: CoreSpeed) -> Self {
        Self {
            speed,
            pending: Vec::new(),
            earliest: Tick::MAX,
            earliest_immediate: Tick::MAX,
        }
    }

    #[inline]
    fn find_earliest(&mut self) {
        (self.earliest, self.earliest_immediate) = (Tick::MAX, Tick::MAX);
        for event in &self.pending {
            self.earliest = self.earliest.min(event.tick);
            if event.immediate {
                self.earliest_immediate = self.earliest_immediate.min(event.tick);
            }
        }
    }

    #[inline]
    pub fn schedule(&mut self, event: ClockEvent) {
        let same = |it: &&mut ClockEvent| (it.device, it.token) == (event.device, event.token);
        match self.pending.iter_mut().find(same) {
            Some(slot) => *slot = event,
            None => self.pending.push(event),
        }
        self.find_earliest();
    }

    #[inline]
    pub fn cancel(&mut self, is_it: impl Fn(DeviceId, u32) -> bool) {
        if self.pending.iter().any(|it| is_it(it.device, it.token)) {
            self.pending.retain(|it| !is_it(it.device, it.token));
            self.find_earliest();
        }
    }

    /// Follows a change in the rate of any clock at `now`.
    pub fn retime(&mut self, nets: &Nets, now: Tick) {
        for event in &mut self.pending {
            event.tick = nets.tick_of(event.clock, event.edge, event.lag).max(now);
        }
        self.find_earliest();
    }

    /// The cycle of the earliest event that the cores must wait for.
    #[inline]
    pub fn next_cycle(&self) -> Option<Cycle> {
        (self.earliest_immediate != Tick::MAX).then(|| self.speed.cycle_at(self.earliest_immediate))
    }

    /// The last tick before that event.
    #[inline]
    pub fn last_deferred_tick(&self) -> Tick {
        self.earliest_immediate.saturating_sub(1)
    }

    #[inline]
    pub fn is_due(&self, until: Tick) -> bool {
        self.earliest <= until
    }

    /// Whether an event may change something without the cores' waiting for it.
    pub fn has_deferred(&self) -> bool {
        (self.pending.iter()).any(|event| !event.immediate && event.tick != Tick::MAX)
    }

    /// Removes the earliest event, if it is due by `until`.
    #[inline]
    pub fn pop_due(&mut self, until: Tick) -> Option<ClockEvent> {
        self.is_due(until).then_some(())?;
        let index = self
            .pending
            .iter()
            .position(|it| it.tick == self.earliest)?;
        let event = self.pending.remove(index);
        self.find_earliest();
        Some(event)
    }
}
