//! A convoy: cores that share an uncached memory's port, but for a while none of its words.
//!
//! What such cores compute does not depend on when they do it. So each runs its blocks ahead, as
//! native code, and only the timing of their requests is worked out together. At the end, each
//! goes back to the last start of a block, and steps from there with the grants that it has had.

mod journey;
mod timetable;
mod trace;

use vpil_isa::Registers;

use super::super::members;
use super::Status;
use crate::fabric::{Action, Mark, Port, Request, Target};
use crate::pipeline::Lane;
use crate::processor::Processor;
use crate::{Cycle, Machine};
use journey::{Journey, Member};
use timetable::{Counts, Timetable};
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
        let (glider, processor) = (
            &self.shortcuts.gliding.gliders[core],
            &self.processors[core],
        );
        let ordinary = |request: &Request| {
            request.port == Some(port)
                && matches!(request.beat.action, Action::Read | Action::Write(_))
                && matches!(request.target, Target::Memory(bank) if bank.cycles(4) < 1000)
        };
        let requests = || processor.requests.iter().flatten();
        glider.status != Status::Off
            && !processor.core.cpu.mpu_active()
            && requests().count() <= 1
            && requests().all(ordinary)
            && glider.can_restart(&self.fabric.storage)
            && !self.shortcuts.gliding.automaton.stale(&self.fabric.storage)
            && !self.shortcuts.memo.full()
    }

    /// Returns the cycle at which all of the cores then stand.
    fn travel(&mut self, equipment: &mut Equipment, cores: u16, limit: Cycle) -> Cycle {
        let start = self.now;
        let Equipment {
            table,
            tracer,
            members: all,
            processors,
        } = equipment;
        all.resize_with(cores.count_ones() as usize, Member::default);
        processors.clear();
        tracer.owners.begin(&self.fabric);
        let mut end = limit;
        for (member, core) in all.iter_mut().zip(members(cores)) {
            if !self.set_out(member, core, table, tracer) {
                end = start;
            }
            processors.push(self.processors[core].clone());
        }
        let mut journey = Journey {
            machine: self,
            table,
            tracer,
            end,
        };
        journey.run(all);
        let end = journey.end;

        let port = usize::from(tracer.layout.port);
        let mut state = self.fabric.ports[port];
        for (member, before) in all.iter_mut().zip(&*processors) {
            self.go_back_to_rest(member, before, table, tracer, end);
            let grants = &member.grants;
            if let Some(&(cycle, cycles)) = grants.first().filter(|it| it.0 >= state.free_at) {
                state = Port {
                    free_at: cycle + u64::from(cycles),
                    last_winner: member.core as u8,
                };
            }
            self.step_with_grants(member.core, grants, end);
            let instructions = self.processors[member.core].core.instructions;
            let gliding = &mut self.shortcuts.gliding;
            gliding.convoys.instructions += instructions - before.core.instructions;
            // Most of its hops were requests, unless it has made next to none.
            for _ in 0..(member.hops.len() - member.timed).min(8) {
                gliding.heat(member.core, instructions);
            }
        }
        self.fabric.ports[port] = state;
        end
    }

    /// Makes a member of a core that is ready. Says whether it may go.
    fn set_out(
        &mut self,
        member: &mut Member,
        core: usize,
        table: &mut Timetable,
        tracer: &mut Tracer,
    ) -> bool {
        let mut course = self.course(core);
        let node = course.node();
        course.leave();
        self.fabric.private[core].begin_logs();
        let processor = &self.processors[core];
        let mut occupancy = 0;
        if let Some(request) = processor.requests.iter().flatten().next()
            && let Target::Memory(bank) = request.target
        {
            let (size, storage) = (request.beat.size, &mut self.fabric.storage);
            occupancy = bank.cycles(size.bytes()) as u16;
            // Its instruction has ended, so no block will make it.
            if let (true, Action::Write(value)) = (request.posted, request.beat.action) {
                let old = storage.read(bank.offset, size);
                (self.fabric.private[core].overwritten).push((bank.offset, size, old));
                storage.write(bank.offset, size, value);
            }
        }
        let registers = &processor.core.cpu.regs;
        member.place = table.start(node, (registers.pc(), registers.it), occupancy);
        (member.core, member.time, member.timed) = (core, self.now, 0);
        member.counts = Counts::default();
        member.hops.clear();
        member.trace.clear();
        let writes = &self.fabric.private[core].overwritten;
        tracer.owners.write(core, writes, &self.fabric.storage)
    }

    /// Puts a member at its last rest before `end`, or as it set out. Notes its grants from then
    /// until `end`, and at least one if it has had any.
    fn go_back_to_rest(
        &mut self,
        member: &mut Member,
        before: &Processor,
        table: &Timetable,
        tracer: &mut Tracer,
        end: Cycle,
    ) {
        let (mut time, mut counts, mut timed) = (member.time, member.counts, member.timed);
        let (grants, mut found) = (&mut member.grants, None);
        grants.clear();
        for &id in member.hops.iter().rev() {
            let (hop, details) = (table.hops[id as usize], table.details[id as usize]);
            (time, counts) = (time - u64::from(hop.cycles), counts.minus(hop.counts));
            let grant = (details.grant).map(|(cycle, cycles)| (time + u64::from(cycle), cycles));
            grants.extend(grant.filter(|&(cycle, _)| cycle < end));
            if let Some(rest) = details.rest.filter(|_| found.is_none()) {
                let at = time + u64::from(rest.cycle);
                let next_grant = grants.iter().rfind(|&&(cycle, _)| cycle >= at).copied();
                // What a buffered write holds is no longer known, so it must be over by the end.
                let write = rest.writing.zip(next_grant);
                if at < end && write.is_some() == rest.writing.is_some() {
                    found = Some((rest, at, counts, timed - usize::from(rest.paths), write));
                }
            }
            if found.is_some() && !grants.is_empty() {
                break;
            }
            timed -= usize::from(details.takes_path);
        }
        let core = member.core;
        let Some((rest, time, counts, block, write)) = found else {
            self.fabric.private[core].undo_to(Mark::default(), &mut self.fabric.storage);
            self.processors[core].clone_from(before);
            return;
        };
        tracer.go_back(self, core, &mut member.trace, block);
        let state = self.shortcuts.gliding.automaton.state(rest.node);
        let processor = &mut self.processors[core];
        (processor.pipeline, processor.requests) = (state.pipeline, [None; 3]);
        let (now, counts) = (&mut processor.core, counts.plus(rest.counts));
        (now.cpu.regs.r[Registers::PC], now.cpu.regs.it) = (state.progress.pc, state.progress.it);
        now.take_over(None, None);
        now.time = time;
        now.profile = now.profile.plus(counts.profile());
        now.meter.bus_waits += counts.waits();
        let paths = member.trace.paths.iter();
        now.instructions += paths.map(|path| path.instructions() as u64).sum::<u64>();
        if let Some((lane, (cycle, cycles))) = write {
            // Memory has had it already, so only the pipeline needs to see it through.
            now.meter.bus_waits += cycle - time;
            (time..cycle).for_each(|_| self.step_once(core));
            self.processors[core].pipeline.grant(lane, cycles.into());
        }
    }

    fn step_with_grants(&mut self, core: usize, grants: &[(Cycle, u16)], end: Cycle) {
        let mut grants = grants.iter().rev().map(|&(cycle, _)| cycle).peekable();
        for now in self.processors[core].core.time..end {
            while grants.next_if(|&cycle| cycle < now).is_some() {}
            let lane = self.processors[core]
                .requests
                .iter()
                .position(Option::is_some);
            if let Some(lane) = lane.filter(|_| grants.peek() == Some(&now)) {
                self.now = now;
                self.grant(core, Lane::ALL[lane]);
            }
            self.step_once(core);
        }
    }
}
