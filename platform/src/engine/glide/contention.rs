//! The machine's cycle, cut down to what gliding cores need that contend for uncached memory.

use super::super::members;
use super::glider::Status;
use crate::fabric::{Action, Request, Target};
use crate::pipeline::Lane;
use crate::{Cycle, MAX_CORES, Machine};

/// The loop gives way now and then, so that a convoy can form and spinning can be looked for.
const SHORTEST_RUN: Cycle = 32;
const LONGEST_RUN: Cycle = 512;

/// Where the cores stand.
struct Field {
    /// The next cycle of each core; never, for one that is dormant.
    times: [Cycle; MAX_CORES],
    /// The gliding cores with no request.
    free: u16,
    /// Those with one that is plain.
    asking: u16,
}

impl Field {
    #[inline(always)]
    fn place(&mut self, core: usize, time: Cycle, status: Status) {
        self.times[core % MAX_CORES] = time;
        let put = |mask: u16, member: bool| mask & !(1 << core) | u16::from(member) << core;
        self.free = put(self.free, status == Status::Free);
        self.asking = put(self.asking, matches!(status, Status::Plain(_)));
    }

    /// The earliest time, and the cores that stand there.
    #[inline(always)]
    fn next(&self, cores: usize) -> (Cycle, u16) {
        if cores == 2 {
            let now = self.times[0].min(self.times[1]);
            let due = |core: usize| u16::from(self.times[core] == now) << core;
            return (now, due(0) | due(1));
        }
        let times = &self.times[..cores];
        let now = times.iter().copied().fold(Cycle::MAX, Cycle::min);
        let due = (times.iter()).rfold(0, |due, &time| due << 1 | u16::from(time == now));
        (now, due)
    }
}

impl Machine {
    /// With all cores past the cycle `now`: goes on while only gliding cores with plain requests
    /// are due, and moves `now` to the first cycle that needs more.
    pub(in crate::engine) fn contend(&mut self, limit: Cycle) {
        let mut field = Field {
            times: [Cycle::MAX; MAX_CORES],
            free: 0,
            asking: 0,
        };
        let cores = self.cores();
        for core in 0..cores {
            let time = self.processors[core].core.time;
            if time > self.now {
                field.place(core, time, self.shortcuts.gliding.gliders[core].status);
            }
        }
        let convoy = self.shortcuts.gliding.convoys.next;
        let end = limit.min(convoy.clamp(self.now + SHORTEST_RUN, self.now + LONGEST_RUN));
        let heats = !self.shortcuts.blocks_reach_ports(&self.fabric);
        loop {
            let (now, due) = field.next(cores);
            self.now = now.min(limit);
            if now >= end || due & !(field.free | field.asking) != 0 {
                return;
            }
            let mut asking = due & field.asking;
            while asking != 0 {
                let (port, _) = self.plain_request(asking.trailing_zeros() as usize);
                let mut rivals = asking & asking.wrapping_neg();
                for core in members(asking & !rivals) {
                    rivals |= u16::from(self.plain_request(core).0 == port) << core;
                }
                asking &= !rivals;
                let state = &self.fabric.ports[usize::from(port)];
                if let Some(core) = self.fabric.arbiter.choose(state, rivals, now) {
                    self.grant_plain(core, heats);
                }
            }
            for core in members(due) {
                let mut course = self.course(core);
                let waits = matches!(course.glider.status, Status::Plain(_));
                if !(waits && now < course.processor.core.systick_due() && course.stall()) {
                    self.glide(core, limit);
                }
                let status = self.shortcuts.gliding.gliders[core].status;
                field.place(core, self.processors[core].core.time, status);
            }
        }
    }

    #[inline(always)]
    fn plain_request(&self, core: usize) -> (u8, Lane) {
        let Status::Plain(lane) = self.shortcuts.gliding.gliders[core].status else {
            unreachable!("only cores with a plain request are asked for it");
        };
        let request = self.processors[core].requests[lane as usize].as_ref();
        (request.and_then(|it| it.port).unwrap_or(0), lane)
    }

    #[inline(always)]
    fn grant_plain(&mut self, core: usize, heats: bool) {
        let (port, lane) = self.plain_request(core);
        let slot = &mut self.processors[core].requests[lane as usize];
        let Some(Request {
            beat,
            target: Target::Memory(bank),
            posted,
            ..
        }) = *slot
        else {
            unreachable!("a plain request is one for a memory");
        };
        let (fabric, cycles) = (&mut self.fabric, bank.cycles(beat.size.bytes()));
        if !fabric.arbiter.fits(self.now, cycles) {
            return;
        }
        fabric.occupy(port, core, self.now, cycles);
        let reply = match beat.action {
            Action::Read => fabric.move_data(bank, beat, cycles),
            _ => fabric.transact(core, bank, beat, cycles),
        };
        if heats {
            (self.shortcuts.gliding).heat(core, self.processors[core].core.instructions);
        }
        let mut course = self.course(core);
        if course.answer(lane, cycles, reply.value.unwrap_or(0), !posted) {
            course.processor.requests[lane as usize] = None;
            course.glider.status = Status::Free;
        } else if let Some(request) = course.processor.requests[lane as usize].take() {
            course.glider.granted[lane as usize] = cycles;
            course.leave();
            course.processor.answer(&request, reply, course.setup);
        }
    }
}
