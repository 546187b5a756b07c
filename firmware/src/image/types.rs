//! Follows DWARF's types from a variable to one number in it.

use gimli::AttributeValue;
use vpil_base::words::suggest;

use super::catalogue::{Catalogue, Die, MAX_HOPS, is_aggregate};
use super::encoding::Encoding;

/// The most members of one type that are looked at, those of its bases included.
const MAX_MEMBERS: usize = 100_000;

/// A variable, or a part of one.
#[derive(Clone, Copy)]
pub(super) struct Part<'a> {
    catalogue: &'a Catalogue<'a>,
    /// Its type, without typedefs and qualifiers.
    kind: Die,
    /// The dimensions of an array type that have been indexed already.
    indexed: usize,
    /// The offset in bits, from the variable's start or from the last pointer's target.
    pub offset: u64,
    /// The width of a bit-field.
    width: Option<u64>,
    constant: bool,
    volatile: bool,
}

impl<'a> Part<'a> {
    /// A whole variable. This and the methods below give `None` if the records are damaged or lack
    /// the type.
    pub fn whole(catalogue: &'a Catalogue<'a>, variable: Die) -> Option<Self> {
        let start = Self {
            catalogue,
            kind: variable,
            indexed: 0,
            offset: 0,
            width: None,
            constant: false,
            volatile: false,
        };
        start.inner(variable, 0)
    }

    /// Whether the compiler may assume that it never changes.
    pub fn is_constant(&self) -> bool {
        self.constant && !self.volatile
    }

    /// The same part, known to lie in a read-only section or not.
    pub fn placed(mut self, read_only: bool) -> Self {
        self.constant |= read_only;
        self
    }

    /// The part `bits` further on that has the type of the record `typed`.
    fn inner(mut self, typed: Die, bits: u64) -> Option<Self> {
        let catalogue = self.catalogue;
        (self.kind, self.indexed, self.width) = (typed, 0, None);
        self.offset = self.offset.checked_add(bits)?;
        for _ in 0..MAX_HOPS {
            self.kind = catalogue.type_of(self.kind)?;
            match catalogue.tag(self.kind)? {
                gimli::DW_TAG_const_type => self.constant = true,
                gimli::DW_TAG_volatile_type => self.volatile = true,
                gimli::DW_TAG_typedef | gimli::DW_TAG_restrict_type | gimli::DW_TAG_atomic_type => {
                }
                _ if catalogue.has(self.kind, gimli::DW_AT_declaration) => {
                    // A class is often described only in the unit that has its virtual table.
                    let name = catalogue.full_name(self.kind);
                    let found = catalogue.named(&catalogue.definitions, &name);
                    let mut found = found.into_iter();
                    self.kind = found.find(|&die| catalogue.full_name(die) == name)?;
                    return Some(self);
                }
                _ => return Some(self),
            }
        }
        None
    }

    fn is(&self, wanted: impl Fn(gimli::DwTag) -> bool) -> bool {
        self.catalogue.tag(self.kind).is_some_and(wanted)
    }

    fn is_array(&self) -> bool {
        self.is(|tag| tag == gimli::DW_TAG_array_type)
    }

    fn is_pointer(&self) -> bool {
        self.is(|tag| tag == gimli::DW_TAG_pointer_type || tag == gimli::DW_TAG_reference_type)
    }

    /// The length, where it is known, of each dimension that has not been indexed.
    fn dimensions(&self) -> Vec<Option<u64>> {
        let length = |range| {
            let number = |name| self.catalogue.number(range, name);
            number(gimli::DW_AT_count).or_else(|| number(gimli::DW_AT_upper_bound)?.checked_add(1))
        };
        let ranges = self.catalogue.children(self.kind).into_iter();
        ranges.skip(self.indexed).map(length).collect()
    }

    pub fn bytes(mut self) -> Option<u64> {
        let mut elements = 1u64;
        for _ in 0..MAX_HOPS {
            if !self.is_array() {
                let stated = self.catalogue.number(self.kind, gimli::DW_AT_byte_size);
                return elements.checked_mul(stated.or(self.is_pointer().then_some(4))?);
            }
            for length in self.dimensions() {
                elements = elements.checked_mul(length?)?;
            }
            self = self.inner(self.kind, 0)?;
        }
        None
    }

