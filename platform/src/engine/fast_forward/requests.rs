//! Sends the fetches and data beats of a core in fast-forward mode, and takes their answers.

use vpil_isa::Size;

use super::automaton::{Label, Query};
use super::cursor::RequestStatus;
use super::walker::Walker;
use crate::Cycle;
use crate::memory::{Action, Attempt, Beat, Destination, Request};
use crate::timing::BusInterface;

impl Walker<'_> {
    #[inline(never)]
    pub fn send_fetch(&mut self, bus: BusInterface, address: u32, pc: u32, time: Cycle) -> Label {
        let beat = Beat::new(address, Size::Word, Action::Fetch, false);
        let Attempt::Queued(target, port) = self.fabric.attempt(self.core, beat, time + 1) else {
            return Label::served(bus, 1, 0);
        };
        self.cursor.status = RequestStatus::General;
        self.processor.requests[bus as usize] = Some(Request {
            beat,
            target,
            port,
            pc,
            posted: false,
        });
        Label::ZERO
    }

    /// Sends the next beat to an uncached memory behind an arbiter.
    #[inline(always)]
    pub fn send_shared(&mut self, posted: bool) {
        let pending = &self.cursor.pending;
        let bank = pending.bank.expect("a shared beat has a route");
        self.queue(
            pending.next_beat(false),
            Destination::Memory(bank),
            bank.port,
            posted,
        );
    }

    /// Sends any other beat. `None` if it ends in an error.
    #[inline(always)]
    pub fn send_beat(&mut self, posted: bool, time: Cycle) -> Option<Label> {
        let pending = &self.cursor.pending;
        let beat = pending.next_beat(pending.bank.is_none() && self.setup.bit_banding);
        let near = (pending.bank).and_then(|bank| self.fabric.serve_near(self.core, bank, beat));
        let (cycles, value) = match near {
            Some(reply) => (reply.cycles, reply.value?),
            None => match self.fabric.attempt(self.core, beat, time + 1) {
                Attempt::Served(reply) => (reply.cycles + beat.action.turnaround(), reply.value?),
                Attempt::Gap(_) => return None,
                Attempt::Queued(target, port) => {
                    self.cursor.status = RequestStatus::General;
                    self.queue(beat, target, port, posted);
                    return Some(Label::ZERO);
                }
            },
        };
        let target = self.target(value);
        self.record(value);
        Some(Label::served(self.cursor.pending.bus, cycles, target))
    }

    #[inline(always)]
    fn queue(&mut self, beat: Beat, target: Destination, port: Option<u8>, posted: bool) {
        let pending = &self.cursor.pending;
        self.processor.requests[pending.bus as usize] = Some(Request {
            beat,
            target,
            port,
            pc: pending.pc,
            posted,
        });
        if posted {
            self.record(0);
        }
    }

    /// Takes the answer to a request, unless that needs the whole processor.
    #[inline(always)]
    pub fn answer(&mut self, bus: BusInterface, cycles: u32, value: u32, awaited: bool) -> bool {
        let target = if awaited { self.target(value) } else { 0 };
        let next = self.follow(self.cursor.at, Label::served(bus, cycles, target));
        let edge = &self.automaton.edges[next as usize];
        if matches!(edge.query, Query::Refuse) {
            return false;
        }
        self.processor.core.instructions += u64::from(edge.instructions);
        self.cursor.at = next;
        if awaited {
            self.record(value);
        }
        true
    }

    #[inline(always)]
    fn target(&mut self, value: u32) -> u32 {
        (self.cursor.pending).target(value, &mut self.processor.core.cpu, self.automaton)
    }

    #[inline(always)]
    fn record(&mut self, value: u32) {
        (self.cursor.pending).record(value, &mut self.processor.core.cpu, self.automaton);
    }
}
