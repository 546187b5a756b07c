//! Takes cores out of the machine's cycles into a convoy, and puts them back at its end.

use vpil_isa::Registers;

use super::Equipment;
use super::journey::{Journey, Member};
use super::timetable::Timetable;
use super::trace::Tracer;
use super::walk::Place;
use crate::engine::members;
use crate::engine::tally::Tally;
use crate::fabric::{Action, Mark, Port, Target};
use crate::pipeline::Lane;
use crate::processor::Processor;
use crate::{Cycle, Machine};

impl Machine {
    /// Returns the cycle at which all of the cores then stand.
    pub(super) fn travel(&mut self, equipment: &mut Equipment, cores: u16, limit: Cycle) -> Cycle {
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
        let (mut occupancy, mut may_go) = (0, true);
        if let Some(request) = processor.requests.iter().flatten().next()
            && let Target::Memory(bank) = request.target
        {
            let (size, storage) = (request.beat.size, &mut self.fabric.storage);
            occupancy = bank.cycles(size.bytes()) as u16;
            // Its instruction has ended, so no block will make it.
            if let (true, Action::Write(value)) = (request.posted, request.beat.action) {
                let write = (bank.offset, size, storage.read(bank.offset, size));
                // Each member undoes its own log, so no word may be in two.
                may_go = tracer.owners.write(core, &[write], storage);
                if may_go {
                    self.fabric.private[core].overwritten.push(write);
                    storage.write_unwatched(bank.offset, size, value);
                }
            }
        }
        let registers = &processor.core.cpu.regs;
        let next = (registers.pc(), registers.it);
        member.place = table.number(Place::before_block(node, next, occupancy));
        (member.core, member.time, member.timed) = (core, self.now, 0);
        member.counts = Tally::default();
        member.hops.clear();
        member.trace.clear();
        may_go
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
        now.meter.bus_waits += counts.events();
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
