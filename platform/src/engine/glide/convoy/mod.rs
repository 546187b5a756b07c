//! A convoy: cores that share an uncached memory's port, but for a while none of its words.
//!
//! What such cores compute does not depend on when they do it. So each runs its blocks ahead, as
//! native code, and only the timing of their requests is worked out together. At the end, each
//! goes back to the last start of a block, and steps from there with the grants that it has had.

mod facts;
mod hop;
mod journey;
mod layout;
mod owners;
mod timetable;
mod trace;
mod travel;
mod walk;

use super::Status;
use crate::engine::members;
use crate::fabric::{Action, Request, Target};
use crate::processor::Processor;
use crate::{Cycle, Machine};
use journey::Member;
use layout::SLOW_TRANSFER;
use timetable::Timetable;
use trace::Tracer;

/// Convoys grow longer while they reach their end. Their counts must fit into 16 bits.
const SHORTEST_PLAN: Cycle = 2048;
const LONGEST_PLAN: Cycle = 60_000;
/// A shorter convoy costs more than it saves.
const WORTHWHILE: Cycle = 200;
/// The cycles from one convoy to the next: twice as many after each that was not worthwhile.
const SHORTEST_PAUSE: Cycle = 32;
const LONGEST_PAUSE: Cycle = 1 << 15;

struct Equipment {
    table: Timetable,
    tracer: Tracer,
    members: Vec<Member>,
    /// Each member as it set out.
    processors: Vec<Processor>,
}

/// All that convoys keep. A clone starts with nothing.
pub struct Convoys {
    /// It is made from the automaton, and forgotten with it.
    equipment: Option<Box<Equipment>>,
    pub next: Cycle,
    pause: Cycle,
    plan: Cycle,
    pub instructions: u64,
}

impl Convoys {
    pub fn new() -> Self {
        Self {
            equipment: None,
            next: 0,
            pause: SHORTEST_PAUSE,
            plan: SHORTEST_PLAN,
            instructions: 0,
        }
    }

    pub fn forget(&mut self) {
        self.equipment = None;
    }

    /// Cores that have been spinning may soon do so again, which a long convoy would hide.
    pub fn keep_short(&mut self) {
        self.plan = SHORTEST_PLAN;
    }

    fn pause(&mut self, now: Cycle, worthwhile: bool) {
        self.pause = match worthwhile {
            true => SHORTEST_PAUSE,
            false => LONGEST_PAUSE.min(2 * self.pause),
        };
        self.next = now + self.pause;
    }
}

impl Clone for Convoys {
    fn clone(&self) -> Self {
        Self {
            equipment: None,
            ..*self
        }
    }
}

impl std::fmt::Debug for Convoys {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.debug_struct("Convoys").finish_non_exhaustive()
    }
}

impl Machine {
    /// Takes the active cores through some cycles as a convoy, if it can. Then `now` has moved.
    #[inline]
    pub(in crate::engine) fn try_convoy(&mut self, limit: Cycle) -> bool {
        let gliding = &self.shortcuts.gliding;
        self.now >= gliding.convoys.next
            && self.now + WORTHWHILE <= limit
            && (0..self.cores()).any(|core| gliding.glides(core))
            && self.convoy(limit)
    }

    #[inline(never)]
    fn convoy(&mut self, limit: Cycle) -> bool {
        let start = self.now;
        let Some(mut equipment) = self.equipment() else {
            self.shortcuts.gliding.convoys.next = Cycle::MAX;
            return false;
        };
        let (cores, limit) = self.active_cores(limit);
        let plan = start + self.shortcuts.gliding.convoys.plan;
        let limit = limit.min(plan);
        let alone = cores.count_ones() == 1 && self.fabric.arbiter.work_conserving();
        if start + WORTHWHILE > limit || alone {
            self.shortcuts.gliding.convoys.next = start + WORTHWHILE;
        } else {
            let port = equipment.tracer.layout.port;
            if members(cores).all(|core| self.ready_for_convoy(core, port)) {
                let systicks = members(cores).map(|core| self.processors[core].core.systick_due());
                let limit = systicks.fold(limit, Cycle::min).max(start);
                self.now = self.travel(&mut equipment, cores, limit);
            }
            let convoys = &mut self.shortcuts.gliding.convoys;
            convoys.pause(self.now, self.now - start >= WORTHWHILE);
            if self.now == plan {
                convoys.plan = LONGEST_PLAN.min(2 * convoys.plan);
            }
        }
        self.shortcuts.gliding.convoys.equipment = Some(equipment);
        self.now > start
    }

    fn equipment(&mut self) -> Option<Box<Equipment>> {
        let Some(mut equipment) = self.shortcuts.gliding.convoys.equipment.take() else {
            return Some(Box::new(Equipment {
                tracer: Tracer::new(self)?,
                table: Timetable::new(),
                members: Vec::new(),
                processors: Vec::new(),
            }));
        };
        if equipment.table.full() {
            equipment.table = Timetable::new();
        }
        Some(equipment)
    }

    /// Brings a core to the current cycle. Says whether it then glides, and waits for nothing but
    /// an ordinary access through `port`.
    fn ready_for_convoy(&mut self, core: usize, port: u8) -> bool {
        self.go_back(core);
        if !self.shortcuts.gliding.glides(core) {
            self.enter_automaton(core);
        }
        let glider = &self.shortcuts.gliding.gliders[core];
        let processor = &self.processors[core];
        let ordinary = |request: &Request| {
            request.port == Some(port)
                && matches!(request.beat.action, Action::Read | Action::Write(_))
                && matches!(request.target, Target::Memory(bank) if bank.cycles(4) < SLOW_TRANSFER)
        };
        let requests = || processor.requests.iter().flatten();
        glider.status != Status::Off
            && !processor.core.cpu.mpu_active()
            && requests().count() <= 1
            && requests().all(ordinary)
            && glider.moving.can_restart(&self.fabric.storage)
            && !self.shortcuts.gliding.automaton.stale(&self.fabric.storage)
            && !self.shortcuts.memo.full()
    }
}
