//! From peripherals, clusters and arrays to a flat list of registers.

use std::collections::HashSet;

use roxmltree::Node;

use super::element::{Element, Parsed, SvdError, mistake, number, own_members};
use super::{Field, Register};

/// The most peripherals, clusters, registers and fields, once arrays are expanded.
const MAX_ITEMS: u64 = 4_000_000;
/// How deep clusters may nest.
const MAX_DEPTH: usize = 64;

/// The registers of the device at `root` in the file's order, and why others were left out.
pub(super) fn registers(root: Node) -> Parsed<(Vec<Register>, Vec<SvdError>)> {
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
    let defaults = standard.within(&Element::new(root)?)?;
    let mut room = MAX_ITEMS;
    own_members(root).try_for_each(|node| reserve(node, 1, 0, &mut room))?;
    let mut reader = Expander::default();
    own_members(root).for_each(|node| reader.item_or_defect(node, "", 0, defaults));
    match reader.defects.pop_if(|it| it.is_fatal) {
        Some(fatal) => Err(fatal),
        None => Ok((reader.registers, reader.defects)),
    }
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
    if depth > MAX_DEPTH {
        let cause = format!("clusters nest more than {MAX_DEPTH} deep; does one contain itself?");
        return Err(mistake(node, cause));
    }
    // An element that cannot be read is left out later, and takes room only for its error.
    let element = Element::new(node).and_then(|it| Ok((it.dimension()?, it.members())));
    let (dimension, members) = element.unwrap_or_default();
    let copies = copies * dimension.unwrap_or(1).max(1);
    let cause = format_args!("there are more than {MAX_ITEMS} registers and fields");
    *room = (room.checked_sub(copies)).ok_or_else(|| mistake(node, cause))?;
    let mut members = members.into_iter();
    members.try_for_each(|member| reserve(member, copies, depth + 1, room))
}

#[derive(Default)]
struct Expander {
    registers: Vec<Register>,
    defects: Vec<SvdError>,
    /// The positions of the defects. One in an array or a base is met many times.
    known: HashSet<usize>,
}

impl Expander {
    /// A mistake costs only the innermost peripheral, cluster or register that has it.
    fn item_or_defect(&mut self, node: Node, prefix: &str, base: u64, outer: Defaults) {
        if !self.defects.last().is_some_and(|it| it.is_fatal)
            && let Err(defect) = self.item(node, prefix, base, outer)
            && (self.known.insert(defect.at) || defect.is_fatal)
        {
            self.defects.push(defect);
        }
    }

    /// Reads a peripheral, a cluster or a register.
    fn item(&mut self, node: Node, prefix: &str, base: u64, outer: Defaults) -> Parsed<()> {
        let element = Element::new(node)?;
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
                self.item_or_defect(member, &prefix, address, defaults);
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
                element.node(),
                format!("{name} has {bits} bits; a register has 1 to 64"),
            ));
        }
        if address.saturating_add(bits.div_ceil(8)) > 1 << 32 {
            return Err(mistake(
                element.node(),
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
            let field = Element::new(node)?;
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