    /// Its members, then those of its bases and of its nameless structs and unions.
    fn members(self) -> Vec<(String, Self)> {
        let catalogue = self.catalogue;
        let (mut holders, mut members) = (vec![self], Vec::new());
        for index in 0.. {
            let Some(&holder) = holders.get(index) else {
                break;
            };
            for die in catalogue.children(holder.kind) {
                let tag = catalogue.tag(die);
                if matches!(tag, Some(gimli::DW_TAG_member | gimli::DW_TAG_inheritance))
                    && !catalogue.has(die, gimli::DW_AT_declaration)
                    && holders.len() + members.len() < MAX_MEMBERS
                    && let Some(part) = holder.member_at(die)
                {
                    match catalogue.name(die) {
                        Some(name) => members.push((name, part)),
                        None => holders.push(part),
                    }
                }
            }
        }
        members
    }

    fn member_at(self, member: Die) -> Option<Self> {
        let (catalogue, entry) = (self.catalogue, self.catalogue.entry(member)?);
        let number = |name| catalogue.number(member, name);
        let bytes = match entry.attr_value(gimli::DW_AT_data_member_location) {
            None => 0,
            Some(location) => (location.udata_value())
                .or_else(|| catalogue.evaluate(member, location, Some(0)))?,
        };
        let width = number(gimli::DW_AT_bit_size);
        let mut bits = i128::from(bytes) * 8;
        bits += i128::from(number(gimli::DW_AT_data_bit_offset).unwrap_or(0));
        if let Some(value) = entry.attr_value(gimli::DW_AT_bit_offset) {
            // The older form counts from the top of the field's storage unit.
            let from_top = (value.udata_value().map(i128::from))
                .or_else(|| value.sdata_value().map(i128::from))?;
            let unit = number(gimli::DW_AT_byte_size).or_else(|| self.inner(member, 0)?.bytes())?;
            bits += i128::from(unit) * 8 - from_top - i128::from(width?);
        }
        let part = self.inner(member, bits.try_into().ok()?)?;
        Some(Self { width, ..part })
    }

    /// This part, then what it only wraps, as `std::atomic`, `std::array` and `UnsafeCell` do.
    fn layers(self) -> impl Iterator<Item = Self> {
        let wrapped = |part: &Self| {
            let mut members = part.is(is_aggregate).then(|| part.members())?;
            members.retain(|(_, member)| member.bytes() != Some(0));
            (members.len() == 1).then(|| members[0].1)
        };
        std::iter::successors(Some(self), wrapped).take(MAX_HOPS)
    }

    /// The member called `name`. An error, here and below, continues a sentence whose subject is
    /// this part.
    pub fn member(self, name: &str) -> Result<Self, String> {
        let mut known = Vec::new();
        for layer in self.layers().filter(|layer| layer.is(is_aggregate)) {
            for (member, part) in layer.members() {
                // Rust calls a tuple's fields `__0` and so on.
                if member == name || member.strip_prefix("__") == Some(name) {
                    return Ok(part);
                }
                known.push(member);
            }
        }
        Err(match self.is(is_aggregate) {
            true => format!("has no member `{name}`; {}", suggest(name, known)),
            false => format!("has no members: it is {}", self.describe()),
        })
    }

    pub fn element(self, index: u64) -> Result<Self, String> {
        let Some(array) = self.layers().find(Self::is_array) else {
            return Err(format!("is not an array: it is {}", self.describe()));
        };
        let dimensions = array.dimensions();
        if let Some(&Some(length)) = dimensions.first()
            && index >= length
        {
            return Err(format!("has {length} elements, numbered from 0"));
        }
        let first = match dimensions.len() {
            0 | 1 => array.inner(array.kind, 0),
            _ => Some(Self {
                indexed: array.indexed + 1,
                ..array
            }),
        };
        let element = first.and_then(|first| first.moved(index));
        element.ok_or_else(|| "has no such element".into())
    }

    /// The innermost array of numbers that holds the byte at `offset` in the variable, and the
    /// selectors that lead to it, such as `[1].stack`.
    pub fn array_holding(mut self, offset: u64) -> Option<(String, Self)> {
        let mut path = String::new();
        let within = |part: &Self| offset.checked_sub(part.offset / 8);
        for _ in 0..MAX_HOPS {
            if self.is_array() {
                let first = self.element(0).ok()?;
                if first.number().is_ok() || first.is_pointer() {
                    return Some((path, self));
                }
                let index = within(&self)?.checked_div(first.bytes()?)?;
                self = self.element(index).ok()?;
                path += &format!("[{index}]");
            } else {
                let holds = |it: &Self| {
                    within(it)
                        .zip(it.bytes())
                        .is_some_and(|(at, size)| at < size)
                };
                let members = self.is(is_aggregate).then(|| self.members())?.into_iter();
                // Several members of a union may hold it.
                let (name, member) = members
                    .filter(|(_, it)| holds(it))
                    .max_by_key(|(_, it)| it.bytes())?;
                self = member;
                path += &format!(".{name}");
            }
        }
        None
    }

