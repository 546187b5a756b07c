//! What the plant's side of a run found: its assertions, and its solver's work.

use schemars::JsonSchema;
use serde::Serialize;
use vpil_plant::SolverStatistics;

/// The judgement of one `[assert.NAME]` or `[reply.NAME]` table. A check that it does not ask for is `None`.
#[derive(Clone, Debug, PartialEq, Serialize, JsonSchema)]
pub struct AssertionReport {
    /// The signal, the difference or the replies that were judged.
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
    /// For a `[reply.NAME]` table, how many replies matched.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub replies: Option<RepliesReport>,
}

/// The replies that matched a pattern within its window.
#[derive(Clone, Debug, PartialEq, Serialize, JsonSchema)]
pub struct RepliesReport {
    /// Whether their number is within its limits.
    pub passed: bool,
    /// Their number.
    pub count: u64,
    /// From the scenario.
    pub min_count: u64,
    /// From the scenario.
    pub max_count: Option<u64>,
    /// If the assertion failed, the last that came from the port in the window, whether it matched
    /// or not. A reply that broke a limit ends the list.
    pub arrived: Vec<Arrival>,
}

/// A line, a frame or a row of bytes that came from a port.
#[derive(Clone, Debug, PartialEq, Serialize, JsonSchema)]
pub struct Arrival {
    /// The plant time at which it ended.
    pub time: f64,
    /// Its text in quotes, or its bytes in hexadecimal.
    pub data: String,
}

impl RepliesReport {
    /// The numbers of replies that are allowed, in words.
    pub fn limits(&self) -> String {
        match (self.min_count, self.max_count) {
            (least, None) => format!("at least {least}"),
            (least, Some(most)) if least == most => format!("exactly {most}"),
            (least, Some(most)) => format!("{least} to {most}"),
        }
    }
}

/// A figure and its limit.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, JsonSchema)]
pub struct Check {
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
    pub fn new(signal: String) -> Self {
        Self {
            signal,
            passed: false,
            unjudged: None,
            min: None,
            max: None,
            overshoot: None,
            settling_time: None,
            replies: None,
        }
    }

    /// Concludes it, with all of its checks made.
    pub fn judged(mut self) -> Self {
        let checks = [self.min, self.max, self.overshoot, self.settling_time];
        self.passed = checks.iter().flatten().all(|check| check.passed)
            && self.replies.as_ref().is_none_or(|replies| replies.passed);
        self
    }

    /// Concludes it as failed, for want of a check.
    pub fn unjudged(mut self, cause: String) -> Self {
        self.unjudged = Some(cause);
        self
    }
}

/// The work that the hybrid solver did on the plant.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, JsonSchema)]
pub struct SolverReport {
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
