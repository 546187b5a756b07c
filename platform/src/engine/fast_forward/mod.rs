//! Fast-forwarding: a second memoiser, for cores that use the interconnect too often for blocks.
//!
//! A [block](super::memo) ends at each request, so cores that contend for a bus would be stepped
//! nearly all the time. In fast-forward mode a core instead follows an [`automaton`] whose edges
//! lead from one query of the pipeline to the next, such as whether a condition passes or when a
//! request is granted. Its registers, counters and requests stay up to date, so arbiters, caches
//! and devices treat it like any other core. Only its pipeline, PC and pending transfer are stale
//! until it leaves the mode.
//!
//! A core's *heat* rises with each request that a block could not have made, and falls with each
//! instruction. It decides when the core enters and leaves the mode, on platforms of several cores.

mod access;
mod automaton;
mod contention;
mod cursor;
mod decoupled;
mod explore;
mod requests;
mod walker;

use crate::memory::{Action, Fabric, Reply, Request};
use crate::timing::BusInterface;
use crate::{Cycle, Machine};
use access::Route;
use automaton::Automaton;
use cursor::{AutomatonCursor, RequestStatus};
use decoupled::Decoupling;
use walker::Walker;

/// A request that blocks cannot make costs as much as fast-forwarding through this many
/// instructions.
const HEAT_OF_REQUEST: u64 = 64;
/// A core enters fast-forward mode at this heat, and leaves it when the heat has fallen to zero.
const HOT: u64 = 3 * HEAT_OF_REQUEST;
const MAX_HEAT: u64 = 8 * HEAT_OF_REQUEST;

/// An edge takes about as long to make as this many cycles take to step.
const CYCLES_OF_EDGE: Cycle = 4;

#[derive(Clone, Debug)]
pub struct FastForward {
    automaton: Automaton,
    routes: Vec<Route>,
    cursors: Vec<AutomatonCursor>,
    pub decoupling: Decoupling,
    /// For each core, the count of instructions at which its heat is used up.
    cool_at: Vec<u64>,
    /// Code that keeps rewriting itself is not worth an automaton.
    rests_until: Cycle,
}

impl FastForward {
    pub fn new(cores: usize, fabric: &Fabric) -> Self {
        Self {
            automaton: Automaton::new(&fabric.storage),
            routes: Vec::new(),
            cursors: vec![AutomatonCursor::new(); cores],
            decoupling: Decoupling::new(),
            cool_at: vec![0; cores],
            rests_until: 0,
        }
    }

    #[inline]
    pub fn is_on(&self, core: usize) -> bool {
        self.cursors[core].status != RequestStatus::Off
    }

    pub fn instructions(&self) -> u64 {
        self.cursors.iter().map(|cursor| cursor.instructions).sum()
    }

    fn forget(&mut self, fabric: &Fabric) {
        self.automaton = Automaton::new(&fabric.storage);
        self.decoupling.forget();
    }

    #[inline(always)]
    fn heat(&mut self, core: usize, instructions: u64) {
        let cool_at = &mut self.cool_at[core];
        *cool_at = (instructions.max(*cool_at) + HEAT_OF_REQUEST).min(instructions + MAX_HEAT);
    }
}

