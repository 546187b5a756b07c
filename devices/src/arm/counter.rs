//! The down-counter in each timer.

use vpil_platform::Cycle;

/// Counts down to zero, stays there for one count, and starts again from `reload`.
///
/// Call [`Self::advance`] before changing a field.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Counter {
    /// The count in cycle `since`.
    pub value: u32,
    /// With zero, the counter stops at zero.
    pub reload: u32,
    /// Cycles in each count, or `None` while it is stopped.
    pub divider: Option<Cycle>,
    pub since: Cycle,
}

impl Counter {
    pub fn value_at(&self, now: Cycle) -> u32 {
        let elapsed = now.saturating_sub(self.since);
        let counts = self.divider.map_or(0, |divider| elapsed / divider);
        match counts.checked_sub(u64::from(self.value) + 1) {
            None => self.value - counts as u32,
            Some(later) => self.reload - (later % (u64::from(self.reload) + 1)) as u32,
        }
    }

    /// The next cycle after `since` in which the count goes from 1 to 0.
    pub fn next_zero(&self) -> Option<Cycle> {
        let counts = match (self.value, self.reload) {
            (0, 0) => return None,
            (0, reload) => u64::from(reload) + 1,
            (value, _) => value.into(),
        };
        Some(self.since + counts * self.divider?)
    }

    /// Moves on to the latest count by `now`, and says whether zero was reached on the way.
    pub fn advance(&mut self, now: Cycle) -> bool {
        let reached = self.next_zero().is_some_and(|zero| zero <= now);
        self.value = self.value_at(now);
        self.since = now - (now - self.since) % self.divider.unwrap_or(1);
        reached
    }
}
