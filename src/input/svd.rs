//! A chip's registers, from a CMSIS-SVD file.

use std::fmt::Display;
use std::path::Path;

use roxmltree::Node;

use super::text::{decode, read_bytes};
use crate::error::{Error, Result};

/// The largest file, in MiB.
const SIZE_LIMIT: u64 = 128;
/// The most peripherals, clusters, registers and fields, once arrays are expanded.
const MOST_ITEMS: u64 = 4_000_000;
/// The most tags. The parser keeps some 100 bytes for each.
const MOST_TAGS: usize = 8_000_000;
/// The most bytes in a name, with those of the peripheral and the clusters before it.
const LONGEST_NAME: usize = 255;
/// How deep elements may nest, and how long a chain of `derivedFrom` may be.
const DEEPEST: usize = 64;

#[derive(Debug)]
pub(super) struct Register {
    /// Such as `DMA1.STREAM[2].CR`.
    pub name: String,
    pub address: u32,
    /// At most 64.
    pub bits: u32,
    pub reset: u64,
    pub writable: u64,
    pub fields: Vec<Field>,
}

#[derive(Debug)]
pub(super) struct Field {
    pub name: String,
    pub lowest: u32,
    pub bits: u32,
}

impl Register {
    pub fn peripheral(&self) -> &str {
        self.name.split('.').next().unwrap_or_default()
    }

    pub fn addresses(&self) -> std::ops::RangeInclusive<u32> {
        self.address..=self.address + (self.bits - 1) / 8
    }
}

/// The registers, in the file's order.
pub(super) fn read(path: &Path) -> Result<Vec<Register>> {
    let whole = decode(path, &read_bytes(path, SIZE_LIMIT)?)?;
    let text = whole.trim_start();
    let blank_lines = whole[..whole.len() - text.len()].matches('\n').count() as u32;
    if text.bytes().filter(|&byte| byte == b'<').count() > MOST_TAGS {
        let cause = format!("has more than {MOST_TAGS} tags");
        return Err(Error::in_file(path, cause));
    }
    if nests_too_deep(text) {
        return Err(Error::in_file(
            path,
            format!("has elements nested more than {DEEPEST} deep"),
        ));
    }
    let document = roxmltree::Document::parse(text).map_err(|error| {
        let line = match error {
            roxmltree::Error::UnclosedRootNode | roxmltree::Error::UnexpectedEndOfStream => {
                text.lines().count() as u32
            }
            _ => error.pos().row,
        };
        Error::at_line(
            path,
            line + blank_lines,
            format!("is not valid XML: {error}"),
        )
    })?;
    let mut reader = Reader::default();
    match reader.device(document.root_element()) {
        Ok(()) if reader.registers.is_empty() => {
            Err(Error::in_file(path, "describes no registers"))
        }
        Ok(()) => Ok(reader.registers),
        Err(Mistake { at, cause }) => {
            let line = document.text_pos_at(at).row + blank_lines;
            Err(Error::at_line(path, line, cause))
        }
    }
}

fn nests_too_deep(text: &str) -> bool {
    let mut depth = 0usize;
    let comments_cut = text
        .split("<!--")
        .map(|part| part.split_once("-->").map_or(part, |it| it.1));
    comments_cut
        .flat_map(|part| part.split('<').skip(1))
        .any(|rest| {
            let tag = rest.split('>').next().unwrap_or_default();
            if tag.starts_with('/') {
                depth = depth.saturating_sub(1);
            } else if !tag.starts_with(['!', '?']) && !tag.ends_with('/') {
                depth += 1;
            }
            depth > DEEPEST
        })
}

struct Mistake {
    /// The position in the text.
    at: usize,
    cause: String,
}

type Parsed<T> = Result<T, Mistake>;

fn mistake(node: Node, cause: impl Display) -> Mistake {
    Mistake {
        at: node.range().start,
        cause: cause.to_string(),
    }
}

fn child<'a>(node: Node<'a, 'a>, tag: &str) -> Option<Node<'a, 'a>> {
    node.children().find(|child| child.tag_name().name() == tag)
}

