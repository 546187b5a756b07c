//! The rate of the cores, and the conversion of cycles to seconds.

use crate::{Cycle, Machine};

impl Machine {
    /// The rate of the cores now.
    pub fn clock_hz(&self) -> u64 {
        self.clock.epoch(self.now).core_hz
    }

    /// The cycle since which the cores have had their present rate.
    pub fn clock_since(&self) -> Cycle {
        self.clock.epoch(self.now).from
    }

    /// The time from reset to the start of `cycle`. A change of clock leaves the past as it was,
    /// but before the last 512 changes only the mean rate may be known.
    pub fn seconds_at(&self, cycle: Cycle) -> f64 {
        self.clock.seconds_at(cycle)
    }
}
