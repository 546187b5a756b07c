//! Runs chains of native blocks, and keeps as much of each as can be timed.

use vpil_isa::Cpu;

use super::frame::{Lap, State, Write};
use super::host::{MOST_LAPS, Run};
use super::{Natives, Notes};
use crate::engine::block_port::BlockPort;
use crate::engine::memo::Memo;
use crate::engine::passages::LAPS;
use crate::engine::timekeeper::{Position, Timekeeper};
use crate::fabric::{Private, Storage};

/// A shorter chain costs more than it saves.
const FEWEST_LAPS: usize = 2;

/// How long chains are. No result depends on it.
#[derive(Clone, Copy, Debug)]
pub struct Pace {
    /// Shrinks when a chain has had to be undone, and then grows again.
    laps: usize,
    /// The length of a recent lap, as a power of two that is rather too high.
    lap_cycles_log2: u32,
    /// How many chains not to try, after one that wrote where native code must not.
    rest: usize,
}

impl Default for Pace {
    fn default() -> Self {
        Self {
            laps: 16,
            lap_cycles_log2: 4,
            rest: 0,
        }
    }
}

impl Natives {
    /// Moves the core on from `at` for as long as native code can.
    #[inline(never)]
    pub fn run(
        &mut self,
        memo: &Memo,
        timekeeper: &mut Timekeeper,
        at: &mut Position,
        cpu: &mut Cpu,
        port: &mut BlockPort,
    ) {
        let (pace, stretch) = (&mut self.pace, timekeeper.stretch);
        if pace.rest > 0 {
            pace.rest -= 1;
            return;
        }
        let fitting = |at: &Position, pace: &Pace| {
            let laps = stretch.limit.saturating_sub(at.time) >> pace.lap_cycles_log2;
            match laps.min(pace.laps as u64) as usize {
                few @ ..LAPS => few,
                many => many - many % LAPS,
            }
        };
        if fitting(at, pace) < FEWEST_LAPS {
            // Lets a long lap be forgotten.
            pace.lap_cycles_log2 -= u32::from(pace.lap_cycles_log2 > 6);
            return;
        }
        let (Some(host), Some(mut state)) = (&mut self.host, State::of(cpu)) else {
            return;
        };
        loop {
            let block = memo.nodes[at.node as usize] as usize;
            let wanted = fitting(at, pace);
            let Some(entry) = self.records[block].entry.filter(|_| wanted >= FEWEST_LAPS) else {
                break;
            };
            if stretch.alone {
                port.private.begin_logs();
            }
            host.announce(entry, memo.blocks[block].start);
            let mut run = host.run(entry, &state, wanted, port.storage.bytes_mut());
            undo(run.torn, port.storage);
            let (ran, start) = (run.laps.len(), at.time);
            let private = &mut *port.private;
            let timed = match self.target.notes {
                _ if !harmless(run.writes, port.storage, port.reserved) => {
                    pace.rest = ran;
                    0
                }
                Notes::Cache => follow_through_cache(&run, timekeeper, at, private),
                Notes::Flash | Notes::None => {
                    timekeeper.follow(at, run.laps, &mut private.icache, run.notes)
                }
            };
            if timed < ran {
                undo(run.writes, port.storage);
                pace.laps = (pace.laps / 4).max(2 * FEWEST_LAPS);
                run = host.run(entry, &state, timed, port.storage.bytes_mut());
                debug_assert_eq!(run.laps.len(), timed);
            } else if ran == wanted {
                pace.laps = (2 * pace.laps).min(MOST_LAPS);
            }
            state = *run.state;
            if !stretch.alone {
                let writes = run.writes.iter().map(|it| (it.offset(), it.size(), it.old));
                port.private.overwritten.extend(writes);
            }
            if timed == 0 {
                break;
            }
            pace.lap_cycles_log2 = ((at.time - start) * 3 / 2 / timed as u64 + 1).ilog2() + 1;
            if timed < ran {
                break;
            }
        }
        state.store(&mut cpu.regs);
    }
}

pub fn undo(writes: &[Write], storage: &mut Storage) {
    for write in writes.iter().rev() {
        storage.write_unwatched(write.offset(), write.size(), write.old);
    }
}

/// A write to code, or to another core's reservation, has an effect beyond its bytes.
#[inline]
fn harmless(writes: &[Write], storage: &Storage, reserved: &[u32]) -> bool {
    let (lowest, highest) = storage.watched_span().into_inner();
    let width = highest.wrapping_sub(lowest);
    let near_code = |write: &Write| write.offset().wrapping_sub(lowest) <= width;
    // Without an early end, the compiler tests several at once.
    let any_near = (writes.iter()).fold(false, |any, write| any | near_code(write));
    let harms = |write: &Write| {
        let (first, last) = (write.offset(), write.offset() + write.size().bytes() - 1);
        storage.touches_watched(first, write.size())
            || reserved.contains(&(first & !3))
            || reserved.contains(&(last & !3))
    };
    !any_near && reserved.is_empty() || !writes.iter().any(harms)
}

/// Follows the laps as far as they hit in the data cache, and says how many those are.
#[inline(never)]
fn follow_through_cache(
    run: &Run,
    timekeeper: &mut Timekeeper,
    at: &mut Position,
    private: &mut Private,
) -> usize {
    let Some(cache) = &mut private.dcache else {
        return 0;
    };
    let notes_of = |laps: &[Lap]| &run.notes[..laps.iter().map(Lap::notes).sum()];
    let (before, notes) = (cache.log_length(), notes_of(run.laps));
    let (mut hits, mut hitting) = (cache.hit_in_turn(notes), run.laps.len());
    if hits < notes.len() {
        let has_hit = |lap: &&Lap| {
            hits.checked_sub(lap.notes())
                .map(|left| hits = left)
                .is_some()
        };
        hitting = run.laps.iter().take_while(has_hit).count();
    }
    let timed = timekeeper.follow(at, &run.laps[..hitting], &mut private.icache, &[]);
    if timed < run.laps.len() {
        cache.undo_to(before);
        cache.hit_in_turn(notes_of(&run.laps[..timed]));
    }
    timed
}
