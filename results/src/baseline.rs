//! How a run compares with its baseline. `docs/guide/ci.md` states the rules.

use std::collections::BTreeMap;
use std::fmt::{self, Display, Formatter};
use std::str::FromStr;

use schemars::JsonSchema;
use serde::Serialize;
use vpil_base::words::count;

/// The most functions that a summary names for a loop.
const FUNCTIONS_NAMED: usize = 8;

/// The comparison with an earlier result.
#[derive(Clone, Debug, PartialEq, Serialize, JsonSchema)]
pub struct BaselineReport {
    /// Whether it matches the scenario, and no loop has become slower than the tolerance allows.
    pub passed: bool,
    /// By how much a figure may exceed the baseline's.
    pub tolerance: Tolerance,
    /// What shows the baseline to be of another scenario.
    pub differences: Vec<String>,
    /// The loops that both have, by name.
    pub loops: BTreeMap<String, BaselineLoop>,
}

/// By how much a figure may grow.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Tolerance {
    /// Of the baseline's figure.
    Percent(f64),
    /// Of this run's clock.
    Cycles(u64),
}

/// One loop against the baseline.
#[derive(Clone, Debug, PartialEq, Serialize, JsonSchema)]
pub struct BaselineLoop {
    /// Whether all three figures are within the tolerance.
    pub passed: bool,
    /// The steps' mean.
    pub mean: Comparison,
    /// Their 99th percentile.
    pub p99: Comparison,
    /// The worst step.
    pub max: Comparison,
    /// The functions that take more cycles, the largest gain first. `None` without both anatomies.
    pub grown: Option<Vec<Growth>>,
}

/// A figure, in cycles of this run's clock.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, JsonSchema)]
pub struct Comparison {
    /// The earlier result's.
    pub baseline: f64,
    /// This run's.
    pub now: f64,
    /// The baseline's with the tolerance.
    pub limit: f64,
    /// Whether `now` is within that. Equal is within.
    pub passed: bool,
}

/// A function that takes more cycles in the worst step, or in the median one.
#[derive(Clone, Debug, PartialEq, Serialize, JsonSchema)]
pub struct Growth {
    /// Its name.
    pub function: String,
    /// Its cycles in the worst step.
    pub worst: Change,
    /// Its cycles in the median step.
    pub median: Change,
}

/// A function's cycles in one step.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, JsonSchema)]
pub struct Change {
    /// In the earlier result.
    pub baseline: u64,
    /// In this run.
    pub now: u64,
}

impl Tolerance {
    pub fn limit(self, baseline: f64) -> f64 {
        match self {
            Self::Percent(percent) => baseline + baseline * percent / 100.0,
            Self::Cycles(cycles) => baseline + cycles as f64,
        }
    }
}

impl Change {
    pub fn gain(self) -> i128 {
        i128::from(self.now) - i128::from(self.baseline)
    }
}

impl BaselineReport {
    /// A clause of the headline for each cause of its failure.
    pub fn failures(&self) -> Vec<String> {
        let mismatch = |what| format!("the baseline does not match: {what}");
        let differences = self.differences.iter().map(mismatch);
        let slower = self.loops.iter().filter(|(_, found)| !found.passed);
        let slower = slower.map(|(name, found)| {
            let most = found.grown.iter().flatten().next();
            let most = most.map(|it| format!(", and {} grew most", it.function));
            format!(
                "loop {name} is slower than the baseline{}",
                most.unwrap_or_default()
            )
        });
        differences.chain(slower).collect()
    }
}

impl BaselineLoop {
    pub fn figures(&self) -> [(&'static str, Comparison); 3] {
        [("mean", self.mean), ("p99", self.p99), ("max", self.max)]
    }

    /// The first functions that grew, and a phrase for the others if there are any.
    pub fn grown_most(&self) -> (&[Growth], Option<String>) {
        let grown = self.grown.as_deref().unwrap_or_default();
        let (named, others) = grown.split_at(grown.len().min(FUNCTIONS_NAMED));
        let phrase = || format!("{} grew less", count(others.len() as u64, "other function"));
        (named, (!others.is_empty()).then(phrase))
    }
}

impl Comparison {
    /// The baseline's figure, this run's, and the change.
    pub fn cells(self) -> [String; 3] {
        let gain = self.now - self.baseline;
        let change = match gain.abs() {
            size if size < 1e-9 => "same".into(),
            size if size < 0.05 => format!("{gain:+.1e}"),
            _ => format!(
                "{} ({:+.1} %)",
                tenths(gain, true),
                100.0 * gain / self.baseline
            ),
        };
        [
            tenths(self.baseline, false),
            tenths(self.now, false),
            change,
        ]
    }
}

fn tenths(cycles: f64, is_signed: bool) -> String {
    let text = match is_signed {
        true => format!("{cycles:+.1}"),
        false => format!("{cycles:.1}"),
    };
    text.trim_end_matches(".0").to_owned()
}

impl Display for Tolerance {
    fn fmt(&self, out: &mut Formatter) -> fmt::Result {
        match *self {
            Self::Percent(percent) => write!(out, "{percent} %"),
            Self::Cycles(cycles) => out.write_str(&count(cycles, "cycle")),
        }
    }
}

impl Display for Change {
    fn fmt(&self, out: &mut Formatter) -> fmt::Result {
        match self.gain() {
            0 => out.write_str("same"),
            gain => write!(out, "{gain:+} ({} to {})", self.baseline, self.now),
        }
    }
}

impl FromStr for Tolerance {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let text = text.trim();
        let cycles = text.strip_suffix("cycles").or(text.strip_suffix("cycle"));
        let tolerance = match (text.strip_suffix('%'), cycles) {
            (Some(number), _) => (number.trim().parse().ok())
                .filter(|percent: &f64| percent.is_finite() && percent.is_sign_positive())
                .map(Self::Percent),
            (_, Some(number)) => number.trim().parse().ok().map(Self::Cycles),
            _ => (text == "0").then_some(Self::Cycles(0)),
        };
        tolerance.ok_or("expected a share such as 2.5%, or a number such as 20cycles")
    }
}
