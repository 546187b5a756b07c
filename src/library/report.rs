//! The result of a run, as a program sees it.

use std::collections::BTreeMap;
use std::{fmt, io};

use vpil_base::error::Error;
use vpil_report::summary::Summary;

/// The result of a [`Run`](crate::Run).
///
/// The fields are the main figures, and [`write_json`](Self::write_json) gives all. It displays as
/// the summary that `vpil run` prints, which is for people: its wording may change.
///
/// ```
/// use vpil::{ErrorKind, Run, Scenario, Verdict};
///
/// let scenario = Scenario::load("examples/ignition/scenario.toml")?;
/// let report = Run::new(&scenario).max_cycles(100).run()?;
///
/// assert_eq!(report.verdict, Verdict::Error);
/// assert_eq!(report.error.as_ref().unwrap().kind(), ErrorKind::Limit);
/// assert!(report.to_string().starts_with("ERROR"));
///
/// let mut json = Vec::new();
/// report.write_json(&mut json)?;
/// let whole: serde_json::Value = serde_json::from_slice(&json)?;
/// assert_eq!(whole["cycles"], 100);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug)]
pub struct Report {
    /// The judgement of the whole run.
    pub verdict: Verdict,
    /// What stopped the run, if the verdict is [`Verdict::Error`].
    pub error: Option<Error>,
    /// Cycles from reset to the end of the run.
    pub cycles: u64,
    /// Each control loop's figures, by name.
    pub loops: BTreeMap<String, LoopReport>,
    /// What a reader must know to interpret the figures.
    pub notes: Vec<String>,
    whole: vpil_results::Report,
    platform: String,
}

impl Report {
    pub(super) fn new(whole: vpil_results::Report, platform: &str) -> Self {
        let loops = whole.loops.iter();
        let loops = loops.map(|(name, found)| (name.clone(), LoopReport::new(found)));
        Self {
            verdict: match whole.verdict {
                vpil_results::Verdict::Pass => Verdict::Pass,
                vpil_results::Verdict::Fail => Verdict::Fail,
                vpil_results::Verdict::Error => Verdict::Error,
            },
            error: whole.error.clone().map(Error::from),
            cycles: whole.cycles,
            loops: loops.collect(),
            notes: whole.notes.clone(),
            platform: platform.to_owned(),
            whole,
        }
    }

    /// Writes the whole result of the run, as `--json` does. `--baseline` takes such a file.
    pub fn write_json(&self, out: impl io::Write) -> io::Result<()> {
        self.whole.write_json(out)
    }
}

impl fmt::Display for Report {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let summary = Summary {
            report: &self.whole,
            platform: &self.platform,
            colour: false,
        };
        summary.fmt(out)
    }
}

/// The judgement of a run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    /// The run was completed, and every check held.
    Pass,
    /// The run was completed, and a check failed.
    Fail,
    /// The run could not be completed.
    Error,
}

/// One control loop's figures. Those that need a completed step are `None` without one.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct LoopReport {
    /// Completed steps.
    pub steps: u64,
    /// Steps that ended after their deadline.
    pub misses: u64,
    /// Releases that found the step before them still running.
    pub skipped: u64,
    /// Steps in which an output was off the loop's reference; `None` if it has no reference.
    pub mismatches: Option<u64>,
    /// The most cycles that a step may take and be on time.
    pub deadline_cycles: u64,
    /// The cycles from the release to the end of a step.
    pub cycles: Option<Cycles>,
    /// The number, from 0, of the first step that took `cycles.max`.
    pub worst_step: Option<u64>,
    /// That step's cycles by cause, such as `execute` or `contention`, if it was explained. They
    /// sum to `cycles.max`.
    pub worst_breakdown: Option<BTreeMap<String, u64>>,
}

impl LoopReport {
    fn new(found: &vpil_results::LoopReport) -> Self {
        Self {
            steps: found.steps,
            misses: found.misses,
            skipped: found.skipped,
            mismatches: found.reference.as_ref().map(|it| it.mismatches),
            deadline_cycles: found.deadline_cycles,
            cycles: found.cycles.map(|it| Cycles {
                min: it.min,
                mean: it.mean,
                p99: it.p99,
                max: it.max,
            }),
            worst_step: found.worst_step,
            worst_breakdown: found.worst_breakdown.clone(),
        }
    }
}

/// The distribution of the cycles that a loop's steps took.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Cycles {
    /// The fewest.
    pub min: u64,
    /// The arithmetic mean.
    pub mean: f64,
    /// The fewest that 99 % of the steps did not exceed.
    pub p99: u64,
    /// The most.
    pub max: u64,
}
