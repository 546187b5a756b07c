//! The platform keys `svd`, `svd_stubs` and `pinned`: stand-ins for peripherals with no model.

use std::collections::BTreeMap;
use std::ops::Range;
use std::path::PathBuf;
use std::sync::Arc;

use vpil_devices::stub::{Pin, Plan, Stub, Word};
use vpil_platform::description::CoreModel;
use vpil_platform::units::Bytes;
use vpil_platform::{Description, Machine};

use super::svd::{self, Register};
use super::tree::{Node, Value};
use super::{Document, nearest, suggest};
use crate::error::Result;

/// Registers that lie further apart than this get a device each, and BusFaults between them.
const WIDEST_HOLE: u32 = 1 << 20;
const BIT_BAND_ALIASES: [u32; 2] = [0x2200_0000, 0x4200_0000];

/// What the SVD file and the pins say about a platform.
#[derive(Debug, Default)]
pub(crate) struct Stubs {
    pub svd: Option<PathBuf>,
    registers: Vec<Register>,
    /// By the name of the stub device.
    pub plans: BTreeMap<String, Arc<Plan>>,
}

/// The keys, taken out of a platform's document.
pub(super) struct Keys {
    svd: Option<PathBuf>,
    chosen: Option<Document>,
    pinned: Document,
}

impl Keys {
    /// `svd` is the path under that key, relative to the layer that gave it.
    pub fn take(document: &mut Document, svd: Option<PathBuf>) -> Self {
        document.take("svd");
        Self {
            svd,
            chosen: (document.contains(&["svd_stubs"])).then(|| document.take("svd_stubs")),
            pinned: document.take("pinned"),
        }
    }
}

/// Adjacent bits, counted from address 0.
type Bits = Range<u64>;

impl Stubs {
    /// Adds the stub devices that `keys` call for to `description`.
    pub(super) fn new(keys: Keys, description: &mut Description) -> Result<Self> {
        let mut stubs = Self {
            registers: keys
                .svd
                .as_deref()
                .map(svd::read)
                .transpose()?
                .unwrap_or_default(),
            svd: keys.svd,
            plans: BTreeMap::new(),
        };
        let chosen = keys
            .chosen
            .map(|list| stubs.peripherals(&list))
            .transpose()?;
        let mut pins = Vec::new();
        stubs.collect_pins(&keys.pinned, &keys.pinned.root, &mut Vec::new(), &mut pins)?;

        // Each word that is known, and whether it is storage.
        let mut words = BTreeMap::<u32, (Word, bool)>::new();
        // Backwards: of registers at one address, the first has the say on the reset value.
        for register in stubs.registers.iter().rev() {
            let is_chosen =
                |names: &Vec<String>| names.iter().any(|it| it == register.peripheral());
            for (index, address) in register.addresses().enumerate() {
                let (word, is_storage) = words.entry(address & !3).or_default();
                let lane =
                    |value: u64| u32::from((value >> (8 * index)) as u8) << (8 * (address & 3));
                word.reset = word.reset & !lane(u64::MAX) | lane(register.reset);
                word.writable |= lane(register.writable);
                *is_storage |= chosen.as_ref().is_none_or(is_chosen);
            }
        }
        for (_, bit, pin) in &pins {
            for bit in [*bit, source_of(*bit, *pin)] {
                let plain = Word {
                    reset: 0,
                    writable: u32::MAX,
                };
                words.entry(word_of(bit)).or_insert((plain, true)).1 = true;
            }
        }

        let mut plans = add_devices(description, words.keys().copied());
        let stub_at = |address| {
            let mut stubs = description
                .device
                .iter()
                .filter(|(_, it)| it.kind == Stub::KIND);
            let found = stubs.find(|(_, it)| holds(it.base, it.size, address));
            found.map(|(name, device)| (name, device.base))
        };
        for (&address, &(word, is_storage)) in &words {
            if let Some((name, base)) = stub_at(address).filter(|_| is_storage) {
                plans
                    .entry(name.clone())
                    .or_default()
                    .words
                    .insert(address - base, word);
            }
        }
        for (key, bit, pin) in pins {
            let address = word_of(bit);
            let Some((name, base)) = stub_at(address) else {
                let cause = format!(
                    "{address:#010x} is modelled, and only the bits of a stub can be pinned"
                );
                return Err(keys.pinned.error_at(&key, cause));
            };
            if stub_at(word_of(source_of(bit, pin))) != Some((name, base)) {
                return Err(keys
                    .pinned
                    .error_at(&key, "bits can follow only those of the same stub"));
            }
            let first = 8 * u64::from(base);
            let pin = match pin {
                Pin::Follows(source) => Pin::Follows(source - first),
                fixed => fixed,
            };
            plans
                .entry(name.clone())
                .or_default()
                .pins
                .insert(bit - first, pin);
        }
        stubs.plans = plans
            .into_iter()
            .map(|(name, plan)| (name, Arc::new(plan)))
            .collect();
        Ok(stubs)
    }

