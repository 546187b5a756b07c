//! What the plant's side of a run found: its assertions, and its solver's work.

use std::fmt::{self, Formatter};

use schemars::JsonSchema;
use serde::Serialize;
use vpil_plant::SolverStatistics;

use super::Report;
use super::summary::{count, time};
use crate::error::printable;

/// The judgement of one `[assert.NAME]` table. A check that it does not ask for is `None`.
#[derive(Clone, Debug, PartialEq, Serialize, JsonSchema)]
pub(crate) struct AssertionReport {
    /// The signal, or the difference, that was judged.
    pub signal: String,
    /// Whether every check could be made, and held.
    pub passed: bool,
    /// Why a check could not be made.
    pub unjudged: Option<String>,
    /// The lowest value.
    pub min: Option<Check>,
    /// The highest value.
    pub max: Option<Check>,
    /// The furthest beyond the target, in percent of the step.
    pub overshoot: Option<Check>,
    /// The seconds from the window's start until the signal stays within its band.
    pub settling_time: Option<Check>,
}

/// A figure and its limit.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, JsonSchema)]
pub(crate) struct Check {
    /// Whether the figure is within the limit. Equal is within.
    pub passed: bool,
    /// From the scenario.
    pub limit: f64,
    /// The figure; `None` for a signal that never settled.
    pub value: Option<f64>,
    /// The plant time at which the signal was at its extreme, or settled.
    pub time: Option<f64>,
}

impl AssertionReport {
    pub(crate) fn new(signal: String) -> Self {
        Self {
            signal,
            passed: false,
            unjudged: None,
            min: None,
            max: None,
            overshoot: None,
            settling_time: None,
        }
    }

    /// Concludes it, with all of its checks made.
    pub(crate) fn judged(mut self) -> Self {
        let checks = [self.min, self.max, self.overshoot, self.settling_time];
        self.passed = checks.iter().flatten().all(|check| check.passed);
        self
    }

    /// Concludes it as failed, for want of a check.
    pub(crate) fn unjudged(mut self, cause: String) -> Self {
        self.unjudged = Some(cause);
        self
    }
}

/// The work that the hybrid solver did on the plant.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, JsonSchema)]
pub(crate) struct SolverReport {
    /// Evaluations of the equations, including those that only locate events or form Jacobians.
    pub evaluations: u64,
    /// Accepted steps.
    pub steps: u64,
    /// Changes of mode that had to be located.
    pub events: u64,
}

impl From<SolverStatistics> for SolverReport {
    fn from(work: SolverStatistics) -> Self {
        Self {
            evaluations: work.evaluations,
            steps: work.steps,
            events: work.events,
        }
    }
}

/// A clause of the headline for each assertion that failed.
pub(super) fn failures(report: &Report) -> impl Iterator<Item = String> {
    (report.assertions.iter()).filter_map(|(name, found)| failure(name, found))
}

pub(super) fn failure(name: &str, found: &AssertionReport) -> Option<String> {
    (!found.passed).then(|| match found.unjudged {
        Some(_) => format!("assertion {name} could not be judged"),
        None => format!("assertion {name} failed"),
    })
}

/// The clause of the headline if there are assertions, and none failed.
pub(super) fn success(report: &Report) -> Option<String> {
    let number = report.assertions.len() as u64;
    (number > 0).then(|| format!("{} held", count(number, "assertion")))
}

pub(super) fn write_all(out: &mut Formatter, report: &Report) -> fmt::Result {
    for (name, found) in &report.assertions {
        write_one(out, name, found)?;
    }
    match report.assertions.is_empty() {
        true => Ok(()),
        false => writeln!(out),
    }
}

pub(super) fn write_one(out: &mut Formatter, name: &str, found: &AssertionReport) -> fmt::Result {
    let (name, signal) = (printable(name), printable(&found.signal));
    writeln!(out, "assertion {name}: {signal}")?;
    let percent = |value| format!("{} %", figure(value));
    write_check(out, "min", found.min, &figure)?;
    write_check(out, "max", found.max, &figure)?;
    write_check(out, "overshoot", found.overshoot, &percent)?;
    write_check(out, "settling", found.settling_time, &time)?;
    if let Some(cause) = &found.unjudged {
        writeln!(out, "  FAIL {cause}")?;
    }
    Ok(())
}

fn write_check(
    out: &mut Formatter,
    label: &str,
    check: Option<Check>,
    show: &dyn Fn(f64) -> String,
) -> fmt::Result {
    let Some(check) = check else {
        return Ok(());
    };
    let found = match check.value.zip(check.time) {
        Some((value, at)) => format!("{} at {}", show(value), time(at)),
        None => "outside its band at the end".into(),
    };
    let word = if check.passed { "ok" } else { "FAIL" };
    writeln!(
        out,
        "  {word:4} {label:9}  {found}; limit {}",
        show(check.limit)
    )
}

/// A number to six significant digits.
pub(crate) fn figure(value: f64) -> String {
    let rounded = format!("{value:.5e}").parse().unwrap_or(value);
    super::steps::Number(rounded).to_string()
}
