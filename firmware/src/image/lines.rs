//! The lines and functions of each compilation unit, by address.
//!
//! A unit is indexed when an address first falls into it, so a few look-ups in a large image stay
//! cheap. Damaged records only make the answer less exact.

use std::collections::HashMap;
use std::ops::Range;
use std::path::PathBuf;
use std::sync::OnceLock;

use gimli::{AttributeValue, DebuggingInformationEntry, UnitOffset, UnitRef};

use super::Place;
use super::dwarf::{DebugInfo, Reader, text};
use super::spans::Spans;
use super::symbols::demangle;

type Entry = DebuggingInformationEntry<Reader>;

/// How many references lead from a function's code to its declaration, at most.
const MAX_HOPS: u32 = 8;

pub(super) struct Units {
    units: Vec<Unit>,
    /// The units that may have code at an address.
    claims: Spans<usize>,
}

struct Unit {
    records: gimli::Unit<Reader>,
    index: OnceLock<Index>,
}

#[derive(Default)]
struct Index {
    files: HashMap<u64, SourceFile>,
    lines: Spans<Line>,
    /// In the order of their records, so callers come before what is inlined into them.
    scopes: Vec<Scope>,
    extents: Spans<usize>,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct SourceFile {
    /// The file's name as the compiler was given it, and as a [`Place`] shows it.
    pub name: String,
    /// Where it lay when it was compiled.
    pub path: PathBuf,
}

#[derive(Clone, Copy)]
struct Line {
    file: u64,
    number: u64,
}

/// A function, or one inlined copy of a function.
struct Scope {
    offset: UnitOffset,
    /// The scope of the function whose code it is a part of, which may be itself.
    function: usize,
    inlined_at: Option<Line>,
    /// The start of its first range.
    entry: u64,
    name: OnceLock<Option<String>>,
}

/// Code that the compiler attributes to a line, directly or through an inlined call there.
pub struct LineCode<'a> {
    pub addresses: Range<u64>,
    pub file: &'a SourceFile,
    pub line: u64,
    /// Tells the copies of a line apart, where its function has been inlined several times.
    pub copy: (usize, Option<usize>),
}

/// A function that has code of its own.
pub struct FunctionCode<'a> {
    pub entry: u64,
    pub name: &'a str,
    /// The line of its first instruction.
    pub file: &'a SourceFile,
    pub line: u64,
}

impl Units {
    pub fn new(dwarf: &gimli::Dwarf<Reader>) -> Self {
        let (mut units, mut claims) = (Vec::new(), Vec::new());
        let mut headers = dwarf.units();
        while let Ok(Some(header)) = headers.next() {
            let Ok(records) = dwarf.unit(header) else {
                continue;
            };
            let stated = dwarf.unit_ranges(&records).and_then(collect_ranges);
            let has_lines = records.line_program.is_some();
            match stated {
                Ok(ranges) if !ranges.is_empty() => {
                    claims.extend(ranges.into_iter().map(|range| (range, units.len())));
                }
                _ => claims.extend(has_lines.then_some((0..u64::MAX, units.len()))),
            }
            let index = OnceLock::new();
            units.push(Unit { records, index });
        }
        let claims = Spans::new(claims);
        Self { units, claims }
    }
}

fn collect_ranges(mut ranges: gimli::RangeIter<Reader>) -> gimli::Result<Vec<Range<u64>>> {
    let mut found = Vec::new();
    while let Some(range) = ranges.next()? {
        found.push(range.begin..range.end);
    }
    Ok(found)
}

impl Index {
    /// The scope of each frame at `address` with the line there, innermost first.
    fn frames(&self, address: u64) -> Vec<(Option<usize>, Option<Line>)> {
        let Some(&line) = self.lines.holding(address).next() else {
            return Vec::new();
        };
        let mut scopes: Vec<_> = self.extents.holding(address).copied().collect();
        let function = (scopes.iter().copied())
            .filter(|&scope| self.scopes[scope].function == scope)
            .min();
        scopes.retain(|&scope| Some(self.scopes[scope].function) == function);
        scopes.sort_unstable_by(|a, b| b.cmp(a));
        scopes.dedup();
        if scopes.is_empty() {
            return vec![(None, Some(line))];
        }
        let mut line = Some(line);
        let frame = |scope: usize| {
            let caller = self.scopes[scope].inlined_at;
            (Some(scope), std::mem::replace(&mut line, caller))
        };
        scopes.into_iter().map(frame).collect()
    }

    fn resolve(&self, line: Option<Line>) -> Option<(&SourceFile, u64)> {
        let Line { file, number } = line.filter(|line| line.number != 0)?;
        Some((self.files.get(&file)?, number))
    }

