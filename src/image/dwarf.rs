//! From an address to its function and source line, through DWARF.
//!
//! Linkers leave the records of discarded functions behind, moved to address 0. On a Cortex-M they
//! then overlap real code, which the usual look-up libraries do not allow for; so we walk the
//! records ourselves and skip those. Damaged records only make the answer less exact.

use std::sync::Arc;

use gimli::{AttributeValue, DebuggingInformationEntry, LittleEndian, Reader as _, UnitRef};
use object::{Object, ObjectSection};

use super::Place;
use super::elf::ElfFile;
use super::symbols::demangle;

pub(super) type Reader = gimli::EndianArcSlice<LittleEndian>;
type Unit<'a> = UnitRef<'a, Reader>;
type Entry = DebuggingInformationEntry<Reader>;
type Line = (String, u64);

/// The largest compressed section that is unpacked, in bytes.
const LARGEST_SECTION: u64 = 512 << 20;

pub(super) struct DebugInfo {
    pub dwarf: gimli::Dwarf<Reader>,
    pub call_frames: gimli::DebugFrame<Reader>,
    has_code_at_zero: bool,
}

/// A function that holds an address.
struct Scope {
    name: Option<String>,
    inlined_at: Option<Line>,
}

impl DebugInfo {
    /// Empty if `bytes` is no ELF file or has no debug sections.
    pub fn load(bytes: &[u8], has_code_at_zero: bool) -> Self {
        let file = ElfFile::parse(bytes).ok();
        let contents = |name: &str| {
            let packed = file
                .as_ref()?
                .section_by_name(name)?
                .compressed_data()
                .ok()?;
            (packed.uncompressed_size <= LARGEST_SECTION).then(|| packed.decompress().ok())?
        };
        let section =
            |name| Reader::new(Arc::from(contents(name).unwrap_or_default()), LittleEndian);
        let Ok(dwarf) =
            gimli::Dwarf::load(|id| Ok::<_, std::convert::Infallible>(section(id.name())));
        let mut call_frames = gimli::DebugFrame::from(section(".debug_frame"));
        call_frames.set_address_size(4);
        Self {
            dwarf,
            call_frames,
            has_code_at_zero,
        }
    }

    /// Whether a record for code from `start` is left over from a discarded function.
    pub fn is_discarded(&self, start: u64) -> bool {
        start == 0 && !self.has_code_at_zero
    }

    /// The place of `address`, then the calls through which it was inlined.
    pub fn places(&self, address: u32) -> Vec<Place> {
        let mut headers = self.dwarf.units();
        while let Ok(Some(header)) = headers.next() {
            if let Ok(unit) = self.dwarf.unit(header)
                && let Ok(places) = self.places_in(unit.unit_ref(&self.dwarf), address)
                && !places.is_empty()
            {
                return places;
            }
        }
        Vec::new()
    }

    fn places_in(&self, unit: Unit, address: u32) -> gimli::Result<Vec<Place>> {
        let Some(mut line) = self.line_of(unit, address.into())?.map(Some) else {
            return Ok(Vec::new());
        };
        let mut places = Vec::new();
        let mut scopes = self.scopes(unit, address.into()).unwrap_or_default();
        if scopes.is_empty() {
            scopes.push(Scope {
                name: None,
                inlined_at: None,
            });
        }
        for scope in scopes.into_iter().rev() {
            places.push(Place {
                function: scope.name,
                line: std::mem::replace(&mut line, scope.inlined_at).filter(|line| line.1 != 0),
                address,
            });
        }
        Ok(places)
    }

    fn line_of(&self, unit: Unit, address: u64) -> gimli::Result<Option<Line>> {
        let Some(program) = unit.line_program.clone() else {
            return Ok(None);
        };
        let mut rows = program.rows();
        let mut sequence_start = None;
        let mut previous: Option<gimli::LineRow> = None;
        while let Some((_, row)) = rows.next_row()? {
            let start = *sequence_start.get_or_insert(row.address());
            if let Some(before) = previous.replace(*row)
                && (before.address()..row.address()).contains(&address)
                && !self.is_discarded(start)
            {
                let line = before.line().map_or(0, u64::from);
                return Ok(file_name(unit, before.file_index()).map(|file| (file, line)));
            }
            if row.end_sequence() {
                (sequence_start, previous) = (None, None);
            }
        }
        Ok(None)
    }

