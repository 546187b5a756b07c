//! What is done before a sweep: its settings are tried, and its input files identified.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use serde::{Deserialize, Serialize};
use vpil_base::error::{Error, ErrorKind, Failure, FailureKind, Result};
use vpil_base::input::{describe_io, open};
use vpil_base::random::Stream;
use vpil_scenario::Scenario;
use vpil_scenario::models::{fmu_files, has_fmu};
use vpil_simulation::{Options, Simulation};

use super::distribution::Distribution;
use super::outcome::Ending;
use super::plan::{Plan, Point};
use super::process::Launcher;

/// A value is refused if it is bad input with this many choices of the other keys.
const COMPANIES: u64 = 16;

/// An input file, by its contents.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Fingerprint {
    pub path: String,
    pub hash: String,
}

/// The files that a sweep's runs read, in the order in which its values name them.
#[derive(Default)]
pub(crate) struct Inputs(Vec<Input>);

struct Input {
    path: PathBuf,
    hash: String,
    stamp: Option<(u64, SystemTime)>,
}

fn stamp(path: &Path) -> Option<(u64, SystemTime)> {
    let metadata = path.metadata().ok()?;
    Some((metadata.len(), metadata.modified().ok()?))
}

/// The 64-bit FNV-1a hash, which is the same on every host.
fn hash(path: &Path) -> Result<String> {
    let (mut reader, mut hash) = (BufReader::new(open(path)?), 0xCBF2_9CE4_8422_2325u64);
    loop {
        let bytes = reader.fill_buf().map_err(|error| {
            Error::in_file(path, format_args!("cannot read: {}", describe_io(&error)))
        })?;
        for &byte in bytes {
            hash = (hash ^ u64::from(byte)).wrapping_mul(0x0100_0000_01B3);
        }
        match bytes.len() {
            0 => return Ok(format!("{hash:016x}")),
            length => reader.consume(length),
        }
    }
}

impl Inputs {
    fn add(&mut self, path: &Path) -> Result<()> {
        if self.paths().all(|known| known != path) {
            let (stamp, hash) = (stamp(path), hash(path)?);
            let path = path.to_owned();
            self.0.push(Input { path, hash, stamp });
        }
        Ok(())
    }

    pub fn paths(&self) -> impl Iterator<Item = &Path> {
        self.0.iter().map(|input| input.path.as_path())
    }

    pub(super) fn fingerprints(&self) -> Vec<Fingerprint> {
        let fingerprint = |input: &Input| Fingerprint {
            path: input.path.display().to_string(),
            hash: input.hash.clone(),
        };
        self.0.iter().map(fingerprint).collect()
    }

    /// Fails if a file has changed, as when firmware is rebuilt under a sweep.
    pub(super) fn verify(&mut self) -> Result<()> {
        for input in &mut self.0 {
            let now = stamp(&input.path);
            if now != input.stamp && hash(&input.path)? != input.hash {
                let cause =
                    "has changed during the sweep, which is stopped: its runs would not compare";
                return Err(Error::in_file(&input.path, cause));
            }
            input.stamp = now;
        }
        Ok(())
    }
}

/// Refuses a key or a written value with which no run can start, and notes the files in `inputs`.
pub(crate) fn check(plan: &Plan, launcher: &Launcher, inputs: &mut Inputs) -> Result<()> {
    let choices = plan
        .draws
        .iter()
        .filter_map(|(key, distribution)| match distribution {
            Distribution::Choice(values) => Some((key, values)),
            Distribution::Continuous { .. } => None,
        });
    // A search expects some of its clocks to be too low even to start with.
    let axes = plan.axes.iter().filter(|_| !plan.request.lowest_clock);
    let lists = axes.map(|(key, values)| (key, values)).chain(choices);
    let written = lists.flat_map(|(key, values)| values.written().map(|it| (key.clone(), it)));

    let mut accepted = BTreeSet::new();
    let mut tried = BTreeMap::new();
    for wanted in written.map(Some).chain([None]) {
        if wanted
            .as_ref()
            .map_or(!accepted.is_empty(), |it| accepted.contains(it))
        {
            continue;
        }
        vpil_base::cancel::check()?;
        let mut refusal = None;
        for mut point in companies(plan) {
            if let Some((key, value)) = &wanted {
                let own = point.iter_mut().find(|(other, _)| other == key);
                own.expect("a company has every key").1.clone_from(value);
            }
            let start = || try_to_start(plan, &point, launcher, inputs);
            match tried.entry(point.clone()).or_insert_with(start) {
                Err(error) => _ = refusal.get_or_insert_with(|| error.clone()),
                Ok(()) => {
                    accepted.extend(point);
                    refusal = None;
                    break;
                }
            }
        }
        refusal.map_or(Ok(()), Err)?;
    }
    Ok(())
}

/// Points that have every key: all of a small sweep's, or else some from all over it.
fn companies(plan: &Plan) -> impl Iterator<Item = Point> {
    let run = |turn| match (&plan.request.hunt, plan.runs) {
        (Some(_), _) => turn,
        (None, runs) if turn == 0 && plan.request.lowest_clock => runs - 1,
        (None, runs) if turn == 0 || runs <= COMPANIES => turn % runs,
        (None, runs) => Stream(0).with(turn).below(runs),
    };
    let is_whole = |&run: &u64| {
        plan.request
            .hunt
            .as_ref()
            .is_none_or(|it| it.trial(run).varies_all())
    };
    (0..COMPANIES)
        .map(run)
        .filter(is_whole)
        .map(|run| plan.point(run))
}

/// Loads a run's scenario and builds its plant and its machine, but simulates no cycle.
fn try_to_start(
    plan: &Plan,
    point: &Point,
    launcher: &Launcher,
    inputs: &mut Inputs,
) -> Result<()> {
    let scenario = Scenario::load_with(&plan.request.scenario, plan.request.settings(point))?;
    (scenario.files().into_iter()).try_for_each(|path| inputs.add(path))?;
    if !has_fmu(&scenario.document) {
        let options = Options {
            max_cycles: 0,
            ..Options::default()
        };
        let error = Simulation::new(scenario.into(), options)
            .and_then(Simulation::finish)
            .err();
        return error
            .filter(|it| it.kind() == ErrorKind::BadInput)
            .map_or(Ok(()), Err);
    }
    (fmu_files(&scenario.document).iter()).try_for_each(|path| inputs.add(path))?;
    // An FMU's code must not run in the sweep's own process.
    let mut arguments = plan.request.arguments(point);
    arguments.push("--max-cycles=0".into());
    let outcome = launcher
        .run(&arguments, &|| vpil_base::cancel::signal().is_some())?
        .outcome;
    match (outcome.ending(), outcome.error) {
        (Ending::BadInput, Some(error)) => {
            Err(Failure::new(FailureKind::Input, error.message).into())
        }
        _ => Ok(()),
    }
}
