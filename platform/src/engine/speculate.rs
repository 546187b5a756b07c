//! The scheduler of the default engine: optimistic execution with rollback, as in Time Warp
//! (Jefferson, 1985).
//!
//! # The problem
//!
//! Memoised timing and compiled code pay only if a core runs for many cycles without a break. But
//! another core or a device may affect it in any of those cycles, through an interrupt, an event
//! (SEV) or a write to a line that it has cached. A fixed quantum would deliver these late.
//!
//! # Terms
//!
//! - `Machine::now` is the global time: all that happened before it is final. Each core also has a
//!   local time, `Core::time`. A core whose local time is later than `now` has *run ahead*.
//! - A [`TimeSlice`] is one core's run up to a limit. The limit is never later than the next device
//!   event, the next deadlock probe, or the cycle at which the host wants to stop.
//! - A *checkpoint* is a copy of the core from before it ran ahead. With it goes an undo log of the
//!   core's writes and cache hits.
//! - A *rollback* restores the checkpoint, undoes the log, and runs the core again up to `now`. To
//!   *align* a core is to bring it to `now`, by a rollback if it is ahead.
//! - A core is *dormant* while it sleeps or is halted. It is *parked* once it has skipped an idle
//!   loop that touches no data (see [`idle`](super::idle)).
//! - A core is *alone* if all others are dormant or parked. Nothing can then reach it before the
//!   limit, so it needs no checkpoint, and it may use shared memory and its ports at once.
//!
//! # The invariant
//!
//! A core that runs ahead does only what no other core can see: it uses its registers and its
//! own caches, and reads memories on a direct path. Its slice ends at its first request, which is
//! granted when `now` reaches that cycle. So a rollback of one core never forces that of another.
//! In turn, whatever changes a core, or data that it may have used, must align it first. How far a
//! core runs ahead thus changes only the speed of the simulation.

use super::deadlock::next_probe_edge;
use super::fast_forward::FastForward;
use super::idle::{IdleLoopDetector, Schedule};
use super::jit::CodeCache;
use super::memo::block_memory::MemoryWindows;
use super::memo::graph::Memo;
use super::memo::traces::TraceCache;
use crate::core::{Processor, Setup};
use crate::memory::{Fabric, Mark};
use crate::{Cycle, Machine};

/// A core's lead is how far it may run ahead. It starts at the minimum after each rollback, and
/// doubles with each slice.
const MIN_LEAD: Cycle = 32;
const MAX_LEAD: Cycle = 4096;

/// A shorter slice costs more than it saves. After one, the core backs off: it is stepped for some
/// cycles, about twice as many each time.
const WORTHWHILE_LEAD: Cycle = 16;
const MAX_BACKOFF: u32 = 256;

/// One core's checkpoint, and the heuristics that decide how far it runs ahead.
#[derive(Clone, Debug)]
pub(super) struct Speculation {
    checkpoint: Processor,
    memoised_at_checkpoint: u64,
    lead: Cycle,
    last_backoff: u32,
    backoff_left: u32,
    pub searches: Schedule,
    /// Whether the core has skipped iterations of an idle loop since its checkpoint.
    pub spins: bool,
    /// Set if that loop touches no data. The core then counts as parked for as long as this is the
    /// storage's generation, that is, until code changes.
    pub parked: Option<u64>,
    pub skipped: u64,
    pub memoised: u64,
    pub rollbacks: u64,
}

/// What the default engine keeps to save work. None of it is the machine's state.
#[derive(Clone, Debug)]
pub struct Shortcuts {
    pub(super) memo: Memo,
    pub(super) code_cache: CodeCache,
    pub(super) jit_instructions: u64,
    pub(super) windows: MemoryWindows,
    pub(super) flash_reads: Vec<u32>,
    pub(super) traces: TraceCache,
    pub(super) speculations: Vec<Speculation>,
    pub(super) fast_forward: FastForward,
    pub(super) idle_detector: IdleLoopDetector,
    /// Whether only one core is busy. A rollback of another core clears it.
    solo: bool,
    /// If `solo` relies on parked cores, this is the storage's generation in which they were
    /// parked.
    parked: Option<u64>,
}