    /// The register that holds `address`, according to the SVD file.
    pub fn register_at(&self, address: u32) -> Option<&str> {
        let found = self
            .registers
            .iter()
            .find(|it| it.addresses().contains(&address));
        found.map(|register| register.name.as_str())
    }

    fn peripherals(&self, list: &Document) -> Result<Vec<String>> {
        let names: Vec<String> = list.deserialize()?;
        if self.svd.is_none() {
            return Err(list.error_at(
                &[""; 0],
                "chooses among the peripherals of an `svd` file, and there is none",
            ));
        }
        let mut known: Vec<_> = self.registers.iter().map(Register::peripheral).collect();
        known.dedup();
        match names
            .iter()
            .position(|name| !known.contains(&name.as_str()))
        {
            None => Ok(names),
            Some(index) => {
                let name = &names[index];
                let cause = format!(
                    "the SVD file has no peripheral `{name}`; {}",
                    suggest(name, known)
                );
                Err(list.error_at(&[index.to_string()], cause))
            }
        }
    }

    /// Lists each pinned bit with its key. A dot in a name may have made a table, or been quoted.
    fn collect_pins(
        &self,
        table: &Document,
        node: &Node,
        key: &mut Vec<String>,
        pins: &mut Vec<(Vec<String>, u64, Pin)>,
    ) -> Result<()> {
        let members: Option<Vec<_>> = match &node.value {
            Value::Table(entries) => Some(
                entries
                    .iter()
                    .map(|it| (it.key.clone(), &it.node))
                    .collect(),
            ),
            // `--set` takes bit 0 for the start of a list.
            Value::List(items) => {
                Some((0..).map(|bit: usize| bit.to_string()).zip(items).collect())
            }
            _ => None,
        };
        if let Some(members) = members {
            for (name, member) in members {
                key.push(name);
                self.collect_pins(table, member, key, pins)?;
                key.pop();
            }
            return Ok(());
        }
        let refuse = |cause| table.error_at(key, cause);
        if key.is_empty() {
            return Err(refuse(
                "expected a table, as in { RCC.CR.HSERDY = 1 }".to_owned(),
            ));
        }
        let bits = self.bits(&key.join(".")).map_err(refuse)?;
        let width = bits.end - bits.start;
        let values: Vec<_> = match &node.value {
            Value::Integer(value) if value >> width == 0 => (0..width)
                .map(|bit| Pin::Fixed(value >> bit & 1 != 0))
                .collect(),
            Value::Text(source) => self
                .bits(source)
                .map_err(refuse)?
                .map(Pin::Follows)
                .collect(),
            _ => Vec::new(),
        };
        if values.len() as u64 != width {
            let most = u64::MAX >> (64 - width);
            return Err(refuse(format!(
                "expected a number from 0 to {most}, or the name of as many bits to follow"
            )));
        }
        pins.extend(bits.zip(values).map(|(bit, pin)| (key.clone(), bit, pin)));
        Ok(())
    }

