//! The tags of a flash accelerator's cache.
//!
//! This cache is asked about every line of code that runs, so a hit must take one look-up and no
//! search. Each line of the flash therefore has a *stamp*: its position in a list of uses, which is
//! in order of time. A line is in the cache if its stamp is at least `oldest`. A cache without sets
//! evicts by raising `oldest`, and one with sets clears the stamp. The same list serves as the undo
//! log.

use crate::description::{CacheDescription, Replacement};
use crate::memory::cache::ShiftRegister;

/// The number of the flash's first line. So 0 names no line, and no line follows it.
const FIRST_LINE: u32 = 2;
/// The list of uses is cleared of stale ones when it has grown by this.
const STALE_USES: usize = 2048;

/// A line has got a new stamp, which is this entry's place in the list, or has lost its stamp.
#[derive(Clone, Copy, Debug, Default)]
struct LineUse {
    line: u32,
    stamp_before: u32,
}

#[derive(Clone, Copy, Debug)]
struct ReplacementState {
    /// A line with a lower stamp is not in the cache.
    oldest: u32,
    /// How many lines a cache without sets can still take.
    vacant: u32,
    choices: ShiftRegister,
}

/// What decides the quickest way to serve a cache.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FlashCacheKind {
    /// Whether a hit makes its line the youngest.
    pub orders_uses: bool,
    /// Without sets, the oldest line of all leaves.
    pub has_sets: bool,
}

#[derive(Clone, Debug)]
pub struct FlashCache {
    pub kind: FlashCacheKind,
    /// Each line's stamp: that of its fill, or under LRU that of its last use. The list ends at the
    /// highest line ever filled.
    stamps: Vec<u32>,
    /// The uses, in order of time. This is both the queue for replacement and the undo log.
    uses: Vec<LineUse>,
    replacement: ReplacementState,
    /// The line in each way of each set.
    slots: Vec<u32>,
    /// Where line 0 would lie in storage, in lines.
    origin: u32,
    line_bits: u32,
    ways: usize,
    is_random: bool,
    /// The length of `uses` and the progress when the log began, and what slots held then.
    fence: (usize, ReplacementState),
    slot_log: Vec<(u32, u32)>,
}

impl FlashCache {
    /// `start` is the flash's lowest offset in storage.
    pub fn new(description: &CacheDescription, start: u32) -> Self {
        let lines = description.size.0 as u32 / description.line;
        let is_random = description.policy == Replacement::Random;
        let has_sets = is_random || description.ways < lines;
        let replacement = ReplacementState {
            oldest: 1,
            vacant: lines,
            choices: ShiftRegister::default(),
        };
        Self {
            kind: FlashCacheKind {
                orders_uses: description.policy == Replacement::Lru,
                has_sets,
            },
            stamps: Vec::new(),
            uses: vec![LineUse::default()],
            replacement,
            slots: vec![0; if has_sets { lines as usize } else { 0 }],
            origin: (start / description.line).wrapping_sub(FIRST_LINE),
            line_bits: description.line.ilog2(),
            ways: description.ways as usize,
            is_random,
            fence: (1, replacement),
            slot_log: Vec::new(),
        }
    }

    /// The number of the line that holds an offset.
    #[inline(always)]
    pub fn line(&self, offset: u32) -> u32 {
        (offset >> self.line_bits).wrapping_sub(self.origin)
    }

    #[inline(always)]
    fn holds_line(&self, line: u32) -> bool {
        (self.stamps.get(line as usize)).is_some_and(|&stamp| stamp >= self.replacement.oldest)
    }

    #[inline(always)]
    pub fn holds(&self, offset: u32) -> bool {
        self.holds_line(self.line(offset))
    }

    /// Looks a line up, and counts a use if it is there. `kind` must be `self.kind`, which the
    /// caller may know as a constant.
    #[inline(always)]
    pub fn hit(&mut self, kind: FlashCacheKind, line: u32) -> bool {
        let held = self.holds_line(line);
        if held && kind.orders_uses {
            self.stamp(line, self.uses.len() as u32);
        }
        held
    }

    #[inline(always)]
    fn stamp(&mut self, line: u32, stamp: u32) {
        let stamp_before = std::mem::replace(&mut self.stamps[line as usize], stamp);
        self.uses.push(LineUse { line, stamp_before });
    }

    /// The lines that have hit since the log began, in the order of their last use.
    pub fn logged_uses(&self) -> impl Iterator<Item = u32> {
        let logged = self.uses[self.fence.0..].iter().zip(self.fence.0 as u32..);
        logged.filter_map(|(it, stamp)| (self.stamps[it.line as usize] == stamp).then_some(it.line))
    }

    /// Counts a use of each of these lines, which it must hold. That cannot be undone.
    #[inline(never)]
    pub fn use_again(&mut self, lines: &[u32]) {
        self.limit_uses();
        let (stamps, first) = (&mut self.stamps[..], self.uses.len() as u32);
        self.uses
            .extend(lines.iter().enumerate().map(|(index, &line)| LineUse {
                line,
                stamp_before: std::mem::replace(&mut stamps[line as usize], first + index as u32),
            }));
    }