    /// The part of the same type that lies `count` of them further on.
    pub fn moved(mut self, count: u64) -> Option<Self> {
        let bits = self.bytes()?.checked_mul(count)?.checked_mul(8)?;
        self.offset = self.offset.checked_add(bits)?;
        Some(self)
    }

    /// The pointer that it is or wraps.
    pub fn pointer(self) -> Option<Self> {
        self.layers().find(Self::is_pointer)
    }

    /// What a [pointer](Self::pointer) points to.
    pub fn target(self) -> Option<Self> {
        Self::whole(self.catalogue, self.kind)
    }

    /// The number that it is or wraps.
    pub fn number(self) -> Result<(Self, Encoding), String> {
        let found = (self.layers()).find_map(|layer| Some((layer, layer.encoding()?)));
        found.ok_or_else(|| format!("is not a number: it is {}", self.describe()))
    }

    fn encoding(self) -> Option<Encoding> {
        let catalogue = self.catalogue;
        let is_enum = self.is(|tag| tag == gimli::DW_TAG_enumeration_type);
        if !is_enum && !self.is(|tag| tag == gimli::DW_TAG_base_type) {
            return None;
        }
        let bits = 8 * self.bytes().filter(|bytes| (1..=8).contains(bytes))? as u8;
        let stated = |die| match catalogue.entry(die)?.attr_value(gimli::DW_AT_encoding)? {
            AttributeValue::Encoding(encoding) => Some(encoding),
            _ => None,
        };
        let negative = |&die: &Die| {
            let value =
                (catalogue.entry(die)).and_then(|it| it.attr_value(gimli::DW_AT_const_value));
            matches!(value, Some(AttributeValue::Sdata(..0)))
        };
        let underlying = || stated(self.inner(self.kind, 0)?.kind);
        let encoding = match (stated(self.kind).or_else(underlying), bits) {
            (Some(gimli::DW_ATE_signed | gimli::DW_ATE_signed_char), _) => Encoding::Signed(bits),
            (Some(gimli::DW_ATE_unsigned | gimli::DW_ATE_unsigned_char | gimli::DW_ATE_UTF), _) => {
                Encoding::Unsigned(bits)
            }
            (Some(gimli::DW_ATE_boolean), _) => Encoding::Bool(bits),
            // DWARF does not tell this other 16-bit format from IEEE's, except by its name.
            _ if catalogue.name(self.kind).as_deref() == Some("__bf16") => return None,
            (Some(gimli::DW_ATE_float), 16) => Encoding::F16,
            (Some(gimli::DW_ATE_float), 32) => Encoding::F32,
            (Some(gimli::DW_ATE_float), 64) => Encoding::F64,
            (None, _) if catalogue.children(self.kind).iter().any(negative) => {
                Encoding::Signed(bits)
            }
            (None, _) if is_enum => Encoding::Unsigned(bits),
            _ => return None,
        };
        match self.width {
            Some(width) => encoding.narrowed(width.try_into().ok()?),
            None => Some(encoding),
        }
    }

    /// Its size, if it is of a type that is neither made of parts nor a known kind of number.
    pub fn opaque_bits(self) -> Option<u64> {
        let is_base = self.is(|tag| tag == gimli::DW_TAG_base_type);
        (self.bytes().filter(|_| is_base && self.width.is_none())?).checked_mul(8)
    }

    fn describe(self) -> String {
        if let Some(encoding) = self.encoding() {
            format!("of type {encoding}")
        } else if self.is_array() {
            "an array; choose an element, as in `[0]`".into()
        } else if self.is_pointer() {
            "a pointer; follow it with `->member` or `[0]`".into()
        } else if self.is(is_aggregate) {
            let names = self.members().into_iter().map(|(name, _)| name);
            format!("a struct; of its members, {}", suggest("", names))
        } else {
            let name = self.catalogue.name(self.kind).unwrap_or_default();
            format!("of the type `{name}`; state its bits' `type`")
        }
    }
}
