//! Decoupled execution, for cores that share the port of an uncached memory but none of its words.
//!
//! What such cores compute does not depend on when they compute it. So each *member* executes its
//! blocks ahead of time ([`runner`]), while [`owners`] checks that no two use the same word. Only
//! their requests are then timed together ([`schedule`]), from a [`table`] that is derived from the
//! automaton. One such run is an *episode*. At its end each member rolls back to its last start of
//! a block, and is stepped from there with the grants that it had.

mod builder;
mod episode;
mod facts;
mod layout;
mod owners;
mod runner;
mod schedule;
mod table;
mod transition;

use super::RequestStatus;
use crate::core::Processor;
use crate::engine::members;
use crate::memory::{Action, Destination, Request};
use crate::{Cycle, Machine};
use layout::SLOW_TRANSFER;
use runner::BlockRunner;
use schedule::DecoupledCore;
use table::TransitionTable;

/// The planned length of an episode doubles whenever one reaches it. Its counts must fit into 16
/// bits.
const MIN_PLAN: Cycle = 2048;
const MAX_PLAN: Cycle = 60_000;
/// A shorter episode costs more than it saves.
const WORTHWHILE: Cycle = 200;
/// The pause between episodes doubles after each that was not worthwhile.
const MIN_PAUSE: Cycle = 32;
const MAX_PAUSE: Cycle = 1 << 15;

struct Workspace {
    table: TransitionTable,
    runner: BlockRunner,
    members: Vec<DecoupledCore>,
    /// Each member's state at the start of the episode.
    processors: Vec<Processor>,
}

/// The state that is kept from one episode to the next. A clone starts with an empty workspace.
pub struct Decoupling {
    /// The workspace is derived from the automaton, and dropped with it.
    workspace: Option<Box<Workspace>>,
    pub next: Cycle,
    pause: Cycle,
    plan: Cycle,
    pub instructions: u64,
}

impl Decoupling {
    pub fn new() -> Self {
        Self {
            workspace: None,
            next: 0,
            pause: MIN_PAUSE,
            plan: MIN_PLAN,
            instructions: 0,
        }
    }

    pub fn forget(&mut self) {
        self.workspace = None;
    }

    /// Shortens the next episode. Cores that have been in an idle loop may soon be again, which a
    /// long episode would hide.
    pub fn keep_short(&mut self) {
        self.plan = MIN_PLAN;
    }

    fn pause(&mut self, now: Cycle, worthwhile: bool) {
        self.pause = match worthwhile {
            true => MIN_PAUSE,
            false => MAX_PAUSE.min(2 * self.pause),
        };
        self.next = now + self.pause;
    }
}

impl Clone for Decoupling {
    fn clone(&self) -> Self {
        Self {
            workspace: None,
            ..*self
        }
    }
}

impl std::fmt::Debug for Decoupling {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.debug_struct("Decoupling").finish_non_exhaustive()
    }
}

impl Machine {
    /// Runs the active cores through an episode, if it can. Returns whether `now` has advanced.
    #[inline]
    pub(in crate::engine) fn try_decoupled(&mut self, limit: Cycle) -> bool {
        let fast_forward = &self.shortcuts.fast_forward;
        self.now >= fast_forward.decoupling.next
            && self.now + WORTHWHILE <= limit
            && (0..self.cores()).any(|core| fast_forward.is_on(core))
            && self.run_decoupled(limit)
    }

    #[inline(never)]
    fn run_decoupled(&mut self, limit: Cycle) -> bool {
        let start = self.now;
        let Some(mut workspace) = self.workspace() else {
            self.shortcuts.fast_forward.decoupling.next = Cycle::MAX;
            return false;
        };
        let (cores, limit) = self.active_cores(limit);
        let plan = start + self.shortcuts.fast_forward.decoupling.plan;
        let limit = limit.min(plan);
        let alone = cores.count_ones() == 1 && self.fabric.arbiter.work_conserving();
        if start + WORTHWHILE > limit || alone {
            self.shortcuts.fast_forward.decoupling.next = start + WORTHWHILE;
        } else {
            let port = workspace.runner.layout.port;
            if members(cores).all(|core| self.can_decouple(core, port)) {
                let timers = members(cores).map(|core| self.processors[core].core.timer_due());
                let limit = timers.fold(limit, Cycle::min).max(start);
                self.now = self.run_episode(&mut workspace, cores, limit);
            }
            let decoupling = &mut self.shortcuts.fast_forward.decoupling;
            decoupling.pause(self.now, self.now - start >= WORTHWHILE);
            if self.now == plan {
                decoupling.plan = MAX_PLAN.min(2 * decoupling.plan);
            }
        }
        self.shortcuts.fast_forward.decoupling.workspace = Some(workspace);
        self.now > start
    }

    fn workspace(&mut self) -> Option<Box<Workspace>> {
        let Some(mut workspace) = self.shortcuts.fast_forward.decoupling.workspace.take() else {
            return Some(Box::new(Workspace {
                runner: BlockRunner::new(self)?,
                table: TransitionTable::new(),
                members: Vec::new(),
                processors: Vec::new(),
            }));
        };
        if workspace.table.full() {
            workspace.table = TransitionTable::new();
        }
        Some(workspace)
    }

    /// Brings a core to the current cycle. Returns whether it is then in fast-forward mode, and
    /// waits for nothing but an ordinary access through `port`.
    fn can_decouple(&mut self, core: usize, port: u8) -> bool {
        self.roll_back(core);
        if !self.shortcuts.fast_forward.is_on(core) {
            self.enter_automaton(core);
        }
        let cursor = &self.shortcuts.fast_forward.cursors[core];
        let processor = &self.processors[core];
        let ordinary = |request: &Request| {
            request.port == Some(port)
                && matches!(request.beat.action, Action::Read | Action::Write(_))
                && matches!(request.target, Destination::Memory(bank) if bank.cycles(4) < SLOW_TRANSFER)
        };
        let requests = || processor.requests.iter().flatten();
        cursor.status != RequestStatus::Off
            && !processor.core.cpu.mpu_active()
            && requests().count() <= 1
            && requests().all(ordinary)
            && cursor.pending.can_restart(&self.fabric.storage)
            && !self
                .shortcuts
                .fast_forward
                .automaton
                .stale(&self.fabric.storage)
            && !self.shortcuts.memo.full()
    }
}
