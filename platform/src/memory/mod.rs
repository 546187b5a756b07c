//! The memory system: the address map, storage, caches, arbiters and the flash accelerator.
//!
//! # Terms
//!
//! - A *beat* is one aligned transfer on a bus. It has an address phase and then a data phase.
//! - A *port* serves one data phase at a time. A shared bus has one, and a crossbar has one for
//!   each memory and device. A memory on a *direct* path has none.
//! - A *request* is a beat that other cores can notice. It waits for the end of the cycle, when the
//!   arbiters grant it. Any other beat, such as a cache hit, is served at once
//!   ([`Fabric::attempt`]).
//!
//! # The invariant
//!
//! There is one copy of the data, in [`Storage`]. Caches hold only tags, so they decide when an
//! access happens and what it costs, but never what it reads. Writes and cache hits that are served
//! at once go into the core's undo logs ([`Private`]), so that an engine can roll them back.

mod accelerator;
mod arbiter;
mod beat;
mod cache;
mod coherence;
mod eviction;

mod map;
mod storage;

use vpil_isa::Size;

pub use accelerator::{Accelerator, Buffers, HitSummary, Style};
pub use arbiter::Port;
pub use beat::{Action, Beat, Destination, Reply, Request};
pub use cache::Cache;
pub use eviction::Eviction;
pub use map::{Bank, DeviceSlot, Map, Place};
pub use storage::Storage;

use crate::description::{Description, WritePolicy};
use crate::{Cycle, FlashMode, MAX_CORES};
use arbiter::Arbiter;

/// What only one core uses, with the logs that can take its recent accesses back.
#[derive(Clone, Debug)]
pub struct Private {
    pub icache: Option<Cache>,
    pub dcache: Option<Cache>,

    /// The lines that each cache has fetched. A fill needs the bus, so it is never rolled back.
    pub misses: [u64; 2],
    /// The offset, size and former value of each write.
    pub overwritten: Vec<(u32, Size, u32)>,
}

/// A position in a core's logs.
#[derive(Clone, Copy, Debug, Default)]
pub struct Mark([usize; 3]);

impl Private {
    fn cache(&mut self, action: Action) -> Option<&mut Cache> {
        match action {
            Action::Fetch => self.icache.as_mut(),
            _ => self.dcache.as_mut(),
        }
    }

    /// Forgets the logs: what has happened so far is final.
    #[inline]
    pub fn begin_logs(&mut self) {
        self.overwritten.clear();
        for cache in [&mut self.icache, &mut self.dcache].into_iter().flatten() {
            cache.begin_log();
        }
    }

    #[inline(always)]
    pub fn mark(&self) -> Mark {
        let length = |cache: &Option<Cache>| cache.as_ref().map_or(0, Cache::log_length);
        Mark([
            self.overwritten.len(),
            length(&self.icache),
            length(&self.dcache),
        ])
    }

    /// Tells the storage of the writes since `mark`, which will not be undone.
    #[inline(always)]
    pub fn note_writes(&self, Mark([words, ..]): Mark, storage: &mut Storage) {
        storage.note_writes(self.overwritten.iter().skip(words).map(|it| (it.0, it.1)));
    }

    pub fn undo_to(&mut self, Mark([words, icache, dcache]): Mark, storage: &mut Storage) {
        for (offset, size, old) in self.overwritten.drain(words..).rev() {
            storage.write(offset, size, old);
        }
        for (cache, length) in [(&mut self.icache, icache), (&mut self.dcache, dcache)] {
            if let Some(cache) = cache {
                cache.undo_to(length);
            }
        }
    }

    /// Logs the word around `offset`, which is about to be written.
    #[inline(always)]
    pub fn save_word(&mut self, offset: u32, storage: &Storage) {
        let word = offset & !3;
        self.overwritten
            .push((word, Size::Word, storage.read(word, Size::Word)));
    }
}

/// What became of a beat in its address phase.
pub enum Attempt {
    Served(Reply),
    Queued(Destination, Option<u8>),
    Gap(usize),
}

/// Something outside the pipeline on which the timing of a run depended. The memo reduces a list of
/// these to the guards of an edge.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RawGuard {
    /// An instruction with these bits was started.
    Instruction(u32),
    /// The instruction cache held this offset.
    Hit(u32),
    /// A port was taken for these cycles.
    Port { port: u8, from: Cycle, to: Cycle },
    /// The flash accelerator took so long for a fetch of this offset, or else for data.
    Flash {
        fetch: Option<u32>,
        at: Cycle,
        cycles: u32,
    },
    /// Something happened that may take another time when repeated, so the run cannot be memoised.
    Unrepeatable,
}

