//! Finds a CSV file's delimiter and its heading, below any title.

use std::path::Path;

use super::rows::Rows;
use crate::error::{Error, Result};
use crate::report::steps::{LOOP_COLUMN, STEP_COLUMN};

/// A file with one column counts as separated by the first, so that its commas are decimal marks.
const DELIMITERS: [u8; 3] = [b';', b',', b'\t'];

/// The heading is among this many rows that are not blank.
const SEARCHED_ROWS: usize = 30;

pub(super) struct Heading {
    pub delimiter: u8,
    /// Its position among the rows that are not blank.
    pub row: usize,
    pub cells: Vec<String>,
}

impl Heading {
    /// Finds the first of the widest rows that have the most of the `wanted` columns.
    ///
    /// A cell that differs from a column's name only in case takes that name, unless it is one of
    /// the plant's `signals`: `M` and `m` may well be two.
    pub fn find(path: &Path, wanted: &[String], signals: &[String]) -> Result<Self> {
        let name = |cell: &str| {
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
                let cells = (0..rows.width()).map(|column| name(&rows.cell(column)));
                let candidate = Self {
                    delimiter,
                    row,
                    cells: cells.collect(),
                };
                let merit = candidate.merit(wanted);
                if best.as_ref().is_none_or(|(best, _)| merit > *best) {
                    best = Some((merit, candidate));
                }
            }
        }
        let (_, heading) = best.ok_or_else(|| Error::in_file(path, "is empty"))?;
        Ok(heading)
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
