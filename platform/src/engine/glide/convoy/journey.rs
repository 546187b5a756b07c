//! The timing of a convoy: the port is granted in order of cycle, as the arbiter decides.

use std::convert::Infallible;

use super::hop::{Hop, HopId, PlaceId};
use super::timetable::Timetable;
use super::trace::{Trace, Tracer};
use crate::engine::tally::Tally;
use crate::fabric::Port;
use crate::{Cycle, Machine};

/// One core of a convoy.
#[derive(Default)]
pub struct Member {
    pub core: usize,
    /// The cycle of its request, unless that is the end of the convoy or later.
    pub time: Cycle,
    pub place: PlaceId,
    occupancy: u16,
    pub counts: Tally,
    pub hops: Vec<HopId>,
    pub trace: Trace,
    /// How many of its paths have been timed.
    pub timed: usize,
    /// After the end, the cycle and length of its last data phases, the latest first.
    pub grants: Vec<(Cycle, u16)>,
}

impl Member {
    #[inline(always)]
    fn take(&mut self, (id, hop): (HopId, Hop)) -> u16 {
        self.time += u64::from(hop.cycles);
        (self.place, self.occupancy) = (hop.to, hop.then);
        self.counts = self.counts.plus(hop.counts);
        self.hops.push(id);
        hop.then
    }
}

pub struct Journey<'a> {
    pub machine: &'a mut Machine,
    pub table: &'a mut Timetable,
    pub tracer: &'a mut Tracer,
    /// The first cycle that is not the convoy's. It can only come nearer.
    pub end: Cycle,
}

impl Journey<'_> {
    /// Times all members up to the end. The grants of the current cycle have been made.
    pub fn run(&mut self, members: &mut [Member]) {
        for member in &mut *members {
            self.follow_paths(member, Hop::NEEDS_PATH);
        }
        let mut port = self.machine.fabric.ports[usize::from(self.tracer.layout.port)];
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
        // A core goes on while its write waits, and may come to something that ends the convoy.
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
        first: &mut Member,
        second: &mut Member,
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
    fn serve(&mut self, member: &mut Member, free: &mut Cycle) -> Option<()> {
        let now = member.time.max(*free);
        if now >= self.end {
            return None;
        }
        *free = now + u64::from(member.occupancy);
        self.grant(member, now);
        Some(())
    }

    #[inline(never)]
    fn arbitrate(&mut self, members: &mut [Member], mut port: Port) {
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
    fn grant(&mut self, member: &mut Member, now: Cycle) {
        let wait = (now - member.time) as u32;
        let then = member.take(self.table.after_wait(member.place, wait, self.machine));
        if then >= Hop::NEEDS_PATH {
            self.follow_paths(member, then);
        }
    }

    #[inline(always)]
    fn follow_paths(&mut self, member: &mut Member, mut then: u16) {
        while then == Hop::NEEDS_PATH && member.time < self.end {
            let Some(&path) = member.trace.paths.get(member.timed) else {
                std::hint::cold_path();
                let (start, cycles) = (self.table.place(member.place).next, self.end - member.time);
                let trace = &mut member.trace;
                if !(self.tracer).extend(self.machine, member.core, trace, start, cycles) {
                    then = Hop::STOPS;
                }
                continue;
            };
            member.timed += 1;
            let layout = &self.tracer.layout;
            then = member.take((self.table).after_path(member.place, path, layout, self.machine));
        }
        if then == Hop::STOPS {
            self.end = self.end.min(member.time);
        }
    }
}
