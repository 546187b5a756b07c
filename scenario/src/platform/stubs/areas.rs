//! Where stub devices go: around the registers at which nothing is modelled.

use std::collections::BTreeMap;

use vpil_devices::Model as _;
use vpil_devices::stub::{Plan, Stub};
use vpil_platform::description::{CoreModel, DeviceDescription};
use vpil_platform::units::Bytes;
use vpil_platform::{Description, Machine};

use crate::platform::add_device;

/// Registers that lie further apart than this get a device each, and BusFaults between them.
const WIDEST_HOLE: u32 = 1 << 20;
const BIT_BAND_ALIASES: [u32; 2] = [0x2200_0000, 0x4200_0000];

fn holds(base: u32, size: Bytes, address: u32) -> bool {
    address >= base && u64::from(address - base) < size.0
}

/// Every stretch of addresses in which something is modelled, the core's own registers aside.
fn modelled(description: &Description) -> Vec<(u32, Bytes)> {
    let devices = description.device.values().flat_map(|it| it.ranges());
    let mut ranges: Vec<_> = devices.map(|it| (it.base, it.size)).collect();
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

/// Puts a stub device over each of `words` at which a chip's peripheral answers.
pub(super) fn cover_peripherals(description: &mut Description, words: impl Iterator<Item = u32>) {
    for word in words {
        let answers = |it: &&DeviceDescription| it.ranges().any(|range| range.contains(word));
        let on_bus: Vec<_> = description
            .device
            .values()
            .filter(answers)
            .map(|it| it.bus.is_some())
            .collect();
        if on_bus == [true] && !is_memory(description, word) {
            add_device(
                description,
                &format!("{word:#010x}"),
                Stub::KIND,
                word,
                Bytes(4),
            );
        }
    }
}

pub(super) fn is_memory(description: &Description, address: u32) -> bool {
    description.memory.values().any(|memory| {
        let mut bases = memory.aliases.iter().chain([&memory.base]);
        bases.any(|&base| holds(base, memory.size, address))
            || memory.extra_ranges.iter().any(|it| it.contains(address))
    })
}

/// Puts a stub device under each of the ascending `words` at which nothing is modelled.
pub(super) fn add_devices(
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
        let name = add_device(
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
