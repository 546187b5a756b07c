//! What chips put in front of slow flash: line buffers, a prefetcher and small caches.

mod cache;
mod streak;

use std::hint::select_unpredictable;

pub use streak::{Expected, Streak};

use crate::Cycle;
use crate::description::{AcceleratorDescription, MemoryDescription};
use cache::FlashCache;

/// A miss keeps the tags busy for less than this.
const TAGS_SETTLE: Cycle = 4;

/// The settings of a flash accelerator that firmware can change.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FlashMode {
    /// Replaces the memory's wait states.
    pub wait_states: Option<u32>,
    /// Whether the line that was read last is kept.
    pub line_buffer: bool,
    /// Whether the line after a fetched one is read ahead.
    pub prefetch: bool,
    /// Whether the cache looks up the next line's tag ahead of time.
    pub tag_prefetch: bool,
    /// Whether the cache is on.
    pub cache: bool,
    /// Whether the data cache is on.
    pub data_cache: bool,
    /// Empties the cache.
    pub clear_cache: bool,
    /// Empties the data cache.
    pub clear_data_cache: bool,
}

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

    /// The same with times relative to `now`, as far as they still matter.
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
    /// For fetches, and for data unless that has its own; for data.
    pub caches: [Option<FlashCache>; 2],
    mode: FlashMode,
    line_bits: u32,
    read_cycles: u32,
    lookup_cycles: u32,
    /// The buffers when the log began.
    logged: Buffers,
}

impl Accelerator {
    /// `start` is the memory's lowest offset in storage.
    pub fn new(memory: &MemoryDescription, parts: &AcceleratorDescription, start: u32) -> Self {
        let cache = |description: Option<_>| Some(FlashCache::new(&description?, start));
        Self {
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
            logged: Buffers::default(),
        }
    }

    pub fn configure(&mut self, mode: FlashMode) {
        if (mode.line_buffer, mode.cache) != (self.mode.line_buffer, self.mode.cache) {
            (self.buffers.current, self.buffers.served) = Default::default();
        }
        self.mode = mode;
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
        let buffers = &mut self.buffers;
        (buffers.current, buffers.served, buffers.ahead) = Default::default();
        for cache in self.caches.iter_mut().flatten() {
            cache.evict(&mut leaves);
        }
    }

    /// Starts an empty log: reads from now on can be taken back.
    #[inline]
    pub fn begin_log(&mut self) {
        self.logged = self.buffers;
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
        match self.caches[0].as_ref().filter(|_| self.mode.cache) {
            Some(cache) => cache.line(last) == cache.line(next),
            None => self.mode.line_buffer && (last ^ next) >> self.line_bits == 0,
        }
    }

    /// The side that serves a read, and whether its cache is switched on.
    #[inline(always)]
    fn side(&self, fetch: bool) -> (usize, bool) {
        match !fetch && self.caches[1].is_some() {
            true => (1, self.mode.data_cache),
            false => (0, self.mode.cache),
        }
    }

    /// The cache that a read looks in, with its side, if that is on.
    #[inline(always)]
    pub fn cache_for(&self, fetch: bool) -> Option<(usize, &FlashCache)> {
        let (side, is_on) = self.side(fetch);
        Some((side, self.caches[side].as_ref().filter(|_| is_on)?))
    }

    /// The length of a read's data phase, which starts in cycle `now`.
    #[inline(always)]
    pub fn read(&mut self, offset: u32, fetch: bool, now: Cycle) -> u32 {
        (self.plain_hit(offset, fetch, now)).unwrap_or_else(|| self.any_read(offset, fetch, now))
    }

    /// The usual case, with few jumps: a hit that starts no read ahead, with no miss just before.
    #[inline(always)]
    fn plain_hit(&mut self, offset: u32, fetch: bool, now: Cycle) -> Option<u32> {
        if self.mode.tag_prefetch && now < self.buffers.missed_until + TAGS_SETTLE
            || fetch && self.mode.prefetch && self.line_to_read_ahead(offset).is_some()
        {
            return None;
        }
        let (side, is_on) = self.side(fetch);
        let cache = self.caches[side].as_mut().filter(|_| is_on)?;
        let line = cache.line(offset);
        cache.hit(line).then(|| {
            let last = std::mem::replace(&mut self.buffers.served[side], line);
            self.hit_cycles(last, line)
        })
    }

    /// How long a hit takes while the tags are not busy.
    #[inline(always)]
    fn hit_cycles(&self, last: u32, line: u32) -> u32 {
        let at_hand = line.wrapping_sub(last) <= u32::from(self.mode.tag_prefetch);
        1 + select_unpredictable(at_hand, 0, self.lookup_cycles)
    }

    #[inline(never)]
    fn any_read(&mut self, offset: u32, fetch: bool, now: Cycle) -> u32 {
        let (side, is_on) = self.side(fetch);
        let ready = match self.caches[side].as_mut().filter(|_| is_on) {
            None => self.read_flash(offset, side, fetch, now),
            Some(cache) => {
                let line = cache.line(offset);
                let last = std::mem::replace(&mut self.buffers.served[side], line);
                if last == line {
                    return 1;
                }
                let foreseen =
                    self.mode.tag_prefetch && last + 1 == line && !self.buffers.tags_busy(now);
                let looked_up = now + u64::from(if foreseen { 0 } else { self.lookup_cycles });
                if cache.hit(line) {
                    self.buffers.hit_until = looked_up + 1;
                    looked_up + 1
                } else {
                    // A run of lines goes into one way (measured).
                    cache.fill(line, foreseen);
                    self.buffers.misses[side] += 1;
                    self.buffers.missed_until = self.read_flash(offset, side, fetch, looked_up);
                    self.buffers.missed_until
                }
            }
        };
        if fetch
            && self.mode.prefetch
            && let Some(next) = self.line_to_read_ahead(offset)
        {
            self.buffers.ahead = Some((next, self.occupy_flash(now)));
        }
        (ready - now) as u32
    }

    /// Reads past the cache from cycle `from`. Returns the cycle after the data has come.
    #[inline]
    fn read_flash(&mut self, offset: u32, side: usize, fetch: bool, from: Cycle) -> Cycle {
        let line = offset >> self.line_bits;
        if self.buffers.current[side].replace(line) == Some(line) && self.mode.line_buffer {
            return from + 1;
        }
        match self
            .buffers
            .ahead
            .take_if(|(ahead, _)| fetch && *ahead == line)
        {
            Some((_, ready)) => ready.max(from + 1),
            None => self.occupy_flash(from),
        }
    }

    fn occupy_flash(&mut self, from: Cycle) -> Cycle {
        self.buffers.free_at = self.buffers.free_at.max(from) + u64::from(self.read_cycles);
        self.buffers.free_at
    }

    #[inline(always)]
    fn holds_next_line(&self, offset: u32) -> bool {
        let next = ((offset >> self.line_bits) + 1) << self.line_bits;
        self.cache_for(true)
            .is_some_and(|(_, cache)| cache.holds(next))
    }

    /// ST RM0090, 3.5.2: the next line is read while the current one is being used.
    #[inline(always)]
    fn line_to_read_ahead(&self, offset: u32) -> Option<u32> {
        let next = (offset >> self.line_bits) + 1;
        let wanted = !self.holds_next_line(offset)
            && self.buffers.ahead.is_none_or(|(ahead, _)| ahead != next);
        wanted.then_some(next)
    }
}
