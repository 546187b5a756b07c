//! A gliding core's fetches and beats, and the answers to them.

use vpil_isa::Size;

use super::automaton::{Ask, Label};
use super::course::Course;
use super::glider::Status;
use crate::Cycle;
use crate::fabric::{Action, Attempt, Beat, Request, Target};
use crate::pipeline::Lane;

impl Course<'_> {
    #[inline(never)]
    pub fn send_fetch(&mut self, lane: Lane, address: u32, pc: u32, time: Cycle) -> Label {
        let beat = Beat::new(address, Size::Word, Action::Fetch, false);
        let Attempt::Queued(target, port) = self.fabric.attempt(self.core, beat, time + 1) else {
            return Label::served(lane, 1, 0);
        };
        self.glider.status = Status::Entangled;
        self.processor.requests[lane as usize] = Some(Request {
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
        let moving = &self.glider.moving;
        let bank = moving.bank.expect("a shared beat has a route");
        self.queue(
            moving.next_beat(false),
            Target::Memory(bank),
            bank.port,
            posted,
        );
    }

    /// Sends any other beat. `None` if it ends in an error.
    #[inline(always)]
    pub fn send_beat(&mut self, posted: bool, time: Cycle) -> Option<Label> {
        let moving = &self.glider.moving;
        let beat = moving.next_beat(moving.bank.is_none() && self.setup.bit_banding);
        let near = (moving.bank).and_then(|bank| self.fabric.serve_near(self.core, bank, beat));
        let (cycles, value) = match near {
            Some(reply) => (reply.cycles, reply.value?),
            None => match self.fabric.attempt(self.core, beat, time + 1) {
                Attempt::Served(reply) => (reply.cycles + beat.action.turnaround(), reply.value?),
                Attempt::Gap(_) => return None,
                Attempt::Queued(target, port) => {
                    self.glider.status = Status::Entangled;
                    self.queue(beat, target, port, posted);
                    return Some(Label::ZERO);
                }
            },
        };
        let target = self.target(value);
        self.record(value);
        Some(Label::served(self.glider.moving.lane, cycles, target))
    }

    #[inline(always)]
    fn queue(&mut self, beat: Beat, target: Target, port: Option<u8>, posted: bool) {
        let moving = &self.glider.moving;
        self.processor.requests[moving.lane as usize] = Some(Request {
            beat,
            target,
            port,
            pc: moving.pc,
            posted,
        });
        if posted {
            self.record(0);
        }
    }

    /// Takes the answer to a request, unless that needs the whole processor.
    #[inline(always)]
    pub fn answer(&mut self, lane: Lane, cycles: u32, value: u32, awaited: bool) -> bool {
        let target = if awaited { self.target(value) } else { 0 };
        let next = self.follow(self.glider.at, Label::served(lane, cycles, target));
        let edge = &self.automaton.edges[next as usize];
        if matches!(edge.ask, Ask::Refuse) {
            return false;
        }
        self.processor.core.instructions += u64::from(edge.instructions);
        self.glider.at = next;
        if awaited {
            self.record(value);
        }
        true
    }

    #[inline(always)]
    fn target(&mut self, value: u32) -> u32 {
        (self.glider.moving).target(value, &mut self.processor.core.cpu, self.automaton)
    }

    #[inline(always)]
    fn record(&mut self, value: u32) {
        (self.glider.moving).record(value, &mut self.processor.core.cpu, self.automaton);
    }
}
