//! Which source lines have run, as a tracefile of lcov (geninfo(1), "Files").

use std::collections::BTreeMap;
use std::fmt::{self, Display, Formatter};
use std::io::{self, Write};
use std::path::PathBuf;

use schemars::JsonSchema;
use serde::Serialize;
use vpil_base::error::printable;
use vpil_base::words::{count, percent, share};

/// The result has only the totals.
#[derive(Clone, Debug, PartialEq, Serialize, JsonSchema)]
pub struct Coverage {
    /// The source lines that have code, in the files that were written.
    lines: u64,
    /// Those of them that have run.
    lines_hit: u64,
    /// The functions that have code of their own there.
    functions: u64,
    /// Those of them that have been entered.
    functions_hit: u64,
    #[serde(skip)]
    files: BTreeMap<PathBuf, File>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct File {
    pub lines: BTreeMap<u64, u64>,
    /// By name and first line.
    pub functions: BTreeMap<(String, u64), u64>,
}

impl Coverage {
    pub fn new(files: BTreeMap<PathBuf, File>) -> Self {
        let lines = || files.values().flat_map(|file| file.lines.values());
        let functions = || files.values().flat_map(|file| file.functions.values());
        Self {
            lines: lines().count() as u64,
            lines_hit: hit(lines()),
            functions: functions().count() as u64,
            functions_hit: hit(functions()),
            files,
        }
    }

    pub fn write_lcov(&self, out: &mut dyn Write) -> io::Result<()> {
        for (path, File { lines, functions }) in &self.files {
            writeln!(out, "TN:\nSF:{}", printable(&path.to_string_lossy()))?;
            let name = |(name, line): &(String, u64)| {
                let namesakes = functions.range((name.clone(), 0)..=(name.clone(), u64::MAX));
                // A comma would end the name.
                let name = printable(name).replace(',', ";");
                match namesakes.count() {
                    1 => name,
                    _ => format!("{name} at line {line}"),
                }
            };
            for function in functions.keys() {
                writeln!(out, "FN:{},{}", function.1, name(function))?;
            }
            for (function, calls) in functions {
                writeln!(out, "FNDA:{calls},{}", name(function))?;
            }
            let (found, entered) = (functions.len(), hit(functions.values()));
            writeln!(out, "FNF:{found}\nFNH:{entered}")?;
            for (line, runs) in lines {
                writeln!(out, "DA:{line},{runs}")?;
            }
            let (found, run) = (lines.len(), hit(lines.values()));
            writeln!(out, "LF:{found}\nLH:{run}\nend_of_record")?;
        }
        Ok(())
    }
}

impl File {
    pub fn add(&mut self, other: Self) {
        for (line, runs) in other.lines {
            *self.lines.entry(line).or_default() += runs;
        }
        for (function, calls) in other.functions {
            *self.functions.entry(function).or_default() += calls;
        }
    }
}

fn hit<'a>(counts: impl Iterator<Item = &'a u64>) -> u64 {
    counts.filter(|&&count| count > 0).count() as u64
}

impl Display for Coverage {
    fn fmt(&self, out: &mut Formatter) -> fmt::Result {
        write!(
            out,
            "{} of {} ({}), {} of {}",
            self.lines_hit,
            count(self.lines, "line"),
            percent(share(self.lines_hit, self.lines)),
            self.functions_hit,
            count(self.functions, "function"),
        )
    }
}
