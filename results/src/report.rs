//! The result of a run: the structure of `--json`.

use std::collections::BTreeMap;
use std::fmt::Write as _;
use std::io;

use schemars::JsonSchema;
use serde::{Serialize, Serializer};
use vpil_base::error::Failure;

use super::{
    AllowanceReport, AssertionReport, BaselineReport, Calls, CoreReport, Coverage, Explanation,
    Finding, LaterSteps, MissRun, Profile, SolverReport, StackReport, Timing,
};

/// The version of the JSON format.
pub const VERSION: u32 = 1;

/// The result of a run. Everything but `host` is the same each time that the run is repeated.
#[derive(Clone, Debug, PartialEq, Serialize, JsonSchema)]
pub struct Report {
    /// The version of this format.
    version: u32,
    /// The judgement of the whole run.
    pub verdict: Verdict,
    /// What stopped the run, if the verdict is an error.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub error: Option<Failure>,
    /// The status that the firmware exited with, if it exited.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub exit_status: Option<i32>,
    /// The core clock, in hertz.
    pub clock_hz: u64,
    /// Cycles from reset to the end of the run.
    pub cycles: u64,
    /// The same span in simulated seconds.
    pub seconds: f64,
    /// The cycles before the first release, which the cores' figures leave out.
    pub startup_cycles: u64,
    /// Where the platform's timing comes from.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub timing: Option<Timing>,
    /// Each core's figures.
    pub cores: Vec<CoreReport>,
    /// The tasks, if the firmware has a real-time kernel that vpil knows. The guest library's
    /// threads are here only with `--profile`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rtos: Option<super::RtosReport>,
    #[serde(skip)]
    pub task_switches: super::TaskSwitches,
    /// Each control loop's figures, by name.
    pub loops: BTreeMap<String, LoopReport>,
    /// What the checks have found: failures first, and then by time.
    pub findings: Vec<Finding>,
    /// The stacks that were used and whose areas the image shows, the one with the least room first.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub stacks: Vec<StackReport>,
    /// The judgement of each assertion on signals or replies, by name.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub assertions: BTreeMap<String, AssertionReport>,
    /// The work of integrating the plant, if the hybrid solver did that.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub solver: Option<SolverReport>,
    /// With `--baseline`, the comparison with that, unless the run stopped early.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub baseline: Option<BaselineReport>,
    /// With `--profile`, where the cycles went and how deep the stacks were.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub profile: Option<Profile>,
    /// With `--coverage`, how much of the source has run.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub coverage: Option<Coverage>,
    /// The stretches of memory that were asked for.
    pub memory: Vec<MemoryDump>,
    /// The stubbed registers that the firmware accessed, in order of their addresses.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub stubs: Vec<StubReport>,
    /// What a reader must know to interpret the figures.
    pub notes: Vec<String>,
    /// Whatever depends on the machine that ran the simulation.
    pub host: Host,
}

impl Report {
    /// A passing result with no loops.
    pub fn new(
        clock_hz: u64,
        cycles: u64,
        cores: impl IntoIterator<Item = CoreReport>,
        host_seconds: f64,
    ) -> Self {
        Self {
            version: VERSION,
            verdict: Verdict::Pass,
            error: None,
            exit_status: None,
            timing: None,
            clock_hz,
            cycles,
            seconds: cycles as f64 / clock_hz as f64,
            startup_cycles: 0,
            cores: cores.into_iter().collect(),
            loops: BTreeMap::new(),
            findings: Vec::new(),
            stacks: Vec::new(),
            assertions: BTreeMap::new(),
            rtos: None,
            task_switches: Default::default(),
            solver: None,
            baseline: None,
            profile: None,
            coverage: None,
            memory: Vec::new(),
            stubs: Vec::new(),
            notes: Vec::new(),
            host: Host {
                seconds: host_seconds,
            },
        }
    }

    /// Records what stopped the run, which makes the verdict an error.
    pub fn set_error(&mut self, failure: Failure) {
        self.verdict = Verdict::Error;
        self.error = Some(failure);
    }

    /// Writes the result as JSON, as `--json` does.
    pub fn write_json(&self, mut out: impl io::Write) -> io::Result<()> {
        serde_json::to_writer_pretty(&mut out, self)?;
        writeln!(out)
    }
}

/// The judgement of a run.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Verdict {
    /// The run was completed, and every check held.
    Pass,
    /// The run was completed, and a check failed.
    Fail,
    /// The run could not be completed.
    Error,
}

impl Verdict {
    /// What a summary begins with.
    pub fn word(self) -> &'static str {
        match self {
            Self::Pass => "PASS",
            Self::Fail => "FAIL",
            Self::Error => "ERROR",
        }
    }
}

