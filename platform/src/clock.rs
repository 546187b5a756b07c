//! Converts cycles to time. Firmware may change the clock, and the cores may be slower than it.

use schemars::JsonSchema;
use serde::Deserialize;

use crate::Cycle;

/// A point in time, or a span, in periods of the clock that timers see. Reset is tick 0.
pub type Tick = u64;

const MILLION: u32 = 1_000_000;

/// The rate of the cores and memories as a share of the clock's, in millionths.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(try_from = "f64")]
#[schemars(extend("minimum" = 0.001, "maximum" = 1))]
pub struct CoreSpeed(u32);

impl CoreSpeed {
    /// A cycle is a tick.
    pub const FULL: Self = Self(MILLION);

    /// The latest tick at or before the start of `cycle`.
    #[inline]
    pub fn tick_at(self, cycle: Cycle) -> Tick {
        if self == Self::FULL {
            return cycle;
        }
        let tick = u128::from(cycle) * u128::from(MILLION) / u128::from(self.0);
        tick.try_into().unwrap_or(Tick::MAX)
    }

    /// The first cycle that starts at or after `tick`.
    #[inline]
    pub fn cycle_at(self, tick: Tick) -> Cycle {
        if self == Self::FULL {
            return tick;
        }
        (u128::from(tick) * u128::from(self.0)).div_ceil(MILLION.into()) as Cycle
    }

    /// Returns [`Self::cycle_at`], and by how many millionths of a cycle `tick` comes before it.
    pub fn lead_of(self, tick: Tick) -> (Cycle, u32) {
        let past = (u128::from(tick) * u128::from(self.0) % u128::from(MILLION)) as u32;
        (self.cycle_at(tick), (MILLION - past) % MILLION)
    }

    /// The cores' rate, to the next whole hertz, when the clock runs at `clock_hz`.
    pub fn core_hz(self, clock_hz: u64) -> u64 {
        self.cycle_at(clock_hz)
    }
}

impl Default for CoreSpeed {
    fn default() -> Self {
        Self::FULL
    }
}

impl TryFrom<f64> for CoreSpeed {
    type Error = &'static str;

    fn try_from(share: f64) -> Result<Self, Self::Error> {
        match (0.001..=1.0).contains(&share) {
            true => Ok(Self((share * f64::from(MILLION)).round() as u32)),
            false => Err("must be a share of the clock's rate, from 0.001 to 1"),
        }
    }
}

/// A run of cycles in which the clock keeps one rate.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Epoch {
    pub from: Cycle,
    seconds_before: f64,
    pub core_hz: u64,
}

/// Firmware may change its clock in every step, so only this many changes are sure to be kept.
const KEPT_EPOCHS: usize = 512;

/// The rate of the cores in every cycle so far.
#[derive(Clone, Debug)]
pub(crate) struct Clock {
    speed: CoreSpeed,
    epochs: Vec<Epoch>,
}

impl Clock {
    pub fn new(clock_hz: u64, speed: CoreSpeed) -> Self {
        let first = Epoch {
            from: 0,
            seconds_before: 0.0,
            core_hz: speed.core_hz(clock_hz),
        };
        Self {
            speed,
            epochs: vec![first],
        }
    }

    #[inline]
    pub fn speed(&self) -> CoreSpeed {
        self.speed
    }

    pub fn change(&mut self, from: Cycle, clock_hz: u64) {
        if self.epochs.len() > 2 * KEPT_EPOCHS {
            self.epochs.drain(1..=KEPT_EPOCHS);
            let [first, next, ..] = &mut self.epochs[..] else {
                unreachable!("half of them are left");
            };
            first.core_hz = ((next.from as f64 / next.seconds_before).round() as u64).max(1);
        }
        self.epochs.push(Epoch {
            from,
            seconds_before: self.seconds_at(from),
            core_hz: self.speed.core_hz(clock_hz),
        });
    }

    pub fn epoch(&self, cycle: Cycle) -> Epoch {
        self.epochs[self.epochs.partition_point(|epoch| epoch.from <= cycle) - 1]
    }

    pub fn seconds_at(&self, cycle: Cycle) -> f64 {
        let epoch = self.epoch(cycle);
        epoch.seconds_before + (cycle - epoch.from) as f64 / epoch.core_hz as f64
    }
}
