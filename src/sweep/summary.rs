//! What a sweep has found, and its result as JSON.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, Write};
use std::path::PathBuf;

use schemars::JsonSchema;
use serde::Serialize;
use serde_json::{Map, Value};
use vpil_base::error::{Error, Failure, Result};
use vpil_results::{Host, Report, Verdict};

use super::hunt::{Find, WorstSteps};
use super::journal::{Journal, Shard};
use super::lowest_clock::LowestClock;
use super::merge::merge;
use super::outcome::Ending;
use super::plan::Plan;

/// The version of the JSON format.
const VERSION: u32 = 1;

/// The little that is kept in memory of each run.
#[derive(Clone, Copy)]
pub(super) struct RunSummary {
    pub run: u64,
    pub ending: Ending,
    pub usage: Option<f64>,
}

pub(crate) struct SweepSummary {
    pub(super) plan: Plan,
    pub(super) journal: Journal,
    /// The runs, in the order of their numbers.
    pub(super) runs: Vec<RunSummary>,
    pub(super) loops: BTreeSet<String>,
    pub(super) worst_steps: WorstSteps,
    pub(super) lowest_clock: Option<LowestClock>,
    /// What stopped the sweep before its end.
    pub error: Option<Error>,
    /// The time that the sweep took on the host.
    pub seconds: f64,
}

impl SweepSummary {
    pub fn new(
        plan: Plan,
        journal: Journal,
        lowest_clock: Option<LowestClock>,
        error: Option<Error>,
    ) -> Result<Self> {
        let (mut runs, mut loops, mut worst_steps) =
            (Vec::new(), BTreeSet::new(), WorstSteps::default());
        for (run, _) in journal.runs() {
            let outcome = journal.outcome(run)?;
            let (ending, usage) = (outcome.ending(), outcome.usage());
            runs.push(RunSummary { run, ending, usage });
            worst_steps.add(&plan, run, &outcome);
            loops.extend(outcome.loops.into_keys());
        }
        Ok(Self {
            plan,
            journal,
            runs,
            loops,
            worst_steps,
            lowest_clock,
            error,
            seconds: 0.0,
        })
    }

    /// Merges the journals of all of a sweep's shards, each of which must have run to its end.
    pub fn of_shards(paths: &[PathBuf]) -> Result<Self> {
        let (plan, journal, unfinished) = merge(paths)?;
        unfinished
            .into_iter()
            .next()
            .map_or_else(|| Self::new(plan, journal, None, None), Err)
    }

    /// Whether resuming the sweep would add nothing.
    pub fn is_final(&self) -> bool {
        self.error.is_none() && self.journal.runs().all(|(_, again)| !again)
    }

    /// The ending of the worst run. A search has to try clocks that fail, so its ending is that of
    /// its answer.
    pub(super) fn ending(&self) -> Ending {
        match (&self.error, &self.lowest_clock) {
            (Some(_), _) => Ending::Error,
            (None, Some(search)) => search.ending,
            (None, None) => self
                .runs
                .iter()
                .map(|it| it.ending)
                .max()
                .unwrap_or(Ending::Pass),
        }
    }

    pub fn exit_status(&self) -> u8 {
        self.ending().exit_status()
    }
}

/// All of the JSON but its runs.
#[derive(Serialize, JsonSchema)]
struct Head<'a> {
    /// The version of this format.
    version: u32,
    /// That of the worst run, or of the search for the lowest clock.
    #[schemars(with = "Verdict")]
    verdict: &'static str,
    /// What stopped the sweep before its end.
    #[serde(skip_serializing_if = "Option::is_none")]
    error: Option<Failure>,
    /// Whatever depends on the machine that ran the sweep.
    host: Host,
    /// Which part of the sweep this is, as `I/N`.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(with = "Option<String>")]
    shard: Option<Shard>,
    /// The answer of `--lowest-clock`.
    #[serde(skip_serializing_if = "Option::is_none")]
    lowest_clock: Option<&'a LowestClock>,
    /// The slowest step that `--hunt` has found in each loop.
    #[serde(skip_serializing_if = "Option::is_none")]
    worst_observed: Option<BTreeMap<&'a str, &'a Find>>,
}

impl Head<'_> {
    fn new(ending: Ending, error: Option<&Error>, seconds: f64) -> Self {
        Self {
            version: VERSION,
            verdict: ending.verdict(),
            error: error.map(Failure::from),
            host: Host { seconds },
            shard: None,
            lowest_clock: None,
            worst_observed: None,
        }
    }

    /// Writes the JSON up to its first run.
    fn write(&self, out: &mut dyn Write) -> io::Result<()> {
        let text = serde_json::to_string_pretty(self)?;
        let open = text.strip_suffix("\n}").unwrap_or(&text);
        write!(out, "{open},\n  \"runs\": [")
    }
}

/// The result of a sweep.
#[derive(JsonSchema)]
#[expect(
    dead_code,
    reason = "the runs are streamed, so only its schema is used"
)]
pub(crate) struct SweepResult<'a> {
    #[serde(flatten)]
    head: Head<'a>,
    /// The result of each run, in the order of their numbers.
    runs: Vec<RunResult>,
}

/// The result of one run.
#[derive(JsonSchema)]
#[expect(dead_code, reason = "as above")]
struct RunResult {
    /// Its number, from 0.
    run: u64,
    /// The value of each key that the sweep has varied or drawn.
    parameters: Map<String, Value>,
    #[serde(flatten)]
    result: Report,
}

/// Writes a line for each run, and holds only one in memory.
pub(crate) fn write_json(summary: &Result<SweepSummary>, out: &mut dyn Write) -> io::Result<()> {
    let summary = match summary {
        Ok(summary) => summary,
        Err(error) => {
            Head::new(Ending::Error, Some(error), 0.0).write(out)?;
            return writeln!(out, "]\n}}");
        }
    };
    let SweepSummary { plan, journal, .. } = summary;
    let head = Head {
        shard: Some(journal.header.shard).filter(|&shard| shard != Shard::WHOLE),
        lowest_clock: summary.lowest_clock.as_ref(),
        worst_observed: plan
            .request
            .hunt
            .as_ref()
            .map(|_| summary.worst_steps.worst()),
        ..Head::new(summary.ending(), summary.error.as_ref(), summary.seconds)
    };
    head.write(out)?;
    for (position, &RunSummary { run, .. }) in summary.runs.iter().enumerate() {
        let parameters = plan
            .point(run)
            .into_iter()
            .map(|(key, text)| (key, typed(text)));
        let parameters = Value::from(Map::from_iter(parameters));
        let result = journal.result(run).map_err(io::Error::other)?;
        let (comma, fields) = (if position > 0 { "," } else { "" }, &result[1..]);
        write!(
            out,
            "{comma}\n    {{\"run\": {run},\"parameters\": {parameters},{fields}"
        )?;
    }
    writeln!(out, "\n  ]\n}}")
}

/// A value as `--set` understands it: what it is in TOML, or else a string.
fn typed(text: String) -> Value {
    match text.parse::<toml::Value>() {
        Ok(toml::Value::Float(number)) if !number.is_finite() => text.into(),
        Ok(toml::Value::Datetime(_)) | Err(_) => text.into(),
        Ok(value) => serde_json::to_value(value).unwrap_or_else(|_| text.into()),
    }
}
