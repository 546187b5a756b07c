//! What a sweep has found, and its result as JSON.

use std::collections::BTreeSet;
use std::io::{self, Write};
use std::path::PathBuf;

use serde::Serialize;
use serde_json::{Map, Value, json};

use super::hunt::Finds;
use super::journal::{Journal, Shard};
use super::lowest_clock::LowestClock;
use super::merge::merge;
use super::outcome::Ending;
use super::plan::Plan;
use crate::error::{Error, Result};
use crate::report::Failure;

/// The version of the JSON format.
const VERSION: u32 = 1;

/// The little that is kept in memory of each run.
#[derive(Clone, Copy)]
pub(super) struct Brief {
    pub run: u64,
    pub ending: Ending,
    pub usage: Option<f64>,
}

pub(crate) struct Findings {
    pub(super) plan: Plan,
    pub(super) journal: Journal,
    /// In the order of their numbers.
    pub(super) briefs: Vec<Brief>,
    pub(super) loops: BTreeSet<String>,
    pub(super) finds: Finds,
    pub(super) lowest_clock: Option<LowestClock>,
    /// What stopped the sweep before its end.
    pub error: Option<Error>,
    /// On the host.
    pub seconds: f64,
}

impl Findings {
    pub fn new(
        plan: Plan,
        journal: Journal,
        lowest_clock: Option<LowestClock>,
        error: Option<Error>,
    ) -> Result<Self> {
        let (mut briefs, mut loops, mut finds) = (Vec::new(), BTreeSet::new(), Finds::default());
        for (run, _) in journal.runs() {
            let outcome = journal.outcome(run)?;
            let (ending, usage) = (outcome.ending(), outcome.usage());
            briefs.push(Brief { run, ending, usage });
            finds.add(&plan, run, &outcome);
            loops.extend(outcome.loops.into_keys());
        }
        Ok(Self {
            plan,
            journal,
            briefs,
            loops,
            finds,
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

    /// That of the worst run. A search has to try clocks that fail, so it has its answer's.
    pub(super) fn ending(&self) -> Ending {
        match (&self.error, &self.lowest_clock) {
            (Some(_), _) => Ending::Error,
            (None, Some(search)) => search.ending,
            (None, None) => self
                .briefs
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

/// Writes a line for each run, and holds only one in memory.
pub(crate) fn write_json(findings: &Result<Findings>, out: &mut dyn Write) -> io::Result<()> {
    let findings = match findings {
        Ok(findings) => findings,
        Err(error) => {
            return writeln!(
                out,
                "{}  \"runs\": []\n}}",
                head(Ending::Error, Some(error), 0.0)
            );
        }
    };
    let Findings { plan, journal, .. } = findings;
    let mut head = head(findings.ending(), findings.error.as_ref(), findings.seconds);
    if journal.header.shard != Shard::WHOLE {
        head += &field("shard", &journal.header.shard);
    }
    if let Some(search) = &findings.lowest_clock {
        head += &field("lowest_clock", search);
    }
    if plan.request.hunt.is_some() {
        head += &field("worst_observed", &findings.finds.worst());
    }
    write!(out, "{head}  \"runs\": [")?;
    for (position, &Brief { run, .. }) in findings.briefs.iter().enumerate() {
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

fn field(name: &str, value: &impl Serialize) -> String {
    let value = serde_json::to_string_pretty(value).expect("it is plain data");
    format!("  \"{name}\": {},\n", value.replace('\n', "\n  "))
}

fn head(ending: Ending, error: Option<&Error>, seconds: f64) -> String {
    let error = error.map(|error| field("error", &Failure::from(error)));
    let host = field("host", &json!({ "seconds": seconds }));
    let (version, verdict) = (
        field("version", &VERSION),
        field("verdict", &ending.verdict()),
    );
    format!("{{\n{version}{verdict}{}{host}", error.unwrap_or_default())
}

/// A value as `--set` understands it: what it is in TOML, or else a string.
fn typed(text: String) -> Value {
    match text.parse::<toml::Value>() {
        Ok(toml::Value::Float(number)) if !number.is_finite() => text.into(),
        Ok(toml::Value::Datetime(_)) | Err(_) => text.into(),
        Ok(value) => serde_json::to_value(value).unwrap_or_else(|_| text.into()),
    }
}
