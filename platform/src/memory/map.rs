//! What lies at each address.

use std::collections::BTreeMap;

use crate::DeviceId;
use crate::description::{Description, Path, Range, Topology};
use crate::units::Bytes;

/// How a memory behaves, and where one of its address ranges is stored.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Bank {
    /// The position in storage of the address that was looked up.
    pub offset: u32,
    /// The arbiter in front of it; `None` on a direct path.
    pub port: Option<u8>,
    pub writable: bool,
    pub executable: bool,
    pub cached: bool,
    pub accelerated: bool,
    /// The logarithm of its width in bytes.
    width_bits: u8,
    beat_cycles: u16,
}

impl Bank {
    /// The cycles that moving this many bytes takes.
    #[inline]
    pub fn cycles(&self, bytes: u32) -> u32 {
        (((bytes - 1) >> self.width_bits) + 1) * u32::from(self.beat_cycles)
    }

    /// The same memory, at an offset that is `bytes` higher.
    #[inline]
    pub fn further(self, bytes: u32) -> Self {
        Self {
            offset: self.offset + bytes,
            ..self
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct DeviceSlot {
    pub id: DeviceId,
    /// The register's offset.
    pub offset: u32,
    pub port: u8,
    pub cycles: u32,
}

#[derive(Clone, Copy, Debug)]
pub enum Place {
    Memory(Bank),
    Device(DeviceSlot),
    /// Unmodelled hardware: an index for [`Map::gap_name`].
    Gap(usize),
}

#[derive(Clone, Copy, Debug)]
pub struct Region {
    pub base: u32,
    pub size: u32,
    /// What lies at `base`.
    pub place: Place,
}

impl Region {
    fn new(Range { base, size }: Range, place: Place) -> Self {
        let size = size.0 as u32;
        Self { base, size, place }
    }

    #[inline]
    fn find(&self, address: u32) -> Option<Place> {
        let inside = address.wrapping_sub(self.base);
        (inside < self.size).then(|| match self.place {
            Place::Memory(bank) => Place::Memory(bank.further(inside)),
            Place::Device(slot) => Place::Device(DeviceSlot {
                offset: slot.offset + inside,
                ..slot
            }),
            gap => gap,
        })
    }
}

#[derive(Clone, Debug)]
pub struct Map {
    /// The regions. Where two overlap, the earlier one answers. Memories come first, since they are
    /// looked up most.
    pub regions: Vec<Region>,
    /// The positions of the peripherals on a chip's buses, which are many and so sorted by address.
    sorted: std::ops::Range<usize>,
    pub storage_bytes: u32,
    pub ports: usize,
    gaps: Vec<String>,
    /// The memory that a device programs, and where a store to its first byte goes.
    flash: Option<(Region, DeviceSlot)>,
}

/// What Arm and chip makers put on the external part of the Private Peripheral Bus.
const DEBUG_GAPS: [(&str, u32, u64); 3] = [
    ("the Embedded Trace Macrocell", 0xE004_1000, 0x1000),
    ("the chip maker's debug registers", 0xE004_2000, 0xB_D000),
    ("the CoreSight ROM table", 0xE00F_F000, 0x1000),
];

impl Map {
    /// Lays out a valid description.
    pub fn new(description: &Description) -> Self {
        let crossbar = description.bus.topology == Topology::Crossbar;
        let mut ports = 0;
        let mut next_port = || {
            ports += u8::from(crossbar);
            ports
        };
        let any_cache = description.caches().iter().any(Option::is_some);
        let way_bytes = description
            .caches()
            .into_iter()
            .flatten()
            .map(|cache| cache.size.0 as u32 / cache.ways)
            .fold(1 << 16, u32::max);
        let mut regions = Vec::new();
        let mut storage_bytes = 0;
        for memory in description.memory.values() {
            let port = (memory.path == Path::Bus).then(&mut next_port);
            let mut store = |range: &Range| {
                // A cache picks a set by the offset, so its low bits must be the address's.
                storage_bytes += range.base.wrapping_sub(storage_bytes) % way_bytes;
                let bank = Bank {
                    offset: storage_bytes,
                    port,
                    writable: memory.writable,
                    executable: memory.executable,
                    cached: any_cache && memory.cached && port.is_some(),
                    accelerated: memory.accelerator.is_some(),
                    width_bits: (memory.width / 8).ilog2() as u8,
                    beat_cycles: memory.wait_states as u16 + 1,
                };
                storage_bytes += range.size.0 as u32;
                Place::Memory(bank)
            };
            let main = store(&memory.range());
            for &base in std::iter::once(&memory.base).chain(&memory.aliases) {
                regions.push(Region::new(
                    Range {
                        base,
                        ..memory.range()
                    },
                    main,
                ));
            }
            for range in &memory.extra_ranges {
                regions.push(Region::new(*range, store(range)));
            }
        }
        let (mut on_buses, mut bus_ports) = (Vec::new(), BTreeMap::new());
        for (index, device) in description.device.values().enumerate() {
            let Some(base) = device.base else { continue };
            let port = match &device.bus {
                Some(bus) => *bus_ports.entry(bus).or_insert_with(&mut next_port),
                None => next_port(),
            };
            let list = if device.bus.is_some() {
                &mut on_buses
            } else {
                &mut regions
            };
            list.extend(device.ranges().map(|range| {
                let slot = DeviceSlot {
                    id: DeviceId(index),
                    offset: range.base.wrapping_sub(base),
                    port,
                    cycles: device.wait_states + 1,
                };
                Region::new(range, Place::Device(slot))
            }));
        }
        on_buses.sort_by_key(|region| region.base);
        let sorted = regions.len()..regions.len() + on_buses.len();
        regions.append(&mut on_buses);
        let own_gaps = description
            .unmodelled
            .iter()
            .map(|(name, &range)| (&**name, range));
        let debug_gaps = DEBUG_GAPS.map(|(name, base, size)| {
            (
                name,
                Range {
                    base,
                    size: Bytes(size),
                },
            )
        });
        let mut gaps = Vec::new();
        for (name, range) in own_gaps.chain(debug_gaps) {
            regions.push(Region::new(range, Place::Gap(gaps.len())));
            gaps.push(name.to_owned());
        }
        Self {
            regions,
            sorted,
            storage_bytes,
            ports: usize::from(ports) + 1,
            gaps,
            flash: None,
        }
    }

    /// Sends the stores to the read-only memory at `base` to a device. Returns that memory.
    pub fn claim_flash(&mut self, id: DeviceId, base: u32) -> Option<Region> {
        let region = *self.regions.iter().find(|it| {
            it.base == base && matches!(it.place, Place::Memory(bank) if !bank.writable)
        })?;
        let slot = DeviceSlot {
            id,
            offset: base.wrapping_sub(self.base_of(id)?),
            // On a crossbar no other target has this port.
            port: 0,
            cycles: 1,
        };
        self.flash = Some((region, slot));
        Some(region)
    }

    /// The first address of the memory that a device programs.
    pub fn flash_base(&self) -> Option<u32> {
        self.flash.map(|(region, _)| region.base)
    }

    /// Where a store to this place goes, if it lies in the memory that a device programs.
    pub fn flash_slot(&self, bank: Bank) -> Option<DeviceSlot> {
        let (region, slot) = self.flash?;
        let Place::Memory(first) = region.place else {
            return None;
        };
        let inside = bank.offset.wrapping_sub(first.offset);
        (inside < region.size).then(|| DeviceSlot {
            offset: slot.offset.wrapping_add(inside),
            ..slot
        })
    }

    /// Like [`Self::find`], but a write to flash goes to the device that programs it.
    pub fn target(&self, address: u32, is_write: bool) -> Option<Place> {
        Some(match self.find(address)? {
            Place::Memory(bank) if is_write && !bank.writable => {
                Place::Device(self.flash_slot(bank)?)
            }
            place => place,
        })
    }

    #[inline]
    pub fn find(&self, address: u32) -> Option<Place> {
        let mut first = self.regions[..self.sorted.start].iter();
        (first.find_map(|region| region.find(address))).or_else(|| self.find_below(address))
    }

    /// Looks among the peripherals on a chip's buses, and then among the gaps.
    fn find_below(&self, address: u32) -> Option<Place> {
        let sorted = &self.regions[self.sorted.clone()];
        let nearest = sorted[..sorted.partition_point(|it| it.base <= address)].last();
        let mut candidates = nearest.into_iter().chain(&self.regions[self.sorted.end..]);
        candidates.find_map(|region| region.find(address))
    }

    /// The address of a device's first register, if it has any.
    pub fn base_of(&self, id: DeviceId) -> Option<u32> {
        self.regions.iter().find_map(|region| match region.place {
            Place::Device(slot) if slot.id == id && slot.offset == 0 => Some(region.base),
            _ => None,
        })
    }

    pub fn memory(&self, address: u32) -> Option<Bank> {
        match self.find(address)? {
            Place::Memory(bank) => Some(bank),
            _ => None,
        }
    }

    /// The memory at an address, if cores can fetch from it.
    pub fn code(&self, address: u32) -> Option<Bank> {
        self.memory(address).filter(|bank| bank.executable)
    }

    pub fn gap_name(&self, index: usize) -> &str {
        &self.gaps[index]
    }
}

/// The byte and the bit that a bit-band alias stands for (Cortex-M3 TRM, "Bit-banding").
pub fn bit_band_target(address: u32) -> Option<(u32, u8)> {
    matches!(address >> 25, 0x11 | 0x21).then(|| {
        let byte = address & 0xF000_0000 | (address & 0x01FF_FFFF) >> 5;
        (byte, (address >> 2 & 7) as u8)
    })
}
