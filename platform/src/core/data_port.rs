//! Takes the pipeline's transfers to the memory system, and their answers back.

use vpil_isa::{AccessKind, Fault, Size, Stage};

use super::private_bus::{Refused, writes_counter};
use super::{Core, Mode, Processor, Setup};
use crate::memory::{Action, Attempt, Beat, Fabric, Reply, Request};
use crate::timing::{BusInterface, DataRequest, Disabled, Outcome};
use crate::{EXTERNAL_PRIVATE_BUS, Stop};

impl Core {
    /// The address phase of the transfer's next beat, if there is a transfer.
    #[inline]
    pub(super) fn data_request(&self, setup: &Setup, disabled: Disabled) -> Option<DataRequest> {
        let transfer = self.transfer.as_ref()?;
        let bus = setup.rules.bus(transfer.next_address(), true);
        let access = transfer.access;
        let exclusive = access.kind == AccessKind::Exclusive;
        Some(DataRequest {
            locked: transfer.started() && access.address & (access.size.bytes() - 1) != 0,
            ..DataRequest::new(bus, transfer.write, exclusive, &setup.rules, disabled)
        })
    }

    fn report_gap(&mut self, address: u32, what: &str) {
        self.report(Stop::Gap {
            core: self.index,
            pc: self.cpu.regs.pc(),
            address,
            what: what.to_owned(),
        });
    }
}

impl Processor {
    /// The core's buses on which a beat can wait for the interconnect.
    pub const SHARED_BUSES: [BusInterface; 3] = [
        BusInterface::CodeData,
        BusInterface::System,
        BusInterface::Code,
    ];

    #[inline]
    pub(super) fn send_fetch(&mut self, bus: BusInterface, address: u32, fabric: &mut Fabric) {
        let beat = Beat {
            address,
            size: Size::Word,
            action: Action::Fetch,
        };
        match self.attempt(beat, fabric) {
            Attempt::Queued(target, port) => self.queue(bus, beat, target, port, false),
            Attempt::Served(reply) => self.fetched(bus, reply),
            Attempt::Gap(_) => self.fetched(bus, Reply::ERROR),
        }
    }

    /// Offers a beat to the memory system. Flash that is busy stalls the core before the data phase.
    #[inline]
    fn attempt(&mut self, beat: Beat, fabric: &mut Fabric) -> Attempt {
        let mut start = self.core.time + 1;
        if let Some(until) = fabric.flash_stall(beat.address, start) {
            self.core.stall(until);
            start = until;
        }
        fabric.attempt(self.core.index, beat, start)
    }

    fn fetched(&mut self, bus: BusInterface, reply: Reply) {
        self.pipeline.grant(bus, reply.cycles);
        self.pipeline.answer_fetch(reply.value);
    }

    fn queue(
        &mut self,
        bus: BusInterface,
        beat: Beat,
        target: crate::memory::Destination,
        port: Option<u8>,
        posted: bool,
    ) {
        self.requests[bus as usize] = Some(Request {
            beat,
            target,
            port,
            pc: self.core.cpu.regs.pc(),
            posted,
        });
    }

    #[inline]
    pub(super) fn send_data(&mut self, bus: BusInterface, setup: &Setup, fabric: &mut Fabric) {
        let Some(transfer) = &self.core.transfer else {
            return;
        };
        let beat = transfer.next_beat(setup.bit_banding);
        let is_refused =
            !transfer.access.privileged && EXTERNAL_PRIVATE_BUS.contains(&beat.address);
        let is_last = transfer.finishing();
        self.core.compare_data(beat);
        if bus == BusInterface::Private {
            self.pipeline.grant(bus, 1);
            self.private_beat = Some(beat);
            return;
        }
        let attempt = match is_refused {
            true => Attempt::Served(Reply::ERROR),
            false => self.attempt(beat, fabric),
        };
        let reply = match attempt {
            Attempt::Served(reply) => reply,
            Attempt::Gap(index) => {
                self.core
                    .report_gap(beat.address, fabric.map.gap_name(index));
                Reply::ERROR
            }
            Attempt::Queued(target, port) => {
                let posted = self.pipeline.data_posted() && is_last;
                self.queue(bus, beat, target, port, posted);
                if posted {
                    self.beat_ended(Some(0), setup);
                }
                return;
            }
        };
        self.pipeline
            .grant(bus, reply.cycles + beat.action.turnaround());
        self.core.watch_access(beat, reply);
        self.beat_ended(reply.value, setup);
    }

    /// Answers a request that has had its turn. Its data phase has been granted already.
    pub fn answer(&mut self, request: &Request, reply: Reply, setup: &Setup) {
        if request.beat.action == Action::Fetch {
            return self.pipeline.answer_fetch(reply.value);
        }
        self.core.watch_access(request.beat, reply);
        if !request.posted {
            self.beat_ended(reply.value, setup);
        } else if reply.value.is_none() {
            let fault = Fault::ImpreciseBusError(request.beat.address);
            self.core.cpu.raise(fault);
        }
    }

    /// Carries out the data phase of an access to the core's own registers.
    pub(super) fn serve_private(&mut self, beat: Beat, setup: &Setup) {
        let core = &mut self.core;
        let privileged = core
            .transfer
            .as_ref()
            .is_some_and(|it| it.access.privileged);
        let answer = match privileged {
            true if writes_counter(beat) => {
                self.counter_write = Some(beat);
                Ok(0)
            }
            true => core.access_private(beat),
            false => core.access_unprivileged(beat),
        };
        let value = match answer {
            Ok(value) => Some(value),
            Err(Refused::Unmodelled(what)) => {
                core.report_gap(beat.address, what);
                None
            }
            Err(Refused::BusError) => None,
        };
        if core.watched() {
            core.spin.disturb();
        }
        self.follow_actlr();
        self.beat_ended(value, setup);
    }

    fn beat_ended(&mut self, answer: Option<u32>, setup: &Setup) {
        let core = &mut self.core;
        let Some(transfer) = &mut core.transfer else {
            return;
        };
        let first = !transfer.started();
        transfer.record(answer);
        let finished = transfer.finished();
        let sequencing = core.mode == Mode::Sequencing;
        if sequencing && core.cpu.stage() == Some(Stage::PopFrame) {
            if !finished && core.exception_recognised() && core.cpu.can_tail_chain() {
                core.transfer = None;
                core.cpu.tail_chain();
                return self.pipeline.transfer_done(Outcome::Leave);
            }
            if let Some(return_address) = answer.filter(|_| first) {
                self.pipeline.aim(return_address);
            }
        }
        if !finished && core.interrupt_transfer(setup, self.pipeline.disabled()) {
            self.pipeline.transfer_done(Outcome::Leave);
        } else if !finished {
            if let Some(request) = core.data_request(setup, self.pipeline.disabled()) {
                self.pipeline.present(request);
            }
        } else if let Some(mut transfer) = core.transfer.take() {
            let outcome = if sequencing {
                core.finish_stage(&mut transfer);
                Outcome::Next
            } else {
                core.finish_with(&mut transfer)
            };
            self.pipeline.transfer_done(outcome);
        }
    }
}