    /// What `REGISTER`, `REGISTER.FIELD` or `REGISTER.BIT` names. A register may be an address.
    fn bits(&self, name: &str) -> Result<Bits, String> {
        let span = |address: u32, lowest: u32, bits: u32| {
            let first = 8 * u64::from(address) + u64::from(lowest);
            first..first + u64::from(bits)
        };
        let register = |name: &str| match name.strip_prefix("0x") {
            Some(hex) => {
                let address = u32::from_str_radix(&hex.replace('_', ""), 16).ok();
                Some((address.filter(|it| it.is_multiple_of(4))?, 32, &[][..]))
            }
            None => (self.registers.iter().find(|it| it.name == name))
                .map(|it| (it.address, it.bits, &it.fields[..])),
        };
        if let Some((address, bits, _)) = register(name) {
            return Ok(span(address, 0, bits));
        }
        let (whole, part) = name.rsplit_once('.').unwrap_or_default();
        let Some((address, bits, fields)) = register(whole) else {
            let names = || self.registers.iter().map(|it| it.name.as_str());
            return Err(match nearest(whole, names()).or_else(|| nearest(name, names())) {
                _ if self.svd.is_none() || name.starts_with("0x") => {
                    "expected a word's address and a bit, as in 0x40021000.17; names need an `svd` file".to_owned()
                }
                Some(meant) => format!("the SVD file has no `{name}`; did you mean the register `{meant}`?"),
                None => format!("the SVD file has no `{name}`"),
            });
        };
        match (
            part.parse::<u32>(),
            fields.iter().find(|field| field.name == part),
        ) {
            (_, Some(field)) => Ok(span(address, field.lowest, field.bits)),
            (Ok(bit), _) if bit < bits => Ok(span(address, bit, 1)),
            _ if fields.is_empty() => {
                Err(format!("expected a bit of {whole} from 0 to {}", bits - 1))
            }
            _ => {
                let hint = suggest(part, fields.iter().map(|field| &field.name));
                Err(format!("{whole} has no field `{part}`; {hint}"))
            }
        }
    }
}

fn word_of(bit: u64) -> u32 {
    (bit / 32 * 4) as u32
}

fn source_of(bit: u64, pin: Pin) -> u64 {
    match pin {
        Pin::Follows(source) => source,
        Pin::Fixed(_) => bit,
    }
}

fn holds(base: u32, size: Bytes, address: u32) -> bool {
    address >= base && u64::from(address - base) < size.0
}

/// Every stretch of addresses in which something is modelled, the core's own registers aside.
fn modelled(description: &Description) -> Vec<(u32, Bytes)> {
    let mut ranges: Vec<_> = description
        .device
        .values()
        .map(|it| (it.base, it.size))
        .collect();
    let further = description.device.values().flat_map(|it| &it.extra_ranges);
    ranges.extend(further.map(|it| (it.base, it.size)));
    for memory in description.memory.values() {
        let bases = memory.aliases.iter().chain([&memory.base]);
        ranges.extend(bases.map(|&base| (base, memory.size)));
        ranges.extend(memory.extra_ranges.iter().map(|it| (it.base, it.size)));
    }
    let is_armv7m = !matches!(description.core, CoreModel::M0 | CoreModel::M0Plus);
    if description.bit_banding.unwrap_or(is_armv7m) {
        ranges.extend(BIT_BAND_ALIASES.map(|base| (base, Bytes(32 << 20))));
    }
    ranges
}

/// Puts a stub device under each of the ascending `words` at which nothing is modelled.
fn add_devices(
    description: &mut Description,
    words: impl Iterator<Item = u32>,
) -> BTreeMap<String, Plan> {
    let mut taken = modelled(description);
    let mut areas = Vec::new();
    let mut runs: Vec<(u32, u32)> = Vec::new();
    for word in words {
        if Machine::is_private(word) || taken.iter().any(|&(base, size)| holds(base, size, word)) {
            continue;
        }
        let gaps = &mut description.unmodelled;
        if let Some((name, range)) = gaps
            .extract_if(.., |_, it| holds(it.base, it.size, word))
            .next()
        {
            taken.push((range.base, range.size));
            areas.push((name, range.base, range.size));
            continue;
        }
        let mut bases = taken
            .iter()
            .map(|it| it.0)
            .chain(gaps.values().map(|it| it.base));
        match runs.last_mut() {
            Some((_, last))
                if word - *last <= WIDEST_HOLE
                    && !bases.any(|base| (*last..word).contains(&base)) =>
            {
                *last = word
            }
            _ => runs.push((word, word)),
        }
    }
    let area = |(first, last): (u32, u32)| {
        (
            "the chip's peripherals".to_owned(),
            first,
            Bytes(u64::from(last - first) + 4),
        )
    };
    let mut plans = BTreeMap::new();
    for (what, base, size) in areas.into_iter().chain(runs.into_iter().map(area)) {
        let name = super::platform::add_device(
            description,
            &format!("{base:#010x}"),
            Stub::KIND,
            base,
            size,
        );
        plans.insert(
            name,
            Plan {
                rest: Some(what),
                ..Plan::default()
            },
        );
    }
    plans
}
