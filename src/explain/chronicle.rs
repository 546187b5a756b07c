//! Chooses the steps to explain while the run goes on, and keeps only the past that they need.

use std::collections::BTreeMap;
use std::ops::Range;

use vpil_platform::{Cycle, Journal, Machine};

use super::Wishes;
use super::dissect::{Dissector, Subject};
use crate::report::steps::Step;
use crate::report::{Explanation, Histogram, Report};
use crate::scenario::Scenario;

/// A replay is observed from this many cycles before the release, if its chapter has begun by then.
const LEAD_IN: Cycle = 256;

/// A chapter ends when it holds this much, or this many steps.
const CHAPTER_BYTES: usize = 2 << 20;
const CHAPTER_STEPS: u64 = 1 << 14;

/// About what a snapshot costs, in instructions of one core and of several that meet; and what a
/// step costs beyond its instructions.
const SNAPSHOT_WORK: [u64; 2] = [1 << 19, 1 << 17];
const STEP_WORK: u64 = 512;

/// When a step ran.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Extent {
    pub step: u64,
    pub release: Cycle,
    pub cycles: u64,
    pub lead_in: u16,
    pub missed: bool,
}

impl Extent {
    pub fn end(self) -> Cycle {
        self.release + self.cycles
    }

    pub fn replayed(self) -> Range<Cycle> {
        self.release - Cycle::from(self.lead_in)..self.end()
    }
}

/// The steps of one loop that can be explained.
#[derive(Default)]
struct Picks {
    worst: Option<Extent>,
    first_miss: Option<Extent>,
    /// Those still to come, the next one last.
    wanted: Vec<u64>,
    asked: Vec<Extent>,
    /// The steps that have ended in the open chapter.
    recent: Vec<Extent>,
    /// Those of up to three earlier chapters, among which to find a median step.
    batches: Vec<Vec<Extent>>,
    /// The step in the middle of the run: the median one, if durations drift.
    middle: u64,
}

