//! Times blocks that have already executed: it finds each one's edge, checks the guards, and
//! advances the core's time.
//!
//! Checking a guard has effects. It takes a port, makes a cache line the most recently used, or
//! makes a read of the flash accelerator, just as stepping would have. So timing a block is all or
//! nothing: if one guard fails, the effects of the others are undone.

use std::hint::cold_path;

use super::block::BlockPath;
use super::counts::PackedCounts;
use super::edges::{Edge, Edges};
use super::graph::NodeId;
use super::guards::{FlashRead, Guard, GuardLists, PortUse};
use super::traces::{TRACE_BLOCKS, TraceCache};
use crate::Cycle;
use crate::core::ProfileCounters;
use crate::engine::jit::TraceRecord;
use crate::engine::speculate::TimeSlice;
use crate::memory::{Accelerator, Cache, Port, Style};

/// Why a run of a block has no timing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MemoMiss {
    /// The memo has no edge or no variant for it.
    Unknown,
    /// The edge would end after the slice's limit, or a port is busy, or a cache line is absent.
    Unmet,
}

/// Where a core stands between two blocks.
#[derive(Clone, Copy, Debug)]
pub struct TimedPosition {
    pub node: NodeId,
    pub time: Cycle,
    pub instructions: u64,
    pub profile: ProfileCounters,
}

impl TimedPosition {
    #[inline(always)]
    fn count(&mut self, counts: PackedCounts) {
        self.instructions += counts.events();
        self.profile = self.profile.plus(counts.profile());
    }
}

/// Borrows the edges, and the parts of the memory system that their guards refer to.
pub struct BlockTimer<'a> {
    pub edges: &'a Edges,
    pub lists: &'a GuardLists,
    pub traces: &'a mut TraceCache,
    pub ports: &'a mut [Port],
    pub accelerator: Option<&'a mut Accelerator>,
    pub slice: TimeSlice,
}

