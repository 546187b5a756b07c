//! The tags of a flash accelerator's cache. It is asked about every line of code that runs, so it
//! has an exact directory, and a hit takes one look.

use std::cmp::Reverse;

use crate::description::{CacheDescription, Replacement};
use crate::fabric::cache::ShiftRegister;

/// With more ways than this, finding the oldest line is not left to a scan.
const SCANNED_WAYS: usize = 8;
const NOWHERE: u32 = u32::MAX;
/// The number of the flash's first line. So 0 names no line, and no line follows it.
const FIRST_LINE: u32 = 2;

#[derive(Clone, Copy, Debug, Default)]
struct Slot {
    line: u32,
    /// When it was filled, or under LRU last used. Zero if it is empty.
    stamp: u64,
}

#[derive(Clone, Debug)]
pub struct FlashCache {
    /// The slot of each line, as far as any has been filled.
    directory: Vec<u32>,
    /// Where line 0 would lie in storage, in lines.
    origin: u32,
    slots: Vec<Slot>,
    line_bits: u32,
    ways: usize,
    replacement: Replacement,
    /// Only the order of its values matters.
    clock: u64,
    choices: ShiftRegister,
    version: u64,
    /// Slots with the stamps that they once had, the oldest last. One that has been stamped again
    /// since is younger than all of these.
    by_age: Vec<(u64, u32)>,
    /// The clock and the choices when the log began, and what slots held then.
    fence: (u64, ShiftRegister),
    log: Vec<(u32, Slot)>,
}

impl FlashCache {
    /// `start` is the flash's lowest offset in storage.
    pub fn new(description: &CacheDescription, start: u32) -> Self {
        let lines = description.size.0 as u32 / description.line;
        Self {
            directory: Vec::new(),
            origin: (start / description.line).wrapping_sub(FIRST_LINE),
            slots: vec![Slot::default(); lines as usize],
            line_bits: description.line.ilog2(),
            ways: description.ways as usize,
            replacement: description.policy,
            clock: 0,
            version: 1,
            choices: ShiftRegister::default(),
            by_age: Vec::new(),
            fence: Default::default(),
            log: Vec::new(),
        }
    }

    /// The number of the line that holds an offset.
    #[inline(always)]
    pub fn line(&self, offset: u32) -> u32 {
        (offset >> self.line_bits).wrapping_sub(self.origin)
    }

    #[inline(always)]
    pub fn place(&self, line: u32) -> Option<u32> {
        (self.directory.get(line as usize).copied()).filter(|&place| place != NOWHERE)
    }

    #[inline(always)]
    pub fn holds(&self, offset: u32) -> bool {
        self.place(self.line(offset)).is_some()
    }

    #[inline(always)]
    pub fn hit(&mut self, line: u32) -> bool {
        let Some(place) = self.place(line) else {
            return false;
        };
        if self.orders_uses() {
            self.stamp(place);
        }
        true
    }

    #[inline(always)]
    pub fn orders_uses(&self) -> bool {
        self.replacement == Replacement::Lru
    }

    /// Makes a slot the one that was used last.
    #[inline(always)]
    pub fn stamp(&mut self, place: u32) {
        let slot = &mut self.slots[place as usize];
        if slot.stamp <= self.fence.0 {
            self.log.push((place, *slot));
        }
        self.clock += 1;
        slot.stamp = self.clock;
    }

    /// Rises whenever a line comes or goes.
    #[inline(always)]
    pub fn version(&self) -> u64 {
        self.version
    }

    /// Brings a line in. With `same_way_next`, the random policy will choose as it has now.
    #[inline]
    pub fn fill(&mut self, line: u32, same_way_next: bool) {
        let place = self.victim(line);
        self.clock += 1;
        let stamp = self.clock;
        let old = self.put(place, Slot { line, stamp });
        self.log.push((place, old));
        if !same_way_next {
            self.choices.advance();
        }
    }

    #[inline]
    fn victim(&mut self, line: u32) -> u32 {
        let random = self.replacement == Replacement::Random;
        if self.ways == self.slots.len() && self.ways > SCANNED_WAYS && !random {
            return self.oldest();
        }
        let sets = self.slots.len() / self.ways;
        let first = (self.origin.wrapping_add(line) as usize & (sets - 1)) * self.ways;
        let set = self.slots[first..first + self.ways].iter().zip(first..);
        let (oldest, place) = set
            .min_by_key(|(slot, _)| slot.stamp)
            .expect("a set has ways");
        match random && oldest.stamp != 0 {
            true => (first + self.choices.way(self.ways)) as u32,
            false => place as u32,
        }
    }

    fn oldest(&mut self) -> u32 {
        loop {
            while let Some((stamp, place)) = self.by_age.pop() {
                if self.slots[place as usize].stamp == stamp {
                    return place;
                }
            }
            let stamps = self.slots.iter().map(|slot| slot.stamp);
            self.by_age.extend(stamps.zip(0..));
            // Code that runs straight through leaves long runs, which this sort makes use of.
            self.by_age.sort_by_key(|&age| Reverse(age));
        }
    }

    #[inline]
    fn put(&mut self, place: u32, new: Slot) -> Slot {
        let old = std::mem::replace(&mut self.slots[place as usize], new);
        self.version += u64::from(old.line != new.line);
        if old.stamp != 0 {
            self.directory[old.line as usize] = NOWHERE;
        }
        if new.stamp != 0 {
            if self.directory.len() <= new.line as usize {
                self.directory.resize(new.line as usize + 1, NOWHERE);
            }
            self.directory[new.line as usize] = place;
        }
        old
    }

    /// Empties each slot that `leaves`.
    pub fn evict(&mut self, mut leaves: impl FnMut() -> bool) {
        for place in (0..self.slots.len() as u32).filter(|_| leaves()) {
            self.put(place, Slot::default());
        }
        self.by_age.clear();
    }

    /// Starts an empty log: hits and fills from now on can be taken back.
    #[inline]
    pub fn begin_log(&mut self) {
        self.log.clear();
        self.fence = (self.clock, self.choices);
    }

    pub fn undo(&mut self) {
        while let Some((place, slot)) = self.log.pop() {
            self.put(place, slot);
            self.by_age.clear();
        }
        self.choices = self.fence.1;
    }
}
