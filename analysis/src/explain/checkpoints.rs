//! The checkpoint policy. A run is cut into intervals, each of which begins with a checkpoint and can
//! be replayed. Only those that hold a step that may have to be explained are kept.

use std::collections::BTreeMap;

use vpil_platform::{CheckpointLog, Cycle, Machine};
use vpil_results::{Explanation, Histogram, Report, Step};
use vpil_scenario::Scenario;

use super::Options;
use super::breakdown::{BreakdownBuilder, ChosenStep, compare};
use super::selection::{LEAD_IN, StepExtent, StepSelection};

/// An interval ends when it holds this much. The few that are kept are then small beside the rest of
/// the process, and a snapshot for every thousand steps or so is cheap beside those steps.
const INTERVAL_BYTES: usize = 128 << 10;

/// A snapshot compares all memory, so on a platform with several times this much, it costs and
/// intervals hold as many times more.
const USUAL_MEMORY: usize = 8 << 20;

/// About what a snapshot costs, in instructions of one core and of several that meet; and what a
/// step costs beyond its instructions.
const SNAPSHOT_WORK: [u64; 2] = [1 << 19, 1 << 17];
const STEP_WORK: u64 = 512;

/// The checkpoints that are kept. They depend on nothing but the run, so the explanation is
/// deterministic.
#[derive(Clone)]
pub(super) struct Checkpoints {
    options: Options,
    /// `None` until the run has begun.
    log: Option<CheckpointLog>,
    loops: Vec<StepSelection>,
    steps: u64,
    open: Interval,
}

#[derive(Clone, Default)]
struct Interval {
    start: Cycle,
    steps: usize,
    /// The interval ends when the run has done this much work, or when its log has this many bytes.
    last_work: u64,
    max_bytes: usize,
}

impl Checkpoints {
    pub fn new(scenario: &Scenario, options: Options) -> Self {
        let selection = |(index, steps): (usize, u64)| {
            let wanted = options.steps.iter().filter(|(of, _)| *of == index);
            StepSelection::new(steps, wanted.map(|&(_, step)| step))
        };
        let steps = scenario.loops.iter().map(|control| control.steps);
        Self {
            loops: steps.enumerate().map(selection).collect(),
            options: options.clone(),
            log: None,
            steps: 0,
            open: Interval::default(),
        }
    }

    /// Records a step of the loop at `index` that has ended at the start of cycle `end`.
    pub fn record(&mut self, index: usize, step: &Step, end: Cycle) {
        self.loops[index].add(StepExtent {
            step: step.number,
            release: end - step.cycles,
            cycles: step.cycles,
            missed: step.missed,
        });
        self.steps += 1;
        self.open.steps += 1;
    }

    fn work(&self, machine: &Machine) -> u64 {
        let instructions = (0..machine.cores()).map(|core| machine.instructions(core));
        instructions.sum::<u64>() + STEP_WORK * self.steps
    }

    /// Whether it is time for [`Self::open_interval`].
    #[inline]
    pub fn is_due(&self, machine: &Machine) -> bool {
        let bytes = machine.interval_bytes() + self.open.steps * size_of::<StepExtent>();
        bytes >= self.open.max_bytes || self.work(machine) >= self.open.last_work
    }

    /// Takes a checkpoint. `loops` gives each one's durations so far, and its running step's release.
    pub fn open_interval<'a>(
        &mut self,
        machine: &mut Machine,
        loops: impl Iterator<Item = (&'a Histogram, Option<Cycle>)>,
    ) {
        // The host may learn of a release one cycle after it.
        let (now, mut ranges) = (machine.now(), Vec::new());
        let mut oldest = now.saturating_sub(1);
        for (selection, (durations, running)) in self.loops.iter_mut().zip(loops) {
            selection.close_batch(self.open.start, durations.median());
            ranges.extend(selection.ranges());
            oldest = oldest.min(running.unwrap_or(now));
        }
        ranges.push(oldest.saturating_sub(LEAD_IN)..now);

        // Snapshots cost in proportion to their number, and replays to their distance. The sum is
        // least if that grows as the square root of the run's length.
        let (work, scale) = (
            self.work(machine),
            (machine.memory_bytes() / USUAL_MEMORY).max(1),
        );
        let snapshot = scale as u64 * SNAPSHOT_WORK[usize::from(machine.cores() > 1)];
        self.open = Interval {
            start: now,
            steps: 0,
            last_work: work + work.max(snapshot).saturating_mul(snapshot).isqrt(),
            max_bytes: scale * INTERVAL_BYTES,
        };
        match &mut self.log {
            None => self.log = Some(CheckpointLog::new(machine)),
            Some(log) => {
                log.open_interval(machine);
                log.keep_only(&ranges);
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
        let Some(log) = self.log else { return };
        let medians = self.loops.iter().zip(loops);
        let medians: Vec<_> = medians
            .map(|(selection, it)| selection.nearest(it.0))
            .collect();
        // The steps are replayed in order of time, so that one pass through an interval serves all
        // of its steps.
        let mut chosen = BTreeMap::new();
        for (index, selection) in self.loops.iter().enumerate() {
            let single = match self.options.only_breakdown {
                true => [selection.worst, None, None],
                false => [selection.worst, selection.first_miss, medians[index]],
            };
            for extent in single.iter().flatten().chain(&selection.asked) {
                chosen.insert((extent.release, index, extent.step), *extent);
            }
        }
        let mut builder = BreakdownBuilder::new(log.close(machine), scenario, &self.options);
        let mut found = BTreeMap::new();
        for ((_, index, step), extent) in chosen {
            let chosen_step = ChosenStep {
                control: &scenario.loops[index],
                exception: loops[index].1,
                extent,
            };
            let Some(anatomy) = builder.break_down(&chosen_step) else {
                return report
                    .notes
                    .push("there was no time to explain the steps".into());
            };
            found.insert((index, step), anatomy);
        }
        for (index, (selection, control)) in self.loops.iter().zip(&scenario.loops).enumerate() {
            for step in selection.wanted.iter().rev() {
                let name = &control.name;
                (report.notes).push(format!(
                    "step {step} of loop `{name}` has not ended, so it is not explained"
                ));
            }
            let (Some(worst), Some(median), Some(figures)) = (
                selection.worst,
                medians[index],
                report.loops.get_mut(&control.name),
            ) else {
                continue;
            };
            let causes = found[&(index, worst.step)].breakdown.iter();
            figures.worst_breakdown = Some(
                causes
                    .map(|(cause, &cycles)| (cause.key().into(), cycles))
                    .collect(),
            );
            if self.options.only_breakdown {
                continue;
            }
            let typical = &found[&(index, median.step)];
            let anatomy = |extent: StepExtent| compare(&found[&(index, extent.step)], typical);
            figures.anatomy = Some(Explanation {
                worst: anatomy(worst),
                first_miss: selection.first_miss.map(anatomy),
                median: typical.clone(),
                median_cycles: loops[index].0,
                asked: selection.asked.iter().copied().map(anatomy).collect(),
            });
        }
    }
}