fn text<'a>(node: Node<'a, 'a>) -> &'a str {
    let mut pieces = node
        .children()
        .filter(Node::is_text)
        .filter_map(|it| it.text());
    pieces
        .find(|piece| !piece.trim().is_empty())
        .unwrap_or_default()
        .trim()
}

fn name_of<'a>(node: Node<'a, 'a>) -> Option<&'a str> {
    child(node, "name").map(text)
}

/// The peripherals of a device, the registers and clusters of either, or the fields of a register.
fn own_members<'a>(node: Node<'a, 'a>) -> impl Iterator<Item = Node<'a, 'a>> {
    let lists = ["peripherals", "registers", "fields"];
    let list = lists
        .iter()
        .find_map(|tag| child(node, tag))
        .unwrap_or(node);
    let kinds = ["peripheral", "cluster", "register", "field"];
    list.children()
        .filter(move |it| kinds.contains(&it.tag_name().name()))
}

fn number(node: Node) -> Parsed<u64> {
    let written = text(node).trim_start_matches('+').to_ascii_lowercase();
    let parsed = match (
        written.strip_prefix("0x"),
        written.strip_prefix('#').or(written.strip_prefix("0b")),
    ) {
        (Some(hex), _) => u64::from_str_radix(hex, 16),
        (_, Some(binary)) => u64::from_str_radix(&binary.replace('x', "0"), 2),
        _ => written.parse(),
    };
    parsed.map_err(|_| {
        let (tag, written) = (node.tag_name().name(), text(node));
        mistake(
            node,
            format!("<{tag}> must be a number of up to 64 bits, not `{written}`"),
        )
    })
}

/// An element, then those that it is derived from, which supply what it leaves out.
struct Element<'a>(Vec<Node<'a, 'a>>);

impl<'a> Element<'a> {
    /// `budget` bounds the look-ups, which may go round in a circle.
    fn new(node: Node<'a, 'a>, budget: &mut usize) -> Parsed<Self> {
        let Some(path) = node.attribute("derivedFrom").map(str::trim) else {
            return Ok(Self(vec![node]));
        };
        let circular = || mistake(node, "`derivedFrom` leads round in a circle");
        *budget = budget.checked_sub(1).ok_or_else(circular)?;
        let mut siblings = node.parent().into_iter().flat_map(|list| list.children());
        let mut base = siblings.find(|&it| it != node && name_of(it) == Some(path));
        // Otherwise it is a path from one of the enclosing elements.
        for scope in node.ancestors().skip(1).filter(Node::is_element) {
            if base.is_none() {
                base = Self::descend(scope, path, budget)?.filter(|&found| found != node);
            }
        }
        let unknown = || {
            mistake(
                node,
                format!("`derivedFrom` names `{path}`, which the file does not define"),
            )
        };
        let mut chain = Self::new(base.ok_or_else(unknown)?, budget)?;
        chain.0.insert(0, node);
        Ok(chain)
    }

    fn descend(
        scope: Node<'a, 'a>,
        path: &str,
        budget: &mut usize,
    ) -> Parsed<Option<Node<'a, 'a>>> {
        let mut names = path.split('.');
        let first = names.next();
        let mut found = own_members(scope).find(|&it| name_of(it) == first);
        for name in names {
            let Some(node) = found else { break };
            let members = Self::new(node, budget)?.members();
            found = members.into_iter().find(|&it| name_of(it) == Some(name));
        }
        Ok(found)
    }

    fn get(&self, tag: &str) -> Option<Node<'a, 'a>> {
        self.0.iter().find_map(|&node| child(node, tag))
    }

    fn number(&self, tag: &str) -> Parsed<Option<u64>> {
        self.get(tag).map(number).transpose()
    }

    fn required(&self, tag: &str) -> Parsed<Node<'a, 'a>> {
        let kind = self.0[0].tag_name().name();
        self.get(tag)
            .ok_or_else(|| mistake(self.0[0], format!("this <{kind}> has no <{tag}>")))
    }

    /// Its own members, and the inherited ones that it does not define anew.
    fn members(&self) -> Vec<Node<'a, 'a>> {
        let mut members = Vec::new();
        for &node in &self.0 {
            let nearer: Vec<_> = members.iter().map(|&it| name_of(it)).collect();
            members.extend(own_members(node).filter(|&it| !nearer.contains(&name_of(it))));
        }
        members
    }

