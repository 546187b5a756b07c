//! Views of a run for people: the page, the trace and the waveforms. `docs/reports.md` has each.
//!
//! All are written after the run, from its report and from a [`Journal`] of its steps.

mod journal;
mod lanes;
mod observer;
pub mod page;
mod spool;
pub mod trace;
pub mod waves;

use vpil_results::anatomy::{Anatomy, Explanation};
use vpil_results::{LoopReport, Report};
use vpil_scenario::Scenario;

pub use journal::{Journal, LoopJournal};
use lanes::Closeup;

/// What the views are made from.
pub struct Material<'a> {
    pub report: &'a Report,
    pub journal: &'a Journal,
    /// `None` if it could not be loaded.
    pub scenario: Option<&'a Scenario>,
}

/// A step that has been taken apart.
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

impl Material<'_> {
    /// The report of an error before the run has no loops, whatever the journal has.
    fn loops(&self) -> impl Iterator<Item = (&LoopJournal, &LoopReport)> {
        let journals = self.journal.loops.iter();
        journals.filter_map(|journal| Some((journal, self.report.loops.get(&journal.name)?)))
    }

    fn closeups(&self) -> Vec<Closeup> {
        let steps = self
            .loops()
            .flat_map(|(journal, found)| explained(self.journal, journal, found));
        steps.filter_map(|step| Closeup::of(&step)).collect()
    }
}

/// A loop's explained steps, each once, and the worst first.
fn explained<'a>(
    run: &Journal,
    journal: &'a LoopJournal,
    found: &'a LoopReport,
) -> Vec<Explained<'a>> {
    let name = &journal.name;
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
                deadline_cycles: run.cycles_allowed(journal, found, anatomy.release_cycle),
            });
        }
    }
    steps
}
