//! The hunt for slow steps (`--hunt`): a search over disturbances for the worst observed step.
//!
//! A step's time depends on things that a scenario usually leaves at their kindest: the phase of
//! its release against other work, the state of the caches, and traffic from other bus masters.
//! Their combinations are too many to try, so the hunt samples them. Its result is the worst that
//! was observed, and not a bound.
//!
//! - A *parameter* is a scenario key that the hunt varies, with its range and its harshest value.
//! - A *trial* is the kind of a run: which parameters it varies. Run 0 varies none, and later runs
//!   take the trials in turn, so the report can say which disturbance costs most.
//!
//! Invariant: a run's settings follow from the seed and its number alone, and never from another
//! run's result. So a hunt is sharded and resumed like any sweep.

use std::collections::BTreeMap;
use std::fmt::{self, Formatter};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use vpil_base::error::{Error, Result, printable};
use vpil_base::random::Stream;
use vpil_base::words::percent;
use vpil_platform::description::WritePolicy;
use vpil_scenario::{Scenario, Source, bus_memories, has_caches, usual_memory};

use super::distribution::Distribution;
use super::outcome::Outcome;
use super::plan::{Plan, Point};
use super::table::write_columns;

const DELAY: &str = "disturbance.delay";

/// The golden ratio's fraction, in 2^-64. Its multiples leave no wide gap, however many they are.
const GOLDEN: u64 = 0x9E37_79B9_7F4A_7C15;

/// What one run of a hunt varies.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Trial {
    Nothing,
    Phase,
    Caches,
    Aggressor,
    Mixed,
    Harshest,
}

/// The trials after the first run, in turn.
const ROUND: [Trial; 6] = [
    Trial::Harshest,
    Trial::Phase,
    Trial::Caches,
    Trial::Aggressor,
    Trial::Mixed,
    Trial::Phase,
];

impl Trial {
    pub fn varies_all(self) -> bool {
        self >= Self::Mixed
    }

    pub fn label(self) -> &'static str {
        match self {
            Self::Nothing => "nothing",
            Self::Phase => "release phase",
            Self::Caches => "cache state",
            Self::Aggressor => "bus aggressor",
            Self::Mixed => "all, at random",
            Self::Harshest => "all, harshest",
        }
    }
}

/// A scenario key that the hunt varies.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct HuntParameter {
    key: String,
    /// The trials that vary it, besides those that vary all parameters.
    trials: Vec<Trial>,
    /// Its distribution, spelt as for `--random`.
    values: String,
    harshest: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Hunt {
    // Version 1 of the journal has this name.
    #[serde(rename = "knobs")]
    parameters: Vec<HuntParameter>,
}