#[derive(Clone, Debug)]
pub struct Fabric {
    pub map: Map,
    pub storage: Storage,
    pub private: Vec<Private>,
    pub arbiter: Arbiter,
    /// The state of each port. The last is a spare, which leads nowhere.
    pub ports: Vec<Port>,
    /// The global exclusive monitor: the word in storage that each core has reserved.
    pub reservations: [Option<u32>; MAX_CORES],
    pub write_back: bool,
    pub accelerator: Option<Accelerator>,
    fill_seed: Option<u64>,
    /// The first cycle in which the flash is neither programmed nor erased. Before it, only the
    /// pipeline may run instructions, since no shortcut knows of the stall.
    pub flash_busy_until: Cycle,
    /// Counts accesses that may not be left out: they changed memory, a cache's lines or a device.
    pub changes: u64,
    /// This is `Some` only while the default engine records an edge or searches for an idle loop.
    /// The storage then watches each word that is fetched.
    pub raw_guards: Option<Vec<RawGuard>>,
}

impl Fabric {
    pub fn new(description: &Description) -> Self {
        let map = Map::new(description);
        let storage = Storage::new(map.storage_bytes);
        let [icache, dcache] = description.caches();
        let private = Private {
            icache: icache.map(Cache::new),
            dcache: dcache.map(Cache::new),
            overwritten: Vec::new(),
            misses: [0; 2],
        };
        let arbiter = Arbiter::new(description);
        let accelerator = description.memory.values().find_map(|memory| {
            let parts = memory.accelerator.as_ref()?;
            Some(Accelerator::new(
                memory,
                parts,
                map.memory(memory.base)?.offset,
            ))
        });
        let mut fabric = Self {
            storage,
            fill_seed: description.fill_seed,
            flash_busy_until: 0,
            private: vec![private; description.cores as usize],
            ports: vec![arbiter.new_port(); map.ports + 1],
            arbiter,
            map,
            reservations: [None; MAX_CORES],
            write_back: dcache.and_then(|cache| cache.write) != Some(WritePolicy::WriteThrough),
            accelerator,
            changes: 0,
            raw_guards: None,
        };
        if fabric.fill_seed.is_some() {
            fabric.power_up_ram(u32::MAX);
        }
        for region in fabric.map.regions.clone() {
            if matches!(region.place, Place::Memory(bank) if bank.accelerated) {
                fabric.erase(region.base, region.size);
            }
        }
        fabric
    }

    /// Gives the writable memories that start at or below `last` their contents of power-on.
    pub fn power_up_ram(&mut self, last: u32) {
        let mut random = self.fill_seed.map(fastrand::Rng::with_seed);
        for region in self.map.regions.iter().filter(|it| it.base <= last) {
            if let Place::Memory(bank) = region.place
                && bank.writable
            {
                let bytes = self.storage.replace(bank.offset, region.size);
                match &mut random {
                    Some(random) => random.fill(bytes),
                    None => bytes.fill(0),
                }
            }
        }
    }

    /// Sets every bit of so many bytes, as far as they lie in the memory at `address`.
    pub fn erase(&mut self, address: u32, bytes: u32) {
        for region in &self.map.regions {
            let inside = address.wrapping_sub(region.base);
            if let Place::Memory(bank) = region.place
                && inside < region.size
            {
                let bytes = bytes.min(region.size - inside);
                self.storage.replace(bank.offset + inside, bytes).fill(0xFF);
            }
        }
    }

    /// The cycle in which an access to `address` can start, if flash is too busy for it `now`.
    #[inline]
    pub fn flash_stall(&self, address: u32, now: Cycle) -> Option<Cycle> {
        if now >= self.flash_busy_until {
            return None;
        }
        self.map.flash_slot(self.map.memory(address)?)?;
        Some(self.flash_busy_until)
    }

    #[inline]
    pub fn note(&mut self, raw_guard: RawGuard) {
        if let Some(raw_guards) = &mut self.raw_guards {
            raw_guards.push(raw_guard);
        }
    }

