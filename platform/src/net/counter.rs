//! Counts the edges of a clock, through changes of its own rate and of the system clock's.
//!
//! A device measures time in these edges alone. So gating, a new prescaler and a new PLL need no
//! code in the device: its count only runs slower, faster or not at all.

use super::Rate;
use crate::Tick;

/// From the tick `since`, each tick adds `step` to a phase, and each `period` of that is an edge.
#[derive(Clone, Copy, Debug)]
pub(super) struct EdgeCounter {
    since: Tick,
    /// The edges up to `since`, and the phase then, which is below `period`.
    edges: u64,
    phase: u64,
    step: u64,
    period: u64,
}

impl EdgeCounter {
    pub const STOPPED: Self = Self {
        since: 0,
        edges: 0,
        phase: 0,
        step: 0,
        period: 1,
    };

    /// The edges up to `tick`, and the phase then.
    #[inline]
    fn at(&self, tick: Tick) -> (u64, u64) {
        let ticks = tick.saturating_sub(self.since);
        match (self.step, self.period) {
            (1, 1) => (self.edges + ticks, 0),
            (1, period) => {
                let phase = self.phase + ticks;
                (self.edges + phase / period, phase % period)
            }
            (step, period) => {
                let phase = u128::from(self.phase) + u128::from(ticks) * u128::from(step);
                let period = u128::from(period);
                (
                    self.edges + (phase / period) as u64,
                    (phase % period) as u64,
                )
            }
        }
    }

    #[inline]
    pub fn edges(&self, tick: Tick) -> u64 {
        self.at(tick).0
    }

    /// The ticks from the latest edge to `tick`.
    pub fn lag(&self, tick: Tick) -> Tick {
        self.at(tick).1.checked_div(self.step).unwrap_or(0)
    }

    /// The first tick by which `edge` and `lag` further ticks have come, or `MAX` if they never will.
    #[inline]
    pub fn tick_of(&self, edge: u64, lag: Tick) -> Tick {
        let ahead = u128::from(edge.saturating_sub(self.edges)) * u128::from(self.period);
        let ticks = match self.step {
            0 if ahead > 0 => return Tick::MAX,
            0 | 1 => (ahead + u128::from(lag)).saturating_sub(self.phase.into()),
            step => {
                ahead
                    .saturating_sub(self.phase.into())
                    .div_ceil(step.into())
                    + u128::from(lag)
            }
        };
        (self.since).saturating_add(ticks.try_into().unwrap_or(Tick::MAX))
    }

    /// Gives it a rate from `tick` on, or stops it.
    pub fn change(&mut self, tick: Tick, rate: Option<Rate>, system_hz: u64) {
        let (edges, old_phase) = self.at(tick);
        let (step, period, phase) = match rate {
            None => (0, 1, 0),
            Some(Rate::Divided(by)) => (1, by.max(1).into(), tick % u64::from(by.max(1))),
            // An oscillator keeps its phase when the system clock changes.
            Some(Rate::Hertz(hz)) => {
                let phase = u128::from(old_phase) * u128::from(system_hz) / u128::from(self.period);
                (hz, system_hz, phase as u64)
            }
        };
        *self = Self {
            since: tick,
            edges,
            phase,
            step,
            period,
        };
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_oscillator_counts_true_time_across_a_change_of_the_system_clock() {
        let mut counter = EdgeCounter::STOPPED;
        counter.change(0, Some(Rate::Hertz(32_768)), 16_000_000);
        // A quarter of a second and a bit at 16 MHz, and the rest of the second at 168 MHz.
        counter.change(4_000_160, Some(Rate::Hertz(32_768)), 168_000_000);
        let second = 4_000_160 + 126_000_000 - 1680;
        assert_eq!(counter.tick_of(32_768, 0), second);
        assert_eq!(
            [second - 1, second].map(|it| counter.edges(it)),
            [32_767, 32_768]
        );
    }

    #[test]
    fn a_gated_clock_stands_still_and_goes_on_in_phase() {
        let mut counter = EdgeCounter::STOPPED;
        counter.change(0, Some(Rate::Divided(4)), 1);
        counter.change(10, None, 1);
        assert_eq!((counter.edges(99), counter.tick_of(3, 0)), (2, Tick::MAX));
        counter.change(101, Some(Rate::Divided(4)), 1);
        assert_eq!((counter.tick_of(3, 0), counter.lag(107)), (104, 3));
    }
}
