//! The checks, which watch for what would break the real system or make a run meaningless.
//!
//! They work like a compiler's lints. Whatever sees a problem makes a [`Finding`] under a check's
//! name, and [`Levels`] decides whether that fails the run, is a warning, or is left out.

use std::collections::BTreeMap;
use std::fmt::{self, Display, Formatter};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use vpil_firmware::image::Place;

use crate::{Report, Verdict};

/// What a check's finding does to a run.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema,
)]
#[serde(rename_all = "lowercase")]
pub enum Level {
    /// It is left out.
    Allow,
    /// It is shown.
    Warn,
    /// It is shown, and fails the verdict.
    Fail,
}

/// Each check's name, its default level, and what it finds.
#[rustfmt::skip]
pub const CHECKS: &[(&str, Level, &str)] = &[
    ("reset", Level::Fail, "A reset of any cause, once steps are being judged"),
    ("fault", Level::Fail, "A fault exception, handled or not, once steps are being judged"),
    ("period", Level::Fail, "A self-paced loop that runs at another rate, or leaves a gap. Only a warning if the loop states no period, or if one release comes early"),
    ("stack-overflow", Level::Fail, "A stack that leaves its area, where the image shows the area"),
    ("clock-limit", Level::Fail, "A clock beyond the datasheet. Only a warning if it is the platform's own `clock`"),
    ("flash-wait-states", Level::Fail, "Too few flash wait states for the clock. Only a warning if that is the platform's own `clock`"),
    ("late-write", Level::Fail, "An actuator written again, after the deadline, by the step that was counted as ended. Only a warning if other code writes it"),
    ("missed-update", Level::Warn, "A compare value that misses the timer update that follows its step's release"),
    ("stale-output", Level::Warn, "A step that leaves an actuator's variable unwritten"),
    ("short-call", Level::Warn, "A loop whose `every` and `after` judge short calls and pass over longer ones"),
    ("dead-time", Level::Fail, "Too little time between the two gates of a leg. Only a warning if the bridge states no `min_dead_time` and gets none"),
    ("unused-input", Level::Warn, "An input that the run never reaches, a pin that is never driven, a plant that never moves"),
    ("peripheral-misuse", Level::Warn, "A use of a peripheral that its manual forbids or leaves undefined, or that loses data"),
    ("timing-margin", Level::Warn, "Slack smaller than the model's measured error on this platform"),
    ("load", Level::Fail, "A core's load beyond `limits.load`, or beyond the baseline's"),
    ("stack-margin", Level::Fail, "A stack with less room than `limits.stack_margin`, or deeper than in the baseline"),
    ("latency", Level::Fail, "An interrupt's latency beyond `limits.latency`, or beyond the baseline's"),
];

/// One problem that a check has found, however often it came.
#[derive(Clone, Debug, PartialEq, Serialize, JsonSchema)]
pub struct Finding {
    /// The check's name, as `vpil list checks` shows it.
    pub check: &'static str,
    /// `warn` or `fail`.
    pub level: Level,
    /// How often it happened.
    pub count: u64,
    /// The cycle at which it first did. For a stack, that of its greatest depth.
    pub cycle: u64,
    /// The same instant in seconds from reset.
    pub seconds: f64,
    /// What is wrong.
    pub message: String,
    /// The address of the instruction behind it, if there is one.
    pub address: Option<u32>,
    /// That instruction's function.
    pub function: Option<String>,
    /// Its source file.
    pub file: Option<String>,
    /// Its line.
    pub line: Option<u64>,
    /// The command that runs to `cycle` and waits there for GDB.
    pub command: Option<String>,
}

impl Finding {
    /// One occurrence, at the check's default level. A check of a user's own device warns.
    pub fn new(check: &'static str, cycle: u64, message: String) -> Self {
        let known = CHECKS.iter().find(|(name, ..)| *name == check);
        Self {
            check,
            level: known.map_or(Level::Warn, |&(_, level, _)| level),
            count: 1,
            cycle,
            seconds: 0.0,
            message,
            address: None,
            function: None,
            file: None,
            line: None,
            command: None,
        }
    }

    pub fn times(self, count: u64) -> Self {
        Self { count, ..self }
    }

    /// Names the instruction behind it.
    pub fn at(self, address: impl Into<Option<u32>>) -> Self {
        Self {
            address: address.into(),
            ..self
        }
    }

    /// Makes it at most a warning by default, if `is_mild`.
    pub fn mild_if(mut self, is_mild: bool) -> Self {
        if is_mild {
            self.level = self.level.min(Level::Warn);
        }
        self
    }

    /// Names the instruction behind it, with its function and line.
    pub fn placed(self, place: Place) -> Self {
        let (file, line) = place.line.unzip();
        Self {
            address: Some(place.address),
            function: place.function,
            file,
            line,
            ..self
        }
    }

    pub fn place(&self) -> Option<Place> {
        Some(Place {
            address: self.address?,
            function: self.function.clone(),
            line: self.file.clone().zip(self.line),
        })
    }
}

/// The levels that a user has set, by the checks' names.
#[derive(Clone, Debug, Default)]
pub struct Levels(pub BTreeMap<String, Level>);

impl Levels {
    pub fn allows(&self, check: &str) -> bool {
        self.0.get(check) == Some(&Level::Allow)
    }

    /// Adds the findings that are not allowed to `report`, whose verdict then depends on them.
    pub fn judge(&self, findings: impl IntoIterator<Item = Finding>, report: &mut Report) {
        for mut finding in findings {
            finding.level = self.0.get(finding.check).copied().unwrap_or(finding.level);
            if finding.level == Level::Fail && report.verdict == Verdict::Pass {
                report.verdict = Verdict::Fail;
            }
            if finding.level != Level::Allow {
                report.findings.push(finding);
            }
        }
        (report.findings).sort_by_key(|it| (std::cmp::Reverse(it.level), it.cycle));
    }
}

impl Display for Level {
    fn fmt(&self, out: &mut Formatter) -> fmt::Result {
        out.write_str(match self {
            Self::Allow => "allow",
            Self::Warn => "warn",
            Self::Fail => "fail",
        })
    }
}