impl Hunt {
    /// Takes each key that applies to `scenario`, has no value there and is not among the `random`.
    pub fn new(scenario: &Scenario, random: &[String]) -> Result<Self> {
        use Trial::{Aggressor, Caches, Phase};
        let (document, platform) = (
            &scenario.experiment.document,
            &scenario.platform.description,
        );
        let mut parameters = Vec::new();
        let mut add = |path: &[&str], trials: &[Trial], values: &str, harshest: Option<&str>| {
            let name = |part: &&str| match part.contains(['.', '[', ']']) {
                true => format!("\"{part}\""),
                false => part.to_string(),
            };
            let key = path.iter().map(name).collect::<Vec<_>>().join(".");
            let is_drawn = |it: &String| it.split('=').next().map(str::trim) == Some(&key);
            if !document.contains(path) && !random.iter().any(is_drawn) && !key.contains('=') {
                let (trials, values) = (trials.to_vec(), values.to_owned());
                let harshest = harshest.map(str::to_owned);
                parameters.push(HuntParameter {
                    key,
                    trials,
                    values,
                    harshest,
                });
            }
        };

        let paced = || scenario.loops.iter().filter(|it| it.binding.is_none());
        let within = |period: u64| format!("0..{}cycles", period - 1);
        if let Some(longest) = paced().map(|it| it.period.whole_cycles()).max() {
            add(&["disturbance", "delay"], &[Phase], &within(longest), None);
        }
        for control in paced().skip(1) {
            // A recording holds only for the instants at which it was sampled.
            let source = control.reference.as_ref().map(|it| &it.source);
            if !matches!(source, Some(Source::Csv(_))) && !control.name.contains('"') {
                let values = within(control.period.whole_cycles());
                add(&["loop", &control.name, "phase"], &[Phase], &values, None);
            }
        }

        let is_off = |path: &[&str], is_on: bool| document.contains(path) && !is_on;
        let (evict, load) = (
            ["disturbance", "evict"],
            ["disturbance", "aggressor", "load"],
        );
        let mut seeded = Vec::new();
        if has_caches(platform) && !is_off(&evict, scenario.disturbance.evict > 0.0) {
            add(&evict, &[Caches], "0.1..1:0.1", Some("1"));
            let data_cache = platform.dcache.filter(|it| it.size.0 > 0);
            if data_cache.is_some_and(|it| it.write != Some(WritePolicy::WriteThrough)) {
                add(
                    &["disturbance", "dirty"],
                    &[Caches],
                    "false,true",
                    Some("true"),
                );
            }
            seeded.push(Caches);
        }
        let quoted = |name: &String| toml::Value::from(name.as_str()).to_string();
        let memories: Vec<_> = bus_memories(platform)
            .map(|(name, _)| quoted(name))
            .collect();
        if !memories.is_empty() && !is_off(&load, scenario.disturbance.aggressor.is_some()) {
            let key = |last| ["disturbance", "aggressor", last];
            add(&load, &[Aggressor], "0.05..1:0.05", Some("1"));
            add(&key("burst"), &[Aggressor], "1..8:x2", Some("8"));
            if memories.len() > 1 {
                let usual = usual_memory(platform).map(|(name, _)| quoted(name));
                add(
                    &key("memory"),
                    &[Aggressor],
                    &memories.join(","),
                    usual.as_deref(),
                );
            }
            seeded.push(Aggressor);
        }
        if !seeded.is_empty() {
            add(&["disturbance", "seed"], &seeded, "1..999999", None);
        }
        if parameters.is_empty() && random.is_empty() {
            let cause = "--hunt: nothing is left to vary: each key of `[disturbance]` has a value \
                         already, or does not apply to this scenario";
            return Err(Error::bad_input(cause));
        }
        Ok(Self { parameters })
    }

    pub(super) fn keys(&self) -> impl Iterator<Item = &String> {
        self.parameters.iter().map(|parameter| &parameter.key)
    }

    pub(super) fn distributions(&self) -> Result<Vec<Distribution>, String> {
        self.parameters
            .iter()
            .map(|it| Distribution::parse(&it.values))
            .collect()
    }

    fn has(&self, trial: Trial) -> bool {
        trial.varies_all()
            || self
                .parameters
                .iter()
                .any(|parameter| parameter.trials.contains(&trial))
    }

    fn round(&self) -> Vec<Trial> {
        ROUND.into_iter().filter(|&trial| self.has(trial)).collect()
    }

    pub(super) fn trial(&self, run: u64) -> Trial {
        let round = self.round();
        (run.checked_sub(1)).map_or(Trial::Nothing, |it| round[it as usize % round.len()])
    }

