//! Reads platform files in which one device stands for all of a chip's peripherals.
//!
//! Version 1 of the format allows that, and its preset for the chip called the device
//! `peripherals`. Each layer is rewritten to today's keys before it is laid over the one below.

use vpil_base::error::Result;
use vpil_devices::{LEGACY_CHIP, Preset};

use crate::document::Document;
use crate::document::tree::{Entry, Node, Value};

/// The names that such a device has had in the layers so far.
pub(super) struct Legacy(Vec<String>);

fn table_of(key: &str, node: Node) -> Node {
    let origin = node.origin.clone();
    let entry = Entry {
        key: key.into(),
        key_origin: origin.clone(),
        node,
    };
    let value = Value::Table(vec![entry]);
    Node { value, origin }
}

fn is_false(node: &Node) -> bool {
    matches!(node.value, Value::Boolean(false))
}

/// The entries under `key` that `is_kept` chooses stay.
fn retain(root: &mut Node, key: &str, is_kept: impl FnMut(&Entry) -> bool) {
    if let Some(mut table) = root.remove(key) {
        if let Value::Table(entries) = &mut table.value {
            entries.retain(is_kept);
        }
        let origin = root.origin.clone();
        root.overlay(table_of(key, table));
        root.origin = origin;
    }
}

/// Whether the device is one that the legacy kind stood for. The flash interface was one of its own.
fn is_peripheral(device: &Entry) -> bool {
    device.node.child("bus").is_some() && device.key != "flash"
}

impl Legacy {
    pub fn new() -> Self {
        Self(vec!["peripherals".into()])
    }

    /// Lays `layer` over `below`.
    pub fn overlay(&mut self, below: &mut Node, mut layer: Node) -> Result<()> {
        let devices = layer.child("device").map_or(&[][..], Node::entries);
        let has_chip = below.child("crystal").is_some();
        let is_legacy = |device: &&Entry| match device.node.child("kind").map(|it| &it.value) {
            Some(kind) => matches!(kind, Value::Text(kind) if kind == LEGACY_CHIP.0),
            None => has_chip && self.0.contains(&device.key),
        };
        if let Some(Entry { key, node, .. }) = devices.iter().find(is_legacy).cloned() {
            retain(&mut layer, "device", |device| device.key != key);
            if !has_chip {
                add_chip(below)?;
            }
            apply(&node, below);
            self.0.push(key);
        }
        // A layer that removes or moves the released gap over all system memory means its rest too.
        let gaps = layer.child("unmodelled");
        if gaps.is_some_and(|it| it.child("system memory and option bytes").is_some()) {
            retain(below, "unmodelled", |gap| gap.key != "the boot ROM");
        }
        // What was unmodelled may have a model now, and then there is nothing left to remove.
        let was_on_chip = below.child("crystal").is_some();
        retain(&mut layer, "unmodelled", |gap| {
            let is_below = below.child("unmodelled").and_then(|it| it.child(&gap.key));
            !(was_on_chip && is_false(&gap.node) && is_below.is_none())
        });
        below.overlay(layer);
        Ok(())
    }
}

fn add_chip(below: &mut Node) -> Result<()> {
    let preset = Preset::named(LEGACY_CHIP.1).expect("a test reads such a file");
    let mut chip = Document::parse(&format!("<preset {}>", preset.name), preset.text)?.root;
    retain(&mut chip, "device", |device| {
        device.node.child("bus").is_some()
    });
    for key in ["device", "crystal"] {
        chip.remove(key)
            .into_iter()
            .for_each(|node| below.overlay(table_of(key, node)));
    }
    Ok(())
}

/// Gives the chip what the legacy device's keys say. Its addresses are the chip's in any case.
fn apply(legacy: &Node, below: &mut Node) {
    if is_false(legacy) {
        retain(below, "device", |device| !is_peripheral(device));
        below.remove("crystal");
    }
    if let Some(crystal) = legacy.child("crystal") {
        below.overlay(table_of("crystal", crystal.clone()));
    }
    if let Some(wait_states) = legacy.child("wait_states") {
        let devices = below.child("device").map_or(&[][..], Node::entries).iter();
        let names: Vec<_> = devices
            .filter(|it| is_peripheral(it))
            .map(|it| it.key.clone())
            .collect();
        for name in names {
            let device = table_of(&name, table_of("wait_states", wait_states.clone()));
            below.overlay(table_of("device", device));
        }
    }
}
