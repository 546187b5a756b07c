//! A reduced form of the machine's cycle, for cores in fast-forward mode that contend for uncached
//! memory. It grants their requests without returning to the scheduler.

use super::cursor::RequestStatus;
use crate::engine::members;
use crate::memory::{Action, Destination, Request};
use crate::timing::BusInterface;
use crate::{Cycle, MAX_CORES, Machine};

/// The loop returns now and then, so that the scheduler can try decoupled execution and look for
/// idle loops.
const MIN_RUN: Cycle = 32;
const MAX_RUN: Cycle = 512;

/// The local time and the requests of each core.
struct CoreTimes {
    /// The next cycle of each core; never, for one that is dormant.
    times: [Cycle; MAX_CORES],
    /// The cores in fast-forward mode that have no request.
    free: u16,
    /// The cores in fast-forward mode that have a plain request.
    asking: u16,
}

impl CoreTimes {
    #[inline(always)]
    fn place(&mut self, core: usize, time: Cycle, status: RequestStatus) {
        self.times[core % MAX_CORES] = time;
        let put = |mask: u16, member: bool| mask & !(1 << core) | u16::from(member) << core;
        self.free = put(self.free, status == RequestStatus::Free);
        self.asking = put(self.asking, matches!(status, RequestStatus::Plain(_)));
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
    /// Runs for as long as the only cores due are in fast-forward mode, with plain requests or
    /// none. All cores must be past the cycle `now`, which moves to the first cycle that needs the
    /// scheduler.
    pub(in crate::engine) fn contend(&mut self, limit: Cycle) {
        let mut clocks = CoreTimes {
            times: [Cycle::MAX; MAX_CORES],
            free: 0,
            asking: 0,
        };
        let cores = self.cores();
        for core in 0..cores {
            let time = self.processors[core].core.time;
            if time > self.now {
                clocks.place(core, time, self.shortcuts.fast_forward.cursors[core].status);
            }
        }
        let next_episode = self.shortcuts.fast_forward.decoupling.next;
        let end = limit.min(next_episode.clamp(self.now + MIN_RUN, self.now + MAX_RUN));
        let heats = !self.shortcuts.blocks_reach_ports(&self.fabric);
        loop {
            let (now, due) = clocks.next(cores);
            self.now = now.min(limit);
            if now >= end || due & !(clocks.free | clocks.asking) != 0 {
                return;
            }
            let mut asking = due & clocks.asking;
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
                let mut walker = self.walker(core);
                let waits = matches!(walker.cursor.status, RequestStatus::Plain(_));
                if !(waits && now < walker.processor.core.timer_due() && walker.stall()) {
                    self.walk(core, limit);
                }
                let status = self.shortcuts.fast_forward.cursors[core].status;
                clocks.place(core, self.processors[core].core.time, status);
            }
        }
    }

    #[inline(always)]
    fn plain_request(&self, core: usize) -> (u8, BusInterface) {
        let RequestStatus::Plain(bus) = self.shortcuts.fast_forward.cursors[core].status else {
            unreachable!("only cores with a plain request are asked for it");
        };
        let request = self.processors[core].requests[bus as usize].as_ref();
        (request.and_then(|it| it.port).unwrap_or(0), bus)
    }

    #[inline(always)]
    fn grant_plain(&mut self, core: usize, heats: bool) {
        let (port, bus) = self.plain_request(core);
        let slot = &mut self.processors[core].requests[bus as usize];
        let Some(Request {
            beat,
            target: Destination::Memory(bank),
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
            (self.shortcuts.fast_forward).heat(core, self.processors[core].core.instructions);
        }
        let mut walker = self.walker(core);
        if walker.answer(bus, cycles, reply.value.unwrap_or(0), !posted) {
            walker.processor.requests[bus as usize] = None;
            walker.cursor.status = RequestStatus::Free;
        } else if let Some(request) = walker.processor.requests[bus as usize].take() {
            walker.cursor.granted[bus as usize] = cycles;
            walker.leave();
            walker.processor.answer(&request, reply, walker.setup);
        }
    }
}
