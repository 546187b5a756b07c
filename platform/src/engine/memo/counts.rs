//! Four counters packed into one word, so that one addition updates them all.

use crate::core::ProfileCounters;

/// A count of events, such as instructions, and the three profiling counters that a running core
/// adds to. Each has 16 bits.
#[derive(Clone, Copy, Debug, Default)]
pub struct PackedCounts(u64);

impl PackedCounts {
    pub const NONE: Self = Self(0);
    /// How many values from [`Self::new`] can be summed before a field may overflow.
    pub const MAX_SUMMED: usize = 256;

    pub fn new(events: u8, profile: ProfileCounters) -> Self {
        let counts = ProfileCounters::OF_RUNNING.map(|counter| profile.0[counter]);
        let parts = counts.into_iter().rev().chain([events]);
        Self(parts.fold(0, |all, part| all << 16 | u64::from(part)))
    }

    #[inline(always)]
    pub fn plus(self, other: Self) -> Self {
        Self(self.0.wrapping_add(other.0))
    }

    pub fn minus(self, other: Self) -> Self {
        Self(self.0.wrapping_sub(other.0))
    }

    #[inline(always)]
    pub fn events(self) -> u64 {
        self.0 & 0xFFFF
    }

    #[inline(always)]
    pub fn profile(self) -> ProfileCounters {
        let mut profile = ProfileCounters::default();
        for (part, counter) in (1..).zip(ProfileCounters::OF_RUNNING) {
            profile.0[counter] = (self.0 >> (16 * part)) as u8;
        }
        profile
    }
}
