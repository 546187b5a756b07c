//! Chooses the steps of a loop that will be explained, while the run goes on.

use std::ops::Range;

use vpil_platform::Cycle;

/// A replay is observed from this many cycles before the release.
pub(super) const LEAD_IN: Cycle = 256;

/// When a step ran.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct StepExtent {
    pub step: u64,
    pub release: Cycle,
    pub cycles: u64,
    pub missed: bool,
}

impl StepExtent {
    pub fn end(self) -> Cycle {
        self.release + self.cycles
    }

    pub fn replayed(self) -> Range<Cycle> {
        self.release.saturating_sub(LEAD_IN)..self.end()
    }
}

/// The steps of one loop that are kept for explanation.
#[derive(Clone, Default)]
pub(super) struct StepSelection {
    pub worst: Option<StepExtent>,
    pub first_miss: Option<StepExtent>,
    /// The steps that the user has asked for and that have not ended yet, the next one last.
    pub wanted: Vec<u64>,
    pub asked: Vec<StepExtent>,
    /// The steps that have ended in the open checkpoint interval.
    recent: Vec<StepExtent>,
    /// The steps of up to three earlier intervals, which are the candidates for the median step.
    batches: Vec<Vec<StepExtent>>,
    /// The step in the middle of the run: the median one, if durations drift.
    middle: u64,
}

impl StepSelection {
    /// Starts the selection for a loop of `steps` steps.
    pub fn new(steps: u64, wanted: impl Iterator<Item = u64>) -> Self {
        let mut wanted: Vec<_> = wanted.collect();
        wanted.sort_unstable_by(|a, b| b.cmp(a));
        wanted.dedup();
        Self {
            wanted,
            middle: steps / 2,
            ..Self::default()
        }
    }

    pub fn add(&mut self, extent: StepExtent) {
        if self.worst.is_none_or(|worst| extent.cycles > worst.cycles) {
            self.worst = Some(extent);
        }
        if extent.missed {
            self.first_miss.get_or_insert(extent);
        }
        if self.wanted.pop_if(|next| *next == extent.step).is_some() {
            self.asked.push(extent);
        }
        self.recent.push(extent);
    }

    /// Closes the recent batch, and keeps only the batches most likely to hold a step of about
    /// `median` cycles.
    pub fn close_batch(&mut self, interval_start: Cycle, median: u64) {
        let Some(last) = self.recent.len().checked_sub(1) else {
            return;
        };
        // Replaying these steps would need the previous interval as well.
        let early = (self.recent).partition_point(|it| it.replayed().start < interval_start);
        self.recent.drain(..early.min(last));
        self.batches.push(std::mem::take(&mut self.recent));
        let nearest = self.nearest(median).map(|it| it.step);
        let steps = [nearest, self.worst.map(|it| it.step), Some(self.middle)];
        self.batches.retain_mut(|batch| {
            let keep = steps.iter().flatten().any(|&step| holds(batch, step));
            if !keep {
                batch.clear();
                self.recent = std::mem::take(batch);
            }
            keep
        });
    }

    /// The step nearest to `median` cycles. Among equals, the one that is quickest to replay.
    pub fn nearest(&self, median: u64) -> Option<StepExtent> {
        let worst = self.worst?;
        let batches = self.batches.iter().chain([&self.recent]);
        let steps = batches.flat_map(|batch| {
            let is_further = !holds(batch, worst.step);
            (batch.iter().enumerate()).map(move |(index, it)| (*it, (is_further, index + 1)))
        });
        let steps = steps.chain([(worst, (false, 0))]);
        let best = steps.min_by_key(|(it, effort)| (it.cycles.abs_diff(median), *effort));
        best.map(|(extent, _)| extent)
    }

    pub fn ranges(&self) -> impl Iterator<Item = Range<Cycle>> {
        let whole =
            |batch: &Vec<StepExtent>| Some(batch.first()?.replayed().start..batch.last()?.end());
        let single = self.worst.iter().chain(&self.first_miss).chain(&self.asked);
        (single.map(|it| it.replayed())).chain(self.batches.iter().filter_map(whole))
    }
}

fn holds(batch: &[StepExtent], step: u64) -> bool {
    batch.binary_search_by_key(&step, |it| it.step).is_ok()
}
