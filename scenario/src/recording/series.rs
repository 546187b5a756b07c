//! A signal over time, from two columns of a CSV file.

use std::path::Path;

use vpil_base::error::{Error, Result};

use super::heading::Heading;
use super::numbers::Numbers;
use super::rows::Rows;

/// The most points in all stimuli together. They are held in memory.
pub const MAX_POINTS: usize = 10_000_000;

/// Points of time and value: at least one, all finite, and in order of time.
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
    let require = |name| heading.require(name, "", &rows);
    let [time_at, value_at] = [require(time)?, require(column)?];
    let mut numbers = heading.numbers();
    let mut points: Vec<[f64; 2]> = Vec::new();
    while rows.advance()? {
        heading.check_width(&rows)?;
        if rows.cell(value_at).is_empty() {
            continue;
        }
        let point = [
            finite(&rows, &mut numbers, time_at, time)?,
            finite(&rows, &mut numbers, value_at, column)?,
        ];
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

fn finite(rows: &Rows, numbers: &mut Numbers, column: usize, name: &str) -> Result<f64> {
    let value = numbers.read(rows, column, name)?;
    match value.is_finite() {
        true => Ok(value),
        false => Err(rows.error(format!("the column `{name}` must be finite, not {value}"))),
    }
}
