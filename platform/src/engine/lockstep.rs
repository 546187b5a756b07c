//! The lockstep engine, and the end of a cycle, which every engine shares: the arbiters grant the
//! cores' requests, and the cores' messages are delivered.

use super::members;
use crate::core::Processor;
use crate::memory::{Destination, RawGuard, Request};
use crate::timing::BusInterface;
use crate::{Machine, Stop};

impl Machine {
    /// Steps every core through the current cycle.
    pub(super) fn step_in_lockstep(&mut self) {
        for core in 0..self.cores() {
            self.step_once(core);
        }
        self.now += 1;
    }

    /// Steps one core through the current cycle. That step is final: it is never rolled back.
    pub(super) fn step_once(&mut self, core: usize) {
        self.fabric.private[core].begin_logs();
        self.tick(core);
    }

    pub(super) fn tick(&mut self, core: usize) {
        self.processors[core].tick(&self.setup, &mut self.decoder, &mut self.fabric);
    }

    /// Ends a cycle, once `now` has advanced. It grants the data phases that start at `now`, and
    /// delivers what the cores have put in their outboxes.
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
                for seen in outbox.hits {
                    let index = self.hits.partition_point(|other| other.at <= seen.at);
                    self.hits.insert(index, seen);
                }
            }
        }
        if event {
            self.send_event();
        }
        if reset {
            self.request_system_reset();
        }
        self.look_for_deadlock();
    }

    /// Grants the requests that need no port, and then at most one request for each port.
    pub(super) fn arbitrate(&mut self) {
        let mut asking = 0;
        for core in 0..self.cores() {
            let processor = &self.processors[core];
            if processor.core.time == self.now && processor.has_requests() {
                asking |= 1 << core;
                while let Some(bus) = self.bus_waiting_for(core, None) {
                    self.grant(core, bus);
                }
            }
        }
        let mut settled_ports = [0u64; 4];
        for core in members(asking) {
            for bus in Processor::SHARED_BUSES {
                let Some(Request {
                    port: Some(port), ..
                }) = self.processors[core].requests[bus as usize]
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
            .filter(|&core| self.bus_waiting_for(core, Some(port)).is_some())
            .fold(0, |mask, core| mask | 1 << core);
        let state = &self.fabric.ports[usize::from(port)];
        if let Some(core) = self.fabric.arbiter.choose(state, rivals, self.now)
            && let Some(bus) = self.bus_waiting_for(core, Some(port))
        {
            self.grant(core, bus);
        }
        if members(rivals).any(|core| self.bus_waiting_for(core, Some(port)).is_some()) {
            self.fabric.note(RawGuard::Unrepeatable);
        }
    }

    fn bus_waiting_for(&self, core: usize, port: Option<u8>) -> Option<BusInterface> {
        let requests = &self.processors[core].requests;
        Processor::SHARED_BUSES.into_iter().find(|&bus| {
            requests[bus as usize]
                .as_ref()
                .is_some_and(|it| it.port == port)
        })
    }

    /// Whether `store` goes to flash, and may not overtake `earlier`, which waits for another port.
    ///
    /// The core has one write buffer, so its writes leave in order (Cortex-M4 TRM, "Write buffer").
    /// Drivers rely on that: they set PG and store at once, also while DMA holds the peripherals.
    fn is_held_by(&self, store: &Request, earlier: &Request) -> bool {
        matches!(store.target, Destination::Device(_))
            && store.beat.action.writes()
            && earlier.beat.action.writes()
            && store.port != earlier.port
            && self.fabric.map.memory(store.beat.address).is_some()
    }

    #[inline]
    fn must_follow_system_write(&self, core: usize, request: &Request) -> bool {
        let earlier = &self.processors[core].requests[BusInterface::System as usize];
        earlier
            .as_ref()
            .is_some_and(|earlier| self.is_held_by(request, earlier))
    }

    /// Starts the data phase of the request that waits on a core's `bus`, unless it does not fit
    /// into the core's TDMA slot. Cores that have run ahead on data which it changes are rolled
    /// back first.
    pub(super) fn grant(&mut self, core: usize, bus: BusInterface) {
        let Some(request) = self.processors[core].requests[bus as usize] else {
            return;
        };
        if self.must_follow_system_write(core, &request) {
            return;
        }
        let beat = request.beat;
        let mut cycles = match request.target {
            Destination::Device(slot) => slot.cycles * beat.action.accesses(),
            Destination::Memory(bank) => {
                let reached = self.fabric.cores_reached(core, bank, beat.action);
                for other in members(reached & self.all_cores()) {
                    self.roll_back(other);
                }
                self.fabric.cost(core, bank, beat)
            }
        };
        if let Some(port) = request.port {
            if !self.fabric.arbiter.fits(self.now, cycles) {
                return;
            }
            // A device's own wait states are not part of the TDMA check, so they may overrun the
            // slot.
            if let Destination::Device(slot) = request.target {
                cycles += self.device_wait_states(slot) * beat.action.accesses();
            }
            self.fabric.occupy(port, core, self.now, cycles);
        }
        let plain = matches!(request.target, Destination::Memory(bank) if !bank.cached);
        if !plain || beat.action.exclusive() || !self.shortcuts.blocks_reach_ports(&self.fabric) {
            self.heat(core);
        }
        self.processors[core].requests[bus as usize] = None;
        self.grant_bus(core, bus, cycles + beat.action.turnaround());
        match request.target {
            Destination::Device(_) => self.device_accesses.push((core, request)),
            Destination::Memory(bank) => {
                let reply = self.fabric.transact(core, bank, beat, cycles);
                self.answer(core, &request, reply);
            }
        }
        let held = self.processors[core].requests[BusInterface::CodeData as usize];
        if bus == BusInterface::System && held.is_some_and(|it| self.is_held_by(&it, &request)) {
            self.grant(core, BusInterface::CodeData);
        }
    }

    pub(crate) fn all_cores(&self) -> u16 {
        u16::MAX >> (16 - self.cores())
    }
}