impl<'a> BlockTimer<'a> {
    /// Advances `at` past one block and returns the edge taken, or fails and changes nothing.
    /// `flash_data` holds the offsets that the block has read from accelerated flash.
    #[inline(always)]
    pub fn advance(
        &mut self,
        at: &mut TimedPosition,
        path: BlockPath,
        icache: &mut Option<Cache>,
        flash_data: &[u32],
    ) -> Result<&'a Edge, MemoMiss> {
        let first = self.edges.get(at.node, path).ok_or(MemoMiss::Unknown)?;
        let (lists, start) = (self.lists, at.time);
        let mut passes =
            |edge: &Edge| pass_guards(edge, start, self.slice, lists, self.ports, icache);
        let edge = match &mut self.accelerator {
            Some(flash) => take_variant(first, lists, flash, start, flash_data, passes)?,
            None => passes(first).then_some(first).ok_or(MemoMiss::Unmet)?,
        };
        (at.node, at.time) = (edge.next, at.time + u64::from(edge.cycles));
        at.count(edge.counts);
        Ok(edge)
    }

    /// Like [`Self::advance`] for a chain of up to [`PackedCounts::MAX_SUMMED`] compiled blocks.
    /// Returns how many it has timed. `flash_data` holds the flash reads of all of them, in order.
    /// It is ignored if there is no accelerator.
    pub fn follow(
        &mut self,
        at: &mut TimedPosition,
        records: &[TraceRecord],
        icache: &mut Option<Cache>,
        mut flash_data: &[u32],
    ) -> usize {
        let mut rest = records;
        while !rest.is_empty() {
            let joins = match self.accelerator {
                None => self.follow_traces::<false>(at, &mut rest, icache, &mut flash_data),
                Some(_) => self.follow_traces::<true>(at, &mut rest, icache, &mut flash_data),
            };
            let (node, group) = (at.node, &rest[..rest.len().min(TRACE_BLOCKS)]);
            let mut taken = [None; TRACE_BLOCKS];
            for (record, taken) in group.iter().zip(&mut taken) {
                *taken = self.advance(at, record.path(), icache, flash_data).ok();
                if taken.is_none() {
                    return records.len() - rest.len();
                }
                rest = &rest[1..];
                flash_data = flash_data.get(record.access_count()..).unwrap_or_default();
            }
            if joins && let Some(group) = group.as_array() {
                let edges = taken.map(|edge| edge.copied().unwrap_or_default());
                let flash = self.accelerator.as_deref();
                self.traces.join(node, group, (&edges, self.lists), flash);
            }
        }
        records.len()
    }

    /// Advances past whole traces for as long as they are known and apply. Returns whether the next
    /// blocks should be joined into a new trace. `FLASH` says whether there is an accelerator.
    #[inline(never)]
    fn follow_traces<const FLASH: bool>(
        &mut self,
        at: &mut TimedPosition,
        rest: &mut &[TraceRecord],
        icache: &mut Option<Cache>,
        flash_data: &mut &[u32],
    ) -> bool {
        let (traces, ports, slice) = (&mut *self.traces, &mut *self.ports, self.slice);
        let mut flash = self.accelerator.as_deref_mut().filter(|_| FLASH);
        let (mut node, mut time, mut counts) = (at.node, at.time, PackedCounts::default());
        let (groups, mut followed) = (rest.as_chunks().0, 0);
        let is_lacking = loop {
            let Some(records) = groups.get(followed) else {
                break false;
            };
            let Some((trace, lists)) = traces.find(node, records) else {
                break true;
            };
            let mut passes = |edge: &Edge| pass_guards(edge, time, slice, lists, ports, icache);
            let mut edge = trace.edge;
            if let Some(flash) = &mut flash {
                let words = flash_data.len().min(trace.access_count as usize);
                let (data, later) = flash_data.split_at(words);
                match trace.summary.as_deref() {
                    Some((summary, variant)) if flash.would_repeat(summary, time, data) => {
                        if !passes(variant) {
                            break false;
                        }
                        flash.repeat(summary, time, data);
                        edge = *variant;
                        trace.note_summary_held();
                    }
                    _ => {
                        if !trace.is_worth_trying() {
                            break false;
                        }
                        edge = match take_variant(&edge, lists, flash, time, data, passes) {
                            Ok(variant) => *variant,
                            Err(MemoMiss::Unknown) => break trace.note_failure(),
                            Err(MemoMiss::Unmet) => break false,
                        };
                        trace.offer_summary(edge, lists, flash, time, data);
                    }
                }
                *flash_data = later;
            } else if !passes(&edge) {
                break false;
            }
            (node, time) = (edge.next, time + u64::from(edge.cycles));
            (counts, followed) = (counts.plus(edge.counts), followed + 1);
        };
        *rest = &rest[followed * TRACE_BLOCKS..];
        (at.node, at.time) = (node, time);
        at.count(counts);
        is_lacking && traces.should_join()
    }
}

/// Finds the variant of `first` that applies from cycle `start`, and checks its other guards with
/// `passes`. On failure it undoes the flash reads.
#[inline(always)]
fn take_variant<'a>(
    first: &'a Edge,
    lists: &'a GuardLists,
    flash: &mut Accelerator,
    start: Cycle,
    data: &[u32],
    passes: impl FnOnce(&Edge) -> bool,
) -> Result<&'a Edge, MemoMiss> {
    let variant = replay_flash_reads(flash, lists, first, start, data).ok_or(MemoMiss::Unknown);
    let outcome = variant.and_then(|edge| passes(edge).then_some(edge).ok_or(MemoMiss::Unmet));
    outcome.inspect_err(|_| {
        cold_path();
        flash.undo();
    })
}

