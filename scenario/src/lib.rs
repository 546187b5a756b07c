//! A scenario file: platform, firmware, control loops and plant. `docs/reference/scenario.md` has every key.
//!
//! This crate parses and checks every input format, and runs nothing.

// The crate is internal to vpil, so only what is not obvious has a comment.
#![allow(missing_docs)]

mod amount;
mod binding;
mod checks;
mod control_loop;
mod deadline;
mod disturbance;
pub mod document;
pub mod messages;
pub mod models;
pub mod platform;
pub mod recording;
mod reference;
pub mod signals;
mod size;
pub mod time;
mod wiring;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use schemars::JsonSchema;
use serde::Deserialize;
use serde::de::IgnoredAny;
use vpil_base::error::{Error, Result};
use vpil_devices::Registry;
use vpil_firmware::image::{Image, Owner, Variable};
use vpil_platform::Cycle;

use self::document::Document;
use self::messages::{MessageTable, ReplyTable, Traffic};
use self::models::{CouplingTable, PlantTable};
use self::platform::{Platform, PlatformTable};
use self::signals::{
    AssertionTable, ChangeTable, Command, Experiment, SimulateTable, StimulusTable,
};
use self::time::{Span, Time, Timebase};
use control_loop::{LoopTable, MAX_RUN_CYCLES};

pub use binding::{Binding, FIRST_IRQ, Interrupt, SYSTEM_EXCEPTIONS};
pub use checks::{Limits, levels_from_settings};
pub use control_loop::{Actuation, Allowance, ControlLoop};
pub use disturbance::{Disturbance, bus_memories, has_caches, usual_memory};
pub use reference::{Reference, Source};
pub use wiring::{PinInput, Wiring};

/// The newest version of the scenario format.
const VERSION: u32 = 1;

/// The cycles within which firmware must write START, by default.
const START_LIMIT: Cycle = 250_000_000;

/// A platform, its firmware, control loops and a plant. Paths are relative to this file.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(title = "vpil scenario")]
struct ScenarioFile {
    // Those that are ignored here are read on their own, as the types that their schemas name.
    /// The version of this format.
    #[serde(rename = "version")]
    #[schemars(with = "Option<u32>", range(min = 1, max = VERSION))]
    _version: Option<IgnoredAny>,
    /// A `preset` or a `file`, and keys that override it.
    #[serde(rename = "platform")]
    #[schemars(with = "Option<PlatformTable>")]
    _platform: Option<IgnoredAny>,
    /// What the firmware controls: a `model` and its keys.
    #[serde(rename = "plant")]
    #[schemars(with = "Option<PlantTable>")]
    _plant: Option<BTreeMap<String, IgnoredAny>>,
    /// A chip's pins on the plant's signals.
    #[serde(rename = "wiring")]
    _wiring: Option<wiring::WiringTable>,
    /// Several plants by name, in place of `plant`.
    #[serde(rename = "plants")]
    #[schemars(with = "Option<BTreeMap<String, PlantTable>>")]
    _plants: Option<BTreeMap<String, IgnoredAny>>,
    /// How those plants are joined.
    #[serde(rename = "coupling")]
    #[schemars(with = "Option<CouplingTable>")]
    _coupling: Option<IgnoredAny>,
    /// Signals that are functions of time.
    #[serde(rename = "stimulus")]
    #[schemars(with = "Option<Vec<StimulusTable>>")]
    _stimulus: Option<IgnoredAny>,
    /// New values for the plant's parameters during the run.
    #[serde(rename = "change")]
    #[schemars(with = "Option<Vec<ChangeTable>>")]
    _change: Option<IgnoredAny>,
    /// What is expected of the signals, by name.
    #[serde(rename = "assert")]
    #[schemars(with = "Option<BTreeMap<String, AssertionTable>>")]
    _assert: Option<IgnoredAny>,
    /// Variables of the firmware that serve as signals, by the signals' names.
    #[serde(rename = "variables", default)]
    _variables: BTreeMap<String, signals::VariableTable>,
    /// The signals that are sampled at an interval, for `--csv`, the page and the waveforms.
    #[serde(rename = "record")]
    _record: Option<signals::RecordTable>,
    /// New values for variables, or for the plant's inputs, during the run.
    #[serde(rename = "write", default)]
    _write: Vec<signals::WriteTable>,
    /// What is sent to the platform's serial ports, CAN ports and SPI masters.
    #[serde(rename = "message")]
    #[schemars(with = "Option<Vec<MessageTable>>")]
    _message: Option<IgnoredAny>,
    /// What is expected of those ports, by name.
    #[serde(rename = "reply")]
    #[schemars(with = "Option<BTreeMap<String, ReplyTable>>")]
    _reply: Option<IgnoredAny>,
    /// What is done to the platform to make steps slower.
    #[serde(rename = "disturbance")]
    _disturbance: Option<disturbance::DisturbanceTable>,
    /// The level of each check that is not to have its default.
    #[serde(rename = "checks")]
    #[schemars(with = "Option<checks::ChecksTable>")]
    _checks: Option<BTreeMap<String, IgnoredAny>>,
    /// Limits on load, stack use and interrupt latency.
    #[serde(default)]
    limits: Limits,
    /// Keys for `vpil simulate` alone.
    #[serde(rename = "simulate")]
    #[schemars(with = "Option<SimulateTable>")]
    _simulate: Option<IgnoredAny>,
    /// The images to load.
    #[serde(default)]
    firmware: Vec<FirmwareTable>,
    /// The control rates, by name.
    #[serde(rename = "loop", default)]
    loops: BTreeMap<String, LoopTable>,
    /// Keys for `vpil run` alone.
    #[serde(default)]
    run: RunTable,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct FirmwareTable {
    /// An ELF executable, Intel HEX or S-records, or a raw `.bin`.
    #[serde(rename = "image")]
    _image: String,
    /// The core whose own image this is. By default all share it.
    core: Option<usize>,
    /// The address of that core's vector table. By default the image's start.
    boot: Option<u32>,
}

#[derive(Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct RunTable {
    /// How long the run lasts. Plant time then counts from reset, and loops need no `steps`.
    duration: Option<Time>,
    /// The time, or the condition, from which steps are judged. By default all are.
    #[serde(rename = "judge_from")]
    _judge_from: Option<signals::Moment>,
    /// The time, or the condition, from which they no longer are.
    #[serde(rename = "judge_until")]
    _judge_until: Option<signals::Moment>,
    /// The time from reset within which the firmware must start the loops.
    start_limit: Option<Span>,
    /// A grid on which assertions see the signals.
    #[serde(rename = "interval")]
    #[schemars(with = "Option<Time>")]
    _interval: Option<IgnoredAny>,
}

