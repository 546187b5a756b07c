//! Inspects a beat that is about to go out on a bus, without changing any state.

use super::{CacheKind, ObservedAccess, ObservedAccessKind, Stall, StallKind};
use crate::Cycle;
use crate::memory::{Action, Bank, Beat, Fabric, Place};

/// The beat on one of a core's buses.
#[derive(Clone, Copy, Debug)]
pub(super) struct BeatInFlight {
    pub access: ObservedAccess,
    /// What its wait states count as.
    pub stall: Stall,
    beat: Beat,
    /// Its place in storage.
    offset: Option<u32>,
}

impl BeatInFlight {
    /// Returns `None` for a beat that gets a bus error, or goes to the core's own registers.
    pub fn new(fabric: &Fabric, core: usize, pc: u32, asked: Cycle, beat: Beat) -> Option<Self> {
        let fetch = beat.action == Action::Fetch;
        let (kind, lookup, offset) = match fabric.map.find(beat.address)? {
            Place::Memory(bank) if fetch && !bank.executable => return None,
            Place::Memory(bank) if bank.writable || !beat.action.writes() => {
                let (kind, lookup) = look_up(fabric, core, bank, beat.action);
                (kind, lookup, Some(bank.offset))
            }
            Place::Device(_) if !fetch => (StallKind::Device, None, None),
            _ => return None,
        };
        let mut flight = Self {
            access: ObservedAccess {
                core,
                pc,
                asked,
                address: beat.address,
                kind: match beat.action.writes() {
                    true => ObservedAccessKind::Write,
                    false if fetch => ObservedAccessKind::Fetch,
                    false => ObservedAccessKind::Read,
                },
                exclusive: beat.action.exclusive(),
                device: offset.is_none(),
                value: 0,
                changed: false,
                lookup,
                held_up: None,
            },
            stall: Stall {
                kind,
                resource: fabric.map.resource_at(beat.address),
                fetch,
            },
            beat,
            offset,
        };
        flight.note_old_value(fabric);
        Some(flight)
    }

    fn stored(&self, fabric: &Fabric) -> Option<u32> {
        Some(fabric.storage.read(self.offset?, self.beat.size))
    }

    /// Saves the value at the beat's address. Call it before each part of a cycle in which the beat
    /// may take effect.
    pub fn note_old_value(&mut self, fabric: &Fabric) {
        self.access.value = self.stored(fabric).unwrap_or(0);
    }

    /// The access to memory that has just taken effect.
    pub fn completed(&self, fabric: &Fabric) -> Option<ObservedAccess> {
        let (value, writes) = (self.stored(fabric)?, self.beat.action.writes());
        Some(ObservedAccess {
            value: match writes {
                true => value,
                false => self.beat.action.apply(value).0,
            },
            changed: writes && value != self.access.value,
            ..self.access
        })
    }
}

type Lookup = Option<(CacheKind, bool)>;

fn look_up(fabric: &Fabric, core: usize, bank: Bank, action: Action) -> (StallKind, Lookup) {
    let fetch = action == Action::Fetch;
    let (private, offset) = (&fabric.private[core], bank.offset);
    let (cache, kind) = match fetch {
        true => (&private.icache, CacheKind::Instruction),
        false => (&private.dcache, CacheKind::Data),
    };
    if let Some(cache) = cache.as_ref().filter(|_| bank.cached) {
        let hit = cache.find(offset).is_some();
        let has_copy = |&other: &usize| {
            let cache = fabric.private[other].dcache.as_ref();
            other != core && cache.is_some_and(|cache| cache.find(offset).is_some())
        };
        let stall = match action.writes() && !fabric.write_back {
            true => StallKind::Memory,
            false if fetch || hit => StallKind::CacheMiss(None),
            false => {
                StallKind::CacheMiss((0..fabric.private.len()).find(has_copy).map(|it| it as u8))
            }
        };
        return (stall, Some((kind, hit)));
    }
    let accelerator = fabric.accelerator.as_ref().filter(|_| bank.accelerated);
    let lookup = accelerator
        .and_then(|it| it.cache_for(fetch))
        .map(|(side, cache)| {
            let kind = [CacheKind::Flash, CacheKind::FlashData][side];
            (kind, cache.holds(offset))
        });
    match bank.accelerated || !bank.writable {
        true => (StallKind::Flash, lookup),
        false => (StallKind::Memory, lookup),
    }
}
