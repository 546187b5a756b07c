//! The default engine's scheduling: each core runs on until another could notice.
//!
//! A core that has run ahead keeps a checkpoint and a log of what it wrote. When an interrupt, an
//! event or a snoop reaches it in its past, it goes back and runs again up to that cycle. How far
//! it ran ahead therefore changes only the host's time.

use super::block_port::Windows;
use super::deadlock::next_probe_edge;
use super::glide::Gliding;
use super::memo::Memo;
use super::native::Natives;
use super::passages::Passages;
use super::spinning::{Schedule, Sentry};
use crate::fabric::{Fabric, Mark};
use crate::processor::{Processor, Setup};
use crate::{Cycle, Machine};

/// How far a core may run ahead: little after it had to go back, then twice as far each time.
const SHORTEST_LEAD: Cycle = 32;
const LONGEST_LEAD: Cycle = 4096;

/// A shorter run ahead costs more than it saves, so the core then rests: it takes single cycles,
/// twice as many each time.
const WORTHWHILE_LEAD: Cycle = 16;
const LONGEST_REST: u32 = 256;

/// One core's running ahead.
#[derive(Clone, Debug)]
pub(super) struct Runner {
    checkpoint: Processor,
    replayed_at_checkpoint: u64,
    lead: Cycle,
    last_rest: u32,
    rest_left: u32,
    pub searches: Schedule,
    /// Whether it has skipped laps since its checkpoint.
    pub spins: bool,
    /// If those touch no data, it is as good as dormant while this generation of watches lasts.
    pub parked: Option<u64>,
    pub skipped: u64,
    pub replayed: u64,
    pub rollbacks: u64,
}

/// What the default engine keeps to save work. None of it is the machine's state.
#[derive(Clone, Debug)]
pub struct Shortcuts {
    pub(super) memo: Memo,
    pub(super) natives: Natives,
    pub(super) ran_natively: u64,
    pub(super) windows: Windows,
    pub(super) flash_reads: Vec<u32>,
    pub(super) passages: Passages,
    pub(super) runners: Vec<Runner>,
    pub(super) gliding: Gliding,
    pub(super) sentry: Sentry,
    /// Whether only one core is busy. It ends when another goes back.
    solo: bool,
    /// If that counts on parked cores, their generation of watches.
    parked: Option<u64>,
}