/// The JSON Schema of scenario files.
pub fn schema() -> schemars::Schema {
    vpil_base::schema::of_file::<ScenarioFile>()
}

/// Reads a scenario file, applies `KEY=VALUE` overrides, and checks its version and its keys.
pub fn read_document(
    path: &Path,
    settings: impl IntoIterator<Item: AsRef<str>>,
) -> Result<Document> {
    let mut document = Document::read(path)?;
    let mut lacks_table = false;
    for setting in settings {
        document.set(setting.as_ref())?;
        lacks_table |= is_outside_tables(setting.as_ref());
    }
    document.check_version(VERSION)?;
    size::check(&document)?;
    match document.deserialize::<ScenarioFile>() {
        Ok(_) => Ok(document),
        Err(error) if lacks_table => Err(error.with_help(
            "a key starts with its table, as in platform.cores=2 or loop.main.deadline=40us",
        )),
        Err(error) => Err(error),
    }
}

/// Whether `setting` puts a single value at the top, where only `version` has one.
fn is_outside_tables(setting: &str) -> bool {
    let (key, value) = setting.split_once('=').unwrap_or_default();
    !(key.contains(['.', '[']) || key == "version" || value.trim().starts_with(['{', '[']))
}

/// A scenario, with its platform and firmware loaded.
#[derive(Clone)]
pub struct Scenario {
    pub path: PathBuf,
    pub document: Document,
    pub platform: Platform,
    pub images: Vec<Image>,
    /// The control loops, in order of their names.
    pub loops: Vec<ControlLoop>,
    /// The chip's pins on the plant's signals, if the platform has peripherals.
    pub wiring: Option<Wiring>,
    pub variables: Vec<signals::NamedVariable>,
    /// The plant time at which the run ends. With one, plant time counts from reset.
    pub duration: Option<Time>,
    pub start_limit: Cycle,
    pub limits: Limits,
    pub disturbance: Disturbance,
    pub experiment: Arc<Experiment>,
    pub traffic: Arc<Traffic>,
}

impl Scenario {
    /// Reads a scenario file, and the platform and firmware that it names. `settings` are
    /// `KEY=VALUE` overrides as `--set` takes them.
    ///
    /// The plant and the references are checked when a run starts, since the run may bring its own.
    pub fn load_with(
        path: impl AsRef<Path>,
        settings: impl IntoIterator<Item: AsRef<str>>,
    ) -> Result<Self, Error> {
        Self::load_with_devices(path, settings, Registry::default())
    }

