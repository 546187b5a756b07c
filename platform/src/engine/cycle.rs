//! The parts of a cycle in which cores meet devices and each other. Both engines share them.

use super::members;
use crate::fabric::{Beat, DeviceSlot, Reliance, Reply, Request, Target};
use crate::pipeline::Lane;
use crate::processor::Processor;
use crate::{Context, Device, DeviceError, DeviceId, Machine, Signal, Stop};

impl Machine {
    /// Fires the events that are due, then starts the data phases on devices.
    pub(crate) fn begin_cycle(&mut self) {
        while let Some(event) = self.events.pop_due(self.now) {
            self.call_device(event.device, 0, |device, context| {
                device.event(event.token, context);
            });
        }
        for index in 0..self.device_accesses.len() {
            let (core, request) = self.device_accesses[index];
            if let Target::Device(slot) = request.target {
                let reply = self.serve_device(core, slot, &request);
                self.answer(core, &request, reply);
            }
        }
        self.device_accesses.clear();
    }

    /// With `now` moved on: grants the data phases that start then, and delivers what cores sent.
    pub(crate) fn end_cycle(&mut self) {
        self.arbitrate();
        let (mut event, mut reset) = (false, false);
        for Processor { core, .. } in &mut self.processors {
            if core.time == self.now && !core.outbox.is_empty() {
                let outbox = std::mem::take(&mut core.outbox);
                event |= outbox.event;
                reset |= outbox.reset;
                self.stops.extend(outbox.trace.map(Stop::Trace));
                self.stops.extend(outbox.stop);
                for seen in outbox.sightings {
                    let index = self.sightings.partition_point(|other| other.at <= seen.at);
                    self.sightings.insert(index, seen);
                }
            }
        }
        if event {
            for core in 0..self.cores() {
                self.align(core);
                self.processors[core].core.cpu.event = true;
            }
        }
        if reset {
            self.align_all();
            // The description's check has made sure that the vector table lies in memory.
            let _ = self.reset();
        }
        self.look_for_deadlock();
    }

    pub(super) fn arbitrate(&mut self) {
        let mut asking = 0;
        for core in 0..self.cores() {
            let processor = &self.processors[core];
            if processor.core.time == self.now && processor.has_requests() {
                asking |= 1 << core;
                while let Some(lane) = self.lane_waiting_for(core, None) {
                    self.grant(core, lane);
                }
            }
        }
        let mut settled_ports = [0u64; 4];
        for core in members(asking) {
            for lane in Processor::SHARED_LANES {
                let Some(Request {
                    port: Some(port), ..
                }) = self.processors[core].requests[lane as usize]
                else {
                    continue;
                };
                let (word, bit) = (&mut settled_ports[usize::from(port / 64)], 1 << (port % 64));
                if *word & bit == 0 {
                    *word |= bit;
                    self.arbitrate_port(port, asking);
                }
            }
        }
    }

    fn arbitrate_port(&mut self, port: u8, asking: u16) {
        let rivals = members(asking)
            .filter(|&core| self.lane_waiting_for(core, Some(port)).is_some())
            .fold(0, |mask, core| mask | 1 << core);
        let state = &self.fabric.ports[usize::from(port)];
        if let Some(core) = self.fabric.arbiter.choose(state, rivals, self.now)
            && let Some(lane) = self.lane_waiting_for(core, Some(port))
        {
            self.grant(core, lane);
        }
        if members(rivals).any(|core| self.lane_waiting_for(core, Some(port)).is_some()) {
            self.fabric.note(Reliance::Unrepeatable);
        }
    }

    fn lane_waiting_for(&self, core: usize, port: Option<u8>) -> Option<Lane> {
        let requests = &self.processors[core].requests;
        Processor::SHARED_LANES.into_iter().find(|&lane| {
            requests[lane as usize]
                .as_ref()
                .is_some_and(|it| it.port == port)
        })
    }

