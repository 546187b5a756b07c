//! The accelerator that chips put in front of slow flash: line buffers, a prefetcher and small
//! caches.
//!
//! It has two *sides*: side 0 serves fetches, and side 1 serves data if there is a data cache.
//! Otherwise side 0 serves both. The default engine makes a block's reads before it knows whether
//! their timing is memoised, so the reads since [`Accelerator::begin_log`] can be undone.

mod cache;
mod hit_summary;
mod read;

pub use hit_summary::HitSummary;
pub use read::Style;

use crate::description::{AcceleratorDescription, MemoryDescription};
use crate::{Cycle, FlashMode};
use cache::FlashCache;

/// A miss keeps the tags busy for less than this.
const TAGS_SETTLE: Cycle = 4;

/// Everything but the caches' tags.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Buffers {
    /// The line that each side read from the flash last.
    current: [Option<u32>; 2],
    /// The line that each side's cache served last, or zero.
    served: [u32; 2],
    /// The cycles after the last cache miss and the last hit.
    missed_until: Cycle,
    hit_until: Cycle,

    /// The line that has been read ahead, and the cycle after its last wait state.
    ahead: Option<(u32, Cycle)>,
    /// The first cycle in which the flash can start another read.
    free_at: Cycle,
    /// The lines that each cache has fetched.
    pub misses: [u64; 2],
}

impl Buffers {
    /// The tags are busy while a miss is entered: two cycles after it, or three if a hit comes
    /// first (measured).
    #[inline(always)]
    fn tags_busy(&self, now: Cycle) -> bool {
        let since_miss = now.wrapping_sub(self.missed_until);
        since_miss == 2 || since_miss == 3 && now == self.hit_until
    }

    fn times(&mut self) -> impl Iterator<Item = &mut Cycle> {
        let times = [
            &mut self.missed_until,
            &mut self.hit_until,
            &mut self.free_at,
        ];
        (times.into_iter()).chain(self.ahead.as_mut().map(|(_, ready)| ready))
    }

    /// Returns the buffers with times relative to `now`, as far as those still matter.
    pub fn seen_from(mut self, now: Cycle) -> Self {
        (self.times()).for_each(|time| *time = (*time + TAGS_SETTLE).saturating_sub(now));
        self
    }

    pub fn delay(&mut self, cycles: Cycle) {
        self.times().for_each(|time| *time += cycles);
    }
}

#[derive(Clone, Debug)]
pub struct Accelerator {
    pub buffers: Buffers,
    /// The cache of each side.
    pub caches: [Option<FlashCache>; 2],
    mode: FlashMode,
    style: Style,
    line_bits: u32,
    read_cycles: u32,
    lookup_cycles: u32,
    /// A version for each side, which rises whenever a line enters or leaves its cache.
    versions: [u64; 2],
    /// The buffers when the log began, and whether a line was to be read ahead since.
    logged: Buffers,
    wanted_ahead: bool,
}

impl Accelerator {
    /// `start` is the memory's lowest offset in storage.
    pub fn new(memory: &MemoryDescription, parts: &AcceleratorDescription, start: u32) -> Self {
        let cache = |description: Option<_>| Some(FlashCache::new(&description?, start));
        let mut accelerator = Self {
            style: Style::default(),
            buffers: Buffers::default(),
            caches: [cache(parts.cache), cache(parts.data_cache)],
            mode: FlashMode {
                wait_states: None,
                line_buffer: parts.line_buffer,
                prefetch: parts.prefetch,
                tag_prefetch: false,
                cache: parts.caches_on,
                data_cache: parts.caches_on,
                clear_cache: false,
                clear_data_cache: false,
            },
            line_bits: (memory.width / 8).ilog2(),
            read_cycles: memory.wait_states + 1,
            lookup_cycles: parts.lookup_cycles,
            versions: [1; 2],
            logged: Buffers::default(),
            wanted_ahead: false,
        };
        accelerator.configure(accelerator.mode);
        accelerator
    }

    #[inline(always)]
    pub fn style(&self) -> Style {
        self.style
    }

    pub fn configure(&mut self, mode: FlashMode) {
        if (mode.line_buffer, mode.cache) != (self.mode.line_buffer, self.mode.cache) {
            (self.buffers.current, self.buffers.served) = Default::default();
        }
        self.mode = mode;
        self.versions[0] += 1;
        let kind = |side: usize| self.caches[side].as_ref().map(|cache| cache.kind);
        self.style = Style {
            caches: [
                kind(0).filter(|_| mode.cache),
                kind(1).filter(|_| mode.data_cache),
            ],
            two_sides: self.caches[1].is_some(),
            prefetch: mode.prefetch,
            tag_prefetch: mode.tag_prefetch,
            slow_tags: self.lookup_cycles > 0,
        };
        if let Some(wait_states) = mode.wait_states {
            self.read_cycles = wait_states + 1;
        }
        for (cache, clear) in self
            .caches
            .iter_mut()
            .zip([mode.clear_cache, mode.clear_data_cache])
        {
            if let Some(cache) = cache.as_mut().filter(|_| clear) {
                cache.evict(|| true);
            }
        }
    }

    /// Forgets the buffered lines, and each cached one that `leaves`.
    pub fn evict(&mut self, mut leaves: impl FnMut() -> bool) {
        self.versions[0] += 1;
        let buffers = &mut self.buffers;
        (buffers.current, buffers.served, buffers.ahead) = Default::default();
        for cache in self.caches.iter_mut().flatten() {
            cache.evict(&mut leaves);
        }
    }

    /// Starts an empty log: reads from now on can be taken back.
    #[inline(always)]
    pub fn begin_log(&mut self) {
        (self.logged, self.wanted_ahead) = (self.buffers, false);
        self.caches
            .iter_mut()
            .flatten()
            .for_each(FlashCache::begin_log);
    }

    pub fn undo(&mut self) {
        self.buffers = self.logged;
        self.caches.iter_mut().flatten().for_each(FlashCache::undo);
    }

    /// Whether a fetch of `next` straight after one of `last` takes a cycle and changes nothing.
    pub fn buffers_fetch(&self, last: u32, next: u32) -> bool {
        match self.cache_for(true) {
            Some((_, cache)) => cache.line(last) == cache.line(next),
            None => self.mode.line_buffer && (last ^ next) >> self.line_bits == 0,
        }
    }

    /// The cache that a read looks in, with its side, if that is on.
    pub fn cache_for(&self, fetch: bool) -> Option<(usize, &FlashCache)> {
        let side = self.style.side(fetch);
        let cache = self.style.caches[side].and(self.caches[side].as_ref());
        Some((side, cache?))
    }
}