    /// Brings a line in. With `same_way_next`, the random policy will choose as it has now.
    #[inline(always)]
    pub fn fill(&mut self, kind: FlashCacheKind, line: u32, same_way_next: bool) {
        if self.stamps.len() <= line as usize {
            std::hint::cold_path();
            self.stamps.resize(line as usize + 1, 0);
        }
        if kind.has_sets {
            self.replace_in_set(line, same_way_next);
        } else if self.replacement.vacant > 0 {
            self.replacement.vacant -= 1;
        } else {
            let mut stamp = self.replacement.oldest;
            while self.stamps[self.uses[stamp as usize].line as usize] != stamp {
                stamp += 1;
            }
            self.replacement.oldest = stamp + 1;
        }
        self.stamp(line, self.uses.len() as u32);
    }

    #[inline(never)]
    fn replace_in_set(&mut self, line: u32, same_way_next: bool) {
        let sets = self.slots.len() / self.ways;
        let first = (self.origin.wrapping_add(line) as usize & (sets - 1)) * self.ways;
        let set = &self.slots[first..first + self.ways];
        let way = match set.iter().position(|&held| held == 0) {
            Some(empty) => empty,
            None if self.is_random => self.replacement.choices.way(self.ways),
            None => (0..self.ways)
                .min_by_key(|&way| self.stamps[set[way] as usize])
                .expect("a set has ways"),
        };
        let leaving = std::mem::replace(&mut self.slots[first + way], line);
        self.slot_log.push(((first + way) as u32, leaving));
        self.stamp(leaving, 0);
        if !same_way_next {
            self.replacement.choices.advance();
        }
    }

    /// Drops each line that `leaves`.
    pub fn evict(&mut self, mut leaves: impl FnMut() -> bool) {
        self.drop_stale_uses();
        for LineUse { line, .. } in self.uses[1..].iter().filter(|_| leaves()) {
            self.stamps[*line as usize] = 0;
            self.replacement.vacant += u32::from(!self.kind.has_sets);
        }
        for slot in self.slots.iter_mut().filter(|slot| **slot != 0) {
            if self.stamps[*slot as usize] == 0 {
                *slot = 0;
            }
        }
    }

    /// Leaves one use for each line that it holds, and numbers them anew.
    #[inline(never)]
    fn drop_stale_uses(&mut self) {
        let (oldest, mut kept) = (std::mem::replace(&mut self.replacement.oldest, 1), 1);
        for place in 1..self.uses.len() {
            let stamp = &mut self.stamps[self.uses[place].line as usize];
            if *stamp != place as u32 {
            } else if *stamp < oldest {
                *stamp = 0;
            } else {
                (*stamp, self.uses[kept]) = (kept as u32, self.uses[place]);
                kept += 1;
            }
        }
        self.uses.truncate(kept);
    }

    #[inline(always)]
    fn limit_uses(&mut self) {
        if self.uses.len() > STALE_USES + 2 * self.slots.len() {
            std::hint::cold_path();
            self.drop_stale_uses();
        }
    }

    /// Starts an empty log: hits and fills from now on can be taken back.
    #[inline(always)]
    pub fn begin_log(&mut self) {
        self.limit_uses();
        self.slot_log.clear();
        self.fence = (self.uses.len(), self.replacement);
    }

    pub fn undo(&mut self) {
        for LineUse { line, stamp_before } in self.uses.drain(self.fence.0..).rev() {
            self.stamps[line as usize] = stamp_before;
        }
        for (slot, line) in self.slot_log.drain(..).rev() {
            self.slots[slot as usize] = line;
        }
        self.replacement = self.fence.1;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The textbook cache: each set is a list, with the next line to leave at its front.
    fn textbook(sets: &mut [Vec<u32>], ways: usize, policy: Replacement, number: u32) -> bool {
        let set = &mut sets[number as usize % sets.len()];
        let place = set.iter().position(|&held| held == number);
        match place {
            Some(_) if policy == Replacement::Fifo => return true,
            Some(place) => _ = set.remove(place),
            None if set.len() == ways => _ = set.remove(0),
            None => {}
        }
        set.push(number);
        place.is_some()
    }

    #[test]
    fn it_holds_what_the_textbook_cache_does_through_undoing_and_evictions() {
        use Replacement::{Fifo, Lru};
        let mut random = fastrand::Rng::with_seed(1);
        for (lines, ways, policy) in [(64, 64, Lru), (8, 8, Fifo), (16, 4, Lru), (16, 2, Fifo)] {
            let text = format!("size = {}\nline = 16\nways = {ways}", 16 * lines);
            let description = CacheDescription {
                policy,
                ..toml::from_str(&text).unwrap()
            };
            let mut cache = FlashCache::new(&description, 0x1000);
            let mut sets = vec![Vec::new(); lines / ways];
            for _ in 0..2000 {
                let before = sets.clone();
                cache.begin_log();
                for _ in 0..10 {
                    let number = 0x100 + random.u32(..2 * lines as u32);
                    let line = cache.line(16 * number);
                    let hit = cache.hit(cache.kind, line);
                    assert_eq!(hit, textbook(&mut sets, ways, policy, number));
                    if !hit {
                        cache.fill(cache.kind, line, false);
                    }
                }
                match random.u32(..500) {
                    0 => {
                        cache.evict(|| random.bool());
                        (sets.iter_mut()).for_each(|set| set.retain(|it| cache.holds(16 * it)));
                    }
                    1..100 => {
                        cache.undo();
                        sets = before;
                    }
                    _ => {}
                }
            }
        }
    }
}
