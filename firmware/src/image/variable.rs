//! From a name such as `inputs.phase[2]` to the bits of one number in memory.

use super::catalogue::{Die, MAX_HOPS, Storage, is_called};
use super::encoding::Encoding;
use super::names::{Names, Refusal, ambiguous, number, split_file};
use super::symbols::{Symbol, demangle};
use super::types::Part;

/// A number in the firmware's memory.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Variable {
    /// The address of the number's first byte, or of the first pointer on the way to it.
    pub address: u32,
    /// The offset that is added to each pointer on the way to the number.
    pub hops: Vec<u32>,
    /// The number's lowest bit in its first byte.
    pub bit: u8,
    pub encoding: Encoding,
    /// Whether the compiler may have put its value into the code.
    pub is_constant: bool,
}

impl Variable {
    /// The bytes that hold a part of it.
    pub fn bytes(&self) -> usize {
        usize::from(self.bit + self.encoding.bits()).div_ceil(8)
    }

    pub fn overlaps(&self, other: &Self) -> bool {
        let place = |it: &Self| {
            let mut way = [&[it.address], &it.hops[..]].concat();
            let start = u64::from(way.pop().unwrap_or(0)) * 8 + u64::from(it.bit);
            (way, start, start + u64::from(it.encoding.bits()))
        };
        let (ours, theirs) = (place(self), place(other));
        ours.0 == theirs.0 && ours.1 < theirs.2 && theirs.1 < ours.2
    }
}

