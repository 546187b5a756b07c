//! A signal over time, from two columns of a CSV file.

use std::path::Path;

use vpil_base::error::{Error, Result};

use super::heading::Heading;
use super::numbers::Numbers;
use super::rows::Rows;
use super::units::{SEQUENCE, Scale, split_unit, time_scale};

/// The most points in all stimuli together. They are held in memory.
pub const MAX_POINTS: usize = 10_000_000;

/// Points of time in seconds and value: at least one, all finite, and in order of time.
///
/// A row without a value is left out, as another loop's row in a file from `--csv` is.
/// `room` is what earlier series have left of [`MAX_POINTS`].
pub fn read_series(
    path: &Path,
    time: &str,
    column: &str,
    room: &mut usize,
) -> Result<Vec<[f64; 2]>> {
    let wanted = [time, column].map(str::to_owned);
    let heading = Heading::find(path, &wanted, &wanted)?;
    let mut rows = heading.open(path)?;
    let find = |name| find_column(&heading, name, &rows);
    let [time_at, value_at] = [find(time)?, find(column)?];
    let mut numbers = heading.numbers();
    heading.pass_units(&mut rows)?;
    let time_base = TimeBase::of(&heading, time_at, &rows, &mut numbers)?;
    let scale = heading.value_scale(value_at);
    let mut points: Vec<[f64; 2]> = Vec::new();
    while rows.advance()? {
        heading.check_width(&rows)?;
        if rows.cell(value_at).is_empty() {
            continue;
        }
        let point = [
            time_base.seconds(finite(&rows, &mut numbers, time_at, time)?),
            scale.apply(finite(&rows, &mut numbers, value_at, column)?),
        ];
        if !point.iter().all(|it| it.is_finite()) {
            return Err(rows.error("a number is too large for its unit"));
        }
        if points.last().is_some_and(|last| point[0] < last[0]) {
            return Err(rows.error("the time is earlier than in the row before"));
        }
        let full = || {
            rows.error(format!(
                "all stimuli together have at most {MAX_POINTS} rows"
            ))
        };
        *room = room.checked_sub(1).ok_or_else(full)?;
        if points.len() == points.capacity() {
            // Doubling alone would ask for 256 MiB on the way to the limit.
            points.reserve_exact(points.len().min(*room) + 1);
        }
        points.push(point);
    }
    numbers.check_certain(path)?;
    if points.is_empty() {
        let cause = format!("the column `{column}` has no values");
        return Err(Error::in_file(path, cause));
    }
    Ok(points)
}

/// The column called `name`. The default name, `time`, also finds a lone `TIME` or `Time (ms)`.
fn find_column(heading: &Heading, name: &str, rows: &Rows) -> Result<usize> {
    let is_alike = |&column: &usize| {
        let (quantity, unit) = split_unit(&heading.cells[column]);
        name == "time"
            && quantity.eq_ignore_ascii_case(name)
            && unit.is_none_or(|it| time_scale(it).is_some())
    };
    let alike = Vec::from_iter((0..heading.cells.len()).filter(is_alike));
    match (heading.column(name, rows)?, &alike[..]) {
        (Some(column), _) | (None, &[column]) => Ok(column),
        _ => heading.require(name, "", rows),
    }
}

/// How the numbers in a time column become seconds.
enum TimeBase {
    Unit(Scale),
    /// The column counts samples, and the row of units has the first one's time and their interval.
    Samples {
        start: f64,
        increment: f64,
    },
}

impl TimeBase {
    /// `rows` stands at the row of units, or at the heading if there is none.
    fn of(heading: &Heading, column: usize, rows: &Rows, numbers: &mut Numbers) -> Result<Self> {
        let name = &heading.cells[column];
        let below = heading.units.get(column).filter(|it| !it.is_empty());
        if below.is_some_and(|it| it == SEQUENCE) {
            let mut read = |name| finite(rows, numbers, heading.require(name, "", rows)?, name);
            let (start, increment) = (read("Start")?, read("Increment")?);
            return Ok(Self::Samples { start, increment });
        }
        let scale = |unit: &str| {
            let cause = format!("the column `{name}` is in `{unit}`, which is not a unit of time");
            let help = "give times in s, ms, us, ns, ps, min or h, as in `time (ms)`";
            time_scale(unit).ok_or_else(|| rows.error(cause).with_help(help))
        };
        let named = split_unit(name).1.map(scale).transpose()?;
        match (named, below.map(|it| scale(it)).transpose()?) {
            (Some(one), Some(other)) if one != other => Err(rows.error(format!(
                "this row gives the column `{name}` another unit than its name does"
            ))),
            (one, other) => Ok(Self::Unit(one.or(other).unwrap_or(Scale::ONE))),
        }
    }

    fn seconds(&self, number: f64) -> f64 {
        match *self {
            Self::Unit(scale) => scale.apply(number),
            Self::Samples { start, increment } => start + number * increment,
        }
    }
}

fn finite(rows: &Rows, numbers: &mut Numbers, column: usize, name: &str) -> Result<f64> {
    let value = numbers.read(rows, column, name)?;
    match value.is_finite() {
        true => Ok(value),
        false => Err(rows.error(format!("the column `{name}` must be finite, not {value}"))),
    }
}
