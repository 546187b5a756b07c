//! Finds the names that the platform's description gives to memories, devices and ports.

use super::{Master, Resource};
use crate::description::Topology;
use crate::memory::{Map, Place};
use crate::{Description, Machine};

impl Map {
    pub(super) fn resource_at(&self, address: u32) -> Resource {
        let mut regions = self.regions.iter();
        let index = regions.position(|region| address.wrapping_sub(region.base) < region.size);
        Resource(index.map_or(u16::MAX, |index| index as u16))
    }
}

impl Machine {
    /// The memory or device at an address.
    pub fn resource_at(&self, address: u32) -> Resource {
        self.fabric.map.resource_at(address)
    }

    /// The name of a memory or device in `description`, which the machine was made from.
    pub fn resource_name<'a>(&self, description: &'a Description, resource: Resource) -> &'a str {
        let Some(region) = self.fabric.map.regions.get(usize::from(resource.0)) else {
            return "no memory";
        };
        let base = region.base;
        let name = match region.place {
            Place::Memory(_) => description.memory.iter().find_map(|(name, memory)| {
                let is_extra = memory.extra_ranges.iter().any(|range| range.base == base);
                (memory.base == base || memory.aliases.contains(&base) || is_extra).then_some(name)
            }),
            Place::Device(slot) => description.device_name(slot.id.0),
            Place::Gap(index) => description.unmodelled.keys().nth(index),
        };
        name.map_or("no memory", String::as_str)
    }

    /// The name of a port: that of its memory, device or chip's bus, or `bus` if all share one.
    pub fn port_name<'a>(&self, description: &'a Description, port: u8) -> &'a str {
        let leads_there = |place| match place {
            Place::Memory(bank) => bank.port == Some(port),
            Place::Device(slot) => slot.port == port,
            Place::Gap(_) => false,
        };
        let mut regions = self.fabric.map.regions.iter();
        match regions.position(|region| leads_there(region.place)) {
            Some(index) if description.bus.topology == Topology::Crossbar => {
                self.resource_name(description, Resource(index as u16))
            }
            _ => "bus",
        }
    }
}

impl Master {
    /// `core 1`, or the device's name in `description`.
    pub fn name(self, description: &Description) -> String {
        match self {
            Self::Core(core) => format!("core {core}"),
            Self::Device(id) => (description.device_name(id.0).cloned()).unwrap_or_default(),
        }
    }
}