/// One control loop's figures. Those that need a completed step are `None` without one.
#[derive(Clone, Debug, PartialEq, Serialize, JsonSchema)]
pub struct LoopReport {
    /// Completed steps.
    pub steps: u64,
    /// Steps that ended after their deadline.
    pub misses: u64,
    /// Releases that found the step before them still running.
    pub skipped: u64,
    /// The time between releases. Where the firmware paces the loop it is their measured mean;
    /// before the second release, the stated period or else zero.
    pub period_seconds: f64,
    /// The most cycles that a step may take and be on time. If that is the time until a timer's
    /// update, it is the tightest step's.
    pub deadline_cycles: u64,
    /// The deadline as a time.
    pub deadline_seconds: f64,
    /// The number of the first step that took `cycles.max`.
    pub worst_step: Option<u64>,
    /// The cycles from release to the end of a step.
    pub cycles: Option<Figures<u64>>,
    /// The same figures as times.
    pub seconds: Option<Figures<f64>>,
    /// The cycles that the tightest step had left: negative if it missed. With one clock, that is
    /// `deadline_cycles` less `cycles.max`.
    pub slack_cycles: Option<i64>,
    /// The slack as a time.
    pub slack_seconds: Option<f64>,
    /// The first step that missed its deadline.
    pub first_miss: Option<Miss>,
    /// The first of the longest runs of steps that missed.
    pub longest_miss_run: Option<MissRun>,
    /// The judgement by the loop's allowance of misses, if it has one.
    pub allowance: Option<AllowanceReport>,
    /// `cycles.max` less `cycles.min`.
    pub jitter_cycles: Option<u64>,
    /// The jitter as a time.
    pub jitter_seconds: Option<f64>,
    /// The standard deviation of the steps' cycles.
    pub deviation_cycles: Option<f64>,
    /// Where the firmware paces the loop, the longest time between two releases less the shortest.
    pub release_jitter_seconds: Option<f64>,
    /// The steps that came after its `steps` while other loops ran, if any missed or skipped a
    /// release. They count in `misses`, `skipped` and the allowance, and not in the other figures.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub later: Option<LaterSteps>,
    /// The short and the long calls of the loop's function, if it has both kinds.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub calls: Option<Calls>,
    /// The comparison with the loop's reference, if it has one.
    pub reference: Option<ReferenceReport>,
    /// The cycles of the worst step by cause, such as `execute` or `contention`. They sum to
    /// `cycles.max`.
    pub worst_breakdown: Option<BTreeMap<String, u64>>,
    /// The worst step, the first miss and a median step, taken apart.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub anatomy: Option<Explanation>,
}

impl LoopReport {
    /// The steps that `misses` is a part of.
    pub fn all_steps(&self) -> u64 {
        self.steps + self.later.map_or(0, |later| later.steps)
    }

    /// Whether it [kept its time](Self::kept_time), and no output was off its reference.
    pub fn passed(&self) -> bool {
        let mismatches = self.reference.as_ref().map_or(0, |found| found.mismatches);
        self.kept_time() && mismatches == 0
    }

    /// Whether no step was late and no release skipped, or no more than its allowance permits.
    pub fn kept_time(&self) -> bool {
        let on_time = self.misses == 0 && self.skipped == 0;
        self.allowance.map_or(on_time, |allowance| allowance.passed)
    }
}

/// The distribution of the steps' durations.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, JsonSchema)]
pub struct Figures<T> {
    /// The shortest.
    pub min: T,
    /// The arithmetic mean.
    pub mean: f64,
    /// The shortest duration that 99 % of the steps did not exceed.
    pub p99: T,
    /// The longest.
    pub max: T,
}

/// A step that missed its deadline.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, JsonSchema)]
pub struct Miss {
    /// Its number, from 0.
    pub step: u64,
    /// The plant time of its release, in seconds.
    pub time: f64,
    /// The cycles that it took.
    pub cycles: u64,
}

/// How a loop's outputs compare with its reference.
#[derive(Clone, Debug, PartialEq, Serialize, JsonSchema)]
pub struct ReferenceReport {
    /// Steps compared.
    pub steps: u64,
    /// Steps in which an output was outside the tolerance.
    pub mismatches: u64,
    /// The first output that was outside the tolerance.
    pub first_mismatch: Option<Mismatch>,
    /// The output furthest from the reference, within the tolerance or not; `None` if all are equal.
    pub largest_error: Option<Mismatch>,
}

/// An output of the firmware that differs from the reference's.
#[derive(Clone, Debug, PartialEq, Serialize, JsonSchema)]
pub struct Mismatch {
    /// The step's number, from 0.
    pub step: u64,
    /// The actuator's signal.
    pub signal: String,
    /// The reference's value.
    pub expected: f64,
    /// The firmware's value.
    pub actual: f64,
    /// The magnitude of their difference.
    pub error: f64,
}

/// The use of a register that is plain storage, with no hardware behind it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, JsonSchema)]
pub struct StubReport {
    /// The address that was accessed.
    pub address: u32,
    /// Its name in the SVD file, or else its place in a device, or the address.
    pub name: String,
    /// How often it was read.
    pub reads: u64,
    /// How often it was written.
    pub writes: u64,
}

/// A stretch of memory at the end of the run.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, JsonSchema)]
pub struct MemoryDump {
    /// The address of the first byte.
    pub address: u32,
    /// The contents. JSON has two hexadecimal digits for each byte.
    #[serde(rename = "hex", serialize_with = "as_hex")]
    #[schemars(with = "String")]
    pub bytes: Vec<u8>,
}

fn as_hex<S: Serializer>(bytes: &[u8], serializer: S) -> Result<S::Ok, S::Error> {
    let mut hex = String::with_capacity(2 * bytes.len());
    for byte in bytes {
        write!(hex, "{byte:02x}").map_err(serde::ser::Error::custom)?;
    }
    serializer.serialize_str(&hex)
}

/// Figures that depend on the machine that ran the simulation.
#[derive(Clone, Debug, PartialEq, Serialize, JsonSchema)]
pub struct Host {
    /// The wall-clock time that the run took.
    pub seconds: f64,
}