    /// The number of its items, if it is an array.
    fn dimension(&self) -> Parsed<Option<u64>> {
        if !text(self.required("name")?).contains("%s") {
            return Ok(None);
        }
        let dim = self.required("dim")?;
        match number(dim)? {
            count @ ..=65536 => Ok(Some(count)),
            _ => Err(mistake(dim, "an array may have at most 65536 items")),
        }
    }

    /// The name of each item of an array, or the one name, with its distance from the first.
    fn instances(&self, prefix: &str) -> Parsed<Vec<(String, u64)>> {
        let name = text(self.required("name")?);
        let whole = |index: &str| {
            let whole = [prefix, &name.replace("%s", index)].concat();
            let cause = format_args!("this name has more than {LONGEST_NAME} characters");
            match whole.len() <= LONGEST_NAME {
                true => Ok(whole),
                false => Err(mistake(self.0[0], cause)),
            }
        };
        let Some(count) = self.dimension()? else {
            return Ok(vec![(whole("")?, 0)]);
        };
        let step = number(self.required("dimIncrement")?)?;
        let indices = match self.get("dimIndex") {
            None => (0..count).map(|index| index.to_string()).collect(),
            Some(list) => indices(text(list), count as usize + 1),
        };
        if indices.len() as u64 != count {
            return Err(mistake(
                self.required("dim")?,
                format!("<dim> is {count}, but <dimIndex> has another number of items"),
            ));
        }
        let instance = |(at, index): (u64, String)| Ok((whole(&index)?, at.saturating_mul(step)));
        (0..).zip(indices).map(instance).collect()
    }

    fn is_writable(&self, inherited: bool) -> bool {
        self.get("access").map_or(inherited, |access| {
            !text(access).eq_ignore_ascii_case("read-only")
        })
    }

    /// A field's lowest and highest bit, in any of the three spellings.
    fn bit_range(&self) -> Parsed<(u64, u64)> {
        let spellings = ["bitOffset", "lsb", "bitRange"];
        let nearest = self
            .0
            .iter()
            .find_map(|&node| spellings.iter().find_map(|tag| child(node, tag)));
        let node = nearest.map_or_else(|| self.required("bitOffset"), Ok)?;
        let range = match node.tag_name().name() {
            "lsb" => Some((number(node)?, number(self.required("msb")?)?)),
            "bitOffset" => {
                let (lowest, width) = (number(node)?, self.number("bitWidth")?.unwrap_or(1));
                Some((lowest, lowest.saturating_add(width.saturating_sub(1))))
            }
            _ => (text(node).trim_matches(['[', ']']).split_once(':')).and_then(|(high, low)| {
                Some((low.trim().parse().ok()?, high.trim().parse().ok()?))
            }),
        };
        let (one, other) = range.ok_or_else(|| mistake(node, "<bitRange> must look like [7:4]"))?;
        Ok((one.min(other), one.max(other)))
    }
}

/// Up to `most` items of `3-6`, `A-D` or `RX,TX`.
fn indices(list: &str, most: usize) -> Vec<String> {
    let ends = list
        .split_once('-')
        .map(|(first, last)| (first.trim(), last.trim()));
    if let Some((first, last)) = ends {
        if let (Ok(first), Ok(last)) = (first.parse::<u64>(), last.parse()) {
            return (first..=last).take(most).map(|it| it.to_string()).collect();
        }
        if let (Ok(first), Ok(last)) = (first.parse::<char>(), last.parse()) {
            return (first..=last).take(most).map(String::from).collect();
        }
    }
    list.split(',').map(|item| item.trim().to_owned()).collect()
}

/// What registers inherit from the elements around them.
#[derive(Clone, Copy)]
struct Defaults {
    bits: u64,
    reset: u64,
    is_writable: bool,
}

impl Defaults {
    fn within(self, element: &Element) -> Parsed<Self> {
        Ok(Self {
            bits: element.number("size")?.unwrap_or(self.bits),
            reset: element.number("resetValue")?.unwrap_or(self.reset),
            is_writable: element.is_writable(self.is_writable),
        })
    }
}