    /// Serves a beat whose data phase would start in cycle `now`, if no other core could tell when
    /// that happened.
    #[inline]
    pub fn attempt(&mut self, core: usize, beat: Beat, now: Cycle) -> Attempt {
        let Beat { size, action, .. } = beat;
        let bank = match self.map.find(beat.address) {
            Some(Place::Memory(bank)) if action == Action::Fetch && !bank.executable => {
                return Attempt::Served(Reply::ERROR);
            }
            Some(Place::Memory(bank)) if bank.writable || !action.writes() => bank,
            Some(Place::Memory(bank)) if let Some(slot) = self.map.flash_slot(bank) => {
                return Attempt::Queued(Destination::Device(slot), Some(slot.port));
            }
            // Prefetching must not disturb a device.
            Some(Place::Device(slot)) if action != Action::Fetch => {
                return Attempt::Queued(Destination::Device(slot), Some(slot.port));
            }
            Some(Place::Gap(index)) if action != Action::Fetch => return Attempt::Gap(index),
            _ => return Attempt::Served(Reply::ERROR),
        };
        let queued = |port| Attempt::Queued(Destination::Memory(bank), port);
        if action == Action::Fetch && self.raw_guards.is_some() {
            // The watch starts now, because the instructions that are being recorded may overwrite
            // this word.
            self.storage.watch(bank.offset);
        }
        let cycles = if bank.port.is_none() {
            if action.writes() || action.exclusive() {
                return queued(None);
            }
            match &mut self.accelerator {
                Some(accelerator) if bank.accelerated => {
                    let fetch = (action == Action::Fetch).then_some(bank.offset);
                    accelerator.begin_log();
                    let cycles = accelerator.read(bank.offset, fetch.is_some(), now);
                    self.note(RawGuard::Flash {
                        fetch,
                        at: now,
                        cycles,
                    });
                    cycles
                }
                _ => bank.cycles(size.bytes()),
            }
        } else if action.exclusive() {
            return queued(bank.port.filter(|_| !self.use_if_owned(core, bank, action)));
        } else {
            let cache = self.private[core].cache(action).filter(|_| bank.cached);
            if !cache.is_some_and(|cache| cache.hit(bank.offset, action.writes())) {
                return queued(bank.port);
            }
            if action == Action::Fetch {
                self.note(RawGuard::Hit(bank.offset));
            } else if action.writes() {
                self.private[core].save_word(bank.offset, &self.storage);
            }
            action.accesses()
        };
        Attempt::Served(self.move_data(bank, beat, cycles))
    }

    /// A fast path of [`Self::attempt`], for a write that hits the cache, or a read that hits it or
    /// goes to a direct memory with no accelerator. Returns `None` on a miss.
    #[inline(always)]
    pub fn serve_near(&mut self, core: usize, bank: Bank, beat: Beat) -> Option<Reply> {
        if !bank.cached {
            return Some(self.move_data(bank, beat, bank.cycles(beat.size.bytes())));
        }
        let (private, write) = (&mut self.private[core], beat.action.writes());
        private
            .dcache
            .as_mut()?
            .hit(bank.offset, write)
            .then_some(())?;
        if write {
            private.save_word(bank.offset, &self.storage);
        }
        Some(self.move_data(bank, beat, 1))
    }

    #[inline(always)]
    pub fn move_data(&mut self, bank: Bank, beat: Beat, cycles: u32) -> Reply {
        let (value, written) = beat.action.apply(self.storage.read(bank.offset, beat.size));
        let eventful = written.is_some_and(|new| self.storage.write(bank.offset, beat.size, new));
        self.changes += u64::from(eventful);
        (self.storage).note_writes(written.iter().map(|_| (bank.offset, beat.size)));
        Reply {
            cycles,
            value: Some(value),
            eventful,
        }
    }

    pub fn configure_flash(&mut self, mode: FlashMode) {
        if let Some(accelerator) = &mut self.accelerator {
            accelerator.configure(mode);
            // The memoised timings no longer hold.
            self.storage.code_changed = true;
        }
    }

    /// Gives `core` a port for a data phase that starts in cycle `now`.
    #[inline]
    pub fn occupy(&mut self, port: u8, core: usize, now: Cycle, cycles: u32) {
        if !self.arbiter.work_conserving() {
            self.note(RawGuard::Unrepeatable);
        }
        let to = now + u64::from(cycles);
        self.ports[usize::from(port)] = Port {
            free_at: to,
            last_winner: core as u8,
        };
        self.note(RawGuard::Port {
            port,
            from: now,
            to,
        });
    }
}