/// Checks that an edge which starts in cycle `start` ends within the slice, that its ports are free
/// and that its lines are cached. If so, it takes the ports and touches the lines.
#[inline(always)]
fn pass_guards(
    edge: &Edge,
    start: Cycle,
    slice: TimeSlice,
    lists: &GuardLists,
    ports: &mut [Port],
    icache: &mut Option<Cache>,
) -> bool {
    let guards = &edge.guards;
    if start + u64::from(edge.cycles) > slice.limit || !is_free(guards.port, start, slice, ports) {
        return false;
    }
    if guards.others.count > 0 {
        cold_path();
        if !pass_other_guards(
            &lists.others[guards.others.range()],
            start,
            slice,
            ports,
            icache,
        ) {
            return false;
        }
    }
    take(guards.port, start, slice, ports);
    true
}

#[inline(always)]
fn is_free(guard: PortUse, start: Cycle, slice: TimeSlice, ports: &[Port]) -> bool {
    ports[guard.port as usize].free_at <= start + u64::from(guard.from)
        && (slice.alone || guard.is_none())
}

#[inline(always)]
fn take(guard: PortUse, start: Cycle, slice: TimeSlice, ports: &mut [Port]) {
    let port = &mut ports[guard.port as usize];
    (port.free_at, port.last_winner) = (start + u64::from(guard.to), slice.core as u8);
}

#[inline(never)]
fn pass_other_guards(
    guards: &[Guard],
    start: Cycle,
    slice: TimeSlice,
    ports: &mut [Port],
    icache: &mut Option<Cache>,
) -> bool {
    let hits_before = icache.as_ref().map_or(0, Cache::log_length);
    let passes = guards.iter().all(|&guard| match guard {
        Guard::Hit(offset) => icache.as_mut().is_some_and(|it| it.hit(offset, false)),
        Guard::Port(port) => is_free(port, start, slice, ports),
    });
    if passes {
        // The ports are at the end of the list.
        for &guard in guards.iter().rev() {
            let Guard::Port(port) = guard else { break };
            take(port, start, slice, ports);
        }
    } else if let Some(cache) = icache {
        cache.undo_to(hits_before);
    }
    passes
}

/// Makes a path's flash reads, under a new undo log, and follows the tree of variants by their
/// times. Returns `None` if no variant has those times.
#[inline(always)]
fn replay_flash_reads<'a>(
    flash: &mut Accelerator,
    lists: &'a GuardLists,
    first: &'a Edge,
    start: Cycle,
    data: &[u32],
) -> Option<&'a Edge> {
    match flash.style() {
        Style::ART => replay_flash_reads_in(|_| Style::ART, flash, lists, first, start, data),
        Style::VIMS => replay_flash_reads_in(|_| Style::VIMS, flash, lists, first, start, data),
        _ => replay_flash_reads_in(Accelerator::style, flash, lists, first, start, data),
    }
}

/// Each `style` closure gets a copy of this function, from which the compiler removes the parts
/// that the accelerator lacks.
#[inline(never)]
fn replay_flash_reads_in<'a>(
    style: impl Fn(&Accelerator) -> Style,
    flash: &mut Accelerator,
    lists: &'a GuardLists,
    mut edge: &'a Edge,
    start: Cycle,
    data: &[u32],
) -> Option<&'a Edge> {
    flash.begin_log();
    let style = style(flash);
    let (mut reads, mut data) = (lists.flash[edge.guards.flash.range()].iter(), data.iter());
    while let Some(mut read) = reads.next() {
        let now = start + u64::from(read.at);
        let cycles = match read.fetch {
            FlashRead::DATA => flash.read_in(style, *data.next()?, false, now),
            offset => flash.read_in(style, offset, true, now),
        };
        while read.cycles != cycles {
            cold_path();
            let made = edge.guards.flash.count as usize - reads.len();
            edge = lists.variants.get(read.otherwise as usize)?;
            reads = lists.flash[edge.guards.flash.range()][made - 1..].iter();
            read = reads.next()?;
        }
    }
    Some(edge)
}
