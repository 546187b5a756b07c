//! Numbers with a decimal point or a decimal comma, where the file shows which it uses.

use std::path::Path;

use vpil_base::error::{Error, Result};

use super::rows::Rows;

/// Reads one file's numbers, and gathers what they show of its decimal mark.
pub(super) struct Numbers {
    /// The mark that such a file has unless its numbers show otherwise.
    customary: char,
    /// The mark in the numbers so far.
    mark: Option<char>,
    /// The first number with that mark and its line, while every one could be grouped thousands.
    doubt: Option<(String, u64)>,
    is_first: bool,
    buffer: String,
}

impl Numbers {
    pub fn new(customary: char) -> Self {
        Self {
            customary,
            mark: None,
            doubt: None,
            is_first: true,
            buffer: String::new(),
        }
    }

    /// The value in the present row's `column`, which is headed `name`.
    pub fn read(&mut self, rows: &Rows, column: usize, name: &str) -> Result<f64> {
        let cell = rows.cell(column);
        if cell.is_empty() {
            return Err(rows.error(format!("the column `{name}` has no value")));
        }
        let refuse = |cause| rows.error(format!("`{cell}` in the column `{name}` {cause}"));
        let is_first = std::mem::take(&mut self.is_first);
        let hint = |error: Error| match is_first && !cell.contains(|c: char| c.is_ascii_digit()) {
            true => error
                .with_help("only one row of units may stand between the heading and the numbers"),
            false => error,
        };
        self.parse(&cell, rows.line()).map_err(refuse).map_err(hint)
    }

    /// The value of `text`, or the end of a sentence that says why it has none.
    fn parse(&mut self, text: &str, line: u64) -> Result<f64, &'static str> {
        self.buffer.clear();
        self.buffer.extend(text.chars().map(|c| match c {
            ',' => '.',
            '\u{2212}' => '-',
            other => other,
        }));
        let Ok(value) = self.buffer.parse() else {
            return Err("is not a plain number, without a unit or a thousands separator");
        };
        let Some(mark) = text.chars().find(|c| matches!(c, '.' | ',')) else {
            return Ok(value);
        };
        let ambiguous = mark != self.customary && could_be_grouped(&self.buffer);
        match self.mark.replace(mark) {
            Some(earlier) if earlier != mark => {
                return Err("has another decimal mark than the numbers before it");
            }
            None if ambiguous => self.doubt = Some((text.to_owned(), line)),
            Some(_) if !ambiguous => self.doubt = None,
            _ => {}
        }
        Ok(value)
    }

    /// Fails if the mark could be a thousands separator, for all that was read of the file.
    pub fn check_certain(&self, path: &Path) -> Result<()> {
        self.doubt.as_ref().map_or(Ok(()), |(number, line)| {
            let cause = format!(
                "`{number}` could have a decimal mark or a thousands separator; \
                 save the file with commas between its cells and points in its numbers"
            );
            Err(Error::at_line(path, line, cause))
        })
    }
}

/// Whether a number with one point looks like `12.345`.
fn could_be_grouped(number: &str) -> bool {
    let groups = number.trim_start_matches(['+', '-']).split_once('.');
    groups.is_some_and(|(first, second)| {
        (1..=3).contains(&first.len())
            && !first.starts_with('0')
            && second.len() == 3
            && second.bytes().all(|byte| byte.is_ascii_digit())
    })
}
