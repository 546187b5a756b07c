//! The keys of the model `fmu`.

use std::fmt;
use std::path::PathBuf;

use schemars::JsonSchema;
use serde::Deserialize;
use serde::de::{self, Deserializer, MapAccess, SeqAccess, Visitor};
use vpil_base::error::Result;
use vpil_base::output::{is_command, shield_stdout};
use vpil_base::words::suggest;
use vpil_plant::{Fmu, FmuError, FmuParameters, FmuValue};

use crate::document::Document;
use crate::time::Time;

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct FmuTable {
    #[serde(rename = "model")]
    _model: String,
    /// The `.fmu` file.
    #[serde(rename = "file")]
    _file: String,
    /// Parameters and start values, by variable name.
    #[schemars(with = "Option<serde_json::Map<String, serde_json::Value>>")]
    parameters: Option<Setting>,
    /// Further variables to offer as outputs.
    #[serde(default)]
    outputs: Vec<String>,
    /// The communication step. By default the interval, or the shortest period.
    step: Option<Time>,
    /// The stop time that the FMU is told. By default the duration of `vpil simulate`, and none in a run.
    stop_time: Option<Time>,
    /// Saves an FMI 2 FMU's state before each step, to retry one that it discards. On by default.
    retry: Option<bool>,
    /// For the FMU's own solver. By default that of its default experiment.
    tolerance: Option<f64>,
    /// Shows all of the FMU's logging on standard error.
    #[serde(default)]
    log: bool,
}

/// `mass.m = 2` makes a table within a table, and means the same as `"mass.m" = 2`.
enum Setting {
    Value(FmuValue),
    /// In the order written.
    Table(Vec<(String, Setting)>),
}

pub(super) fn is_fmu(table: &Document) -> bool {
    let model = table.section(&["model"]);
    model.is_some_and(|model| model.deserialize::<String>().is_ok_and(|it| it == "fmu"))
}

/// The tables of the scenario's plants that are FMUs.
fn fmu_tables(scenario: &Document) -> Vec<Document> {
    let plants = scenario.clone().take("plants");
    let members = plants.keys().filter_map(|name| plants.section(&[name]));
    let tables = members.chain(scenario.section(&["plant"]));
    tables.filter(is_fmu).collect()
}

pub fn has_fmu(scenario: &Document) -> bool {
    !fmu_tables(scenario).is_empty()
}

/// Those of the FMUs' files that exist.
pub fn fmu_files(scenario: &Document) -> Vec<PathBuf> {
    let file = |table: Document| table.path_at(&["file"]).ok();
    fmu_tables(scenario).into_iter().filter_map(file).collect()
}

/// The communication step in a table's `step`, in seconds.
pub(super) fn step_in(table: &Document, step: Option<Time>) -> Result<Option<f64>> {
    match step.map(Time::seconds) {
        Some(..1e-9) => Err(table.error_at(&["step"], "must be at least 1 ns")),
        step => Ok(step),
    }
}

/// Loads the FMU of a plant's table.
pub(super) fn build(
    table: &Document,
    usual_step: Option<f64>,
    stop_time: Option<f64>,
) -> Result<Fmu> {
    let keys: FmuTable = table.deserialize()?;
    if keys.tolerance.is_some_and(|it| !(it > 0.0 && it < 1.0)) {
        return Err(table.error_at(&["tolerance"], "must be above 0 and below 1"));
    }
    let stop_time = keys.stop_time.map(Time::seconds).or(stop_time);
    if stop_time.is_some_and(|it| it < 1e-9) {
        return Err(table.error_at(&["stop_time"], "must be at least 1 ns"));
    }
    let mut settings = Vec::new();
    match keys.parameters {
        Some(Setting::Value(_)) => return Err(table.error_at(&["parameters"], "expected a table")),
        Some(all) => all.flatten(vec!["parameters".to_owned()], &mut settings),
        None => {}
    }
    let (places, values): (Vec<_>, Vec<_>) = settings.into_iter().unzip();
    let names = places.iter().map(|place| place[1..].join("."));
    let wanted = FmuParameters {
        file: table.path_at(&["file"])?,
        parameters: names.zip(values).collect(),
        outputs: keys.outputs,
        step: step_in(table, keys.step)?,
        usual_step,
        stop_time,
        retry: keys.retry.unwrap_or(true),
        tolerance: keys.tolerance,
        log: keys.log,
        print_warnings: is_command(),
    };
    if is_command() {
        shield_stdout();
        Fmu::allow_exit();
    }
    Fmu::new(&wanted).map_err(|error| match error {
        FmuError::File(cause) => {
            table.error_at(&["file"], format!("{} {cause}", wanted.file.display()))
        }
        FmuError::Step(cause) => table.error_at(&["step"], cause),
        FmuError::Value(at, cause) => table.error_at(&places[at], cause),
        FmuError::UnknownParameter(at, known) => {
            let name = &wanted.parameters[at].0;
            let cause = format!("the FMU has no variable `{name}`; {}", suggest(name, known));
            table.error_at(&places[at], cause)
        }
        FmuError::UnknownOutput(at, known) => {
            let name = &wanted.outputs[at];
            let hint = suggest(name, known);
            let cause = format!("the FMU has no number `{name}` that can be an output; {hint}");
            table.error_at(&["outputs", &at.to_string()], cause)
        }
    })
}

impl Setting {
    /// Adds each value to `all`, with its key.
    fn flatten(self, key: Vec<String>, all: &mut Vec<(Vec<String>, FmuValue)>) {
        match self {
            Self::Value(value) => all.push((key, value)),
            Self::Table(entries) => {
                for (name, setting) in entries {
                    setting.flatten([&key[..], &[name]].concat(), all);
                }
            }
        }
    }
}

impl<'de> Deserialize<'de> for Setting {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(AnySetting)
    }
}

struct AnySetting;

impl<'de> Visitor<'de> for AnySetting {
    type Value = Setting;

    fn expecting(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str("a value for the FMU")
    }

    fn visit_bool<E>(self, truth: bool) -> Result<Setting, E> {
        Ok(Setting::Value(FmuValue::Truth(truth)))
    }

    fn visit_f64<E>(self, number: f64) -> Result<Setting, E> {
        Ok(Setting::Value(FmuValue::Number(number)))
    }

    fn visit_i64<E: de::Error>(self, number: i64) -> Result<Setting, E> {
        self.visit_i128(number.into())
    }

    fn visit_u64<E: de::Error>(self, number: u64) -> Result<Setting, E> {
        self.visit_i128(number.into())
    }

    fn visit_i128<E: de::Error>(self, number: i128) -> Result<Setting, E> {
        match number as f64 as i128 == number {
            true => self.visit_f64(number as f64),
            false => Err(E::custom("a whole number beyond 2^53 would lose digits")),
        }
    }

    fn visit_str<E>(self, text: &str) -> Result<Setting, E> {
        Ok(Setting::Value(FmuValue::Text(text.to_owned())))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<Setting, A::Error> {
        let mut values = Vec::new();
        while let Some(item) = items.next_element()? {
            match item {
                Setting::Value(value) => values.push(value),
                Setting::Table(_) => return Err(de::Error::custom("an array cannot hold tables")),
            }
        }
        Ok(Setting::Value(FmuValue::List(values)))
    }

    fn visit_map<A: MapAccess<'de>>(self, mut entries: A) -> Result<Setting, A::Error> {
        let entries = std::iter::from_fn(|| entries.next_entry().transpose());
        entries.collect::<Result<_, _>>().map(Setting::Table)
    }
}
