//! A step, and the columns and cells that show it in CSV.

use std::borrow::Cow;
use std::fmt::{self, Display};
use std::io;
use std::path::Path;

use crate::error::{Error, printable};
use crate::output::write_failure;

/// The column that names a row's loop.
pub(crate) const LOOP_COLUMN: &str = "loop";
/// The column that numbers a row's step.
pub(crate) const STEP_COLUMN: &str = "step";
pub(crate) const FIXED_COLUMNS: [&str; 5] = [LOOP_COLUMN, STEP_COLUMN, "time", "cycles", "missed"];

/// A user's name as a cell that neither a spreadsheet nor a terminal acts on.
pub(crate) fn text_cell(name: &str) -> Cow<'_, str> {
    let name = printable(name);
    match name.trim_start().starts_with(['=', '+', '-', '@']) {
        true => format!("'{name}").into(),
        false => name,
    }
}

/// The heading of a signal's column.
pub(crate) fn signal_column(name: &str) -> Cow<'_, str> {
    match FIXED_COLUMNS.contains(&name) {
        true => format!("plant.{name}").into(),
        false => text_cell(name),
    }
}

/// The fewest digits that read back as the same `f64`.
pub(crate) struct Number(pub f64);

impl Display for Number {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        match self.0 == 0.0 || (1e-6..1e16).contains(&self.0.abs()) {
            true => write!(formatter, "{}", self.0),
            false => write!(formatter, "{:e}", self.0),
        }
    }
}

/// A completed step. Signals are in the plant's units.
pub(crate) struct Step<'a> {
    pub number: u64,
    /// The plant time of its release, in seconds.
    pub time: f64,
    pub cycles: u64,
    pub missed: bool,
    pub sensors: &'a [f64],
    pub actuators: &'a [f64],
}

/// The error for a row that could not be written to the output `name`.
pub(crate) fn csv_failure(name: &Path, error: csv::Error) -> Error {
    let error = match error.into_kind() {
        csv::ErrorKind::Io(error) => error,
        other => io::Error::other(format!("{other:?}")),
    };
    write_failure(name, error)
}