impl Machine {
    #[inline(always)]
    fn walker(&mut self, core: usize) -> Walker<'_> {
        let fast_forward = &mut self.shortcuts.fast_forward;
        Walker {
            core,
            processor: &mut self.processors[core],
            cursor: &mut fast_forward.cursors[core],
            automaton: &mut fast_forward.automaton,
            routes: &fast_forward.routes,
            fabric: &mut self.fabric,
            decoder: &mut self.decoder,
            setup: &self.setup,
            tracepoints: &self.tracepoints,
        }
    }

    /// Notes a request that blocks could not have made.
    #[inline]
    pub(super) fn heat(&mut self, core: usize) {
        if self.cores() > 1 {
            (self.shortcuts.fast_forward).heat(core, self.processors[core].core.instructions);
        }
    }

    #[inline]
    pub(super) fn wants_fast_forward(&self, core: usize) -> bool {
        let (fast_forward, core_state) =
            (&self.shortcuts.fast_forward, &self.processors[core].core);
        fast_forward.cool_at[core] > core_state.instructions + HOT
            && core_state.time >= fast_forward.rests_until
    }

    /// Drops the automaton if it is stale or full. No core may have taken this cycle yet.
    #[inline]
    pub(super) fn renew_automaton(&mut self) {
        let automaton = &self.shortcuts.fast_forward.automaton;
        if automaton.edges.is_empty() || !automaton.stale(&self.fabric.storage) && !automaton.full()
        {
            return;
        }
        let rest = CYCLES_OF_EDGE * automaton.edges.len() as Cycle;
        self.align_all();
        let fast_forward = &mut self.shortcuts.fast_forward;
        fast_forward.forget(&self.fabric);
        fast_forward.rests_until = self.now + rest;
    }

    /// Takes a core through at least the current cycle, if it is in fast-forward mode or hot enough
    /// to enter it. Returns whether it did.
    #[inline]
    pub(super) fn try_fast_forward(&mut self, core: usize, limit: Cycle) -> bool {
        if !self.shortcuts.fast_forward.is_on(core) {
            self.shortcuts.fast_forward.cursors[core].has_checkpoint = false;
            if !self.wants_fast_forward(core) {
                return false;
            }
            self.enter_automaton(core);
        }
        self.walk(core, limit);
        true
    }

    fn enter_automaton(&mut self, core: usize) {
        let processor = &self.processors[core];
        if !processor.has_finished_instruction()
            || self.tracepoints.ends_block(processor.core.cpu.regs.pc())
            || explore::near_tracepoint(&processor.pipeline, &self.setup, &self.tracepoints)
        {
            return;
        }
        if self.shortcuts.fast_forward.automaton.edges.is_empty() {
            if self.fabric.storage.code_changed {
                self.forget_code();
            }
            let fast_forward = &mut self.shortcuts.fast_forward;
            fast_forward.forget(&self.fabric);
            fast_forward.routes = Route::all(&self.fabric, &self.setup);
        }
        self.walker(core).enter();
    }

    /// Takes a core through at least the current cycle: along the automaton, or else by a step.
    #[inline(always)]
    fn walk(&mut self, core: usize, limit: Cycle) {
        let (now, cool_at) = (self.now, self.shortcuts.fast_forward.cool_at[core]);
        let mut walker = self.walker(core);
        if walker.cursor.status != RequestStatus::Off {
            let state = &walker.processor.core;
            let limit = limit.min(state.timer_due());
            match now < limit && state.instructions < cool_at {
                true => walker.walk(limit),
                false => walker.leave(),
            }
        }
        if walker.processor.core.time == now {
            self.step_once(core);
        }
    }

    /// Rolls a core back to the current cycle, if it ran ahead in fast-forward mode. Returns
    /// whether it did.
    pub(super) fn roll_back_fast_forward(&mut self, core: usize) -> bool {
        let fast_forwarded = self.shortcuts.fast_forward.cursors[core].has_checkpoint;
        if fast_forwarded {
            let now = self.now;
            self.walker(core).roll_back_to(now);
        }
        fast_forwarded
    }

    #[inline]
    pub(super) fn leave_fast_forward(&mut self, core: usize) {
        if self.shortcuts.fast_forward.is_on(core) {
            self.walker(core).leave();
        }
    }

    /// Sets the length of the data phase that starts next on one of a core's buses.
    #[inline]
    pub(super) fn grant_bus(&mut self, core: usize, bus: BusInterface, cycles: u32) {
        let cursor = &mut self.shortcuts.fast_forward.cursors[core];
        match cursor.status {
            RequestStatus::Off => self.processors[core].pipeline.grant(bus, cycles),
            _ => cursor.granted[bus as usize] = cycles,
        }
    }

    /// Answers a request whose data phase has been granted.
    #[inline]
    pub(crate) fn answer(&mut self, core: usize, request: &Request, reply: Reply) {
        if self.shortcuts.fast_forward.is_on(core) {
            let mut walker = self.walker(core);
            let data = request.beat.action != Action::Fetch;
            let bus = walker.setup.rules.bus(request.beat.address, data);
            let cycles = walker.cursor.granted[bus as usize];
            if let Some(value) = reply.value
                && !walker.automaton.stale(&walker.fabric.storage)
                && walker.answer(bus, cycles, value, data && !request.posted)
            {
                walker.cursor.granted[bus as usize] = 0;
                walker.cursor.status = RequestStatus::General;
                return;
            }
            walker.leave();
        }
        self.processors[core].answer(request, reply, &self.setup);
    }
}
