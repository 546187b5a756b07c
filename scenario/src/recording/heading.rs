//! Finds a CSV file's delimiter and its heading, below any title.

use std::path::Path;

use vpil_base::csv::{LOOP_COLUMN, STEP_COLUMN};
use vpil_base::error::{Error, Result};
use vpil_base::words::suggest;

use super::numbers::Numbers;
use super::rows::Rows;
use super::units::{Scale, is_row_of_units, probe_scale};

/// A file with one column counts as separated by the first, so that its commas are decimal marks.
const DELIMITERS: [u8; 3] = [b';', b',', b'\t'];

/// The heading is among this many rows that are not blank.
const SEARCHED_ROWS: usize = 30;

const MAX_COLUMNS: usize = 100_000;

#[derive(Clone)]
pub(super) struct Heading {
    pub delimiter: u8,
    /// Its position among the rows that are not blank.
    pub row: usize,
    pub cells: Vec<String>,
    /// The row of units under it, which is empty if the file has none.
    pub units: Vec<String>,
}

impl Heading {
    /// Finds the first of the widest rows that have the most of the `wanted` columns.
    ///
    /// A cell that differs from a column's name only in case takes that name, unless it is one of
    /// the plant's `signals`: `M` and `m` may well be two.
    pub fn find(path: &Path, wanted: &[String], signals: &[String]) -> Result<Self> {
        let name = |cell: &str| {
            // NumPy and Octave write the heading as a comment.
            let bare = cell.trim_start_matches(['#', '%', ' ']);
            let cell = if wanted.iter().any(|it| it == cell) {
                cell
            } else {
                bare
            };
            let known = wanted.iter().map(String::as_str);
            let mut known = known.chain([LOOP_COLUMN, STEP_COLUMN]);
            let alike = known.find(|name| name.eq_ignore_ascii_case(cell));
            let is_signal = signals.iter().any(|signal| signal == cell);
            alike.filter(|_| !is_signal).unwrap_or(cell).to_owned()
        };
        let mut best = None;
        for delimiter in DELIMITERS {
            let mut rows = Rows::open(path, delimiter)?;
            for row in 0..SEARCHED_ROWS {
                if !rows.advance()? {
                    break;
                }
                if rows.width() > MAX_COLUMNS {
                    return Err(rows.error(format!("there are more than {MAX_COLUMNS} columns")));
                }
                let cells = (0..rows.width()).map(|column| name(&rows.cell(column)));
                let candidate = Self {
                    delimiter,
                    row,
                    cells: cells.collect(),
                    units: Vec::new(),
                };
                let merit = candidate.merit(wanted);
                if best.as_ref().is_none_or(|(best, _)| merit > *best) {
                    best = Some((merit, candidate));
                }
            }
        }
        let (_, mut heading) = best.ok_or_else(|| Error::in_file(path, "is empty"))?;
        let mut rows = heading.open(path)?;
        if rows.advance()? {
            let cells = Vec::from_iter((0..rows.width()).map(|it| rows.cell(it).into_owned()));
            if is_row_of_units(&cells) {
                heading.units = cells;
            }
        }
        Ok(heading)
    }

    /// Moves `rows` from the heading to its row of units, if it has one.
    pub fn pass_units(&self, rows: &mut Rows) -> Result<()> {
        if !self.units.is_empty() {
            rows.advance()?;
        }
        Ok(())
    }

    /// An oscilloscope chooses between `V` and `mV` by its range, so a row of units scales the values.
    pub fn value_scale(&self, column: usize) -> Scale {
        let unit = self.units.get(column);
        unit.and_then(|it| probe_scale(it)).unwrap_or(Scale::ONE)
    }

    /// The file's rows, standing at the heading.
    pub fn open(&self, path: &Path) -> Result<Rows> {
        let mut rows = Rows::open(path, self.delimiter)?;
        for _ in 0..=self.row {
            rows.advance()?;
        }
        Ok(rows)
    }

    /// A reader for the numbers below it.
    pub fn numbers(&self) -> Numbers {
        let semicolons = self.delimiter == b';' && self.cells.len() > 1;
        Numbers::new(if semicolons { ',' } else { '.' })
    }

    pub fn column(&self, name: &str, rows: &Rows) -> Result<Option<usize>> {
        let mut found = (0..self.cells.len()).filter(|&at| self.cells[at] == name.trim());
        match (found.next(), found.next()) {
            (column, None) => Ok(column),
            _ => Err(rows.error(format!("the heading has several columns `{name}`"))),
        }
    }

    /// A column that must be there. An error has `role` before its name.
    pub fn require(&self, name: &str, role: &str, rows: &Rows) -> Result<usize> {
        let hint = || suggest(name, &self.cells);
        let missing = || rows.error(format!("there is no column {role}`{name}`; {}", hint()));
        self.column(name, rows)?.ok_or_else(missing)
    }

    /// Refuses a present row that is wider than the heading.
    pub fn check_width(&self, rows: &Rows) -> Result<()> {
        let (width, headed) = (rows.width(), self.cells.len());
        if width > headed {
            return Err(rows.error(format!(
                "this row has {width} cells and the heading {headed}; \
                 does a number have a comma in it?"
            )));
        }
        Ok(())
    }

    /// Among rows with none of the columns, the one with the most words is blamed for that.
    fn merit(&self, wanted: &[String]) -> (usize, usize) {
        let is_word = |cell: &&String| cell.starts_with(char::is_alphabetic);
        match wanted.iter().filter(|it| self.cells.contains(it)).count() {
            0 => (0, self.cells.iter().filter(is_word).count()),
            present => (present, self.cells.len()),
        }
    }
}
