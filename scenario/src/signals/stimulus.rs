//! The `[[stimulus]]` tables. The module `recording` reads the CSV files that they name.

use std::path::PathBuf;

use schemars::JsonSchema;
use serde::Deserialize;
use vpil_base::error::Result;

use super::Command;
use super::wave::{Tone, Wave};
use crate::document::Document;
use crate::recording::read_series;
use crate::time::{Time, Window};

/// In hertz. The limit keeps a slip of units from making a run endless.
const MAX_FREQUENCY: f64 = 1e7;

const SHAPES: [&str; 6] = ["constant", "step", "ramp", "sines", "points", "csv"];

/// Keys that go only with some shapes.
const OPTIONS: [(&str, &[&str]); 5] = [
    ("from", &["sines"]),
    ("to", &["sines"]),
    ("column", &["csv"]),
    ("time_column", &["csv"]),
    ("interpolation", &["points", "csv"]),
];

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct StimulusTable {
    /// An input of the plant, or a new signal such as a setpoint.
    signal: String,
    /// Applies it under this command alone.
    only: Option<Command>,
    /// A value that holds throughout.
    constant: Option<f64>,
    /// A jump from one value to another.
    step: Option<StepTable>,
    /// A straight line from one value to another.
    ramp: Option<RampTable>,
    /// A sum of sines.
    sines: Option<Vec<Tone>>,
    /// Pairs of `[time, value]`. Two at one time make a jump.
    points: Option<Vec<(Time, f64)>>,
    /// A file with a point in each row.
    #[serde(rename = "csv")]
    _csv: Option<String>,
    /// When the sines begin.
    #[serde(default)]
    from: Time,
    /// When they end.
    to: Option<Time>,
    /// The file's column of values. By default the signal's name.
    column: Option<String>,
    /// Its column of seconds. By default `time`.
    time_column: Option<String>,
    /// Between points. By default `linear`.
    interpolation: Option<Interpolation>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct StepTable {
    /// The instant of the jump. By default 0.
    #[serde(default)]
    at: Time,
    /// The value before it.
    #[serde(default)]
    from: f64,
    /// The value from then on.
    to: f64,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct RampTable {
    /// When it begins. By default 0.
    #[serde(default)]
    at: Time,
    /// How long it takes.
    duration: Time,
    /// The value before it.
    #[serde(default)]
    from: f64,
    /// The value after it.
    to: f64,
}

#[derive(PartialEq, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
enum Interpolation {
    Linear,
    Hold,
}

/// A function of time that is added to a signal.
#[derive(Clone)]
pub struct Stimulus {
    pub signal: String,
    pub only: Option<Command>,
    pub wave: Wave,
    pub file: Option<PathBuf>,
    /// The table that errors point at.
    pub table: Document,
}

impl Stimulus {
    /// `room` is for the rows of a CSV file.
    pub fn read(table: Document, room: &mut usize) -> Result<Self> {
        let keys: StimulusTable = table.deserialize()?;
        let file = match shape(&table)? {
            "csv" => Some(table.path_at(&["csv"])?),
            _ => None,
        };
        let wave = match &keys.sines {
            Some(tones) => sines(tones, &keys, &table)?,
            None => points(&keys, file.as_ref(), &table, room)?,
        };
        Ok(Self {
            signal: keys.signal,
            only: keys.only,
            wave,
            file,
            table,
        })
    }
}

/// The one shape that the table has.
fn shape(table: &Document) -> Result<&'static str> {
    let mut given = SHAPES.into_iter().filter(|key| table.contains(&[key]));
    let Some(shape) = given.next() else {
        let cause = format!("needs one of `{}`", SHAPES.join("`, `"));
        return Err(table.error_at(&[""; 0], cause));
    };
    if let Some(second) = given.next() {
        let cause = format!("cannot go with `{shape}`; write two stimuli, which add up");
        return Err(table.error_at(&[second], cause));
    }
    for (key, shapes) in OPTIONS {
        if table.contains(&[key]) && !shapes.contains(&shape) {
            let cause = format!("goes only with `{}`", shapes.join("` or `"));
            return Err(table.error_at(&[key], cause));
        }
    }
    Ok(shape)
}

fn sines(tones: &[Tone], keys: &StimulusTable, table: &Document) -> Result<Wave> {
    if tones.is_empty() {
        return Err(table.error_at(&["sines"], "needs at least one sine"));
    }
    for (index, tone) in tones.iter().enumerate() {
        let refuse = |key, cause| Err(table.error_at(&["sines", &index.to_string(), key], cause));
        if !(tone.frequency > 0.0 && tone.frequency <= MAX_FREQUENCY) {
            return refuse("frequency", "must be above 0, and at most 1e7 Hz");
        }
        for (key, value) in [("amplitude", tone.amplitude), ("phase", tone.phase)] {
            if !value.is_finite() {
                return refuse(key, "must be a finite number");
            }
        }
    }
    let window = Window::new(keys.from, keys.to).map_err(|cause| table.error_at(&["to"], cause))?;
    Ok(Wave::Sines(tones.to_vec(), window))
}

fn points(
    keys: &StimulusTable,
    file: Option<&PathBuf>,
    table: &Document,
    room: &mut usize,
) -> Result<Wave> {
    let joined = keys.interpolation != Some(Interpolation::Hold);
    if let Some(path) = file {
        let time = keys.time_column.as_deref().unwrap_or("time");
        let column = keys.column.as_deref().unwrap_or(&keys.signal);
        let points = read_series(path, time, column, room)?.into();
        return Ok(Wave::Points { points, joined });
    }
    let (key, points, joined) = match (keys.constant, &keys.step, &keys.ramp) {
        (Some(value), ..) => ("constant", vec![(Time(0), value)], false),
        (_, Some(step), _) => (
            "step",
            vec![(step.at, step.from), (step.at, step.to)],
            false,
        ),
        (.., Some(ramp)) => {
            let end = Time(ramp.at.0 + ramp.duration.0);
            ("ramp", vec![(ramp.at, ramp.from), (end, ramp.to)], true)
        }
        _ => ("points", keys.points.clone().unwrap_or_default(), joined),
    };
    if points.is_empty() {
        return Err(table.error_at(&[key], "needs at least one point"));
    }
    if points.iter().any(|(_, value)| !value.is_finite()) {
        return Err(table.error_at(&[key], "its values must be finite"));
    }
    if let Some(before) = points.windows(2).position(|pair| pair[1].0 < pair[0].0) {
        let key = [key, &(before + 1).to_string()];
        return Err(table.error_at(&key, "is earlier than the point before it"));
    }
    let points = points.iter().map(|&(time, value)| [time.seconds(), value]);
    let points = points.collect();
    Ok(Wave::Points { points, joined })
}
