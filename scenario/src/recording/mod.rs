//! CSV files that users supply: a loop's expected outputs, which are streamed, and stimuli.

mod heading;
mod numbers;
mod rows;
mod series;
mod units;

use std::path::Path;

use vpil_base::csv::{LOOP_COLUMN, STEP_COLUMN, signal_column, text_cell};
use vpil_base::error::{Error, Result};
use vpil_base::words::count;

use heading::Heading;
use numbers::Numbers;
use rows::Rows;

pub use series::{MAX_POINTS, read_series};

pub struct Recording {
    rows: Rows,
    numbers: Numbers,
    heading: Heading,
    /// The column of each actuator.
    columns: Vec<usize>,
    /// The column that names each row's loop, and what it holds in the rows that are wanted.
    filter: Option<(usize, String)>,
    /// The line and the loop of the first row that was left out.
    passed_over: Option<(u64, String)>,
    step_column: Option<usize>,
    next_step: u64,
    steps: u64,
}

impl Recording {
    /// Opens the file, having read it through once: a mistake in it is found before the run.
    /// `signals` are all of the plant's.
    pub fn open(
        path: &Path,
        loop_name: &str,
        actuators: &[&str],
        signals: &[String],
        steps: u64,
    ) -> Result<Self> {
        let column = |name: &&str| signal_column(name).into_owned();
        let wanted: Vec<_> = actuators.iter().map(column).collect();
        let heading = Heading::find(path, &wanted, signals)?;
        let start = || Self::start(path, &heading, loop_name, &wanted, steps);

        let mut trial = start()?;
        let mut values = vec![0.0; wanted.len()];
        (0..steps).try_for_each(|_| trial.read_step(&mut values))?;
        trial.numbers.check_certain(path)?;
        start()
    }

    fn start(
        path: &Path,
        heading: &Heading,
        loop_name: &str,
        wanted: &[String],
        steps: u64,
    ) -> Result<Self> {
        let mut rows = heading.open(path)?;
        let find = |name| heading.column(name, &rows);
        let require = |name: &String| heading.require(name, "for the actuator ", &rows);
        let columns = wanted.iter().map(require).collect::<Result<_>>()?;
        let (loop_column, step_column) = (find(LOOP_COLUMN)?, find(STEP_COLUMN)?);
        heading.pass_units(&mut rows)?;
        Ok(Self {
            numbers: heading.numbers(),
            heading: heading.clone(),
            columns,
            filter: loop_column.map(|column| (column, text_cell(loop_name).trim().into())),
            passed_over: None,
            step_column,
            next_step: 0,
            steps,
            rows,
        })
    }

    /// Reads the value of each actuator at the next step.
    pub fn read_step(&mut self, values: &mut [f64]) -> Result<()> {
        self.next_row()?;
        if let Some(column) = self.step_column {
            let (cell, expected) = (self.rows.cell(column), self.next_step);
            let whole = cell.strip_suffix(".0").or(cell.strip_suffix(",0"));
            if whole.unwrap_or(&cell).parse() != Ok(expected as f64) {
                return Err(self.explain(self.rows.error(format!(
                    "expected step {expected}, found `{cell}`: steps count from 0, with a row for each"
                ))));
            }
        }
        for (value, &column) in values.iter_mut().zip(&self.columns) {
            let number = (self.numbers).read(&self.rows, column, &self.heading.cells[column])?;
            *value = self.heading.value_scale(column).apply(number);
        }
        self.next_step += 1;
        Ok(())
    }

    /// Makes `step` the next that is read. Going back means reading the file from its start.
    pub fn seek(&mut self, step: u64) -> Result<()> {
        if step < self.next_step {
            self.rows = self.heading.open(self.rows.path())?;
            self.heading.pass_units(&mut self.rows)?;
            (self.numbers, self.next_step) = (self.heading.numbers(), 0);
        }
        while self.next_step < step {
            self.read_step(&mut [])?;
        }
        Ok(())
    }

    fn next_row(&mut self) -> Result<()> {
        while self.rows.advance()? {
            self.heading.check_width(&self.rows)?;
            let Some((column, name)) = &self.filter else {
                return Ok(());
            };
            let cell = self.rows.cell(*column);
            if cell == *name {
                return Ok(());
            }
            if self.passed_over.is_none() {
                self.passed_over = Some((self.rows.line(), cell.into_owned()));
            }
        }
        let which = match &self.filter {
            Some((_, name)) => format!(" with `{name}` in the column `{LOOP_COLUMN}`"),
            None => String::new(),
        };
        let (rows, steps) = (count(self.next_step, "row"), count(self.steps, "step"));
        let cause = format!("the file ends after {rows}{which}, and the loop has {steps}");
        Err(self.explain(Error::in_file(self.rows.path(), cause)))
    }

    /// Adds where a missing row may have gone.
    fn explain(&self, error: Error) -> Error {
        self.passed_over.iter().fold(error, |error, (line, name)| {
            error.with_note(format!(
                "line {line} was left out, as a row of a loop `{name}`"
            ))
        })
    }
}

#[cfg(test)]
mod tests;