/// Takes the items in `copies` of an element from `room`, so that too many are never made.
fn reserve(node: Node, copies: u64, depth: usize, room: &mut u64) -> Parsed<()> {
    if depth > DEEPEST {
        return Err(mistake(node, "this cluster contains itself"));
    }
    let element = Element::new(node, &mut { DEEPEST })?;
    let copies = copies * element.dimension()?.unwrap_or(1).max(1);
    let cause = format_args!("there are more than {MOST_ITEMS} registers and fields");
    *room = (room.checked_sub(copies)).ok_or_else(|| mistake(node, cause))?;
    let mut members = element.members().into_iter();
    members.try_for_each(|member| reserve(member, copies, depth + 1, room))
}

#[derive(Default)]
struct Reader {
    registers: Vec<Register>,
}

impl Reader {
    fn device(&mut self, root: Node) -> Parsed<()> {
        let tag = root.tag_name().name();
        if tag != "device" {
            return Err(mistake(
                root,
                format!("a CMSIS-SVD file starts with <device>, not <{tag}>"),
            ));
        }
        let standard = Defaults {
            bits: 32,
            reset: 0,
            is_writable: true,
        };
        let defaults = standard.within(&Element(vec![root]))?;
        let mut room = MOST_ITEMS;
        own_members(root).try_for_each(|node| reserve(node, 1, 0, &mut room))?;
        own_members(root).try_for_each(|node| self.item(node, "", 0, defaults))
    }

    /// Reads a peripheral, a cluster or a register.
    fn item(&mut self, node: Node, prefix: &str, base: u64, outer: Defaults) -> Parsed<()> {
        let element = Element::new(node, &mut { DEEPEST })?;
        let defaults = outer.within(&element)?;
        let offset = number(element.required(if prefix.is_empty() {
            "baseAddress"
        } else {
            "addressOffset"
        })?)?;
        for (name, distance) in element.instances(prefix)? {
            let address = base.saturating_add(offset).saturating_add(distance);
            if node.tag_name().name() == "register" {
                self.register(&element, name, address, defaults)?;
                continue;
            }
            let prefix = format!("{name}.");
            for member in element.members() {
                self.item(member, &prefix, address, defaults)?;
            }
        }
        Ok(())
    }

    fn register(
        &mut self,
        element: &Element,
        name: String,
        address: u64,
        defaults: Defaults,
    ) -> Parsed<()> {
        let bits = defaults.bits;
        if !(1..=64).contains(&bits) {
            return Err(mistake(
                element.0[0],
                format!("{name} has {bits} bits; a register has 1 to 64"),
            ));
        }
        if address.saturating_add(bits.div_ceil(8)) > 1 << 32 {
            return Err(mistake(
                element.0[0],
                format!("{name} lies beyond the 4 GiB address space"),
            ));
        }
        let mut register = Register {
            name,
            address: address as u32,
            bits: bits as u32,
            reset: defaults.reset & ones(bits),
            writable: if defaults.is_writable { ones(bits) } else { 0 },
            fields: Vec::new(),
        };
        let (mut fixed, mut free) = (0, 0);
        for node in element.members() {
            let field = Element::new(node, &mut { DEEPEST })?;
            let (first, last) = field.bit_range()?;
            for (name, distance) in field.instances("")? {
                // Makers' files have fields that stick out of their registers.
                let lowest = first.saturating_add(distance);
                let highest = last.saturating_add(distance).min(bits - 1);
                let Some(width) = (highest + 1).checked_sub(lowest).filter(|&it| it > 0) else {
                    continue;
                };
                match field.is_writable(defaults.is_writable) {
                    true => free |= ones(width) << lowest,
                    false => fixed |= ones(width) << lowest,
                }
                let (lowest, bits) = (lowest as u32, width as u32);
                register.fields.push(Field { name, lowest, bits });
            }
        }
        register.writable = register.writable & !fixed | free;
        self.registers.push(register);
        Ok(())
    }
}

/// The lowest 1 to 64 bits.
fn ones(bits: u64) -> u64 {
    u64::MAX >> (64 - bits)
}
