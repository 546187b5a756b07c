//! The timing of several blocks in a row, joined so that the timekeeper takes them in one step.

use rustc_hash::FxHashMap;

use super::edges::Edge;
use super::memo::NodeId;
use super::native::Lap;
use super::needs::{FlashRead, NeedLists};
use crate::Cycle;
use crate::fabric::{Accelerator, Streak};

/// Longer passages are quicker to follow, but code with many branches has far more of them.
pub(super) const LAPS: usize = 16;

/// Bounds on memory, and on the time that code without regular paths loses to learning.
const MOST_JOINED: u32 = 8192;
const MOST_NEEDS: usize = 1 << 18;
const MOST_VARIANTS: u8 = 24;
/// Only one in so many misses leads to a passage, so that rare ones seldom do.
const MISSES_PER_JOIN: u32 = 4;
/// A full table is emptied after so many misses.
const MISSES_UNTIL_STALE: u32 = 256 * MOST_JOINED;

#[derive(Debug)]
pub(super) struct Passage {
    laps: [Lap; LAPS],
    node: NodeId,
    /// How many its laps make.
    pub notes: u32,
    variants: u8,
    /// Falls when none of its variants fits, and rises otherwise.
    credit: i16,
    /// How often in a row its streak has not held.
    broken_streaks: u8,
    /// The first variant.
    pub edge: Edge,
    /// The variant that it took when all its reads last hit.
    pub streak: Option<Box<(Streak, Edge)>>,
}

impl Passage {
    #[inline(always)]
    fn is(&self, node: NodeId, laps: &[Lap; LAPS]) -> bool {
        let differ = |(a, b): (&Lap, &Lap)| [a.signature ^ b.signature, a.rest ^ b.rest];
        let differences = self.laps.iter().zip(laps).map(differ);
        let all = differences.fold([0; 2], |all, more| [all[0] | more[0], all[1] | more[1]]);
        // Otherwise the compiler tests each word alone.
        std::hint::black_box(all) == [0; 2] && self.node == node
    }

    /// Whether its variants fit often enough to pay for the reads that are made in vain.
    #[inline(always)]
    pub fn is_worth_trying(&mut self) -> bool {
        self.credit = (self.credit + 1).min(200);
        self.credit > 0
    }

    /// Says whether it has room for the variant that it has lacked.
    pub fn note_failure(&mut self) -> bool {
        self.credit -= if self.variants < MOST_VARIANTS { 6 } else { 24 };
        self.variants < MOST_VARIANTS
    }

    #[inline(always)]
    pub fn note_streak_held(&mut self) {
        self.broken_streaks = 0;
    }

    /// Offers the reads in the accelerator's log, by which it has just taken `edge`, as its streak.
    #[inline(always)]
    pub fn offer_streak(
        &mut self,
        edge: Edge,
        lists: &NeedLists,
        flash: &Accelerator,
        start: Cycle,
        data: &[u32],
    ) {
        // One that seldom holds is seldom made anew.
        self.broken_streaks = self.broken_streaks.wrapping_add(1);
        if self.broken_streaks <= 2 || self.broken_streaks.is_multiple_of(16) {
            let (streak, variant) = &mut **self.streak.get_or_insert_default();
            let reads = lists.flash[edge.needs.flash.range()].iter();
            let fetches = reads
                .map(|read| read.fetch)
                .filter(|&it| it != FlashRead::DATA);
            if flash.condense(streak, start, fetches, data) {
                *variant = edge;
            }
        }
    }
}

/// A clone starts empty.
#[derive(Debug, Default)]
pub(super) struct Passages {
    all: Vec<Passage>,
    /// Of two with one digest, the later stays.
    places: FxHashMap<u64, u32>,
    lists: NeedLists,
    joined: u32,
    misses: u32,
}

impl Clone for Passages {
    fn clone(&self) -> Self {
        Self::default()
    }
}

/// Weak, but the host adds both words of a lap at once.
#[inline(always)]
fn digest(node: NodeId, laps: &[Lap; LAPS]) -> u64 {
    let add = |sums: [u64; 2], lap: &Lap| {
        let doubled = sums.map(|sum| sum << 1);
        [
            doubled[0].wrapping_add(lap.signature),
            doubled[1].wrapping_add(lap.rest),
        ]
    };
    let [signatures, rests] = std::hint::black_box(laps.iter().fold([0; 2], add));
    signatures ^ rests.rotate_left(21) ^ u64::from(node).rotate_right(20)
}

impl Passages {
    /// The passage that these laps make from `node`, with the lists that its needs lie in.
    #[inline(always)]
    pub fn find(&mut self, node: NodeId, laps: &[Lap; LAPS]) -> Option<(&mut Passage, &NeedLists)> {
        let place = self.look_up(node, laps)?;
        Some((&mut self.all[place as usize], &self.lists))
    }

    #[inline(always)]
    fn look_up(&self, node: NodeId, laps: &[Lap; LAPS]) -> Option<u32> {
        let place = *self.places.get(&digest(node, laps))?;
        self.all[place as usize].is(node, laps).then_some(place)
    }

    /// Takes note of a miss, and says whether to join the laps that have missed.
    pub fn wants_one(&mut self) -> bool {
        self.misses += 1;
        if self.joined < MOST_JOINED && self.lists.len() < MOST_NEEDS {
            return self.misses.is_multiple_of(MISSES_PER_JOIN);
        }
        if self.misses >= MISSES_UNTIL_STALE {
            *self = Self::default();
        }
        false
    }

    /// Remembers that the laps have taken these edges, whose needs lie in `lists`.
    pub fn join(
        &mut self,
        node: NodeId,
        laps: &[Lap; LAPS],
        (edges, lists): (&[Edge; LAPS], &NeedLists),
        accelerator: Option<&Accelerator>,
    ) {
        let edge = self.lists.join(edges, lists, accelerator);
        self.joined += 1;
        if let Some(place) = self.look_up(node, laps) {
            let known = &mut self.all[place as usize];
            known.edge = self.lists.add_variant(known.edge, edge);
            known.variants += 1;
            return;
        }
        self.places
            .insert(digest(node, laps), self.all.len() as u32);
        self.all.push(Passage {
            laps: *laps,
            node,
            notes: laps.iter().map(Lap::notes).sum::<usize>() as u32,
            variants: 1,
            credit: 100,
            broken_streaks: 0,
            edge,
            streak: None,
        });
    }
}