    /// The same, with the kinds of device in `registry`.
    pub fn load_with_devices(
        path: impl AsRef<Path>,
        settings: impl IntoIterator<Item: AsRef<str>>,
        registry: Registry,
    ) -> Result<Self, Error> {
        let path = path.as_ref();
        let mut document = read_document(path, settings)?;
        let whole = document.clone();
        let file: ScenarioFile = document.deserialize()?;
        let mut platform = Platform::load_with(document.take("platform"), registry)?;
        let disturbance = Disturbance::read(&document.take("disturbance"), &mut platform)?;
        let description = &platform.description;

        let duration = file.run.duration;
        if file.loops.is_empty() && duration.is_none() {
            let cause =
                "a scenario needs a control loop, such as `[loop.main]`, or a `run.duration`";
            return Err(document.error_at(&["loop"], cause));
        }
        let mut tables = document.take("loop");
        let mut loops = Vec::new();
        let names: Vec<_> = file.loops.keys().cloned().collect();
        for (name, keys) in file.loops {
            let table = tables.take(&name);
            // A table without a pace is most likely a `--set` with a wrong name.
            let paced = ["period", "interrupt", "function"].map(|key| table.contains(&[key]));
            let others = names.iter().filter(|other| **other != name);
            let others: Vec<_> = others.map(|other| format!("`{other}`")).collect();
            let hint = |error: Error| match paced.contains(&true) || others.is_empty() {
                true => error,
                false => error.with_help(format!("or was loop {} meant?", others.join(" or "))),
            };
            let control = ControlLoop::new(name, keys, table, &platform, duration.is_some());
            loops.push(control.map_err(hint)?);
        }
        control_loop::check_together(&loops)?;
        if disturbance.delay > 0 && loops.iter().all(|it| it.binding.is_some()) {
            let cause = "cannot move the releases of loops that the firmware paces";
            return Err(whole.error_at(&["disturbance", "delay"], cause));
        }
        let wiring = Wiring::read(document.take("wiring"), &platform, &loops)?;
        platform.check_wires(&wiring.iter().flat_map(Wiring::nets).collect::<Vec<_>>())?;

        let start_limit = match file
            .run
            .start_limit
            .map(|span| span.at(description.clock.0))
        {
            None if duration.is_some() => MAX_RUN_CYCLES,
            None => START_LIMIT,
            Some(Ok(duration)) => duration.whole_cycles(),
            Some(Err(cause)) => return Err(document.error_at(&["run", "start_limit"], cause)),
        };

        if file.firmware.is_empty() {
            let cause = "a scenario needs a `[[firmware]]` table with an `image`";
            return Err(document.error_at(&["firmware"], cause));
        }
        let image = |index: usize| {
            let (FirmwareTable { core, boot, .. }, index) =
                (&file.firmware[index], index.to_string());
            if boot.is_some() && core.is_none() {
                let cause = "needs a `core`; the table that cores share is at `platform.boot`";
                return Err(document.error_at(&["firmware", &index, "boot"], cause));
            }
            let owner = core.map(|core| Owner { core, boot: *boot });
            Image::read_for(owner, &document.path_at(&["firmware", &index, "image"])?)
        };
        let images: Vec<_> = (0..file.firmware.len()).map(image).collect::<Result<_>>()?;
        binding::bind(&mut loops, &images)?;
        Ok(Self {
            path: path.to_owned(),
            variables: signals::NamedVariable::read_all(&whole, &images)?,
            images,
            document,
            traffic: Arc::new(Traffic::read(&whole, &platform)?),
            platform,
            loops,
            wiring,
            duration,
            start_limit,
            limits: file.limits.check(&whole)?,
            disturbance,
            experiment: Arc::new(Experiment::read(&whole, Command::Run)?),
        })
    }

    /// The timebase at the platform's `clock`.
    pub fn timebase(&self) -> Timebase {
        let durations = |control: &ControlLoop| [control.period, control.deadline];
        let durations = self.loops.iter().flat_map(durations);
        let durations = durations.chain(self.loops.iter().filter_map(|it| it.phase));
        let interval = self.wiring.as_ref().map(|wiring| wiring.interval);
        Timebase::new(self.platform.description.clock.0, durations.chain(interval))
    }

    /// Finds the firmware's variable `name`, which is spelt as a `symbol` is, and the core that
    /// sees it. An error is a sentence.
    pub fn variable(&self, name: &str) -> Result<(Variable, usize), String> {
        binding::find_variable(&self.images, name)
    }

    /// Every file that a run reads.
    pub fn files(&self) -> Vec<&Path> {
        let mut files = vec![self.path.as_path()];
        files.extend(self.platform.files());
        files.extend(self.images.iter().map(Image::path));
        files.extend(self.experiment.files());
        for reference in self.loops.iter().flat_map(|control| &control.reference) {
            if let Source::Csv(path) = &reference.source {
                files.push(path);
            }
        }
        files
    }
}
