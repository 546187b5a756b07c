//! The platform keys `svd`, `svd_stubs` and `pinned`: stand-ins for peripherals with no model.

mod areas;
mod pins;

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;

use vpil_base::error::Result;
use vpil_base::words::suggest;
use vpil_devices::Model as _;
use vpil_devices::stub::{Pin, Plan, Stub, Word};
use vpil_firmware::svd::{self, Register};
use vpil_platform::Description;

use self::areas::add_devices;
use crate::document::Document;

/// What the SVD file and the pins say about a platform.
#[derive(Debug, Default)]
pub struct Stubs {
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