#[derive(Clone, Copy)]
enum Selector<'a> {
    Member(&'a str),
    Arrow(&'a str),
    Index(u32),
}

/// The variable at the start of a name.
struct Root {
    address: u32,
    record: Option<Die>,
    /// Its size according to the symbol table.
    bytes: Option<u64>,
    is_read_only: bool,
}

impl Names<'_> {
    /// Resolves a name. `stated` is the type that the scenario gives.
    pub fn variable(&self, text: &str, stated: Option<Encoding>) -> Result<Variable, Refusal> {
        let (file, path) = split_file(text.trim());
        if let Some((name, offset)) = path.rsplit_once('+')
            && let Some(offset) = number(offset)
        {
            let name = name.trim();
            let Some(encoding) = stated else {
                return Err(format!("a place in `{name}` given in bytes needs a `type`").into());
            };
            return untyped(name, &self.root(file, name)?, offset.into(), encoding);
        }
        // Compilers give a function's static variables symbols such as `count.0`.
        let (name, selectors) = match self.symbols.iter().any(|symbol| symbol.name == path) {
            true => (path, Vec::new()),
            false => parse(path).ok_or_else(|| {
                format!("`{path}` is not a name such as `gain`, `inputs.speed` or `duty[2]`")
            })?,
        };
        let root = self.root(file, name)?;
        if let Some(whole) = (root.record).and_then(|die| Part::whole(&self.catalogue, die)) {
            let whole = whole.placed(root.is_read_only);
            return Ok(select(path, root.address, whole, &selectors, stated)?);
        }
        let lack = match root.record {
            Some(_) => {
                format!("the type of `{name}` is incomplete, or nests more than {MAX_HOPS} deep;")
            }
            None => format!("there is no debug information for `{name}`; compile with -g, or"),
        };
        match (&selectors[..], stated) {
            ([], Some(encoding)) => untyped(name, &root, 0, encoding),
            (&[(_, Selector::Index(index))], Some(encoding)) => {
                let offset = u64::from(index) * u64::from(encoding.bits() / 8);
                untyped(name, &root, offset, encoding)
            }
            ([] | [(_, Selector::Index(_))], None) => {
                Err(format!("{lack} state its `type`").into())
            }
            _ => Err(
                format!("{lack} state a `type` and an offset in bytes, as in `{name}+4`").into(),
            ),
        }
    }

    fn root(&self, file: Option<&str>, name: &str) -> Result<Root, Refusal> {
        if let Some(address) = number(name) {
            return Ok(Root {
                address,
                record: None,
                bytes: None,
                is_read_only: false,
            });
        }
        let catalogue = &self.catalogue;
        let mut records = catalogue.named(&catalogue.variables, name);
        records.retain(|&die| file.is_none_or(|file| catalogue.file(die) == file));
        prefer(&mut records, |&die| catalogue.full_name(die) == name);
        let mut placed: Vec<_> = (records.iter())
            .filter_map(|&die| match catalogue.home(die) {
                Storage::At(address) => Some((address, Some(die))),
                _ => None,
            })
            .collect();
        let is_global =
            |die| (catalogue.lineage(die)).any(|it| catalogue.has(it, gimli::DW_AT_external));
        prefer(&mut placed, |(_, die)| die.is_some_and(is_global));
        if placed.is_empty() && file.is_none() {
            let data = self.symbols.iter().filter(|symbol| !symbol.is_function);
            let fits = |it: &&Symbol| it.name == name || is_called(&demangle(&it.name), name);
            let mut symbols: Vec<_> = data.filter(fits).collect();
            prefer(&mut symbols, |it| {
                it.name == name || demangle(&it.name) == name
            });
            prefer(&mut symbols, |it| it.is_global);
            // The type is that of the definition at this address, or else of a declaration.
            let record = |address| {
                let mut all = catalogue.variables.iter().copied();
                let declares = |&die: &Die| catalogue.has(die, gimli::DW_AT_declaration);
                (all.find(|&die| catalogue.home(die) == Storage::At(address)))
                    .filter(|&die| records.is_empty() || records.contains(&die))
                    .or_else(|| records.iter().copied().find(declares))
            };
            placed.extend(symbols.iter().map(|it| (it.address, record(it.address))));
        }
        placed.sort_by_key(|&(address, _)| address);
        placed.dedup_by_key(|&mut (address, _)| address);
        match placed[..] {
            [] => Err(self.absence(name, &records)),
            [(address, record)] => {
                let here = || self.symbols.iter().filter(|it| it.address == address);
                let bytes = here().map(|it| it.size).max().filter(|&size| size > 0);
                Ok(Root {
                    address,
                    record,
                    bytes,
                    is_read_only: here().any(|it| it.is_read_only),
                })
            }
            _ => {
                let spell = |&(address, record): &(u32, Option<Die>)| match record {
                    Some(die) => format!("'{}'::{}", catalogue.file(die), catalogue.full_name(die)),
                    None => format!("{address:#010x}"),
                };
                Err(ambiguous(name, placed.iter().map(spell)))
            }
        }
    }

    /// Why the variable that `records` describe has no address.
    fn absence(&self, name: &str, records: &[Die]) -> Refusal {
        let catalogue = &self.catalogue;
        let any_at = |home| records.iter().any(|&die| catalogue.home(die) == home);
        let cause = if any_at(Storage::Discarded) {
            "was discarded by the linker, because no code uses it"
        } else if records.iter().any(|&die| !catalogue.is_in_function(die)) {
            "has no single address: the compiler removed it, split it or made it a constant, as \
             it may with a static variable that is only read or only written; declare it \
             `volatile`, or not `static`"
        } else if !records.is_empty() {
            "lives in a function and has no fixed address: it is automatic, or was optimised \
             away; only global and static variables can be bound"
        } else if (self.symbols.iter()).any(|it| it.is_function && demangle(&it.name) == name) {
            "is a function, not a variable"
        } else {
            let has_address = |&&die: &&Die| matches!(catalogue.home(die), Storage::At(_));
            let described = catalogue.variables.iter().filter(has_address);
            let mut known: Vec<_> = described.map(|&die| catalogue.full_name(die)).collect();
            let data = self.symbols.iter().filter(|it| it.code_end.is_none());
            let plain = data.filter(|it| !it.name.contains('.'));
            known.extend(plain.map(|it| demangle(&it.name)));
            return self.unknown("variable", name, known);
        };
        format!("`{name}` {cause}").into()
    }
}

/// Keeps only the items for which `better` holds, if there are any.
pub(super) fn prefer<T>(items: &mut Vec<T>, better: impl Fn(&T) -> bool) {
    if items.iter().any(&better) {
        items.retain(better);
    }
}

