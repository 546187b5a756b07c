//! Gliding: a core that meets the interconnect too often for blocks follows an automaton.
//!
//! Its registers, counters and requests stay where they are, so arbiters, caches and devices treat
//! it as any other. Only its pipeline and transfer are out of date, until it leaves.

mod access;
mod automaton;
mod contention;
mod convoy;
mod course;
mod explore;
mod glider;
mod requests;

use crate::fabric::{Action, Fabric, Reply, Request};
use crate::pipeline::Lane;
use crate::{Cycle, Machine};
use access::Route;
use automaton::Automaton;
use convoy::Convoys;
use course::Course;
use glider::{Glider, Status};

/// A request that blocks cannot make costs as much as gliding through this many instructions.
const HEAT_OF_REQUEST: u64 = 64;
/// A core starts to glide at this heat, and stops when its instructions have used it all up.
const HOT: u64 = 3 * HEAT_OF_REQUEST;
const MOST_HEAT: u64 = 8 * HEAT_OF_REQUEST;

/// An edge takes about as long to make as this many cycles take to step.
const CYCLES_OF_EDGE: Cycle = 4;

#[derive(Clone, Debug)]
pub struct Gliding {
    automaton: Automaton,
    routes: Vec<Route>,
    gliders: Vec<Glider>,
    pub convoys: Convoys,
    /// For each core, the count of instructions at which its heat is used up.
    cool_at: Vec<u64>,
    /// Code that keeps rewriting itself is not worth an automaton.
    rests_until: Cycle,
}

impl Gliding {
    pub fn new(cores: usize, fabric: &Fabric) -> Self {
        Self {
            automaton: Automaton::new(&fabric.storage),
            routes: Vec::new(),
            gliders: vec![Glider::new(); cores],
            convoys: Convoys::new(),
            cool_at: vec![0; cores],
            rests_until: 0,
        }
    }

    #[inline]
    pub fn glides(&self, core: usize) -> bool {
        self.gliders[core].status != Status::Off
    }

    pub fn instructions(&self) -> u64 {
        self.gliders.iter().map(|glider| glider.instructions).sum()
    }

    fn forget(&mut self, fabric: &Fabric) {
        self.automaton = Automaton::new(&fabric.storage);
        self.convoys.forget();
    }

    #[inline(always)]
    fn heat(&mut self, core: usize, instructions: u64) {
        let cool_at = &mut self.cool_at[core];
        *cool_at = (instructions.max(*cool_at) + HEAT_OF_REQUEST).min(instructions + MOST_HEAT);
    }
}

impl Machine {
    #[inline(always)]
    fn course(&mut self, core: usize) -> Course<'_> {
        let gliding = &mut self.shortcuts.gliding;
        Course {
            core,
            processor: &mut self.processors[core],
            glider: &mut gliding.gliders[core],
            automaton: &mut gliding.automaton,
            routes: &gliding.routes,
            fabric: &mut self.fabric,
            decoder: &mut self.decoder,
            setup: &self.setup,
            points: &self.points,
        }
    }

    /// Notes a request that blocks could not have made.
    #[inline]
    pub(super) fn heat(&mut self, core: usize) {
        if self.cores() > 1 {
            (self.shortcuts.gliding).heat(core, self.processors[core].core.instructions);
        }
    }

    #[inline]
    pub(super) fn wants_to_glide(&self, core: usize) -> bool {
        let (gliding, core_state) = (&self.shortcuts.gliding, &self.processors[core].core);
        gliding.cool_at[core] > core_state.instructions + HOT
            && core_state.time >= gliding.rests_until
    }

    /// Starts afresh if the automaton no longer holds. No core may have taken this cycle yet.
    #[inline]
    pub(super) fn renew_automaton(&mut self) {
        let automaton = &self.shortcuts.gliding.automaton;
        if automaton.edges.is_empty() || !automaton.stale(&self.fabric.storage) && !automaton.full()
        {
            return;
        }
        let rest = CYCLES_OF_EDGE * automaton.edges.len() as Cycle;
        self.align_all();
        let gliding = &mut self.shortcuts.gliding;
        gliding.forget(&self.fabric);
        gliding.rests_until = self.now + rest;
    }

    /// Takes a core through at least the current cycle, if it glides or would like to.
    #[inline]
    pub(super) fn try_gliding(&mut self, core: usize, limit: Cycle) -> bool {
        if !self.shortcuts.gliding.glides(core) {
            self.shortcuts.gliding.gliders[core].has_checkpoint = false;
            if !self.wants_to_glide(core) {
                return false;
            }
            self.enter_automaton(core);
        }
        self.glide(core, limit);
        true
    }

    fn enter_automaton(&mut self, core: usize) {
        let processor = &self.processors[core];
        if !processor.has_finished_instruction()
            || self.points.ends_block(processor.core.cpu.regs.pc())
            || explore::near_point(&processor.pipeline, &self.setup, &self.points)
        {
            return;
        }
        if self.shortcuts.gliding.automaton.edges.is_empty() {
            if self.fabric.storage.code_changed {
                self.forget_code();
            }
            let gliding = &mut self.shortcuts.gliding;
            gliding.forget(&self.fabric);
            gliding.routes = Route::all(&self.fabric, &self.setup);
        }
        self.course(core).enter();
    }

    /// Takes a core through at least the current cycle: along the automaton, or else by a step.
    #[inline(always)]
    fn glide(&mut self, core: usize, limit: Cycle) {
        let (now, cool_at) = (self.now, self.shortcuts.gliding.cool_at[core]);
        let mut course = self.course(core);
        if course.glider.status != Status::Off {
            let state = &course.processor.core;
            let limit = limit.min(state.systick_due());
            match now < limit && state.instructions < cool_at {
                true => course.glide(limit),
                false => course.leave(),
            }
        }
        if course.processor.core.time == now {
            self.step_once(core);
        }
    }

    /// Takes a core that is ahead back to the current cycle, if it got there by gliding.
    pub(super) fn glide_back(&mut self, core: usize) -> bool {
        let glided = self.shortcuts.gliding.gliders[core].has_checkpoint;
        if glided {
            let now = self.now;
            self.course(core).go_back_to(now);
        }
        glided
    }

    #[inline]
    pub(super) fn stop_gliding(&mut self, core: usize) {
        if self.shortcuts.gliding.glides(core) {
            self.course(core).leave();
        }
    }

    /// Sets the length of the data phase that starts next on a core's lane.
    #[inline]
    pub(super) fn grant_lane(&mut self, core: usize, lane: Lane, cycles: u32) {
        let glider = &mut self.shortcuts.gliding.gliders[core];
        match glider.status {
            Status::Off => self.processors[core].pipeline.grant(lane, cycles),
            _ => glider.granted[lane as usize] = cycles,
        }
    }

    /// Answers a request whose lane has been granted.
    #[inline]
    pub(super) fn answer(&mut self, core: usize, request: &Request, reply: Reply) {
        if self.shortcuts.gliding.glides(core) {
            let mut course = self.course(core);
            let data = request.beat.action != Action::Fetch;
            let lane = course.setup.rules.lane(request.beat.address, data);
            let cycles = course.glider.granted[lane as usize];
            if let Some(value) = reply.value
                && !course.automaton.stale(&course.fabric.storage)
                && course.answer(lane, cycles, value, data && !request.posted)
            {
                course.glider.granted[lane as usize] = 0;
                course.glider.status = Status::Entangled;
                return;
            }
            course.leave();
        }
        self.processors[core].answer(request, reply, &self.setup);
    }
}
