//! Who has held each bus, and how often caches have hit.

use std::collections::BTreeMap;
use std::ops::Range;

use rustc_hash::FxHashMap;
use vpil_base::words::share;
use vpil_platform::observe::{Master, ObservedAccess};
use vpil_platform::{Cycle, Description, Machine};
use vpil_results::{BusProfile, CACHES, CoreReport};

pub(super) struct Traffic {
    /// Each core's cache hits, in the order of [`CACHES`].
    hits: Vec<[u64; CACHES.len()]>,
    holders: FxHashMap<(u8, Master), Holder>,
}

#[derive(Default)]
struct Holder {
    cycles: u64,
    /// Its last transfer, which may reach beyond either end of the profile.
    last: Range<Cycle>,
}

impl Holder {
    fn cycles_from(&self, cycle: Cycle) -> u64 {
        self.last.end.saturating_sub(cycle.max(self.last.start))
    }
}

impl Traffic {
    pub fn new(cores: usize) -> Self {
        Self {
            hits: vec![Default::default(); cores],
            holders: FxHashMap::default(),
        }
    }

    pub fn restart(&mut self, since: Cycle) {
        self.hits.fill(Default::default());
        for holder in self.holders.values_mut() {
            holder.cycles = holder.cycles_from(since);
        }
    }

    pub fn access(&mut self, access: &ObservedAccess) {
        if let Some((cache, true)) = access.lookup {
            self.hits[access.core][cache as usize] += 1;
        }
    }

    pub fn grant(&mut self, master: Master, port: u8, cycles: Range<Cycle>) {
        let holder = self.holders.entry((port, master)).or_default();
        holder.cycles += cycles.end.saturating_sub(cycles.start);
        holder.last = cycles;
    }

    pub fn add_hits(&self, cores: &mut [CoreReport]) {
        for (core, hits) in cores.iter_mut().zip(&self.hits) {
            for (name, &hits) in CACHES.into_iter().zip(hits) {
                if let Some(cache) = core.caches.get_mut(name) {
                    cache.hits = Some(hits);
                }
            }
        }
    }

    /// The buses that have been used, the busiest first.
    pub fn buses(&self, machine: &Machine, description: &Description) -> Vec<BusProfile> {
        let mut ports = BTreeMap::<_, BTreeMap<_, _>>::new();
        for (&(port, master), holder) in &self.holders {
            let cycles = holder.cycles - holder.cycles_from(machine.now());
            if cycles > 0 {
                let masters = ports.entry(port).or_default();
                masters.insert(master.name(description), cycles);
            }
        }
        let bus = |(port, masters): (u8, BTreeMap<String, u64>)| {
            let busy_cycles = masters.values().sum();
            BusProfile {
                name: machine.port_name(description, port).to_owned(),
                busy_cycles,
                load: share(busy_cycles, machine.now() - machine.usage_since()),
                masters,
            }
        };
        let mut buses: Vec<_> = ports.into_iter().map(bus).collect();
        buses.sort_by_key(|bus| std::cmp::Reverse(bus.busy_cycles));
        buses
    }
}