impl Picks {
    /// Closes the recent batch, and keeps only the best bets for a step of about `median` cycles.
    fn close_batch(&mut self, chapter_start: Cycle, median: u64) {
        // Such a step would need a second chapter.
        if self.recent.len() > 1 && self.recent[0].release < chapter_start {
            self.recent.remove(0);
        }
        if self.recent.is_empty() {
            return;
        }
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
    fn nearest(&self, median: u64) -> Option<Extent> {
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

    fn stretches(&self) -> impl Iterator<Item = Range<Cycle>> {
        let whole =
            |batch: &Vec<Extent>| Some(batch.first()?.replayed().start..batch.last()?.end());
        let single = self.worst.iter().chain(&self.first_miss).chain(&self.asked);
        (single.map(|it| it.replayed())).chain(self.batches.iter().filter_map(whole))
    }
}

fn holds(batch: &[Extent], step: u64) -> bool {
    batch.binary_search_by_key(&step, |it| it.step).is_ok()
}

/// What is kept of a run. It depends on nothing but the run, so the result does not either.
pub(crate) struct Chronicle {
    wishes: Wishes,
    /// `None` until the run has begun.
    journal: Option<Journal>,
    /// Where the chapters begin, back to that of the oldest running step.
    starts: Vec<Cycle>,
    loops: Vec<Picks>,
    steps: u64,
    /// The work and the steps at which the open chapter is full.
    full_at: (u64, u64),
}

impl Chronicle {
    /// `None` if nothing is to be explained.
    pub fn new(scenario: &Scenario, wishes: Wishes) -> Option<Self> {
        let picks = |(index, steps): (usize, u64)| {
            let wanted = wishes.steps.iter().filter(|(of, _)| *of == index);
            let mut wanted: Vec<_> = wanted.map(|&(_, step)| step).collect();
            wanted.sort_unstable_by(|a, b| b.cmp(a));
            wanted.dedup();
            Picks {
                wanted,
                middle: steps / 2,
                ..Picks::default()
            }
        };
        let steps = scenario.loops.iter().map(|control| control.steps);
        (!wishes.nothing).then(|| Self {
            loops: steps.enumerate().map(picks).collect(),
            wishes: wishes.clone(),
            journal: None,
            starts: Vec::new(),
            steps: 0,
            full_at: (0, 0),
        })
    }

    /// Takes a step of the loop at `index` that has ended at the start of cycle `end`.
    pub fn record(&mut self, index: usize, step: &Step, end: Cycle) {
        let release = end - step.cycles;
        let start = self.starts.iter().rfind(|&&start| start <= release);
        let extent = Extent {
            step: step.number,
            release,
            cycles: step.cycles,
            lead_in: start.map_or(0, |start| LEAD_IN.min(release - start)) as u16,
            missed: step.missed,
        };
        let picks = &mut self.loops[index];
        if picks.worst.is_none_or(|worst| step.cycles > worst.cycles) {
            picks.worst = Some(extent);
        }
        if step.missed {
            picks.first_miss.get_or_insert(extent);
        }
        if picks.wanted.pop_if(|next| *next == step.number).is_some() {
            picks.asked.push(extent);
        }
        picks.recent.push(extent);
        self.steps += 1;
    }

    fn work(&self, machine: &Machine) -> u64 {
        let instructions = (0..machine.cores()).map(|core| machine.instructions(core));
        instructions.sum::<u64>() + STEP_WORK * self.steps
    }

    /// Whether it is time for [`Self::turn_page`].
    #[inline]
    pub fn is_full(&self, machine: &Machine) -> bool {
        self.work(machine) >= self.full_at.0
            || self.steps >= self.full_at.1
            || machine.journal_bytes() >= CHAPTER_BYTES
    }

    /// Opens a chapter. `loops` gives each one's durations so far, and its running step's release.
    pub fn turn_page<'a>(
        &mut self,
        machine: &mut Machine,
        loops: impl Iterator<Item = (&'a Histogram, Option<Cycle>)>,
    ) {
        // Snapshots cost in proportion to their number, and replays to their distance. The sum is
        // least if that grows as the square root of the run's length.
        let work = self.work(machine);
        let snapshot = SNAPSHOT_WORK[usize::from(machine.cores() > 1)];
        let distance = work.max(snapshot).saturating_mul(snapshot).isqrt();
        self.full_at = (work + distance, self.steps + CHAPTER_STEPS);

        // The host may hear of a release a cycle after it.
        let (now, mut stretches) = (machine.now(), Vec::new());
        let mut oldest = now.saturating_sub(1);
        for (picks, (durations, running)) in self.loops.iter_mut().zip(loops) {
            picks.close_batch(self.starts.last().copied().unwrap_or(0), durations.median());
            stretches.extend(picks.stretches());
            oldest = oldest.min(running.unwrap_or(now));
        }
        stretches.push(oldest..now);
        let passed = self.starts.partition_point(|&start| start <= oldest);
        self.starts.drain(..passed.saturating_sub(1));
        self.starts.push(now);
        match &mut self.journal {
            None => self.journal = Some(Journal::new(machine)),
            Some(journal) => {
                journal.open_chapter(machine);
                journal.keep_only(&stretches);
            }
        }
    }

    /// Replays the chosen steps, and adds them to the loops of `report`. `loops` gives each one's
    /// median duration, and the exception that releases it.
    pub fn explain(
        self,
        machine: Machine,
        scenario: &Scenario,
        loops: &[(u64, Option<u16>)],
        report: &mut Report,
    ) {
        let Some(journal) = self.journal else { return };
        let medians = self.loops.iter().zip(loops);
        let medians: Vec<_> = medians.map(|(picks, it)| picks.nearest(it.0)).collect();
        // In order of time, so that one pass through a chapter serves all of its steps.
        let mut chosen = BTreeMap::new();
        for (index, picks) in self.loops.iter().enumerate() {
            let single = [picks.worst, picks.first_miss, medians[index]];
            for extent in single.iter().flatten().chain(&picks.asked) {
                chosen.insert((extent.release, index, extent.step), *extent);
            }
        }
        let mut dissector = Dissector::new(journal.close(machine), scenario, &self.wishes);
        let mut found = BTreeMap::new();
        for ((_, index, step), extent) in chosen {
            let subject = Subject {
                control: &scenario.loops[index],
                exception: loops[index].1,
                extent,
            };
            let Some(anatomy) = dissector.dissect(&subject) else {
                return report
                    .notes
                    .push("there was no time to explain the steps".into());
            };
            found.insert((index, step), anatomy);
        }
        for (index, (picks, control)) in self.loops.iter().zip(&scenario.loops).enumerate() {
            for step in picks.wanted.iter().rev() {
                let name = &control.name;
                (report.notes).push(format!(
                    "step {step} of loop `{name}` has not ended, so it is not explained"
                ));
            }
            let (Some(worst), Some(median), Some(figures)) = (
                picks.worst,
                medians[index],
                report.loops.get_mut(&control.name),
            ) else {
                continue;
            };
            let typical = &found[&(index, median.step)];
            let anatomy = |extent: Extent| found[&(index, extent.step)].compared_with(typical);
            let explanation = Explanation {
                worst: anatomy(worst),
                first_miss: picks.first_miss.map(anatomy),
                median: typical.clone(),
                median_cycles: loops[index].0,
                asked: picks.asked.iter().copied().map(anatomy).collect(),
            };
            let causes = explanation.worst.breakdown.iter();
            figures.worst_breakdown = Some(
                causes
                    .map(|(cause, &cycles)| (cause.key().into(), cycles))
                    .collect(),
            );
            figures.anatomy = Some(explanation);
        }
    }
}