impl Shortcuts {
    pub fn new(processors: &[Processor], fabric: &Fabric, setup: &Setup) -> Self {
        let speculation = |processor: &Processor| Speculation {
            checkpoint: processor.clone(),
            memoised_at_checkpoint: 0,
            lead: MIN_LEAD,
            last_backoff: 0,
            backoff_left: 0,
            searches: Schedule::FRESH,
            spins: false,
            parked: None,
            skipped: 0,
            memoised: 0,
            rollbacks: 0,
        };
        let windows = MemoryWindows::new(fabric);
        Self {
            memo: Memo::default(),
            code_cache: CodeCache::new(&windows, fabric, setup.rules),
            jit_instructions: 0,
            windows,
            flash_reads: Vec::new(),
            traces: TraceCache::default(),
            speculations: processors.iter().map(speculation).collect(),
            fast_forward: FastForward::new(processors.len(), fabric),
            idle_detector: IdleLoopDetector::new(),
            solo: false,
            parked: None,
        }
    }

    /// Whether blocks can now use uncached memory that lies behind an arbiter.
    #[inline]
    pub(super) fn blocks_reach_ports(&self, fabric: &Fabric) -> bool {
        self.solo && fabric.arbiter.work_conserving()
    }
}

/// One core's run up to the cycle `limit`.
#[derive(Clone, Copy, Debug)]
pub(super) struct TimeSlice {
    pub core: usize,
    pub limit: Cycle,
    /// Whether every other core is dormant or parked until the limit.
    pub alone: bool,
}

impl Machine {
    /// Takes the cores through at least the current cycle, and moves `now` to the earliest of them.
    pub(super) fn step_ahead(&mut self, until: Cycle) {
        let mut limit = match self.stops.is_empty() {
            true => until.min(next_probe_edge(self.now)),
            false => self.now + 1,
        };
        limit = limit.min(self.events.next_time().unwrap_or(Cycle::MAX));
        self.renew_automaton();
        if !self.signals_sleep() && (self.skip_joint_idle_loop(limit) || self.try_decoupled(limit))
        {
            return;
        }
        let (now, generation) = (self.now, Some(self.fabric.storage.generation()));
        let (mut due, mut busy, mut parked) = (0u16, 0, None);
        for (index, processor) in self.processors.iter().enumerate() {
            let core = &processor.core;
            if core.time > now && self.shortcuts.speculations[index].parked == generation {
                (limit, parked) = (limit.min(core.time), generation);
            } else if core.time > now {
                busy += 1;
            } else if !processor.dormant() || core.timer_due() <= now {
                busy += 1;
                due |= 1 << index;
            } else {
                limit = limit.min(core.timer_due());
            }
        }
        if busy == 0 && parked.is_none() && !self.anything_scheduled() {
            // This is a deadlock, which lockstep would report after one cycle.
            limit = now + 1;
        }
        if busy > 0 && self.signals_sleep() {
            // SysTick wakes a core, and the devices must hear of that in the next cycle.
            limit = now + 1;
        }
        (self.shortcuts.solo, self.shortcuts.parked) = (busy == 1, parked);
        let mut fast_forward = false;
        for core in super::members(due) {
            self.processors[core].skip_to(now);
            let speculation = &mut self.shortcuts.speculations[core];
            (speculation.spins, speculation.parked) = (false, None);
            if now >= self.fabric.flash_busy_until && self.try_fast_forward(core, limit) {
                fast_forward = true;
            } else if busy == 1 {
                let alone = TimeSlice {
                    core,
                    limit,
                    alone: true,
                };
                self.run_slice(alone, limit);
                self.now = self.processors[core].core.time;
                return;
            } else {
                self.run_ahead(core, limit);
            }
        }
        if fast_forward {
            return self.contend(limit);
        }
        let times = self.processors.iter().map(|processor| processor.core.time);
        self.now = times.filter(|&time| time > now).fold(limit, Cycle::min);
    }

    /// Runs a core that is not alone: one final cycle, and then a slice that can be rolled back.
    fn run_ahead(&mut self, core: usize, limit: Cycle) {
        // The first cycle cannot be rolled back, and under contention it is often the only one.
        self.step_once(core);
        let backoff_left = &mut self.shortcuts.speculations[core].backoff_left;
        if *backoff_left > 0 {
            *backoff_left -= 1;
            return;
        }
        if self.processors[core].core.time >= limit || self.must_wait(core) {
            return;
        }
        let speculation = &mut self.shortcuts.speculations[core];
        speculation.checkpoint.clone_from(&self.processors[core]);
        speculation.memoised_at_checkpoint = speculation.memoised;
        self.fabric.private[core].begin_logs();
        let lead = speculation.lead;
        speculation.lead = MAX_LEAD.min(2 * lead);
        let slice = TimeSlice {
            core,
            limit: limit.min(self.now + lead),
            alone: false,
        };
        self.run_slice(slice, limit);
        let speculation = &mut self.shortcuts.speculations[core];
        if self.processors[core].core.time < limit.min(self.now + WORTHWHILE_LEAD) {
            speculation.backoff_left = speculation.last_backoff;
            speculation.last_backoff = MAX_BACKOFF.min(2 * speculation.last_backoff + 1);
        } else {
            speculation.last_backoff /= 4;
        }
    }

