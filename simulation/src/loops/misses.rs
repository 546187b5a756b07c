//! Runs of consecutive misses, and the check of a loop's allowance of m misses in k releases.

use std::collections::VecDeque;
use std::ops::Range;

use vpil_results::{AllowanceReport, MissRun};
use vpil_scenario::Allowance;

#[derive(Clone)]
pub(crate) struct MissHistory {
    current: Option<MissRun>,
    pub longest: Option<MissRun>,
    window: Option<Window>,
}

/// The last releases, as many as the allowance names. Skipped ones have their place among them.
#[derive(Clone)]
struct Window {
    found: AllowanceReport,
    releases: u64,
    /// Those in the window that were late or skipped, and how many they are.
    failed: VecDeque<Range<u64>>,
    failures: u64,
}

impl MissHistory {
    pub fn new(allowance: Option<Allowance>) -> Self {
        let window = |Allowance { misses, steps }| Window {
            found: AllowanceReport {
                misses,
                steps,
                passed: true,
                worst: 0,
                first_violation: None,
            },
            releases: 0,
            failed: VecDeque::new(),
            failures: 0,
        };
        Self {
            current: None,
            longest: None,
            window: allowance.map(window),
        }
    }

    /// Takes a step, and the releases that were skipped while it ran.
    #[inline]
    pub fn record(&mut self, step: u64, missed: bool, skipped: u64) {
        if missed {
            let run = self.current.get_or_insert(MissRun {
                step,
                misses: 0,
                skipped: 0,
            });
            (run.misses, run.skipped) = (run.misses + 1, run.skipped + skipped);
            if self.longest.is_none_or(|it| run.misses > it.misses) {
                self.longest = Some(*run);
            }
        } else {
            self.current = None;
        }
        if let Some(window) = &mut self.window {
            window.releases += u64::from(!missed);
            window.fail(step, u64::from(missed) + skipped);
        }
    }

    pub fn allowance(&self) -> Option<AllowanceReport> {
        self.window.as_ref().map(|window| window.found)
    }
}

impl Window {
    /// Takes `count` failures in a row. No window that ends among them holds more than the last.
    fn fail(&mut self, step: u64, count: u64) {
        if count == 0 {
            return;
        }
        self.failed.push_back(self.releases..self.releases + count);
        (self.releases, self.failures) = (self.releases + count, self.failures + count);
        let start = self.releases.saturating_sub(self.found.steps);
        while let Some(oldest) = self.failed.front_mut().filter(|it| it.start < start) {
            self.failures -= start.min(oldest.end) - oldest.start;
            oldest.start = start;
            if oldest.is_empty() {
                self.failed.pop_front();
            }
        }
        self.found.worst = self.found.worst.max(self.failures);
        if self.failures > self.found.misses {
            self.found.passed = false;
            self.found.first_violation.get_or_insert(step);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_window_agrees_with_a_count_over_every_release() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..300 {
            let steps = random.u64(1..12);
            let misses = random.u64(0..steps);
            let mut miss_history = MissHistory::new(Some(Allowance { misses, steps }));
            let mut releases = Vec::new();
            for step in 0..30 {
                let missed = random.u32(..8) == 0;
                let skipped = random
                    .usize(..100)
                    .saturating_sub(if missed { 90 } else { 97 });
                miss_history.record(step, missed, skipped as u64);
                releases.push((step, missed));
                releases.extend(vec![(step, true); skipped]);
            }
            let failures = |last: usize| {
                let window = releases[..=last].iter().rev().take(steps as usize);
                window.filter(|(_, failed)| *failed).count() as u64
            };
            let violation = (0..releases.len()).find(|&last| failures(last) > misses);
            let found = miss_history.allowance().unwrap();
            assert_eq!(Some(found.worst), (0..releases.len()).map(failures).max());
            assert_eq!(found.first_violation, violation.map(|at| releases[at].0));
            assert_eq!(found.passed, violation.is_none());
        }
    }
}
