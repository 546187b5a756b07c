//! What a scenario does to its plant and expects of it: stimuli, parameter changes, sensor models
//! and assertions. `docs/reference/scenario.md` has every key.

mod assertion;
mod fault;
mod sampling;
mod schedule;
mod signal;
mod stimulus;
mod variable;
mod wave;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use schemars::JsonSchema;
use serde::Deserialize;
use serde::de::IgnoredAny;
use vpil_base::error::Result;
use vpil_results::Levels;

use crate::document::Document;
use crate::models::{Built, LawTable, NoPlant, build_law, build_plant};
use crate::recording::MAX_POINTS;
use crate::time::Time;

pub use crate::amount::Amount;
pub use assertion::{Assertion, AssertionTable, DEFAULT_BAND};
pub use fault::{FaultKind, FaultTable};
pub use sampling::{Sampling, WIRING};
pub use schedule::{Condition, MAX_ROWS, Moment, Record, RecordTable, Schedule, Write, WriteTable};
pub use signal::Signal;
pub use stimulus::{Stimulus, StimulusTable};
pub use variable::{NamedVariable, VariableTable};
pub use wave::Wave;

/// The shortest interval. The limit keeps a slip of units from making a run endless.
const NANOSECOND: Time = Time(1_000_000_000);

/// The most points of a grid in one period, or in a sensor's delay, where they wait in memory.
const MAX_POINTS_IN_SPAN: u128 = 1_000_000;

/// What the plant is run by.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Command {
    Run,
    Simulate,
}

/// The scenario's tables that are read here, each item on its own.
#[derive(Deserialize)]
struct Tables {
    #[serde(default)]
    stimulus: Vec<IgnoredAny>,
    #[serde(default)]
    change: Vec<IgnoredAny>,
    #[serde(default)]
    assert: BTreeMap<String, IgnoredAny>,
    #[serde(default)]
    variables: BTreeMap<String, IgnoredAny>,
    #[serde(rename = "loop", default)]
    loops: BTreeMap<String, IgnoredAny>,
    #[serde(default)]
    simulate: SimulateTable,
    #[serde(default)]
    run: RunTable,
}

#[derive(Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct SimulateTable {
    /// The span. By default `run.duration`, or the longest loop's `steps` times its `period`.
    duration: Option<Time>,
    /// The time between rows. By default the shortest period.
    interval: Option<Time>,
    /// `KEY=VALUE` settings that hold only for `vpil simulate`.
    #[serde(rename = "set")]
    _set: Option<Vec<String>>,
    /// A continuous law to run the plant under.
    #[serde(rename = "controller")]
    #[schemars(with = "Option<LawTable>")]
    _controller: Option<BTreeMap<String, IgnoredAny>>,
}

#[derive(Default, Deserialize)]
struct RunTable {
    duration: Option<Time>,
    interval: Option<Time>,
}

#[derive(Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct ChangeTable {
    /// The instant of the change.
    pub at: Time,
    /// The plant's parameter, such as `load.inertia`.
    pub parameter: String,
    /// Its new value.
    pub value: f64,
    /// Applies it under this command alone.
    only: Option<Command>,
}

/// A new value for a parameter of the plant.
#[derive(Clone)]
pub struct Change {
    pub keys: ChangeTable,
    /// The table that errors point at.
    pub table: Document,
}

/// The parts of a scenario that apply under one command.
#[derive(Clone)]
pub struct Experiment {
    pub command: Command,
    pub document: Document,
    pub loops: Vec<Sampling>,
    /// `simulate.duration`, or else `run.duration`.
    pub duration: Option<Time>,
    /// The `interval` of this command's table.
    pub interval: Option<Time>,
    pub stimuli: Vec<Stimulus>,
    /// In order of time.
    pub changes: Vec<Change>,
    pub assertions: Vec<Assertion>,
    /// The names of the `[variables]`.
    pub variables: Vec<String>,
    pub schedule: Schedule,
    /// The levels of the checks.
    pub levels: Levels,
    /// Also those of the other command's stimuli: no output may replace them either.
    files: Vec<PathBuf>,
}

