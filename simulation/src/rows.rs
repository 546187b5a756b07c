//! The CSV file with a row for each instant of a grid: that of `vpil simulate`, or of a recording.

use std::io::Write;
use std::path::Path;

use vpil_base::csv::{csv_failure, text_cell};
use vpil_base::error::Result;
use vpil_base::words::Number;

const TIME_COLUMN: &str = "time";

pub struct RowWriter<'a> {
    out: csv::Writer<Box<dyn Write + 'a>>,
    name: &'a Path,
    /// The signal in each column after the time.
    columns: Vec<usize>,
}

impl<'a> RowWriter<'a> {
    /// Writes the heading. Errors call the sink `name`.
    pub fn new(
        sink: impl Write + 'a,
        name: &'a Path,
        signals: &[String],
        is_shown: impl Fn(&String) -> bool,
    ) -> Result<Self> {
        let shown = (0..signals.len()).filter(|&at| is_shown(&signals[at]));
        let columns: Vec<_> = shown.collect();
        let headings = columns.iter().map(|&at| match signals[at].as_str() {
            TIME_COLUMN => format!("plant.{TIME_COLUMN}").into(),
            other => text_cell(other),
        });
        let heading = [TIME_COLUMN.into()].into_iter().chain(headings);
        let mut out = csv::Writer::from_writer(Box::new(sink) as Box<dyn Write>);
        let written = out.write_record(heading.map(|cell| cell.into_owned()));
        written.map_err(|error| csv_failure(name, error))?;
        Ok(Self { out, name, columns })
    }

    pub fn write(&mut self, time: f64, signals: &[f64]) -> Result<()> {
        let values = self.columns.iter().map(|&at| signals[at]);
        let cells = [time].into_iter().chain(values);
        let written = (self.out).write_record(cells.map(|value| Number(value).to_string()));
        written.map_err(|error| csv_failure(self.name, error))
    }

    pub fn flush(&mut self) -> Result<()> {
        (self.out.flush()).map_err(|error| csv_failure(self.name, error.into()))
    }
}
