//! Traces: the edges of sixteen consecutive blocks, joined into one edge.
//!
//! Compiled blocks execute faster than their edges can be looked up one by one. So the timer takes
//! the JIT's records sixteen at a time, and looks the group up by its first node and its paths. A
//! trace has guards and variants like any edge, and is equivalent to the edges that it was joined
//! from. If none is known or applies, the timer falls back to single edges.

use rustc_hash::FxHashMap;

use super::edges::Edge;
use super::graph::NodeId;
use super::guards::{FlashRead, GuardLists};
use crate::Cycle;
use crate::engine::jit::TraceRecord;
use crate::memory::{Accelerator, HitSummary};

/// The blocks in a trace. Longer traces are quicker to follow, but code with many branches has far
/// more of them.
pub const TRACE_BLOCKS: usize = 16;

/// These bound the memory used, and the time that code without regular paths loses to joining.
const MAX_JOINED: u32 = 8192;
const MAX_GUARDS: usize = 1 << 18;
const MAX_VARIANTS: u8 = 24;
/// Only one in this many misses makes a trace, so that rare sequences seldom get one.
const MISSES_PER_JOIN: u32 = 4;
/// A full table is emptied after so many misses.
const MISSES_UNTIL_STALE: u32 = 256 * MAX_JOINED;

#[derive(Debug)]
pub struct JoinedTrace {
    records: [TraceRecord; TRACE_BLOCKS],
    node: NodeId,
    /// How many accesses its blocks log.
    pub access_count: u32,
    variants: u8,
    /// A score that falls when none of its variants applies, and rises otherwise.
    credit: i16,
    /// How often in a row its hit summary has not applied.
    summary_failures: u8,
    /// The first variant.
    pub edge: Edge,
    /// A summary of its flash reads when they last all hit, and the variant that it took then.
    pub summary: Option<Box<(HitSummary, Edge)>>,
}

impl JoinedTrace {
    #[inline(always)]
    fn is(&self, node: NodeId, records: &[TraceRecord; TRACE_BLOCKS]) -> bool {
        let differ =
            |(a, b): (&TraceRecord, &TraceRecord)| [a.signature ^ b.signature, a.rest ^ b.rest];
        let differences = self.records.iter().zip(records).map(differ);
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

    /// Records that no variant applied. Returns whether there is room for another.
    pub fn note_failure(&mut self) -> bool {
        self.credit -= if self.variants < MAX_VARIANTS { 6 } else { 24 };
        self.variants < MAX_VARIANTS
    }

    #[inline(always)]
    pub fn note_summary_held(&mut self) {
        self.summary_failures = 0;
    }

    /// Summarises the reads in the accelerator's log, by which the trace has just taken `edge`.
    #[inline(always)]
    pub fn offer_summary(
        &mut self,
        edge: Edge,
        lists: &GuardLists,
        flash: &Accelerator,
        start: Cycle,
        data: &[u32],
    ) {
        // After two failures in a row, the summary is rebuilt only on every 16th failure.
        self.summary_failures = self.summary_failures.wrapping_add(1);
        if self.summary_failures <= 2 || self.summary_failures.is_multiple_of(16) {
            let (summary, variant) = &mut **self.summary.get_or_insert_default();
            let reads = lists.flash[edge.guards.flash.range()].iter();
            let fetches = reads
                .map(|read| read.fetch)
                .filter(|&it| it != FlashRead::DATA);
            if flash.summarise(summary, start, fetches, data) {
                *variant = edge;
            }
        }
    }
}

/// All known traces. A clone starts empty.
#[derive(Debug, Default)]
pub struct TraceCache {
    all: Vec<JoinedTrace>,
    /// The index of each trace, by its hash. Of two that collide, the later stays.
    places: FxHashMap<u64, u32>,
    lists: GuardLists,
    joined: u32,
    misses: u32,
}

impl Clone for TraceCache {
    fn clone(&self) -> Self {
        Self::default()
    }
}

/// A weak hash, chosen because the host can add both words of a record at once.
#[inline(always)]
fn digest(node: NodeId, records: &[TraceRecord; TRACE_BLOCKS]) -> u64 {
    let add = |sums: [u64; 2], record: &TraceRecord| {
        let doubled = sums.map(|sum| sum << 1);
        [
            doubled[0].wrapping_add(record.signature),
            doubled[1].wrapping_add(record.rest),
        ]
    };
    let [signatures, rests] = std::hint::black_box(records.iter().fold([0; 2], add));
    signatures ^ rests.rotate_left(21) ^ u64::from(node).rotate_right(20)
}

impl TraceCache {
    /// Finds the trace of these records from `node`, with the lists that hold its guards.
    #[inline(always)]
    pub fn find(
        &mut self,
        node: NodeId,
        records: &[TraceRecord; TRACE_BLOCKS],
    ) -> Option<(&mut JoinedTrace, &GuardLists)> {
        let place = self.look_up(node, records)?;
        Some((&mut self.all[place as usize], &self.lists))
    }

    #[inline(always)]
    fn look_up(&self, node: NodeId, records: &[TraceRecord; TRACE_BLOCKS]) -> Option<u32> {
        let place = *self.places.get(&digest(node, records))?;
        self.all[place as usize].is(node, records).then_some(place)
    }

    /// Counts a miss, and returns whether to join the records that have missed.
    pub fn should_join(&mut self) -> bool {
        self.misses += 1;
        if self.joined < MAX_JOINED && self.lists.len() < MAX_GUARDS {
            return self.misses.is_multiple_of(MISSES_PER_JOIN);
        }
        if self.misses >= MISSES_UNTIL_STALE {
            *self = Self::default();
        }
        false
    }

    /// Makes a trace, or a variant of one, from the edges that these records have taken. Their
    /// guards lie in `lists`.
    pub fn join(
        &mut self,
        node: NodeId,
        records: &[TraceRecord; TRACE_BLOCKS],
        (edges, lists): (&[Edge; TRACE_BLOCKS], &GuardLists),
        accelerator: Option<&Accelerator>,
    ) {
        let edge = self.lists.join(edges, lists, accelerator);
        self.joined += 1;
        if let Some(place) = self.look_up(node, records) {
            let known = &mut self.all[place as usize];
            known.edge = self.lists.add_variant(known.edge, edge);
            known.variants += 1;
            return;
        }
        self.places
            .insert(digest(node, records), self.all.len() as u32);
        self.all.push(JoinedTrace {
            records: *records,
            node,
            access_count: records.iter().map(TraceRecord::access_count).sum::<usize>() as u32,
            variants: 1,
            credit: 100,
            summary_failures: 0,
            edge,
            summary: None,
        });
    }
}
