//! Runs chains of compiled blocks, and keeps as much of each chain as the memo can time.

use vpil_isa::Cpu;

use super::backend::{ChainRun, MAX_RECORDS};
use super::frame::{GuestState, TraceRecord, UndoRecord};
use super::{AccessLogKind, CodeCache};
use crate::engine::memo::block_memory::BlockMemory;
use crate::engine::memo::graph::Memo;
use crate::engine::memo::timer::{BlockTimer, TimedPosition};
use crate::engine::memo::traces::TRACE_BLOCKS;
use crate::memory::{Private, Storage};

/// A shorter chain costs more than it saves.
const MIN_RECORDS: usize = 2;

/// The heuristic that chooses the length of the next chain. No result depends on it.
#[derive(Clone, Copy, Debug)]
pub struct ChainLength {
    /// The most blocks in a chain. It shrinks when a chain is undone, and doubles when one
    /// completes.
    records: usize,
    /// An overestimate of the cycles per block, as a power of two.
    record_cycles_log2: u32,
    /// How many chains to skip, after one that wrote to code or to a reserved word.
    backoff: usize,
}

impl Default for ChainLength {
    fn default() -> Self {
        Self {
            records: 16,
            record_cycles_log2: 4,
            backoff: 0,
        }
    }
}

impl CodeCache {
    /// Advances the core from `at` for as long as compiled blocks can run and be timed.
    #[inline(never)]
    pub fn run(
        &mut self,
        memo: &Memo,
        timer: &mut BlockTimer,
        at: &mut TimedPosition,
        cpu: &mut Cpu,
        port: &mut BlockMemory,
    ) {
        let (length, slice) = (&mut self.length, timer.slice);
        if length.backoff > 0 {
            length.backoff -= 1;
            return;
        }
        let fitting = |at: &TimedPosition, length: &ChainLength| {
            let records = slice.limit.saturating_sub(at.time) >> length.record_cycles_log2;
            match records.min(length.records as u64) as usize {
                few @ ..TRACE_BLOCKS => few,
                many => many - many % TRACE_BLOCKS,
            }
        };
        if fitting(at, length) < MIN_RECORDS {
            // Decays the estimate of cycles per block, so that one slow block does not keep the JIT
            // off.
            length.record_cycles_log2 -= u32::from(length.record_cycles_log2 > 6);
            return;
        }
        let (Some(backend), Some(mut state)) = (&mut self.backend, GuestState::of(cpu)) else {
            return;
        };
        loop {
            let block = memo.nodes[at.node as usize] as usize;
            let wanted = fitting(at, length);
            let Some(entry) = self.statuses[block].entry.filter(|_| wanted >= MIN_RECORDS) else {
                break;
            };
            if slice.alone {
                port.private.begin_logs();
            }
            backend.announce(entry, memo.blocks[block].start);
            let mut run = backend.run(entry, &state, wanted, port.storage.bytes_mut());
            undo(run.partial_writes, port.storage);
            let (ran, start) = (run.records.len(), at.time);
            let private = &mut *port.private;
            let timed = match self.config.log_kind {
                _ if !harmless(run.writes, port.storage, port.reserved) => {
                    length.backoff = ran;
                    0
                }
                AccessLogKind::Cache => follow_through_cache(&run, timer, at, private),
                AccessLogKind::Flash | AccessLogKind::None => {
                    timer.follow(at, run.records, &mut private.icache, run.access_log)
                }
            };
            if timed < ran {
                undo(run.writes, port.storage);
                length.records = (length.records / 4).max(2 * MIN_RECORDS);
                run = backend.run(entry, &state, timed, port.storage.bytes_mut());
                debug_assert_eq!(run.records.len(), timed);
            } else if ran == wanted {
                length.records = (2 * length.records).min(MAX_RECORDS);
            }
            state = *run.state;
            (port.storage).note_writes(run.writes.iter().map(|it| (it.offset(), it.size())));
            if !slice.alone {
                let writes = run.writes.iter().map(|it| (it.offset(), it.size(), it.old));
                port.private.overwritten.extend(writes);
            }
            if timed == 0 {
                break;
            }
            length.record_cycles_log2 = ((at.time - start) * 3 / 2 / timed as u64 + 1).ilog2() + 1;
            if timed < ran {
                break;
            }
        }
        state.store(&mut cpu.regs);
    }
}

pub fn undo(writes: &[UndoRecord], storage: &mut Storage) {
    for write in writes.iter().rev() {
        storage.write_unwatched(write.offset(), write.size(), write.old);
    }
}

/// Whether none of the writes touches code or another core's reservation. Such a write has an
/// effect beyond its bytes, so the pipeline must make it.
#[inline]
fn harmless(writes: &[UndoRecord], storage: &Storage, reserved: &[u32]) -> bool {
    let (lowest, highest) = storage.watched_span().into_inner();
    let width = highest.wrapping_sub(lowest);
    let near_code = |write: &UndoRecord| write.offset().wrapping_sub(lowest) <= width;
    // Without an early end, the compiler tests several at once.
    let any_near = (writes.iter()).fold(false, |any, write| any | near_code(write));
    let harms = |write: &UndoRecord| {
        let (first, last) = (write.offset(), write.offset() + write.size().bytes() - 1);
        storage.touches_watched(first, write.size())
            || reserved.contains(&(first & !3))
            || reserved.contains(&(last & !3))
    };
    !any_near && reserved.is_empty() || !writes.iter().any(harms)
}

/// Times the chain's blocks for as long as their accesses hit in the data cache. Returns how many
/// it has timed.
#[inline(never)]
fn follow_through_cache(
    run: &ChainRun,
    timer: &mut BlockTimer,
    at: &mut TimedPosition,
    private: &mut Private,
) -> usize {
    let Some(cache) = &mut private.dcache else {
        return 0;
    };
    let accesses_of = |records: &[TraceRecord]| {
        &run.access_log[..records.iter().map(TraceRecord::access_count).sum()]
    };
    let (before, access_log) = (cache.log_length(), accesses_of(run.records));
    let (mut hits, mut hitting) = (cache.hit_in_turn(access_log), run.records.len());
    if hits < access_log.len() {
        let has_hit = |record: &&TraceRecord| {
            hits.checked_sub(record.access_count())
                .map(|left| hits = left)
                .is_some()
        };
        hitting = run.records.iter().take_while(has_hit).count();
    }
    let timed = timer.follow(at, &run.records[..hitting], &mut private.icache, &[]);
    if timed < run.records.len() {
        cache.undo_to(before);
        cache.hit_in_turn(accesses_of(&run.records[..timed]));
    }
    timed
}
