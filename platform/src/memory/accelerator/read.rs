//! How long a read takes.

use std::hint::select_unpredictable;

use super::cache::FlashCacheKind;
use super::{Accelerator, TAGS_SETTLE};
use crate::Cycle;

/// The parts of an accelerator that are at work. Given as a constant, it removes the others' code.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Style {
    /// Each side's cache, if it is on.
    pub(super) caches: [Option<FlashCacheKind>; 2],
    /// Whether data has a side of its own.
    pub(super) two_sides: bool,
    pub(super) prefetch: bool,
    pub(super) tag_prefetch: bool,
    /// Whether a look-up can take time.
    pub(super) slow_tags: bool,
}

impl Style {
    /// ST's ART accelerator with all its parts on.
    pub const ART: Self = Self {
        caches: [Some(FlashCacheKind {
            orders_uses: true,
            has_sets: false,
        }); 2],
        two_sides: true,
        prefetch: true,
        tag_prefetch: false,
        slow_tags: false,
    };

    /// TI's VIMS with all its parts on.
    pub const VIMS: Self = Self {
        caches: [
            Some(FlashCacheKind {
                orders_uses: false,
                has_sets: true,
            }),
            None,
        ],
        two_sides: false,
        prefetch: false,
        tag_prefetch: true,
        slow_tags: true,
    };

    /// The side that serves a read.
    #[inline(always)]
    pub(super) fn side(self, fetch: bool) -> usize {
        usize::from(!fetch && self.two_sides)
    }
}

impl Accelerator {
    /// The length of a read's data phase, which starts in cycle `now`.
    #[inline(never)]
    pub fn read(&mut self, offset: u32, fetch: bool, now: Cycle) -> u32 {
        self.read_in(self.style, offset, fetch, now)
    }

    /// Like [`Self::read`]. `style` must be the accelerator's own, which the caller may know as a
    /// constant.
    #[inline(always)]
    pub fn read_in(&mut self, style: Style, offset: u32, fetch: bool, now: Cycle) -> u32 {
        let side = style.side(fetch);
        let ready = match style.caches[side].zip(self.caches[side].as_mut()) {
            None => self.read_flash(offset, side, fetch, now),
            Some((kind, cache)) => {
                let (line, buffers) = (cache.line(offset), &mut self.buffers);
                let last = std::mem::replace(&mut buffers.served[side], line);
                if last == line {
                    return 1;
                }
                let mut foreseen = style.tag_prefetch & (last + 1 == line);
                if style.tag_prefetch && now < buffers.missed_until + TAGS_SETTLE {
                    std::hint::cold_path();
                    foreseen &= !buffers.tags_busy(now);
                }
                let lookup = if style.slow_tags {
                    self.lookup_cycles
                } else {
                    0
                };
                let looked_up = now + u64::from(select_unpredictable(foreseen, 0, lookup));
                if cache.hit(kind, line) {
                    buffers.hit_until = looked_up + 1;
                    looked_up + 1
                } else {
                    if kind.has_sets {
                        std::hint::cold_path();
                    }
                    // A run of lines goes into one way (measured).
                    cache.fill(kind, line, foreseen);
                    buffers.misses[side] += 1;
                    self.versions[side] += 1;
                    self.buffers.missed_until = self.read_flash(offset, side, fetch, looked_up);
                    self.buffers.missed_until
                }
            }
        };
        if fetch && style.prefetch {
            self.read_ahead(style, offset, now);
        }
        (ready - now) as u32
    }

    /// Reads past the cache from cycle `from`. Returns the cycle after the data has come.
    #[inline(always)]
    fn read_flash(&mut self, offset: u32, side: usize, fetch: bool, from: Cycle) -> Cycle {
        let line = offset >> self.line_bits;
        if self.buffers.current[side].replace(line) == Some(line) && self.mode.line_buffer {
            return from + 1;
        }
        match (self.buffers.ahead).take_if(|(ahead, _)| fetch && *ahead == line) {
            Some((_, ready)) => ready.max(from + 1),
            None => self.occupy_flash(from),
        }
    }

    #[inline(always)]
    fn occupy_flash(&mut self, from: Cycle) -> Cycle {
        self.buffers.free_at = self.buffers.free_at.max(from) + u64::from(self.read_cycles);
        self.buffers.free_at
    }

    /// ST RM0090, 3.5.2: the next line is read while the current one is being used.
    #[inline(always)]
    fn read_ahead(&mut self, style: Style, offset: u32, now: Cycle) {
        let next = (offset >> self.line_bits) + 1;
        let cache = style.caches[0].and(self.caches[0].as_ref());
        if cache.is_some_and(|cache| cache.holds(next << self.line_bits)) {
            return;
        }
        self.wanted_ahead = true;
        match self.buffers.ahead {
            Some((ahead, _)) if ahead == next => return,
            // There is one buffer, so a line whose read has not begun gives up its turn.
            Some((_, ready)) if ready == self.buffers.free_at => {
                let begins = ready.saturating_sub(self.read_cycles.into());
                self.buffers.free_at = select_unpredictable(begins > now, begins, ready);
            }
            _ => {}
        }
        self.buffers.ahead = Some((next, self.occupy_flash(now)));
    }
}
