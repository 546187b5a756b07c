//! Which source lines have run, as a tracefile of lcov (geninfo(1), "Files").

use std::collections::BTreeMap;
use std::fmt::{self, Display, Formatter};
use std::io::{self, Write};
use std::path::PathBuf;

use schemars::JsonSchema;
use serde::Serialize;

use super::code::CoreCode;
use crate::error::printable;
use crate::image::{Image, SourceFile};
use crate::report::{count, percent, share};

/// How many of the files that were left out a note names.
const FILES_NAMED: usize = 3;

/// The result has only the totals.
#[derive(Clone, Debug, PartialEq, Serialize, JsonSchema)]
pub(crate) struct Coverage {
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
    /// The names of the files that this host lacks.
    #[serde(skip)]
    absent: Vec<String>,
    #[serde(skip)]
    has_sources: bool,
}

#[derive(Clone, Debug, Default, PartialEq)]
struct File {
    lines: BTreeMap<u64, u64>,
    /// By name and first line.
    functions: BTreeMap<(String, u64), u64>,
}

impl Coverage {
    pub(super) fn new(cores: &[CoreCode], images: &[Image]) -> Self {
        let mut runs = BTreeMap::<u64, (u64, u64)>::new();
        for (&pc, site) in cores.iter().flat_map(|core| &core.sites) {
            let (all, calls) = runs.entry(pc.into()).or_default();
            (*all, *calls) = (*all + site.runs, *calls + site.calls);
        }
        let (mut found, mut missing) = (BTreeMap::<_, File>::new(), BTreeMap::<_, File>::new());
        let mut absent = Vec::new();
        for image in images {
            for (source, file) in files_of(image, &runs) {
                let whole = match image.find_source(source) {
                    Some(path) => found.entry(path),
                    None => {
                        absent.push(source.name.clone());
                        missing.entry(source.path.clone())
                    }
                };
                whole.or_default().add(file);
            }
        }
        absent.sort();
        absent.dedup();
        // genhtml stops at a file that it cannot read, such as one of the C library.
        let has_sources = !found.is_empty();
        let files = if has_sources { found } else { missing };
        let lines = || files.values().flat_map(|file| file.lines.values());
        let functions = || files.values().flat_map(|file| file.functions.values());
        Self {
            lines: lines().count() as u64,
            lines_hit: hit(lines()),
            functions: functions().count() as u64,
            functions_hit: hit(functions()),
            files,
            absent,
            has_sources,
        }
    }

    pub(super) fn note(&self) -> Option<String> {
        if !self.has_sources {
            return Some(
                "coverage: no source file was found, so the paths are the compiler's".into(),
            );
        }
        let number = self.absent.len();
        let mut names = self.absent[..number.min(FILES_NAMED)].join(", ");
        names.extend((number > FILES_NAMED).then_some(" and others"));
        let files = count(number as u64, "source file");
        (number > 0)
            .then(|| format!("coverage leaves out {files} that could not be found: {names}"))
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

/// `runs` has how often each address has run, and been called.
fn files_of<'a>(
    image: &'a Image,
    runs: &BTreeMap<u64, (u64, u64)>,
) -> BTreeMap<&'a SourceFile, File> {
    // Each copy of a line has run as often as its busiest instruction.
    let mut copies = BTreeMap::<_, u64>::new();
    for code in image.line_code() {
        let busiest = runs.range(code.addresses).map(|(_, &(runs, _))| runs).max();
        let copy = copies.entry((code.file, code.line, code.copy)).or_default();
        *copy = busiest.unwrap_or(0).max(*copy);
    }
    let mut files = BTreeMap::<_, File>::new();
    for ((source, line, _), runs) in copies {
        let file = files.entry(source).or_default();
        *file.lines.entry(line).or_default() += runs;
    }
    for code in image.function_code() {
        let calls = runs.get(&code.entry).map_or(0, |&(_, calls)| calls);
        let (file, key) = (files.entry(code.file), (code.name.to_owned(), code.line));
        *file.or_default().functions.entry(key).or_default() += calls;
    }
    files
}

impl File {
    fn add(&mut self, other: Self) {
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
