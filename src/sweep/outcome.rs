//! The part of a run's result that a sweep looks at.

use std::collections::{BTreeMap, BTreeSet};

use serde::Deserialize;
use vpil_base::words::count;
use vpil_results::Level;

/// How a run or a sweep ended, from best to worst.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Ending {
    Pass,
    Fail,
    Error,
    BadInput,
}

impl Ending {
    pub fn verdict(self) -> &'static str {
        match self {
            Self::Pass => "pass",
            Self::Fail => "fail",
            Self::Error | Self::BadInput => "error",
        }
    }

    pub fn exit_status(self) -> u8 {
        match self {
            Self::Pass => 0,
            Self::Fail => 1,
            Self::BadInput => 2,
            Self::Error => 3,
        }
    }
}

#[derive(Deserialize)]
pub(super) struct Outcome {
    verdict: Ending,
    pub error: Option<Stop>,
    pub clock_hz: u64,
    pub loops: BTreeMap<String, Loop>,
    pub notes: Vec<String>,
    #[serde(default)]
    assertions: BTreeMap<String, Judgement>,
    #[serde(default)]
    findings: Vec<Finding>,
}

#[derive(Deserialize)]
struct Finding {
    check: String,
    level: Level,
}

#[derive(Deserialize)]
pub(super) struct Stop {
    pub kind: String,
    pub message: String,
}

#[derive(Deserialize)]
pub(super) struct Loop {
    pub steps: u64,
    pub misses: u64,
    pub skipped: u64,
    pub period_seconds: f64,
    pub deadline_cycles: u64,
    pub worst_step: Option<u64>,
    pub cycles: Option<Cycles>,
    reference: Option<Reference>,
    allowance: Option<Judgement>,
}

#[derive(Clone, Copy, Deserialize)]
pub(super) struct Cycles {
    pub min: u64,
    pub mean: f64,
    pub p99: u64,
    pub max: u64,
}

#[derive(Deserialize)]
struct Reference {
    mismatches: u64,
}

#[derive(Deserialize)]
struct Judgement {
    passed: bool,
}

impl Loop {
    fn is_ever_late(&self) -> bool {
        self.misses > 0 || self.skipped > 0
    }

    /// The slowest step as a share of the deadline.
    pub fn usage(&self) -> Option<f64> {
        Some(self.cycles?.max as f64 / self.deadline_cycles.max(1) as f64)
    }
}

impl Outcome {
    pub fn ending(&self) -> Ending {
        match self
            .error
            .as_ref()
            .is_some_and(|error| error.kind == "input")
        {
            true => Ending::BadInput,
            false => self.verdict,
        }
    }

    /// The usage of the loop that comes nearest to its deadline, or goes furthest beyond it.
    pub fn usage(&self) -> Option<f64> {
        self.loops
            .values()
            .filter_map(Loop::usage)
            .max_by(f64::total_cmp)
    }

    /// Whether it ran to its end, and no loop was late more often than its allowance permits.
    pub fn kept_time(&self) -> bool {
        let kept = |it: &Loop| (it.allowance.as_ref()).map_or(!it.is_ever_late(), |it| it.passed);
        self.error.is_none() && self.loops.values().all(kept)
    }

    pub fn is_ever_late(&self) -> bool {
        self.loops.values().any(Loop::is_ever_late)
    }

    /// In one line, what was amiss. It is empty if nothing was.
    pub fn cause(&self) -> String {
        if let Some(error) = &self.error {
            return error.message.lines().next().unwrap_or_default().to_owned();
        }
        let sum =
            |figure: fn(&Loop) -> u64| self.loops.values().map(figure).fold(0, u64::saturating_add);
        let counts = [
            (sum(|it| it.misses), "late step"),
            (sum(|it| it.skipped), "skipped release"),
            (
                sum(|it| it.reference.as_ref().map_or(0, |it| it.mismatches)),
                "mismatched step",
            ),
        ];
        let counts = counts.into_iter().filter(|(number, _)| *number > 0);
        let failed = self.assertions.iter().filter(|(_, it)| !it.passed);
        let failed = failed.map(|(name, _)| format!("assertion {name}"));
        let checks = self.findings.iter().filter(|it| it.level == Level::Fail);
        let checks: BTreeSet<_> = checks.map(|it| format!("check {}", it.check)).collect();
        let causes: Vec<_> = counts
            .map(|(number, noun)| count(number, noun))
            .chain(failed)
            .chain(checks)
            .collect();
        causes.join(", ")
    }
}
