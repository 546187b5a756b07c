//! A block's reads that all hit, condensed so that making them again takes a few comparisons.

use super::{Accelerator, TAGS_SETTLE};
use crate::Cycle;

const MOST_DATA: usize = 2;
const MOST_STAMPS: usize = 10;
/// In a slot's number, marks the data cache.
const DATA_SIDE: u16 = 1 << 15;

/// It holds as long as no line comes or goes, and the same lines were served last.
#[derive(Clone, Copy, Debug, Default)]
#[repr(align(64))]
pub struct Streak {
    /// The sum of the versions of the caches that it uses. Zero never matches.
    versions: u64,
    before: [u32; 2],
    after: [u32; 2],
    data: [u32; MOST_DATA],
    data_count: u8,
    uses_data_cache: bool,
    /// The slots whose order of use matters.
    stamps: [u16; MOST_STAMPS],
    stamp_count: u8,
    /// How often it has not held. It is made anew only now and then.
    pub failures: u8,
}

/// A read, and the cycles that it is to take.
#[derive(Clone, Copy, Debug)]
pub struct Expected {
    pub offset: u32,
    pub fetch: bool,
    pub cycles: u32,
}

impl Accelerator {
    #[inline(always)]
    fn versions(&self, with_data_cache: bool) -> u64 {
        let version = |side: usize| self.caches[side].as_ref().map_or(1, |it| it.version());
        version(0) + if with_data_cache { version(1) } else { 0 }
    }

    /// The streak of these reads, if all would now be plain hits that take the expected time.
    pub fn streak(&self, reads: impl Iterator<Item = Option<Expected>>) -> Option<Streak> {
        let served = self.buffers.served;
        let mut streak = Streak {
            before: served,
            after: served,
            ..Streak::default()
        };
        for read in reads {
            let Expected {
                offset,
                fetch,
                cycles,
            } = read?;
            let (side, cache) = self.cache_for(fetch)?;
            let line = cache.line(offset);
            let (place, last) = (
                cache.place(line)?,
                std::mem::replace(&mut streak.after[side], line),
            );
            let reads_ahead = fetch && self.mode.prefetch && !self.holds_next_line(offset);
            if reads_ahead || self.hit_cycles(last, line) != cycles {
                return None;
            }
            if !fetch {
                *streak.data.get_mut(usize::from(streak.data_count))? = offset;
                streak.data_count += 1;
            }
            if cache.orders_uses() {
                let place = u16::try_from(place).ok().filter(|&it| it < DATA_SIDE)?;
                let stamp = streak.stamps.get_mut(usize::from(streak.stamp_count))?;
                *stamp = place | (side as u16 * DATA_SIDE);
                streak.stamp_count += 1;
            }
            streak.uses_data_cache |= side == 1;
        }
        streak.versions = self.versions(streak.uses_data_cache);
        Some(streak)
    }

    /// Makes a streak's reads from cycle `now` on, if it holds and `data` starts with its data.
    /// Returns the rest of `data`.
    #[inline(always)]
    pub fn repeat<'a>(
        &mut self,
        streak: &Streak,
        now: Cycle,
        mut data: &'a [u32],
    ) -> Option<&'a [u32]> {
        if streak.versions != self.versions(streak.uses_data_cache)
            || streak.before[0] != self.buffers.served[0]
            || self.mode.tag_prefetch && now < self.buffers.missed_until + TAGS_SETTLE
        {
            return None;
        }
        if streak.data_count > 0 {
            let own;
            (own, data) = data.split_at_checked(streak.data_count.into())?;
            let same = own.iter().zip(streak.data).all(|(now, then)| *now == then);
            // With no look-up to save, it does not matter which line came last.
            let depends_on_last = streak.uses_data_cache && self.lookup_cycles > 0;
            if !same || depends_on_last && streak.before[1] != self.buffers.served[1] {
                return None;
            }
            if streak.uses_data_cache {
                self.buffers.served[1] = streak.after[1];
            }
        }
        self.buffers.served[0] = streak.after[0];
        for &stamp in streak.stamps.iter().take(streak.stamp_count.into()) {
            if let Some(cache) = &mut self.caches[usize::from(stamp / DATA_SIDE)] {
                cache.stamp((stamp % DATA_SIDE).into());
            }
        }
        Some(data)
    }
}
