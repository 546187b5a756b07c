//! Starts an episode of decoupled execution, and at its end returns the cores to the machine's
//! cycle.

use vpil_isa::Registers;

use super::Workspace;
use super::builder::TableState;
use super::runner::BlockRunner;
use super::schedule::{DecoupledCore, PortSchedule};
use super::table::TransitionTable;
use crate::core::Processor;
use crate::engine::members;
use crate::engine::memo::counts::PackedCounts;
use crate::memory::{Action, Destination, Mark, Port};
use crate::timing::BusInterface;
use crate::{Cycle, Machine};

impl Machine {
    /// Runs an episode of `cores`, and returns the cycle at which they all then stand.
    pub(super) fn run_episode(
        &mut self,
        workspace: &mut Workspace,
        cores: u16,
        limit: Cycle,
    ) -> Cycle {
        let start = self.now;
        let Workspace {
            table,
            runner,
            members: all,
            processors,
        } = workspace;
        all.resize_with(cores.count_ones() as usize, DecoupledCore::default);
        processors.clear();
        runner.owners.begin(&self.fabric);
        let mut end = limit;
        for (member, core) in all.iter_mut().zip(members(cores)) {
            if !self.enlist(member, core, table, runner) {
                end = start;
            }
            processors.push(self.processors[core].clone());
        }
        let mut schedule = PortSchedule {
            machine: self,
            table,
            runner,
            end,
        };
        schedule.run(all);
        let end = schedule.end;

        let port = usize::from(runner.layout.port);
        let mut state = self.fabric.ports[port];
        for (member, before) in all.iter_mut().zip(&*processors) {
            self.roll_back_to_sync_point(member, before, table, runner, end);
            let grants = &member.grants;
            if let Some(&(cycle, cycles)) = grants.first().filter(|it| it.0 >= state.free_at) {
                state = Port {
                    free_at: cycle + u64::from(cycles),
                    last_winner: member.core as u8,
                };
            }
            self.step_with_grants(member.core, grants, end);
            let instructions = self.processors[member.core].core.instructions;
            let fast_forward = &mut self.shortcuts.fast_forward;
            fast_forward.decoupling.instructions += instructions - before.core.instructions;
            // Most of its transitions were requests, unless it has made next to none.
            for _ in 0..(member.transitions.len() - member.timed).min(8) {
                fast_forward.heat(member.core, instructions);
            }
        }
        self.fabric.ports[port] = state;
        end
    }

    /// Makes a member of a core that is ready. Returns whether the episode may start.
    fn enlist(
        &mut self,
        member: &mut DecoupledCore,
        core: usize,
        table: &mut TransitionTable,
        runner: &mut BlockRunner,
    ) -> bool {
        let mut walker = self.walker(core);
        let node = walker.node();
        walker.leave();
        self.fabric.private[core].begin_logs();
        let processor = &self.processors[core];
        let (mut occupancy, mut may_go) = (0, true);
        if let Some(request) = processor.requests.iter().flatten().next()
            && let Destination::Memory(bank) = request.target
        {
            let (size, storage) = (request.beat.size, &mut self.fabric.storage);
            occupancy = bank.cycles(size.bytes()) as u16;
            // Its instruction has ended, so no block will make it.
            if let (true, Action::Write(value)) = (request.posted, request.beat.action) {
                let write = (bank.offset, size, storage.read(bank.offset, size));
                // Each member undoes its own log, so no word may be in two.
                may_go = runner.owners.write(core, &[write], storage);
                if may_go {
                    self.fabric.private[core].overwritten.push(write);
                    storage.write_unwatched(bank.offset, size, value);
                }
            }
        }
        let registers = &processor.core.cpu.regs;
        let next = (registers.pc(), registers.it);
        member.place = table.number(TableState::before_block(node, next, occupancy));
        (member.core, member.time, member.timed) = (core, self.now, 0);
        member.counts = PackedCounts::default();
        member.transitions.clear();
        member.log.clear();
        may_go
    }

    /// Rolls a member back to its last sync point before `end`, or to the start of the episode.
    /// Lists its grants from then until `end`, and at least one if it has had any.
    fn roll_back_to_sync_point(
        &mut self,
        member: &mut DecoupledCore,
        before: &Processor,
        table: &TransitionTable,
        runner: &mut BlockRunner,
        end: Cycle,
    ) {
        let (mut time, mut counts, mut timed) = (member.time, member.counts, member.timed);
        let (grants, mut found) = (&mut member.grants, None);
        grants.clear();
        for &id in member.transitions.iter().rev() {
            let (transition, details) =
                (table.transitions[id as usize], table.details[id as usize]);
            (time, counts) = (
                time - u64::from(transition.cycles),
                counts.minus(transition.counts),
            );
            let grant = (details.grant).map(|(cycle, cycles)| (time + u64::from(cycle), cycles));
            grants.extend(grant.filter(|&(cycle, _)| cycle < end));
            if let Some(sync_point) = details.sync_point.filter(|_| found.is_none()) {
                let at = time + u64::from(sync_point.cycle);
                let next_grant = grants.iter().rfind(|&&(cycle, _)| cycle >= at).copied();
                // What a buffered write holds is no longer known, so it must be over by the end.
                let write = sync_point.writing.zip(next_grant);
                if at < end && write.is_some() == sync_point.writing.is_some() {
                    found = Some((
                        sync_point,
                        at,
                        counts,
                        timed - usize::from(sync_point.paths),
                        write,
                    ));
                }
            }
            if found.is_some() && !grants.is_empty() {
                break;
            }
            timed -= usize::from(details.takes_path);
        }
        let core = member.core;
        let Some((sync_point, time, counts, block, write)) = found else {
            self.fabric.private[core].undo_to(Mark::default(), &mut self.fabric.storage);
            self.processors[core].clone_from(before);
            return;
        };
        runner.roll_back(self, core, &mut member.log, block);
        let state = self.shortcuts.fast_forward.automaton.state(sync_point.node);
        let processor = &mut self.processors[core];
        (processor.pipeline, processor.requests) = (state.pipeline, [None; 3]);
        let (now, counts) = (&mut processor.core, counts.plus(sync_point.counts));
        (now.cpu.regs.r[Registers::PC], now.cpu.regs.it) = (state.progress.pc, state.progress.it);
        now.take_over(None, None);
        now.time = time;
        now.profile = now.profile.plus(counts.profile());
        now.meter.bus_waits += counts.events();
        let paths = member.log.paths.iter();
        now.instructions += paths.map(|path| path.instructions() as u64).sum::<u64>();
        if let Some((bus, (cycle, cycles))) = write {
            // Memory has had it already, so only the pipeline needs to see it through.
            now.meter.bus_waits += cycle - time;
            (time..cycle).for_each(|_| self.step_once(core));
            self.processors[core].pipeline.grant(bus, cycles.into());
        }
    }

    fn step_with_grants(&mut self, core: usize, grants: &[(Cycle, u16)], end: Cycle) {
        let mut grants = grants.iter().rev().map(|&(cycle, _)| cycle).peekable();
        for now in self.processors[core].core.time..end {
            while grants.next_if(|&cycle| cycle < now).is_some() {}
            let bus = self.processors[core]
                .requests
                .iter()
                .position(Option::is_some);
            if let Some(bus) = bus.filter(|_| grants.peek() == Some(&now)) {
                self.now = now;
                self.grant(core, BusInterface::ALL[bus]);
            }
            self.step_once(core);
        }
    }
}