    pub(super) fn grant(&mut self, core: usize, lane: Lane) {
        let Some(request) = self.processors[core].requests[lane as usize] else {
            return;
        };
        let beat = request.beat;
        let mut cycles = match request.target {
            Target::Device(slot) => slot.cycles * beat.action.accesses(),
            Target::Memory(bank) => {
                let reached = self.fabric.cores_reached(core, bank, beat.action);
                for other in members(reached & self.all_cores()) {
                    self.go_back(other);
                }
                self.fabric.cost(core, bank, beat)
            }
        };
        if let Some(port) = request.port {
            if !self.fabric.arbiter.fits(self.now, cycles) {
                return;
            }
            // A TDMA slot knows nothing of these, so they may reach beyond it.
            if let Target::Device(slot) = request.target {
                cycles += self.devices[slot.id.0].wait_states(slot.offset) * beat.action.accesses();
            }
            self.fabric.occupy(port, core, self.now, cycles);
        }
        let plain = matches!(request.target, Target::Memory(bank) if !bank.cached);
        if !plain || beat.action.exclusive() || !self.shortcuts.blocks_reach_ports(&self.fabric) {
            self.heat(core);
        }
        self.processors[core].requests[lane as usize] = None;
        self.grant_lane(core, lane, cycles + beat.action.turnaround());
        match request.target {
            Target::Device(_) => self.device_accesses.push((core, request)),
            Target::Memory(bank) => {
                let reply = self.fabric.transact(core, bank, beat, cycles);
                self.answer(core, &request, reply);
            }
        }
    }

    fn serve_device(&mut self, core: usize, slot: DeviceSlot, request: &Request) -> Reply {
        let (result, steady) = self.access_device(core, slot, request.beat);
        self.fabric.changes += u64::from(!steady || result.is_err());
        let (pc, address) = (request.pc, request.beat.address);
        let value = result.as_ref().ok().copied();
        match result {
            Ok(_) | Err(DeviceError::Bus) => {}
            Err(DeviceError::Misuse(cause)) => self.stops.push_back(Stop::Misuse {
                core,
                pc,
                address,
                cause,
            }),
            Err(DeviceError::Unmodelled(what)) => self.stops.push_back(Stop::Gap {
                core,
                pc,
                address,
                what,
            }),
        }
        Reply {
            cycles: slot.cycles,
            value,
            eventful: !steady,
        }
    }

    /// The beat's answer, and whether it was a steady read.
    pub(crate) fn access_device(
        &mut self,
        core: usize,
        slot: DeviceSlot,
        Beat { size, action, .. }: Beat,
    ) -> (Result<u32, DeviceError>, bool) {
        let (result, steady) = self.call_device(slot.id, core, |device, context| {
            let old = match action.reads() {
                true => device.read(slot.offset, size, context)? & size.mask(),
                false => 0,
            };
            let (answer, written) = action.apply(old);
            if let Some(value) = written {
                device.write(slot.offset, size, value, context)?;
            }
            Ok(answer)
        });
        (result, steady && !action.writes())
    }

    /// Calls a device and carries out what it asks for. Also says whether it declared itself steady.
    pub(crate) fn call_device<R>(
        &mut self,
        id: DeviceId,
        core: usize,
        call: impl FnOnce(&mut dyn Device, &mut Context) -> R,
    ) -> (R, bool) {
        let mut effects = std::mem::take(&mut self.effects);
        let mut context = Context::new(self.now, core, id, &mut self.events, &mut effects);
        let result = call(&mut *self.devices[id.0], &mut context);
        for signal in effects.signals.drain(..) {
            let (Signal::Pulse { cores, .. } | Signal::Level { cores, .. }) = signal;
            for core in members(cores & self.all_cores()) {
                self.align(core);
                let cpu = &mut self.processors[core].core.cpu;
                match signal {
                    Signal::Pulse { irq, .. } => cpu.pulse_irq(irq),
                    Signal::Level { irq, high, .. } => cpu.set_irq_level(irq, high),
                }
                self.processors[core].core.note_pending();
            }
        }
        if let Some(mode) = effects.flash.take() {
            self.fabric.configure_flash(mode);
        }
        if std::mem::take(&mut effects.wants_host) {
            self.stops.push_back(Stop::Device(id));
        }
        if let Some(hz) = effects.clock_hz.take() {
            self.clock.change(self.now, hz);
        }
        let steady = std::mem::take(&mut effects.steady);
        self.fabric.changes += u64::from(std::mem::take(&mut effects.counted));
        let transfer = effects.transfer.take();
        self.effects = effects;
        if let Some(transfer) = transfer {
            self.serve_master(id, transfer);
        }
        (result, steady)
    }

    fn all_cores(&self) -> u16 {
        u16::MAX >> (16 - self.cores())
    }
}
