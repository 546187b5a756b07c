//! The variables and functions that an image's DWARF records describe, by their names in the source.

use std::collections::HashMap;

use gimli::{AttributeValue, DebuggingInformationEntry, DwAt, EvaluationResult, UnitOffset};

use super::dwarf::{DebugInfo, Reader, text};

type Entry = DebuggingInformationEntry<Reader>;

/// The longest chain of references that is followed. Damaged records may form a circle.
pub(super) const MAX_HOPS: usize = 32;

/// A record: its unit, and its place there.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Die(usize, UnitOffset);

pub(super) struct Catalogue<'a> {
    info: &'a DebugInfo,
    units: Vec<gimli::Unit<Reader>>,
    /// The namespace, class or function around a record.
    scopes: HashMap<Die, Die>,
    pub variables: Vec<Die>,
    pub functions: Vec<Die>,
    /// Inlined calls.
    pub inlined: Vec<Die>,
    /// Structs, classes and unions with their members.
    pub definitions: Vec<Die>,
}

/// Where a variable's value is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Storage {
    At(u32),
    /// The linker removed it.
    Discarded,
    /// It has a place, but not one fixed address.
    Scattered,
    Nowhere,
}

impl<'a> Catalogue<'a> {
    pub fn new(info: &'a DebugInfo) -> Self {
        let mut catalogue = Self {
            info,
            units: Vec::new(),
            scopes: HashMap::new(),
            variables: Vec::new(),
            functions: Vec::new(),
            inlined: Vec::new(),
            definitions: Vec::new(),
        };
        let mut headers = info.dwarf.units();
        while let Ok(Some(header)) = headers.next() {
            if let Ok(unit) = info.dwarf.unit(header) {
                catalogue.index(&unit);
                catalogue.units.push(unit);
            }
        }
        catalogue
    }

    fn index(&mut self, unit: &gimli::Unit<Reader>) {
        let mut open: Vec<(isize, Die)> = Vec::new();
        let mut entries = unit.entries();
        while let Ok(Some(entry)) = entries.next_dfs() {
            let die = Die(self.units.len(), entry.offset());
            open.truncate(open.partition_point(|&(depth, _)| depth < entry.depth()));
            let declares = entry.has_attr(gimli::DW_AT_declaration);
            match entry.tag() {
                gimli::DW_TAG_variable => self.variables.push(die),
                gimli::DW_TAG_subprogram => self.functions.push(die),
                gimli::DW_TAG_inlined_subroutine => self.inlined.push(die),
                tag if is_aggregate(tag) && !declares => self.definitions.push(die),
                tag if is_aggregate(tag) || tag == gimli::DW_TAG_namespace => {}
                gimli::DW_TAG_member if declares => {}
                _ => continue,
            }
            self.scopes.extend(open.last().map(|&(_, it)| (die, it)));
            open.push((entry.depth(), die));
        }
    }

    pub fn entry(&self, Die(unit, offset): Die) -> Option<Entry> {
        self.units[unit].entry(offset).ok()
    }

    pub fn tag(&self, die: Die) -> Option<gimli::DwTag> {
        Some(self.entry(die)?.tag())
    }

    pub fn has(&self, die: Die, name: DwAt) -> bool {
        self.entry(die).is_some_and(|entry| entry.has_attr(name))
    }

    pub fn number(&self, die: Die, name: DwAt) -> Option<u64> {
        self.entry(die)?.attr(name)?.udata_value()
    }

    pub fn children(&self, Die(unit, offset): Die) -> Vec<Die> {
        let mut found = Vec::new();
        if let Ok(mut tree) = self.units[unit].entries_tree(Some(offset))
            && let Ok(root) = tree.root()
        {
            let mut children = root.children();
            while let Ok(Some(child)) = children.next() {
                found.push(Die(unit, child.entry().offset()));
            }
        }
        found
    }

    /// The record that an attribute refers to.
    pub fn follow(&self, die: Die, name: DwAt) -> Option<Die> {
        match self.entry(die)?.attr_value(name)? {
            AttributeValue::UnitRef(offset) => Some(Die(die.0, offset)),
            AttributeValue::DebugInfoRef(offset) => (self.units.iter().enumerate())
                .find_map(|(index, unit)| Some(Die(index, offset.to_unit_offset(&unit.header)?))),
            _ => None,
        }
    }

    /// `die`, then the declarations that it completes.
    pub fn lineage(&self, die: Die) -> impl Iterator<Item = Die> {
        let origin = |&die: &Die| {
            (self.follow(die, gimli::DW_AT_abstract_origin))
                .or_else(|| self.follow(die, gimli::DW_AT_specification))
        };
        std::iter::successors(Some(die), origin).take(MAX_HOPS)
    }

    pub fn type_of(&self, die: Die) -> Option<Die> {
        (self.lineage(die)).find_map(|die| self.follow(die, gimli::DW_AT_type))
    }

