//! The CSV file with a row for each step, written as the run goes.

use std::fmt::{Display, Write as _};
use std::io::{self, Write};
use std::path::Path;

use vpil_base::csv::{FIXED_COLUMNS, csv_failure, signal_column, text_cell};
use vpil_base::error::{Error, Result};
use vpil_base::words::Number;
use vpil_results::Step;
use vpil_scenario::ControlLoop;

pub(super) struct StepWriter<'a> {
    out: csv::Writer<&'a mut dyn Write>,
    name: &'a Path,
    layouts: Vec<Layout>,
    cell: String,
}

/// The rows of one loop.
struct Layout {
    name: String,
    /// For each signal column, a position among the loop's sensors followed by its actuators.
    columns: Vec<Option<usize>>,
}

impl<'a> StepWriter<'a> {
    /// Writes the heading: every loop's sensors, then every loop's actuators, each signal once.
    /// Errors call the sink `name`.
    pub fn new(sink: &'a mut dyn Write, name: &'a Path, loops: &[ControlLoop]) -> Result<Self> {
        let sensors = loops.iter().flat_map(|control| &control.sensors);
        let actuators = loops.iter().flat_map(|control| &control.actuators);
        let mut names = Vec::new();
        for signal in sensors.chain(actuators) {
            if !names.contains(&&signal.name) {
                names.push(&signal.name);
            }
        }
        let layout = |control: &ControlLoop| {
            let signals = || control.sensors.iter().chain(&control.actuators);
            let position = |name: &&String| signals().position(|signal| signal.name == **name);
            Layout {
                name: text_cell(&control.name).into_owned(),
                columns: names.iter().map(position).collect(),
            }
        };
        let mut writer = Self {
            out: csv::Writer::from_writer(sink),
            name,
            layouts: loops.iter().map(layout).collect(),
            cell: String::new(),
        };
        let signals = names.iter().map(|name| signal_column(name).into_owned());
        let heading = FIXED_COLUMNS.map(String::from).into_iter().chain(signals);
        let written = writer.out.write_record(heading);
        written.map_err(|error| writer.failure(error))?;
        Ok(writer)
    }

    /// Writes a step of the loop at `index`.
    pub fn write(&mut self, index: usize, step: &Step) -> Result<()> {
        self.write_row(index, step)
            .map_err(|error| self.failure(error))
    }

    pub fn flush(&mut self) -> Result<()> {
        self.out.flush().map_err(|error| self.failure(error.into()))
    }

    fn write_row(&mut self, index: usize, step: &Step) -> csv::Result<()> {
        let layout = &self.layouts[index];
        let mut put = |value: &dyn Display| {
            self.cell.clear();
            write!(self.cell, "{value}").map_err(io::Error::other)?;
            self.out.write_field(&self.cell)
        };
        put(&layout.name)?;
        put(&step.number)?;
        put(&Number(step.time))?;
        put(&step.cycles)?;
        put(&u8::from(step.missed))?;
        for column in &layout.columns {
            match column.and_then(|at| step.sensors.iter().chain(step.actuators).nth(at)) {
                Some(&value) => put(&Number(value))?,
                None => put(&"")?,
            }
        }
        self.out.write_record([""; 0])
    }

    fn failure(&self, error: csv::Error) -> Error {
        csv_failure(self.name, error)
    }
}
