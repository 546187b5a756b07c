//! The two ways in which the chip halts a whole core: a stall, and a stopped clock.
//!
//! A stall stands for a bus that waits for milliseconds, as for a flash erase. The pipeline keeps
//! its state in both, and the core counts as dormant, so the engines skip the time as they do sleep.

use super::{Core, ProfileCounter};
use crate::Cycle;

#[derive(Clone, Copy, Debug, Default)]
pub struct Pause {
    /// Whether either holds. It is read in every cycle.
    is_active: bool,
    stalled_until: Option<Cycle>,
    is_clock_stopped: bool,
    /// The cycles that have passed with the clock stopped.
    pub unclocked: Cycle,
}

impl Pause {
    #[inline(always)]
    pub fn is_active(&self) -> bool {
        self.is_active
    }

    fn set(&mut self, stalled_until: Option<Cycle>, is_clock_stopped: bool) {
        (self.stalled_until, self.is_clock_stopped) = (stalled_until, is_clock_stopped);
        self.is_active = stalled_until.is_some() || is_clock_stopped;
    }

    pub fn stall_end(&self) -> Cycle {
        self.stalled_until.unwrap_or(Cycle::MAX)
    }

    pub fn end_stall_at(&mut self, now: Cycle) {
        self.set(
            self.stalled_until.filter(|&end| end > now),
            self.is_clock_stopped,
        );
    }

    /// A reset ends a stall, and leaves the clock to the chip.
    pub fn after_reset(mut self) -> Self {
        self.set(None, self.is_clock_stopped);
        self
    }
}

impl Core {
    /// Stalls the core from its next step, and lets it go on in the cycle `until`.
    #[cold]
    pub fn stall(&mut self, until: Cycle) {
        let pause = &mut self.pause;
        pause.set(pause.stalled_until.max(Some(until)), pause.is_clock_stopped);
        self.spin.disturb();
        self.plan_timers();
    }

    pub fn stop_clock(&mut self, stops: bool) {
        self.pause.set(self.pause.stalled_until, stops);
        self.systick.stop_clock(stops, self.time);
        self.plan_timers();
    }

    pub fn is_clock_stopped(&self) -> bool {
        self.pause.is_clock_stopped
    }

    pub(super) fn spend_in_pause(&mut self, cycles: Cycle) {
        if self.pause.is_clock_stopped {
            self.pause.unclocked += cycles;
            self.meter.sleep += cycles;
        } else {
            self.profile.count(ProfileCounter::Cpi, cycles);
        }
    }
}