    /// The function that holds `address`, then those inlined there, outermost first.
    fn scopes(&self, unit: Unit, address: u64) -> gimli::Result<Vec<Scope>> {
        let mut scopes = Vec::new();
        let mut function_depth = None;
        let mut entries = unit.entries();
        while let Some(entry) = entries.next_dfs()? {
            let wanted = match function_depth {
                None => gimli::DW_TAG_subprogram,
                Some(depth) if entry.depth() > depth => gimli::DW_TAG_inlined_subroutine,
                Some(_) => break,
            };
            if entry.tag() == wanted && self.holds(unit, entry, address)? {
                function_depth.get_or_insert(entry.depth());
                scopes.push(Scope {
                    name: self.name_of(unit, entry, 8),
                    inlined_at: call_site(unit, entry),
                });
            }
        }
        Ok(scopes)
    }

    fn holds(&self, unit: Unit, entry: &Entry, address: u64) -> gimli::Result<bool> {
        let mut ranges = unit.die_ranges(entry)?;
        while let Some(range) = ranges.next()? {
            if (range.begin..range.end).contains(&address) && !self.is_discarded(range.begin) {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Follows up to `hops` references to the declaration that has the name.
    fn name_of(&self, unit: Unit, entry: &Entry, hops: u32) -> Option<String> {
        let attribute = |name| entry.attr_value(name);
        if let Some(name) = attribute(gimli::DW_AT_linkage_name).or(attribute(gimli::DW_AT_name)) {
            return text(unit, name).as_deref().map(demangle);
        }
        let hops = hops.checked_sub(1)?;
        match attribute(gimli::DW_AT_abstract_origin).or(attribute(gimli::DW_AT_specification))? {
            AttributeValue::UnitRef(offset) => self.name_of(unit, &unit.entry(offset).ok()?, hops),
            AttributeValue::DebugInfoRef(offset) => {
                let mut headers = self.dwarf.units();
                loop {
                    let header = headers.next().ok()??;
                    if let Some(offset) = offset.to_unit_offset(&header) {
                        let other = self.dwarf.unit(header).ok()?;
                        let other = other.unit_ref(&self.dwarf);
                        return self.name_of(other, &other.entry(offset).ok()?, hops);
                    }
                }
            }
            _ => None,
        }
    }
}

pub(super) fn text(unit: Unit, value: AttributeValue<Reader>) -> Option<String> {
    Some(
        unit.attr_string(value)
            .ok()?
            .to_string_lossy()
            .ok()?
            .into_owned(),
    )
}

fn call_site(unit: Unit, entry: &Entry) -> Option<Line> {
    let AttributeValue::FileIndex(index) = entry.attr_value(gimli::DW_AT_call_file)? else {
        return None;
    };
    Some((
        file_name(unit, index)?,
        entry.attr(gimli::DW_AT_call_line)?.udata_value()?,
    ))
}

/// The file's path as the compiler was given it.
fn file_name(unit: Unit, index: u64) -> Option<String> {
    let header = unit.line_program.as_ref()?.header();
    let file = header.file(index)?;
    let name = text(unit, file.path_name())?;
    // Directory 0 is the compiler's working directory.
    let is_whole = file.directory_index() == 0 || name.starts_with('/');
    let path = match file.directory(header).filter(|_| !is_whole) {
        Some(folder) => format!("{}/{name}", text(unit, folder)?.trim_end_matches('/')),
        None => name,
    };
    Some(tidy(&path))
}

/// `path` without detours, and without the long climb out of a library's build folder.
fn tidy(path: &str) -> String {
    let mut parts = Vec::new();
    for part in path.split('/').filter(|&part| part != ".") {
        match parts.last() {
            Some(&last) if part == ".." && last != ".." && !str::is_empty(last) => {
                parts.pop();
            }
            _ => parts.push(part),
        }
    }
    let climb = parts.iter().take_while(|&&part| part == "..").count();
    parts[if climb > 4 { climb } else { 0 }..].join("/")
}
