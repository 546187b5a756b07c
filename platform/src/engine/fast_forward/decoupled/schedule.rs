//! Times an episode: it grants the port to the members in order of cycle, as the arbiter decides.

use std::convert::Infallible;

use super::runner::{BlockRunner, PathLog};
use super::table::TransitionTable;
use super::transition::{TableStateId, Transition, TransitionId};
use crate::engine::memo::counts::PackedCounts;
use crate::memory::Port;
use crate::{Cycle, Machine};

/// One member of an episode.
#[derive(Default)]
pub struct DecoupledCore {
    pub core: usize,
    /// The cycle of its request, unless that is at or after the end of the episode.
    pub time: Cycle,
    pub place: TableStateId,
    occupancy: u16,
    pub counts: PackedCounts,
    pub transitions: Vec<TransitionId>,
    pub log: PathLog,
    /// How many of its paths have been timed.
    pub timed: usize,
    /// After the end, the cycle and length of its last data phases, the latest first.
    pub grants: Vec<(Cycle, u16)>,
}

impl DecoupledCore {
    #[inline(always)]
    fn take(&mut self, (id, transition): (TransitionId, Transition)) -> u16 {
        self.time += u64::from(transition.cycles);
        (self.place, self.occupancy) = (transition.to, transition.then);
        self.counts = self.counts.plus(transition.counts);
        self.transitions.push(id);
        transition.then
    }
}

pub struct PortSchedule<'a> {
    pub machine: &'a mut Machine,
    pub table: &'a mut TransitionTable,
    pub runner: &'a mut BlockRunner,
    /// The first cycle after the episode. It can only move earlier.
    pub end: Cycle,
}

impl PortSchedule<'_> {
    /// Times all members up to the end. The grants of the current cycle have been made.
    pub fn run(&mut self, members: &mut [DecoupledCore]) {
        for member in &mut *members {
            self.follow_paths(member, Transition::NEEDS_PATH);
        }
        let mut port = self.machine.fabric.ports[usize::from(self.runner.layout.port)];
        port.free_at = port.free_at.max(self.machine.now + 1);
        match members {
            [low, high] if self.machine.fabric.arbiter.takes_turns() => {
                let last = usize::from(port.last_winner);
                match (low.core..high.core).contains(&last) {
                    true => self.take_turns(high, low, port.free_at),
                    false => self.take_turns(low, high, port.free_at),
                };
            }
            _ => self.arbitrate(members, port),
        }
        // A core continues while its write waits, and may reach something that ends the episode.
        for member in members {
            if member.time < self.end {
                self.grant(member, self.end);
            }
        }
    }

    /// Round robin between two cores. Whose turn it is lies in the host's program counter, so that
    /// its branch predictor can learn the pattern.
    #[inline(never)]
    fn take_turns(
        &mut self,
        first: &mut DecoupledCore,
        second: &mut DecoupledCore,
        mut free: Cycle,
    ) -> Option<Infallible> {
        loop {
            while first.time > second.time.max(free) {
                self.serve(second, &mut free)?;
            }
            self.serve(first, &mut free)?;
            while second.time > first.time.max(free) {
                self.serve(first, &mut free)?;
            }
            self.serve(second, &mut free)?;
        }
    }

    /// Grants a member's request as soon as the port is free, if that is before the end.
    #[inline(always)]
    fn serve(&mut self, member: &mut DecoupledCore, free: &mut Cycle) -> Option<()> {
        let now = member.time.max(*free);
        if now >= self.end {
            return None;
        }
        *free = now + u64::from(member.occupancy);
        self.grant(member, now);
        Some(())
    }

    #[inline(never)]
    fn arbitrate(&mut self, members: &mut [DecoupledCore], mut port: Port) {
        let mut times = [Cycle::MAX; crate::MAX_CORES];
        let mut indices = [0; crate::MAX_CORES];
        for (index, member) in members.iter().enumerate() {
            (times[member.core], indices[member.core]) = (member.time, index);
        }
        let times = &mut times[..self.machine.cores()];
        let mut now = port.free_at;
        while now < self.end {
            let asking =
                (times.iter()).rfold(0, |asking, &time| asking << 1 | u16::from(time <= now));
            let arbiter = &self.machine.fabric.arbiter;
            let winner =
                (arbiter.choose(&port, asking, now)).map(|core| &mut members[indices[core]]);
            match winner.filter(|winner| arbiter.fits(now, winner.occupancy.into())) {
                Some(winner) => {
                    port = Port {
                        free_at: now + u64::from(winner.occupancy),
                        last_winner: winner.core as u8,
                    };
                    self.grant(winner, now);
                    (times[winner.core], now) = (winner.time, port.free_at);
                }
                None => now = (times.iter().copied().fold(Cycle::MAX, Cycle::min)).max(now + 1),
            }
        }
    }

    /// Takes a member from its request, which is granted in cycle `now`, to its next.
    #[inline(always)]
    fn grant(&mut self, member: &mut DecoupledCore, now: Cycle) {
        let wait = (now - member.time) as u32;
        let then = member.take(self.table.after_wait(member.place, wait, self.machine));
        if then >= Transition::NEEDS_PATH {
            self.follow_paths(member, then);
        }
    }

    #[inline(always)]
    fn follow_paths(&mut self, member: &mut DecoupledCore, mut then: u16) {
        while then == Transition::NEEDS_PATH && member.time < self.end {
            let Some(&path) = member.log.paths.get(member.timed) else {
                std::hint::cold_path();
                let (start, cycles) = (self.table.place(member.place).next, self.end - member.time);
                let log = &mut member.log;
                if !(self.runner).extend(self.machine, member.core, log, start, cycles) {
                    then = Transition::STOPS;
                }
                continue;
            };
            member.timed += 1;
            let layout = &self.runner.layout;
            then = member.take((self.table).after_path(member.place, path, layout, self.machine));
        }
        if then == Transition::STOPS {
            self.end = self.end.min(member.time);
        }
    }
}