impl Shortcuts {
    pub fn new(processors: &[Processor], fabric: &Fabric, setup: &Setup) -> Self {
        let runner = |processor: &Processor| Runner {
            checkpoint: processor.clone(),
            replayed_at_checkpoint: 0,
            lead: SHORTEST_LEAD,
            last_rest: 0,
            rest_left: 0,
            searches: Schedule::FRESH,
            spins: false,
            parked: None,
            skipped: 0,
            replayed: 0,
            rollbacks: 0,
        };
        let windows = Windows::new(fabric);
        Self {
            memo: Memo::default(),
            natives: Natives::new(&windows, fabric, setup.rules),
            ran_natively: 0,
            windows,
            flash_reads: Vec::new(),
            passages: Passages::default(),
            runners: processors.iter().map(runner).collect(),
            gliding: Gliding::new(processors.len(), fabric),
            sentry: Sentry::new(),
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

/// How a core runs on.
#[derive(Clone, Copy, Debug)]
pub(super) struct Stretch {
    pub core: usize,
    pub limit: Cycle,
    /// Every other core is dormant or parked until the limit, so this one is the machine.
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
        if self.skip_common_spin(limit) || self.try_convoy(limit) {
            return;
        }
        let (now, generation) = (self.now, Some(self.fabric.storage.generation()));
        let (mut due, mut busy, mut parked) = (0u16, 0, None);
        for (index, processor) in self.processors.iter().enumerate() {
            let core = &processor.core;
            if core.time > now && self.shortcuts.runners[index].parked == generation {
                (limit, parked) = (limit.min(core.time), generation);
            } else if core.time > now {
                busy += 1;
            } else if !processor.dormant() || core.systick_due() <= now {
                busy += 1;
                due |= 1 << index;
            } else {
                limit = limit.min(core.systick_due());
            }
        }
        if busy == 0 && parked.is_none() && !self.anything_scheduled() {
            // A deadlock, which lockstep would see after one cycle.
            limit = now + 1;
        }
        (self.shortcuts.solo, self.shortcuts.parked) = (busy == 1, parked);
        let mut gliding = false;
        for core in super::members(due) {
            self.processors[core].skip_to(now);
            let runner = &mut self.shortcuts.runners[core];
            (runner.spins, runner.parked) = (false, None);
            if self.try_gliding(core, limit) {
                gliding = true;
            } else if busy == 1 {
                let alone = Stretch {
                    core,
                    limit,
                    alone: true,
                };
                self.run_stretch(alone, limit);
                self.now = self.processors[core].core.time;
                return;
            } else {
                self.run_ahead(core, limit);
            }
        }
        if gliding {
            return self.contend(limit);
        }
        let times = self.processors.iter().map(|processor| processor.core.time);
        self.now = times.filter(|&time| time > now).fold(limit, Cycle::min);
    }

    fn run_ahead(&mut self, core: usize, limit: Cycle) {
        // The first cycle is certain, and with contention it is often the only one.
        self.step_once(core);
        let rest_left = &mut self.shortcuts.runners[core].rest_left;
        if *rest_left > 0 {
            *rest_left -= 1;
            return;
        }
        if self.processors[core].core.time >= limit || self.must_wait(core) {
            return;
        }
        let runner = &mut self.shortcuts.runners[core];
        runner.checkpoint.clone_from(&self.processors[core]);
        runner.replayed_at_checkpoint = runner.replayed;
        self.fabric.private[core].begin_logs();
        let lead = runner.lead;
        runner.lead = LONGEST_LEAD.min(2 * lead);
        let stretch = Stretch {
            core,
            limit: limit.min(self.now + lead),
            alone: false,
        };
        self.run_stretch(stretch, limit);
        let runner = &mut self.shortcuts.runners[core];
        if self.processors[core].core.time < limit.min(self.now + WORTHWHILE_LEAD) {
            runner.rest_left = runner.last_rest;
            runner.last_rest = LONGEST_REST.min(2 * runner.last_rest + 1);
        } else {
            runner.last_rest /= 4;
        }
    }

    /// Whether the core's last cycle needs the rest of the machine to catch up.
    #[inline]
    fn must_wait(&self, core: usize) -> bool {
        let processor = &self.processors[core];
        processor.has_requests() || !processor.core.outbox.is_empty() || processor.dormant()
    }

    /// A core that turns out to spin may go beyond the stretch's limit, up to `horizon`.
    fn run_stretch(&mut self, stretch: Stretch, horizon: Cycle) {
        // After a block has stopped short, the next instruction needs the pipeline itself.
        let mut blocks_from = 0;
        while self.processors[stretch.core].core.time < stretch.limit {
            let processor = &self.processors[stretch.core];
            let searches = &self.shortcuts.runners[stretch.core].searches;
            let search_at = match searches.falls_within(processor.core.time, horizon) {
                true => searches.next,
                false => Cycle::MAX,
            };
            let goes_on = if processor.core.time >= search_at {
                self.skip_own_spin(stretch, horizon)
            } else if processor.core.instructions >= blocks_from && processor.between_instructions()
            {
                let limit = stretch.limit.min(search_at);
                let goes_on = self.run_blocks(Stretch { limit, ..stretch });
                blocks_from = self.processors[stretch.core].core.instructions + 1;
                goes_on
            } else {
                self.step_stretch(stretch)
            };
            if !goes_on || stretch.alone && self.must_rejoin(stretch.core) {
                break;
            }
        }
    }

    /// Whether a core that has been running alone should see the scheduler again.
    #[inline]
    fn must_rejoin(&self, core: usize) -> bool {
        let generation = self.fabric.storage.generation();
        self.shortcuts.parked.is_some_and(|it| it != generation) || self.wants_to_glide(core)
    }

    /// Takes one cycle, and says whether the stretch can go on.
    #[inline]
    pub(super) fn step_stretch(&mut self, Stretch { core, alone, .. }: Stretch) -> bool {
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

    /// Brings a core to the current cycle, so that something from outside can act on it.
    pub(super) fn align(&mut self, core: usize) {
        self.go_back(core);
        self.stop_gliding(core);
    }

    /// The same for a change to its memory or caches, which a core may meet while it glides.
    pub(super) fn go_back(&mut self, core: usize) {
        let now = self.now;
        if self.processors[core].core.time <= now {
            return self.processors[core].skip_to(now);
        }
        self.shortcuts.solo = false;
        let runner = &mut self.shortcuts.runners[core];
        (runner.lead, runner.rollbacks) = (SHORTEST_LEAD, runner.rollbacks + 1);
        if self.glide_back(core) {
            return;
        }
        let runner = &mut self.shortcuts.runners[core];
        self.processors[core].clone_from(&runner.checkpoint);
        self.fabric.private[core].undo_to(Mark::default(), &mut self.fabric.storage);
        runner.replayed = runner.replayed_at_checkpoint;
        if runner.spins {
            runner.searches.next = 0;
        }
        let stretch = Stretch {
            core,
            limit: now,
            alone: false,
        };
        self.run_stretch(stretch, now);
        debug_assert_eq!(self.processors[core].core.time, now);
    }

    pub(super) fn align_all(&mut self) {
        for core in 0..self.cores() {
            self.align(core);
        }
    }
}