    /// Whether the core's last cycle needs the rest of the machine to catch up.
    #[inline]
    fn must_wait(&self, core: usize) -> bool {
        let processor = &self.processors[core];
        processor.has_requests() || !processor.core.outbox.is_empty() || processor.dormant()
    }

    /// Runs a core to the end of its slice, by memoised blocks where it can and by single cycles
    /// elsewhere. A core in an idle loop may pass the slice's limit, up to `horizon`.
    fn run_slice(&mut self, slice: TimeSlice, horizon: Cycle) {
        // After a block has stopped early, the pipeline itself must take the next instruction.
        let mut blocks_from = 0;
        while self.processors[slice.core].core.time < slice.limit {
            let processor = &self.processors[slice.core];
            let searches = &self.shortcuts.speculations[slice.core].searches;
            let search_at = match searches.falls_within(processor.core.time, horizon) {
                true => searches.next,
                false => Cycle::MAX,
            };
            let goes_on = if processor.core.time >= search_at {
                self.skip_own_idle_loop(slice, horizon)
            } else if processor.core.instructions >= blocks_from
                && processor.between_instructions()
                && processor.core.time >= self.fabric.flash_busy_until
            {
                let limit = slice.limit.min(search_at);
                let goes_on = self.run_blocks(TimeSlice { limit, ..slice });
                blocks_from = self.processors[slice.core].core.instructions + 1;
                goes_on
            } else {
                self.step_slice(slice)
            };
            if !goes_on || slice.alone && self.must_reschedule(slice.core) {
                break;
            }
        }
    }

    /// Whether a core that has been running alone must return to the scheduler.
    #[inline]
    fn must_reschedule(&self, core: usize) -> bool {
        let generation = self.fabric.storage.generation();
        self.shortcuts.parked.is_some_and(|it| it != generation) || self.wants_fast_forward(core)
    }

    /// Steps the slice's core through one cycle. Returns whether the slice can continue.
    #[inline]
    pub(super) fn step_slice(&mut self, TimeSlice { core, alone, .. }: TimeSlice) -> bool {
        if self.stops_short(core) {
            return false;
        }
        if alone {
            self.fabric.private[core].begin_logs();
        }
        self.tick(core);
        if alone && self.processors[core].has_requests() {
            self.now = self.processors[core].core.time;
            self.arbitrate();
            if !self.device_accesses.is_empty() || !self.shortcuts.solo {
                return false;
            }
        }
        !self.must_wait(core)
    }

    /// Brings a core to the current cycle and out of fast-forward mode, so that something outside
    /// it can change it.
    pub(crate) fn align(&mut self, core: usize) {
        self.roll_back(core);
        self.leave_fast_forward(core);
    }

    /// Brings a core to the current cycle, by a rollback if it is ahead. It may stay in
    /// fast-forward mode, so this is enough only before a change to its memory or caches.
    pub(super) fn roll_back(&mut self, core: usize) {
        let now = self.now;
        if self.processors[core].core.time <= now {
            return self.processors[core].skip_to(now);
        }
        self.shortcuts.solo = false;
        let speculation = &mut self.shortcuts.speculations[core];
        (speculation.lead, speculation.rollbacks) = (MIN_LEAD, speculation.rollbacks + 1);
        if self.roll_back_fast_forward(core) {
            return;
        }
        let speculation = &mut self.shortcuts.speculations[core];
        self.processors[core].clone_from(&speculation.checkpoint);
        self.fabric.private[core].undo_to(Mark::default(), &mut self.fabric.storage);
        speculation.memoised = speculation.memoised_at_checkpoint;
        if speculation.spins {
            speculation.searches.next = 0;
        }
        let slice = TimeSlice {
            core,
            limit: now,
            alone: false,
        };
        self.run_slice(slice, now);
        debug_assert_eq!(self.processors[core].core.time, now);
    }

    pub(crate) fn align_all(&mut self) {
        for core in 0..self.cores() {
            self.align(core);
        }
    }
}