impl Experiment {
    /// Checks all that can be checked without the plant, also what only the other command uses.
    pub fn read(document: &Document, command: Command) -> Result<Self> {
        let tables: Tables = document.deserialize()?;
        let item = |list, key: &str| document.section(&[list, key]).expect("it was listed");
        let items = |list, count: usize| (0..count).map(move |at| item(list, &at.to_string()));
        for (key, time) in [
            (["simulate", "duration"], tables.simulate.duration),
            (["simulate", "interval"], tables.simulate.interval),
            (["run", "duration"], tables.run.duration),
            (["run", "interval"], tables.run.interval),
        ] {
            if time.is_some_and(|time| time < NANOSECOND) {
                return Err(document.error_at(&key, "must be at least 1 ns"));
            }
        }
        let mut room = MAX_POINTS;
        let stimuli = items("stimulus", tables.stimulus.len());
        let stimuli = stimuli.map(|table| Stimulus::read(table, &mut room));
        let stimuli: Vec<_> = stimuli.collect::<Result<_>>()?;
        let changes = items("change", tables.change.len()).map(|table| {
            let keys = table.deserialize()?;
            Ok(Change { keys, table })
        });
        let assertions = tables.assert.into_keys().map(|name| {
            let table = item("assert", &name);
            Assertion::read(name, table)
        });
        let loops = tables.loops.into_keys().map(|name| {
            let table = item("loop", &name);
            Sampling::read(name, table, document)
        });
        // To sensor models and stimuli, the wiring is one more loop.
        let wiring = document.section(&["wiring"]).map(|table| {
            let mut wiring = Sampling::read(WIRING.into(), table, document)?;
            wiring.actuators.retain(|_| command == Command::Run);
            Ok(wiring)
        });
        let mut found = Self {
            command,
            document: document.clone(),
            loops: loops.chain(wiring).collect::<Result<_>>()?,
            duration: tables.simulate.duration.or(tables.run.duration),
            interval: match command {
                Command::Run => tables.run.interval,
                Command::Simulate => tables.simulate.interval,
            },
            files: stimuli.iter().filter_map(|it| it.file.clone()).collect(),
            stimuli,
            changes: changes.collect::<Result<_>>()?,
            assertions: assertions.collect::<Result<_>>()?,
            variables: tables.variables.into_keys().collect(),
            schedule: Schedule::read(document)?,
            levels: crate::checks::read_levels(document)?,
        };
        if let Some(law) = document.section(&["simulate", "controller"]) {
            build_law(&law)?;
        }
        found.check_grids()?;
        let applies = |only: Option<Command>| only.is_none_or(|only| only == command);
        found.stimuli.retain(|stimulus| applies(stimulus.only));
        found.changes.retain(|change| applies(change.keys.only));
        found.assertions.retain(|check| applies(check.keys.only));
        found.changes.sort_by_key(|change| change.keys.at);
        Ok(found)
    }

    /// Refuses what would take more than [`MAX_POINTS_IN_SPAN`] points of time.
    fn check_grids(&self) -> Result<()> {
        let periods = || self.loops.iter().filter_map(|it| it.period);
        let is_too_long = |span: Time, step: Time| span.0 / step.0 > MAX_POINTS_IN_SPAN;
        let grid = self.interval.filter(|_| self.command == Command::Run);
        let recorded = self.schedule.record.as_ref().map(|it| it.interval);
        let recorded = recorded.filter(|_| self.duration.is_none());
        for (table, grid) in [("run", grid), ("record", recorded)] {
            if grid.is_some_and(|grid| periods().any(|period| is_too_long(period, grid))) {
                let cause = format!("a loop's period has more than {MAX_POINTS_IN_SPAN} of these");
                return Err(self.document.error_at(&[table, "interval"], cause));
            }
        }
        let Some(step) = periods().chain(self.interval).min() else {
            return Ok(());
        };
        for sampling in &self.loops {
            let mut delays = sampling
                .sensors
                .iter()
                .map(|it| it.delay.unwrap_or_default());
            if let Some(slot) = delays.position(|delay| is_too_long(delay, step)) {
                let cause = format!(
                    "must be at most {MAX_POINTS_IN_SPAN} times the shortest period or interval"
                );
                let key = ["sensors", &slot.to_string(), "delay"];
                return Err(sampling.table.error_at(&key, cause));
            }
        }
        Ok(())
    }

