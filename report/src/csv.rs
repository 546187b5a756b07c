//! The CSV files of a run, written as it goes: a row for each step, or for each sample of its recording.

use std::borrow::Cow;
use std::fmt::{Display, Write as _};
use std::io::{self, Write};
use std::path::Path;

use vpil_base::csv::{FIXED_COLUMNS, csv_failure, signal_column, text_cell};
use vpil_base::error::{Error, Result};
use vpil_base::words::Number;
use vpil_platform::{Cycle, Machine};
use vpil_results::{Report, Step};
use vpil_scenario::{ControlLoop, Scenario};
use vpil_simulation::{EndedStep, Observer, RowWriter, Status};

/// Writes a row for each step of the simulation that it observes.
pub struct StepWriter<'a> {
    out: csv::Writer<&'a mut dyn Write>,
    name: &'a Path,
    layouts: Vec<LoopColumns>,
    cell: String,
}

/// The rows of one loop.
struct LoopColumns {
    name: String,
    /// For each signal column, a position among the loop's sensors followed by its actuators.
    columns: Vec<Option<usize>>,
}

impl<'a> StepWriter<'a> {
    /// Errors call the sink `name`.
    pub fn new(sink: &'a mut dyn Write, name: &'a Path) -> Self {
        Self {
            out: csv::Writer::from_writer(sink),
            name,
            layouts: Vec::new(),
            cell: String::new(),
        }
    }

    /// Writes the heading: every loop's sensors, then every loop's actuators, each signal once.
    fn write_heading(&mut self, loops: &[ControlLoop]) -> Result<()> {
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
            LoopColumns {
                name: text_cell(&control.name).into_owned(),
                columns: names.iter().map(position).collect(),
            }
        };
        self.layouts = loops.iter().map(layout).collect();
        let signals = names.iter().map(|name| signal_column(name).into_owned());
        let heading = FIXED_COLUMNS.map(String::from).into_iter().chain(signals);
        self.out
            .write_record(heading)
            .map_err(|error| self.failure(error))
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

impl Observer for StepWriter<'_> {
    fn start(&mut self, scenario: &Scenario, _: &mut Machine, _: &dyn Status) -> Result<()> {
        self.write_heading(&scenario.loops)
    }

    fn step(&mut self, ended: &EndedStep) -> Result<()> {
        self.write_row(ended.index, &ended.step)
            .map_err(|error| self.failure(error))
    }

    fn finish(mut self: Box<Self>, _: Cow<Machine>, _: &dyn Status, _: &mut Report) -> Result<()> {
        self.out.flush().map_err(|error| self.failure(error.into()))
    }
}

/// Writes the recording of the simulation that it observes.
struct RecordWriter<'a> {
    /// The sink moves into `rows` once the columns are known.
    sink: Option<&'a mut dyn Write>,
    name: &'a Path,
    rows: Option<RowWriter<'a>>,
}

impl<'a> RecordWriter<'a> {
    /// Errors call the sink `name`.
    pub fn new(sink: &'a mut dyn Write, name: &'a Path) -> Self {
        Self {
            sink: Some(sink),
            name,
            rows: None,
        }
    }
}

impl Observer for RecordWriter<'_> {
    fn start(&mut self, _: &Scenario, _: &mut Machine, status: &dyn Status) -> Result<()> {
        if let Some((sink, signals)) = self.sink.take().zip(status.recorded_signals()) {
            self.rows = Some(RowWriter::new(sink, self.name, signals, |_| true)?);
        }
        Ok(())
    }

    fn record(&mut self, seconds: f64, _: Cycle, values: &[f64]) -> Result<()> {
        self.rows
            .iter_mut()
            .try_for_each(|rows| rows.write(seconds, values))
    }

    fn finish(mut self: Box<Self>, _: Cow<Machine>, _: &dyn Status, _: &mut Report) -> Result<()> {
        self.rows.iter_mut().try_for_each(RowWriter::flush)
    }
}

/// The writer behind `--csv`: of the scenario's recording if it has one, or else of its steps.
pub fn csv_writer<'a>(
    scenario: &Scenario,
    sink: &'a mut dyn Write,
    name: &'a Path,
) -> Box<dyn Observer + 'a> {
    match scenario.experiment.schedule.record {
        Some(_) => Box::new(RecordWriter::new(sink, name)),
        None => Box::new(StepWriter::new(sink, name)),
    }
}