    /// The settings of a run. `distributions` are those of the parameters.
    pub(super) fn point(&self, run: u64, seeded: Stream, distributions: &[Distribution]) -> Point {
        let trial = self.trial(run);
        let is_first_round = run <= self.round().len() as u64;
        let is_harsh = trial == Trial::Harshest || is_first_round && trial != Trial::Mixed;
        let draw = |(parameter, distribution): (&HuntParameter, &Distribution)| {
            let own = seeded.named(&parameter.key);
            let random = match parameter.key == DELAY {
                true => Stream(own.0.wrapping_add(run.wrapping_mul(GOLDEN))),
                false => own.with(run),
            };
            let harshest = parameter.harshest.clone().filter(|_| is_harsh);
            (
                parameter.key.clone(),
                harshest.unwrap_or_else(|| distribution.draw(random)),
            )
        };
        let parameters = self.parameters.iter().zip(distributions);
        let parameters = parameters
            .filter(|(parameter, _)| trial.varies_all() || parameter.trials.contains(&trial));
        parameters.map(draw).collect()
    }
}

/// A loop's slowest step in some runs, as a share of its deadline. Of equals it is the first.
#[derive(Clone, Serialize, JsonSchema)]
pub(super) struct Find {
    /// The run's number.
    run: u64,
    /// The step's number.
    step: Option<u64>,
    /// The cycles that it took.
    cycles: u64,
    /// The most that are on time.
    deadline_cycles: u64,
    #[serde(skip)]
    usage: f64,
    /// The command that repeats the run.
    command: String,
}

/// The worst step for each loop and trial.
#[derive(Default)]
pub(super) struct WorstSteps(BTreeMap<String, BTreeMap<Trial, Find>>);

impl WorstSteps {
    /// Adds a run's result. Runs must come in the order of their numbers.
    pub fn add(&mut self, plan: &Plan, run: u64, outcome: &Outcome) {
        let Some(hunt) = &plan.request.hunt else {
            return;
        };
        for (name, figures) in &outcome.loops {
            let Some((cycles, usage)) = figures.cycles.zip(figures.usage()) else {
                continue;
            };
            let (trial, worst_steps) = (hunt.trial(run), self.0.entry(name.clone()).or_default());
            if worst_steps
                .get(&trial)
                .is_none_or(|known| usage > known.usage)
            {
                let find = Find {
                    run,
                    step: figures.worst_step,
                    cycles: cycles.max,
                    deadline_cycles: figures.deadline_cycles,
                    usage,
                    command: plan.command(run),
                };
                worst_steps.insert(trial, find);
            }
        }
    }

    /// Each loop's worst over all trials.
    pub fn worst(&self) -> BTreeMap<&str, &Find> {
        let order = |a: &&Find, b: &&Find| a.usage.total_cmp(&b.usage).then(b.run.cmp(&a.run));
        let loops = self.0.iter();
        loops
            .filter_map(|(name, worst_steps)| Some((&**name, worst_steps.values().max_by(order)?)))
            .collect()
    }

    pub fn write(&self, out: &mut Formatter, hunt: &Hunt) -> fmt::Result {
        for (name, worst) in self.worst() {
            let Find {
                cycles,
                deadline_cycles,
                command,
                ..
            } = worst;
            writeln!(
                out,
                "loop {}: worst observed {cycles} cycles in step {}; the deadline is {deadline_cycles}",
                printable(name),
                worst.step.unwrap_or(0),
            )?;
            let row = |(trial, find): (&Trial, &Find)| {
                let (cycles, run) = (find.cycles.to_string(), find.run.to_string());
                vec![trial.label().to_owned(), cycles, percent(find.usage), run]
            };
            let heading = ["varied", "worst observed", "of deadline", "run"].map(String::from);
            write_columns(
                out,
                heading.to_vec(),
                self.0[name].iter().map(row).collect(),
            )?;
            writeln!(out, "  To reproduce it:\n    {command}\n")?;
        }
        for trial in [Trial::Phase, Trial::Caches, Trial::Aggressor] {
            if !hunt.has(trial) {
                let cause = "its keys are fixed, or do not apply to this scenario";
                writeln!(out, "note: the {} was not varied: {cause}", trial.label())?;
            }
        }
        writeln!(
            out,
            "note: these are the worst observed. A step that no run met may be slower."
        )
    }
}
