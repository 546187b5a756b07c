//! Counts that the host adds all at once.

use crate::processor::Profile;

/// A count of events, and the totals that a running core adds to, in 16 bits each.
#[derive(Clone, Copy, Debug, Default)]
pub struct Tally(u64);

impl Tally {
    pub const NONE: Self = Self(0);
    /// So many can be added before a part overflows, whatever they hold.
    pub const MOST_SUMMED: usize = 256;

    pub fn new(events: u8, profile: Profile) -> Self {
        let counts = Profile::OF_RUNNING.map(|counter| profile.0[counter]);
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
    pub fn profile(self) -> Profile {
        let mut profile = Profile::default();
        for (part, counter) in (1..).zip(Profile::OF_RUNNING) {
            profile.0[counter] = (self.0 >> (16 * part)) as u8;
        }
        profile
    }
}