    fn add_file(&mut self, unit: UnitRef<Reader>, file: u64) {
        if !self.files.contains_key(&file) {
            self.files
                .extend(source_file(unit, file).map(|it| (file, it)));
        }
    }
}

impl DebugInfo {
    /// The place of `address`, then the calls through which it was inlined.
    pub fn places(&self, address: u32) -> Vec<Place> {
        let Some(unit) = self.unit_at(address.into()) else {
            return Vec::new();
        };
        let index = self.index(unit);
        let place = |(scope, line): (Option<usize>, _)| Place {
            function: scope.and_then(|scope| Some(self.scope_name(unit, scope)?.to_owned())),
            line: (index.resolve(line)).map(|(file, number)| (file.name.clone(), number)),
            address,
        };
        index
            .frames(address.into())
            .into_iter()
            .map(place)
            .collect()
    }

    /// The file of each of [`Self::places`].
    pub fn files_at(&self, address: u32) -> Vec<&SourceFile> {
        let Some(index) = self.unit_at(address.into()).map(|unit| self.index(unit)) else {
            return Vec::new();
        };
        let frames = index.frames(address.into()).into_iter();
        (frames.filter_map(|(_, line)| Some(index.resolve(line)?.0))).collect()
    }

    /// All code that has a line.
    pub fn line_code(&self) -> Vec<LineCode<'_>> {
        let mut code = Vec::new();
        for unit in 0..self.units().units.len() {
            let index = self.index(unit);
            for (addresses, _) in index.lines.iter() {
                for (scope, line) in index.frames(addresses.start) {
                    code.extend(index.resolve(line).map(|(file, line)| LineCode {
                        addresses: addresses.clone(),
                        file,
                        line,
                        copy: (unit, scope),
                    }));
                }
            }
        }
        code
    }

    /// All functions that have code of their own, and lines.
    pub fn function_code(&self) -> Vec<FunctionCode<'_>> {
        let of_unit = |unit| {
            let index = self.index(unit);
            let scopes = index.scopes.iter().enumerate();
            let functions = scopes.filter(|(number, scope)| scope.function == *number);
            functions.filter_map(move |(number, scope)| {
                let (file, line) = index.resolve(index.frames(scope.entry).pop()?.1)?;
                Some(FunctionCode {
                    entry: scope.entry,
                    name: self.scope_name(unit, number)?,
                    file,
                    line,
                })
            })
        };
        (0..self.units().units.len()).flat_map(of_unit).collect()
    }

    fn unit_at(&self, address: u64) -> Option<usize> {
        let has_line = |&unit: &usize| self.index(unit).lines.holding(address).next().is_some();
        let claims = self.units().claims.holding(address);
        claims.copied().filter(has_line).min()
    }

    fn records(&self, unit: usize) -> UnitRef<'_, Reader> {
        self.units().units[unit].records.unit_ref(&self.dwarf)
    }

    fn index(&self, unit: usize) -> &Index {
        self.units().units[unit].index.get_or_init(|| {
            let (mut index, records) = (Index::default(), self.records(unit));
            let (mut lines, mut extents) = (Vec::new(), Vec::new());
            // What was read before a damaged record is kept.
            let _ = self.read_lines(records, &mut index, &mut lines);
            if !lines.is_empty() {
                let _ = self.read_scopes(records, &mut index, &mut extents);
            }
            (index.lines, index.extents) = (Spans::new(lines), Spans::new(extents));
            index
        })
    }

    fn read_lines(
        &self,
        unit: UnitRef<Reader>,
        index: &mut Index,
        lines: &mut Vec<(Range<u64>, Line)>,
    ) -> gimli::Result<()> {
        let Some(program) = unit.line_program.clone() else {
            return Ok(());
        };
        let mut rows = program.rows();
        let mut sequence_start = None;
        let mut previous: Option<gimli::LineRow> = None;
        while let Some((_, row)) = rows.next_row()? {
            let start = *sequence_start.get_or_insert(row.address());
            if let Some(before) = previous.replace(*row)
                && before.address() < row.address()
                && !self.is_discarded(start)
            {
                let (file, number) = (before.file_index(), before.line().map_or(0, u64::from));
                index.add_file(unit, file);
                lines.push((before.address()..row.address(), Line { file, number }));
            }
            if row.end_sequence() {
                (sequence_start, previous) = (None, None);
            }
        }
        Ok(())
    }

    fn read_scopes(
        &self,
        unit: UnitRef<Reader>,
        index: &mut Index,
        extents: &mut Vec<(Range<u64>, usize)>,
    ) -> gimli::Result<()> {
        // The functions around the current record: their depth, and their scope if they have code.
        let mut around: Vec<(isize, Option<usize>)> = Vec::new();
        let mut entries = unit.entries();
        while let Some(entry) = entries.next_dfs()? {
            while around
                .pop_if(|(depth, _)| *depth >= entry.depth())
                .is_some()
            {}
            let number = index.scopes.len();
            let function = match (entry.tag(), around.last()) {
                (gimli::DW_TAG_subprogram, _) => number,
                (gimli::DW_TAG_inlined_subroutine, Some(&(_, Some(function)))) => function,
                _ => continue,
            };
            let ranges = unit.die_ranges(entry).and_then(collect_ranges);
            let mut ranges = ranges.unwrap_or_default();
            ranges.retain(|range| !range.is_empty() && !self.is_discarded(range.start));
            if function == number {
                around.push((entry.depth(), (!ranges.is_empty()).then_some(number)));
            }
            let Some(first) = ranges.first() else {
                continue;
            };
            let inlined_at = call_site(entry);
            if let Some(line) = inlined_at {
                index.add_file(unit, line.file);
            }
            index.scopes.push(Scope {
                offset: entry.offset(),
                function,
                inlined_at,
                entry: first.start,
                name: OnceLock::new(),
            });
            extents.extend(ranges.into_iter().map(|range| (range, number)));
        }
        Ok(())
    }

    fn scope_name(&self, unit: usize, scope: usize) -> Option<&str> {
        let scope = &self.index(unit).scopes[scope];
        let find = || self.name_of(self.records(unit), scope.offset, MAX_HOPS);
        scope.name.get_or_init(find).as_deref()
    }

    /// Follows up to `hops` references to the declaration that has the name.
    fn name_of(&self, unit: UnitRef<Reader>, offset: UnitOffset, hops: u32) -> Option<String> {
        let entry = unit.entry(offset).ok()?;
        let attribute = |name| entry.attr_value(name);
        if let Some(name) = attribute(gimli::DW_AT_linkage_name).or(attribute(gimli::DW_AT_name)) {
            return text(unit, name).as_deref().map(demangle);
        }
        let hops = hops.checked_sub(1)?;
        match attribute(gimli::DW_AT_abstract_origin).or(attribute(gimli::DW_AT_specification))? {
            AttributeValue::UnitRef(offset) => self.name_of(unit, offset, hops),
            AttributeValue::DebugInfoRef(offset) => {
                let mut units = self.units().units.iter().map(|unit| &unit.records);
                let (other, offset) =
                    units.find_map(|unit| Some((unit, offset.to_unit_offset(&unit.header)?)))?;
                self.name_of(other.unit_ref(&self.dwarf), offset, hops)
            }
            _ => None,
        }
    }
}