/// The variable's name and what follows it, each with the length of the text before it.
fn parse(path: &str) -> Option<(&str, Vec<(usize, Selector<'_>)>)> {
    let name_length = |text: &str| {
        let mut depth = 0;
        let end = text.find(|letter| {
            depth += i32::from(letter == '<') - i32::from(letter == '>');
            depth == 0 && matches!(letter, '.' | '[' | '-')
        });
        Some(end.unwrap_or(text.len())).filter(|&length| length > 0)
    };
    let (name, mut rest) = path.split_at(name_length(path)?);
    let mut selectors = Vec::new();
    while !rest.is_empty() {
        let at = path.len() - rest.len();
        let (selector, after) = if let Some(inside) = rest.strip_prefix('[') {
            let (index, after) = inside.split_once(']')?;
            (Selector::Index(number(index)?), after)
        } else {
            let arrow = rest.strip_prefix("->");
            let tail = arrow.or(rest.strip_prefix('.'))?;
            let (member, after) = tail.split_at(name_length(tail)?);
            let selector = arrow.map_or(Selector::Member(member), |_| Selector::Arrow(member));
            (selector, after)
        };
        selectors.push((at, selector));
        rest = after;
    }
    Some((name, selectors))
}

fn select(
    path: &str,
    address: u32,
    mut part: Part,
    selectors: &[(usize, Selector)],
    stated: Option<Encoding>,
) -> Result<Variable, String> {
    // The offset of each pointer on the way, and last of the number, in bits.
    let mut way = Vec::new();
    for &(at, selector) in selectors {
        let unknown = || "points to a type that the debug information lacks".to_owned();
        let next = match (selector, part.pointer()) {
            (Selector::Member(name), _) => part.member(name),
            (Selector::Index(index), None) => part.element(index.into()),
            (Selector::Arrow(_), None) => Err("is not a pointer; write `.` for `->`".into()),
            (Selector::Arrow(name), Some(pointer)) => {
                way.push(pointer.offset);
                (pointer.target().ok_or_else(unknown)).and_then(|target| target.member(name))
            }
            (Selector::Index(index), Some(pointer)) => {
                way.push(pointer.offset);
                (pointer.target().and_then(|it| it.moved(index.into()))).ok_or_else(unknown)
            }
        };
        part = next.map_err(|cause| format!("`{}` {cause}", &path[..at]))?;
    }
    let (part, encoding) = match (part.number(), stated) {
        (Ok((_, own)), Some(stated)) if own.bits() != stated.bits() => {
            return Err(format!(
                "`{path}` is of type {own}, and the stated `type`, {stated}, has another size; \
                 leave it out"
            ));
        }
        (Ok((number, own)), _) => (number, stated.unwrap_or(own)),
        (Err(_), Some(stated)) if part.opaque_bits() == Some(stated.bits().into()) => {
            (part, stated)
        }
        (Err(cause), _) => return Err(format!("`{path}` {cause}")),
    };
    way.push(part.offset);
    let beyond = || format!("`{path}` lies beyond the address space");
    let bytes: Option<Vec<u32>> = way.iter().map(|bits| (bits / 8).try_into().ok()).collect();
    let bytes = bytes.ok_or_else(beyond)?;
    Ok(Variable {
        address: address.checked_add(bytes[0]).ok_or_else(beyond)?,
        hops: bytes[1..].to_vec(),
        bit: (part.offset % 8) as u8,
        encoding,
        is_constant: part.is_constant(),
    })
}

/// The number `offset` bytes into a variable whose type does not come from DWARF.
fn untyped(name: &str, root: &Root, offset: u64, encoding: Encoding) -> Result<Variable, Refusal> {
    let bytes = root.bytes.unwrap_or((1 << 32) - u64::from(root.address));
    if offset + u64::from(encoding.bits() / 8) > bytes {
        let cause = format!("`{name}` has {bytes} bytes, too few for {encoding} at byte {offset}");
        return Err(cause.into());
    }
    Ok(Variable {
        address: root.address.wrapping_add(offset as u32),
        hops: Vec::new(),
        bit: 0,
        encoding,
        is_constant: root.is_read_only,
    })
}
