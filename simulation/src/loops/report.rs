//! What the loops tell others: their state while they run, and their figures and findings at the end.

use vpil_base::words::count;
use vpil_plant::Plant;
use vpil_platform::{Cycle, Machine};
use vpil_results::{Finding, Report, Verdict};

use super::comparison::Comparison;
use super::{Loops, Rate};
use crate::observer::{LoopStatus, Status};

impl Loops<'_> {
    /// Adds the loops' figures, notes and verdict to `report`, and returns their checks' findings.
    pub fn finish(
        &mut self,
        machine: &Machine,
        is_complete: bool,
        report: &mut Report,
    ) -> Vec<Finding> {
        let (mut findings, scenario) = (Vec::new(), self.scenario.clone());
        // Only the loop's own releases bound a gap, unless the scenario says when it must run.
        let seconds = |cycle: Cycle| {
            machine.seconds_at(cycle.min(report.cycles)) - machine.seconds_at(self.origin())
        };
        let from = (scenario.experiment.schedule.judge_from.as_ref())
            .map(|_| (seconds(self.judged.start), self.judged.start));
        let until = is_complete.then(|| seconds(self.judged.end));
        let exceptions: Vec<_> = self.rates.iter().map(|rate| rate.exception).collect();
        report.notes.extend(self.note_on_ideal());
        for (rate, comparison) in self.rates.iter_mut().zip(&self.comparisons) {
            if let Some(origin) = self.origin {
                rate.skip_releases(report.cycles, origin);
            }
            rate.abandon_later_step(report.cycles, false);
            let reference = comparison.as_ref().map(Comparison::report);
            let figures = rate.statistics.report(&rate.control, reference);
            if !figures.passed() {
                report.verdict = Verdict::Fail;
            }
            let (control, statistics) = (&*rate.control, &rate.statistics);
            findings.extend(rate.writes.findings());
            findings.extend(statistics.all_releases.finding(
                control,
                rate.stated_period(),
                from,
                until,
            ));
            if exceptions
                .iter()
                .filter(|it| **it == rate.exception)
                .count()
                == 1
            {
                findings.extend(statistics.calls.finding(control, figures.deadline_cycles));
            }
            findings.extend(statistics.margin_finding(control, &scenario.platform));
            report.loops.insert(rate.control.name.clone(), figures);
            report.notes.extend(rate.statistics.notes(&rate.control));
        }
        report.notes.append(&mut self.notes);
        findings
    }

    fn note_on_ideal(&self) -> Option<String> {
        let differ = |pair: &[Rate]| {
            self.timebase.ticks(pair[0].control.period)
                != self.timebase.ticks(pair[1].control.period)
        };
        let waits = count(self.waits, "time");
        if self.ideal && self.rates.windows(2).any(differ) {
            Some(format!(
                "under `ideal` actuation no step is pre-empted by a later release, so a slow \
                 loop's cycles may be too low: use `timed` or `let` to judge them. \
                 The plant waited for a step {waits}"
            ))
        } else if self.waits > 0 {
            Some(format!(
                "under `ideal` actuation the plant waited {waits} for a step that was longer \
                 than its period, so the signals do not show the overrun"
            ))
        } else {
            None
        }
    }
}

impl Status for Loops<'_> {
    fn loops(&self) -> Vec<LoopStatus<'_>> {
        let statuses = self.rates.iter().map(|rate| LoopStatus {
            durations: &rate.statistics.durations,
            is_done: rate.is_done(),
            running: (rate.running().filter(|it| it.is_in_window))
                .map(|it| (it.cycle, rate.last_cycle_on_time(it))),
            exception: rate.exception,
        });
        statuses.collect()
    }

    fn plant_seconds(&self) -> f64 {
        self.timebase.seconds(self.plant.time())
    }

    fn signal_names(&self) -> [&[String]; 2] {
        [self.plant.harness.inputs(), self.plant.harness.outputs()]
    }

    fn recorded_signals(&self) -> Option<&[String]> {
        self.recorded.as_deref()
    }

    fn signals(&self) -> Vec<f64> {
        self.plant.signals()
    }
}