fn call_site(entry: &Entry) -> Option<Line> {
    let AttributeValue::FileIndex(file) = entry.attr_value(gimli::DW_AT_call_file)? else {
        return None;
    };
    let number = entry.attr(gimli::DW_AT_call_line)?.udata_value()?;
    Some(Line { file, number })
}

fn source_file(unit: UnitRef<Reader>, index: u64) -> Option<SourceFile> {
    let header = unit.line_program.as_ref()?.header();
    let file = header.file(index)?;
    let name = text(unit, file.path_name())?;
    // Directory 0 is the compiler's working directory.
    let is_whole = file.directory_index() == 0 || name.starts_with('/');
    let given = match file.directory(header).filter(|_| !is_whole) {
        Some(folder) => format!("{}/{name}", text(unit, folder)?.trim_end_matches('/')),
        None => name,
    };
    let working = (unit.comp_dir.clone()).and_then(|it| text(unit, AttributeValue::String(it)));
    let whole = match working.filter(|it| !it.is_empty() && !given.starts_with('/')) {
        Some(folder) => format!("{}/{given}", folder.trim_end_matches('/')),
        None => given.clone(),
    };
    // A name does without the long climb out of a library's build folder.
    let parts = without_detours(&given);
    let climb = parts.iter().take_while(|&&part| part == "..").count();
    Some(SourceFile {
        name: parts[if climb > 4 { climb } else { 0 }..].join("/"),
        path: without_detours(&whole).join("/").into(),
    })
}

fn without_detours(path: &str) -> Vec<&str> {
    let mut parts = Vec::new();
    for part in path.split('/').filter(|&part| part != ".") {
        match parts.last() {
            Some(&last) if part == ".." && last != ".." && !str::is_empty(last) => {
                parts.pop();
            }
            _ => parts.push(part),
        }
    }
    parts
}