    pub fn name(&self, die: Die) -> Option<String> {
        self.lineage(die).find_map(|die| {
            let name = self.entry(die)?.attr_value(gimli::DW_AT_name)?;
            text(self.units[die.0].unit_ref(&self.info.dwarf), name)
        })
    }

    /// The scopes in which `die` is declared, innermost first.
    fn surroundings(&self, die: Die) -> impl Iterator<Item = Die> {
        let scope = |&die: &Die| self.scopes.get(&self.lineage(die).last()?).copied();
        std::iter::successors(scope(&die), scope).take(MAX_HOPS)
    }

    /// Such as `motor::Pid::gain`, or `step::count` for a variable in a function.
    pub fn full_name(&self, die: Die) -> String {
        let parts = std::iter::once(die).chain(self.surroundings(die));
        let mut names: Vec<_> = parts.filter_map(|die| self.name(die)).collect();
        names.reverse();
        names.join("::")
    }

    /// Those of `records` whose full name is `name`, or ends with it.
    pub fn named(&self, records: &[Die], name: &str) -> Vec<Die> {
        let fits = |&die: &Die| {
            self.name(die).is_some_and(|last| name.ends_with(&last))
                && is_called(&self.full_name(die), name)
        };
        records.iter().copied().filter(fits).collect()
    }

    pub fn is_in_function(&self, die: Die) -> bool {
        (self.surroundings(die)).any(|scope| self.tag(scope) == Some(gimli::DW_TAG_subprogram))
    }

    /// The function whose code holds an inlined call.
    pub fn host_of(&self, call: Die) -> Option<Die> {
        let mut around = std::iter::successors(Some(call), |die| self.scopes.get(die).copied());
        around.find(|&die| self.tag(die) == Some(gimli::DW_TAG_subprogram))
    }

    /// The name, without folders, of the source file whose compilation declared `die`.
    pub fn file(&self, die: Die) -> String {
        let unit = &self.units[self.lineage(die).last().unwrap_or(die).0];
        let path = (unit.name.as_ref()).map(|name| String::from_utf8_lossy(name));
        let path = path.unwrap_or_default();
        path.rsplit(['/', '\\']).next().unwrap_or("").to_owned()
    }

    /// Where a function's code starts, unless it has none.
    pub fn start(&self, die: Die) -> Option<u32> {
        let unit = self.units[die.0].unit_ref(&self.info.dwarf);
        let start = unit.die_ranges(&self.entry(die)?).ok()?.next().ok()??.begin;
        (!self.info.is_discarded(start)).then_some(start as u32)
    }

    pub fn home(&self, die: Die) -> Storage {
        let location = (self.entry(die)).and_then(|it| it.attr_value(gimli::DW_AT_location));
        match location.map(|location| self.evaluate(die, location, None)) {
            None => Storage::Nowhere,
            Some(None) => Storage::Scattered,
            // GNU ld moves what it discards to 0, where the vector table is; others to the top.
            Some(Some(0 | 0xFFFF_FFFE..)) => Storage::Discarded,
            Some(Some(address)) => Storage::At(address as u32),
        }
    }

    /// The address that a location expression gives, if it needs nothing of the running program.
    pub fn evaluate(
        &self,
        die: Die,
        location: AttributeValue<Reader>,
        base: Option<u64>,
    ) -> Option<u64> {
        let unit = self.units[die.0].unit_ref(&self.info.dwarf);
        let mut evaluation = location.exprloc_value()?.evaluation(unit.encoding());
        evaluation.set_max_iterations(100);
        if let Some(base) = base {
            evaluation.set_initial_value(base);
        }
        let mut state = evaluation.evaluate().ok()?;
        loop {
            let next = match state {
                EvaluationResult::Complete => break,
                EvaluationResult::RequiresRelocatedAddress(address) => {
                    evaluation.resume_with_relocated_address(address)
                }
                EvaluationResult::RequiresIndexedAddress { index, .. } => {
                    evaluation.resume_with_indexed_address(unit.address(index).ok()?)
                }
                _ => return None,
            };
            state = next.ok()?;
        }
        match evaluation.as_result() {
            [piece] if piece.size_in_bits.is_none() => match piece.location {
                gimli::Location::Address { address } => Some(address),
                _ => None,
            },
            _ => None,
        }
    }
}

pub(super) fn is_aggregate(tag: gimli::DwTag) -> bool {
    matches!(
        tag,
        gimli::DW_TAG_structure_type | gimli::DW_TAG_class_type | gimli::DW_TAG_union_type
    )
}

/// Whether `name` is `full_name`, perhaps without its outer scopes.
pub(super) fn is_called(full_name: &str, name: &str) -> bool {
    (full_name.strip_suffix(name)).is_some_and(|rest| rest.is_empty() || rest.ends_with("::"))
}