    /// Every file that it reads.
    pub fn files(&self) -> impl Iterator<Item = &Path> {
        self.files.iter().map(PathBuf::as_path)
    }

    /// The spacing of the rows of `vpil simulate`, or in a run the shortest period.
    pub fn default_step(&self) -> Option<Time> {
        let shortest = self.loops.iter().filter_map(|it| it.period).min();
        match self.command {
            Command::Run => shortest,
            Command::Simulate => {
                (self.interval.or(shortest)).or(self.schedule.record.as_ref().map(|it| it.interval))
            }
        }
    }

    /// The table of the continuous controller, if the plant is to run under one.
    pub fn law(&self) -> Option<Document> {
        let table = self.document.section(&["simulate", "controller"]);
        table.filter(|_| self.command == Command::Simulate)
    }

    /// The span of `vpil simulate`: its `duration`, or else that of the longest loop.
    pub fn span(&self) -> Option<Time> {
        let spans = self
            .loops
            .iter()
            .filter_map(|it| Some(Time(it.period?.0.saturating_mul(it.steps?.into()))));
        self.duration.or(spans.max())
    }

    pub fn build_plant(&self) -> Result<Built> {
        let has_plant = ["plant", "plants", "coupling"].map(|key| self.document.contains(&[key]));
        if !has_plant.contains(&true) && self.command == Command::Run && !self.needs_plant() {
            return Ok(Built::Opaque(Box::new(NoPlant)));
        }
        // When a run ends depends on its firmware.
        let stop_time = self.span().filter(|_| self.command == Command::Simulate);
        let [step, stop_time] = [self.default_step(), stop_time].map(|it| it.map(Time::seconds));
        build_plant(&self.document, step, stop_time)
    }

    /// Whether a loop, a wire or a change names something that only a plant can have.
    fn needs_plant(&self) -> bool {
        let is_stimulated = |name: &String| self.stimuli.iter().any(|it| it.signal == *name);
        let is_of_plant = |it: &Signal| it.register.is_none() && !is_stimulated(&it.name);
        let mut signals = (self.loops.iter()).flat_map(|it| it.sensors.iter().chain(&it.actuators));
        signals.any(is_of_plant) || !self.changes.is_empty()
    }

    /// Whether an assertion names one of the firmware's variables, and so needs firmware.
    pub fn is_on_firmware(&self, assertion: &Assertion) -> bool {
        let mut names = assertion.keys.minus.iter().chain([&assertion.keys.signal]);
        names.any(|name| self.variables.contains(name))
    }

    /// Whether a sensor, an assertion, a condition or the recording names `signal`.
    pub fn is_read(&self, signal: &str) -> bool {
        let mut sensors = self.loops.iter().flat_map(|it| &it.sensors);
        sensors.any(|sensor| sensor.name == signal)
            || self.is_asserted(signal)
            || self.schedule.signals().any(|name| name == signal)
    }

    pub fn is_asserted(&self, signal: &str) -> bool {
        let checks = self.assertions.iter().map(|it| &it.keys);
        let mut names = checks.flat_map(|keys| keys.minus.iter().chain([&keys.signal]));
        names.any(|name| name == signal)
    }
}
