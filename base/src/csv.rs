//! The columns and cells of the CSV files that vpil writes, and reads back as recordings.

use std::borrow::Cow;
use std::io;
use std::path::Path;

use crate::error::{Error, printable};
use crate::output::write_failure;

/// The column that names a row's loop.
pub const LOOP_COLUMN: &str = "loop";
/// The column that numbers a row's step.
pub const STEP_COLUMN: &str = "step";
pub const FIXED_COLUMNS: [&str; 5] = [LOOP_COLUMN, STEP_COLUMN, "time", "cycles", "missed"];

/// A user's name as a cell that neither a spreadsheet nor a terminal acts on.
pub fn text_cell(name: &str) -> Cow<'_, str> {
    let name = printable(name);
    match name.trim_start().starts_with(['=', '+', '-', '@']) {
        true => format!("'{name}").into(),
        false => name,
    }
}

/// The heading of a signal's column.
pub fn signal_column(name: &str) -> Cow<'_, str> {
    match FIXED_COLUMNS.contains(&name) {
        true => format!("plant.{name}").into(),
        false => text_cell(name),
    }
}

/// The error for a row that could not be written to the output `name`.
pub fn csv_failure(name: &Path, error: csv::Error) -> Error {
    let error = match error.into_kind() {
        csv::ErrorKind::Io(error) => error,
        other => io::Error::other(format!("{other:?}")),
    };
    write_failure(name, error)
}
