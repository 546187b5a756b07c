//! Views of a run for people: the page, the trace and the waveforms.
//!
//! All are written after the run, from its report and from a [`StepLog`] of its steps.

mod observer;
pub mod page;
mod record_log;
mod spool;
mod step_log;
pub mod trace;
mod tracks;
pub mod waves;

use vpil_results::anatomy::{Anatomy, Explanation};
use vpil_results::{LoopReport, Report};
use vpil_scenario::Scenario;

pub use step_log::{LoopLog, StepLog};
use tracks::StepDetail;

/// What the views are made from.
pub struct ViewInput<'a> {
    pub report: &'a Report,
    pub steps: &'a StepLog,
    /// The scenario, or `None` if it could not be loaded.
    pub scenario: Option<&'a Scenario>,
}

/// A step whose cycles have been broken down by cause.
struct Explained<'a> {
    anatomy: &'a Anatomy,
    explanation: &'a Explanation,
    loop_name: &'a str,
    /// Such as "Step 3 of loop main (worst, first miss)".
    title: String,
    /// The most cycles that would have been on time, at its own clock.
    deadline_cycles: u64,
}

impl Explained<'_> {
    fn is_foremost(&self) -> bool {
        self.anatomy.step == self.explanation.foremost().step
    }
}

impl ViewInput<'_> {
    /// Each loop's log and figures. After an error before the run, the report has no loops, so
    /// there are none.
    fn loops(&self) -> impl Iterator<Item = (&LoopLog, &LoopReport)> {
        let logs = self.steps.loops.iter();
        logs.filter_map(|log| Some((log, self.report.loops.get(&log.name)?)))
    }

    /// The recording, unless the run has none or failed before it began.
    fn recording(&self) -> Option<&record_log::RecordLog> {
        (self.steps.recording.as_ref()).filter(|_| !self.report.cores.is_empty())
    }

    fn details(&self) -> Vec<StepDetail> {
        let steps = self
            .loops()
            .flat_map(|(log, found)| explained(self.steps, log, found));
        steps.filter_map(|step| StepDetail::of(&step)).collect()
    }
}

/// A loop's explained steps, each once, and the worst first.
fn explained<'a>(run: &StepLog, log: &'a LoopLog, found: &'a LoopReport) -> Vec<Explained<'a>> {
    let name = &log.name;
    let Some(explanation) = &found.anatomy else {
        return Vec::new();
    };
    let named = [
        (Some(&explanation.worst), "worst"),
        (explanation.first_miss.as_ref(), "first miss"),
    ];
    let all = named
        .iter()
        .filter_map(|&(anatomy, _)| anatomy)
        .chain(&explanation.asked);
    let mut steps = Vec::<Explained>::new();
    for anatomy in all {
        if steps.iter().all(|other| other.anatomy.step != anatomy.step) {
            let roles = named
                .iter()
                .filter(|(other, _)| other.is_some_and(|it| it.step == anatomy.step));
            let roles: Vec<_> = roles.map(|&(_, role)| role).collect();
            let mut title = format!("Step {} of loop {name}", anatomy.step);
            if !roles.is_empty() {
                title += &format!(" ({})", roles.join(", "));
            }
            steps.push(Explained {
                anatomy,
                explanation,
                loop_name: name,
                title,
                deadline_cycles: run.cycles_allowed(log, found, anatomy.release_cycle),
            });
        }
    }
    steps
}
