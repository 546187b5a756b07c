//! The platform keys `svd`, `svd_stubs` and `pinned`: stand-ins for peripherals with no model.

mod areas;
mod pins;

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;
use std::sync::Arc;

use vpil_base::error::Result;
use vpil_base::words::suggest;
use vpil_devices::stub::{Plan, Stub, Word};
use vpil_devices::{Model as _, is_indispensable, outranks_svd_stub};
use vpil_firmware::svd::{self, Register};
use vpil_platform::description::Range;
use vpil_platform::{Description, Machine, PinnedBit};

use self::areas::{add_devices, cover_peripherals, is_memory};
use crate::document::Document;

/// What the SVD file and the pins say about a platform.
#[derive(Debug, Default)]
pub struct Stubs {
    pub svd: Option<PathBuf>,
    /// The note on registers that mistakes in the file have cost.
    pub svd_omission: Option<String>,
    registers: Vec<Register>,
    /// By the name of the stub device.
    pub plans: BTreeMap<String, Arc<Plan>>,
    /// Each pinned bit, counted from address 0.
    pub pins: BTreeMap<u64, PinnedBit>,
    /// The names and ranges of the chip's peripherals, over which a stub may lie.
    pub peripherals: Vec<(String, Range)>,
    /// The names of those without whose models the chip does not run.
    pub indispensable: BTreeSet<String>,
    /// The words whose pinned bits hide what a model says.
    pub overridden: BTreeSet<u32>,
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

impl Stubs {
    /// Adds the stub devices that `keys` call for to `description`.
    pub(super) fn new(keys: Keys, description: &mut Description) -> Result<Self> {
        let file = keys
            .svd
            .as_deref()
            .map(svd::read)
            .transpose()?
            .unwrap_or_default();
        let mut stubs = Self {
            registers: file.registers,
            svd_omission: file.omission,
            svd: keys.svd,
            ..Self::default()
        };
        for (name, device) in description.device.iter().filter(|it| it.1.bus.is_some()) {
            stubs
                .peripherals
                .extend(device.ranges().map(|range| (name.clone(), range)));
            if is_indispensable(&device.kind) {
                stubs.indispensable.insert(name.clone());
            }
        }
        let chosen = keys
            .chosen
            .map(|list| stubs.chosen_peripherals(&list))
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

        stubs.pins = pins.iter().map(|&(_, bit, pin)| (bit, pin)).collect();
        // No model need see a word that is pinned whole, so it may even be one that the model refuses.
        let is_whole = |&word: &u32| {
            stubs
                .pins
                .range(8 * u64::from(word)..8 * u64::from(word) + 32)
                .count()
                == 32
        };
        let is_source = |word| {
            (stubs.pins.values())
                .any(|it| matches!(it, PinnedBit::Follows(bit) if word_of(*bit) == word))
        };
        let pinned: BTreeSet<_> = stubs.pins.keys().map(|&bit| word_of(bit)).collect();
        cover_peripherals(
            description,
            pinned
                .iter()
                .copied()
                .filter(is_whole)
                .filter(|&it| !is_source(it)),
        );

        // A peripheral that the user chooses answers in place of whatever the chip has at its
        // addresses, unless the chip has a model of that name which outranks it.
        let replaces_model = |name: &&String| {
            let mut devices = description.device.iter();
            !devices.any(|(own, it)| own.eq_ignore_ascii_case(name) && outranks_svd_stub(&it.kind))
        };
        let replacing = Vec::from_iter(chosen.iter().flatten().filter(replaces_model));
        let registers = stubs
            .registers
            .iter()
            .filter(|it| replacing.iter().any(|name| *name == it.peripheral()));
        let addresses = registers.flat_map(Register::addresses).map(|it| it & !3);
        cover_peripherals(
            description,
            addresses.filter(|&it| !Machine::is_private(it)),
        );

        let mut plans = add_devices(description, words.keys().copied());
        let stub_at = |address| {
            let mut stubs = description
                .device
                .iter()
                .filter(|(_, it)| it.kind == Stub::KIND);
            stubs.find_map(|(name, it)| {
                Some((name, it.range().filter(|it| it.contains(address))?.base))
            })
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
            for address in [bit, source_of(bit, pin)].map(word_of) {
                let mut ranges = description.device.values().flat_map(|it| it.ranges());
                if is_memory(description, address) || !ranges.any(|it| it.contains(address)) {
                    let cause = format!(
                        "{address:#010x} is modelled as memory or as a register of the core, and \
                         only the bits of a device or a stub can be pinned"
                    );
                    return Err(keys.pinned.error_at(&key, cause));
                }
            }
        }
        stubs.overridden = pinned
            .into_iter()
            .filter(|&it| stub_at(it).is_none())
            .collect();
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

    /// The key under `pinned` for one bit of a word: its field's name, if it has one to itself.
    pub fn key_of_bit(&self, word: u32, bit: u32) -> String {
        let register = self
            .registers
            .iter()
            .find(|it| it.address == word && bit < it.bits);
        let named = register.and_then(|register| {
            let field = register
                .fields
                .iter()
                .find(|it| (it.lowest, it.bits) == (bit, 1))?;
            let key = format!("{}.{}", register.name, field.name);
            // Any other character would need quoting, for TOML and for the shell.
            key.chars()
                .all(|it| it.is_ascii_alphanumeric() || "_.".contains(it))
                .then_some(key)
        });
        named.unwrap_or_else(|| format!("{word:#010x}.{bit}"))
    }

    fn chosen_peripherals(&self, list: &Document) -> Result<Vec<String>> {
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
}

fn word_of(bit: u64) -> u32 {
    (bit / 32 * 4) as u32
}

fn source_of(bit: u64, pin: PinnedBit) -> u64 {
    match pin {
        PinnedBit::Follows(source) => source,
        PinnedBit::Fixed(_) => bit,
    }
}
