//! Carries changes along the nets, fires the events of clocks, and gives the host its ends of nets.
//!
//! The problem: a timer that makes PWM changes a net several times in each period, and stopping the
//! cores for each change would be slow. So an event that no core can notice is *deferred*. It stays
//! in the queue past its time, and fires when something next looks: an access, an immediate event,
//! or the end of a run.
//!
//! The invariant: before any device is called, every event of a clock up to that instant has fired,
//! in the order of time, and every change has been delivered. So devices cannot tell that an event
//! was deferred, and no result depends on the engine or on how a run is cut into calls.

use crate::device::{NetAction, SampleRequest};
use crate::net::{Change, Interest, NetId, Netlist, Value};
use crate::replay::HostInput;
use crate::{Cycle, DeviceError, DeviceId, Machine, Port, Signal, Tick};

/// More changes than this in one instant can only be devices that drive each other in a ring.
const MAX_CHANGES: u32 = 100_000;

/// A new value on a net that the host [probes](Machine::probe_net).
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct NetChange {
    /// When.
    pub at: Tick,
    /// Where.
    pub net: NetId,
    /// What the net carries since.
    pub value: Value,
}

/// A write to a register that the host [watches](Machine::watch_register).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct RegisterWrite {
    /// The cycle after the first of its data phase.
    pub at: Cycle,
    /// The register's address.
    pub address: u32,
    /// What the register holds since.
    pub value: u32,
    /// The core and the instruction that wrote it, unless a DMA transfer or a debugger did.
    pub writer: Option<(usize, u32)>,
}

/// What is logged for the host.
#[derive(Clone, Debug, Default)]
pub(crate) struct Probes {
    pub changes: Vec<NetChange>,
    pub registers: Vec<u32>,
    pub writes: Vec<RegisterWrite>,
}

impl Machine {
    /// The tick at which devices act in the current cycle.
    #[inline]
    pub(crate) fn current_tick(&self) -> Tick {
        self.clock.speed().tick_at(self.now)
    }

    /// Fires every event of a clock that is due, and carries out all that follows.
    #[inline]
    pub(crate) fn settle(&mut self) {
        let now = self.current_tick();
        if self.events.clocked.is_due(now) || self.has_unfinished_effects() {
            self.settle_until(now, true);
        }
    }

    #[inline]
    fn has_unfinished_effects(&self) -> bool {
        let effects = &self.effects;
        !effects.nets.is_empty() || !effects.unsettled.is_empty() || effects.transfer.is_some()
    }

    /// Carries out what devices have asked for, and fires the deferred events that are due. The
    /// immediate ones are left to their cycle, since the host may yet act before it.
    #[inline]
    pub(crate) fn settle_deferred(&mut self) {
        let now = self.current_tick();
        if self.events.clocked.is_due(now) || self.has_unfinished_effects() {
            self.settle_until(now, false);
            self.report_failure();
        }
    }

    fn settle_until(&mut self, now: Tick, with_immediate: bool) {
        self.propagate(now);
        let (mut instant, mut steps) = (now, 0);
        loop {
            let until = match with_immediate {
                true => now,
                false => now.min(self.events.clocked.last_deferred_tick()),
            };
            let (device, tick) = if let Some(event) = self.events.clocked.pop_due(until) {
                self.invoke(event.device, 0, event.tick, |it, context| {
                    it.event(event.token, context)
                });
                (event.device, event.tick)
            } else if let Some(device) = self.effects.unsettled.pop() {
                self.invoke(device, 0, now, |it, context| it.settled(context));
                (device, now)
            } else if let Some((master, transfer)) = self.effects.transfer.take() {
                self.serve_master(master, transfer);
                (master, now)
            } else {
                return;
            };
            self.propagate(tick);
            steps = if std::mem::replace(&mut instant, tick) == tick {
                steps + 1
            } else {
                0
            };
            if steps > MAX_CHANGES {
                self.events.cancel(|other, _| other == device);
                self.effects.unsettled.clear();
                return self.fail_for_oscillation(device, "a device's events");
            }
        }
    }

    /// Carries out what devices have done to nets, and what others do in answer.
    #[inline]
    fn propagate(&mut self, tick: Tick) {
        let mut steps = 0;
        while let Some((port, action)) = self.effects.nets.pop_front() {
            let net = self.nets.net_of(port);
            match action {
                NetAction::Drive(value) => {
                    if let Some(old) = self.nets.drive(port, value, tick) {
                        self.deliver(net, old, tick);
                    }
                }
                NetAction::Listen(interest) => {
                    self.nets.set_interest(port, interest);
                    self.spread_interest(net, tick);
                }
                NetAction::Send(message) => {
                    self.for_each_listener(net, |machine, device, other| {
                        if other != port {
                            machine.invoke(device, 0, tick, |it, context| {
                                it.receive(other, message, context)
                            });
                        }
                    })
                }
            }
            steps += 1;
            if steps > MAX_CHANGES {
                self.effects.nets.clear();
                let what = format!("the changes of the net `{}`", self.netlist().name(net));
                self.fail_for_oscillation(self.device_of(port), &what);
            }
        }
    }

    #[cold]
    fn fail_for_oscillation(&mut self, device: DeviceId, what: &str) {
        let cause = format!("{what} never end within one instant, as in a loop with no delay");
        self.effects
            .failure
            .get_or_insert((device, DeviceError::Misuse(cause)));
    }

    #[inline]
    fn device_of(&self, port: Port) -> DeviceId {
        self.netlist().ports[port.0 as usize].0
    }

    #[inline]
    fn for_each_listener(&mut self, net: NetId, mut act: impl FnMut(&mut Self, DeviceId, Port)) {
        for index in 0..self.nets.ports_on(net).len() {
            let port = self.nets.ports_on(net)[index];
            if self.nets.interest_of(port) != Interest::None {
                act(self, self.device_of(port), port);
            }
        }
    }

    /// Tells all that listen that a net has changed from `old`.
    fn deliver(&mut self, net: NetId, old: Value, tick: Tick) {
        let new = self.nets.value(net);
        if self.nets.has_counter(net) {
            self.events.clocked.retime(&self.nets, tick);
        }
        if self.nets.is_probed(net) {
            self.probes.changes.push(NetChange {
                at: tick,
                net,
                value: new,
            });
        }
        if let Some(irq) = self.netlist().nets[net.0 as usize].irq {
            debug_assert_eq!(
                self.clock.speed().cycle_at(tick),
                self.now,
                "a deferred interrupt"
            );
            let (cores, high) = (u16::MAX, new.is_high());
            self.signal(None, Signal::Level { cores, irq, high });
        }
        if net == NetId::RXEV && new.is_high() && !old.is_high() {
            self.send_event();
        } else if net == NetId::NMI {
            self.drive_nmi(new.is_high());
        }
        self.for_each_listener(net, |machine, device, port| {
            machine.invoke(device, 0, tick, |it, context| {
                it.input(Change { port, old, new }, context)
            });
        });
    }

    fn spread_interest(&mut self, net: NetId, tick: Tick) {
        for index in 0..self.nets.ports_on(net).len() {
            let port = self.nets.ports_on(net)[index];
            if self.nets.refresh_others(port) {
                let device = self.device_of(port);
                self.invoke(device, 0, tick, |it, context| {
                    it.interest_changed(port, context)
                });
            }
        }
    }

    /// Lets every device drive its first values.
    pub(super) fn power_on(&mut self) {
        for port in 0..self.netlist().ports.len() {
            self.nets.refresh_others(Port(port as u32));
        }
        // Only a device that is on may be told of a change, so none is delivered in between.
        for index in 0..self.devices.len() {
            self.invoke(DeviceId(index), 0, 0, |device, context| {
                device.power_on(context)
            });
        }
        self.settle_deferred();
    }

    /// Drives a net from outside the devices, in no time.
    pub(crate) fn drive_outside(&mut self, net: NetId, value: Value) {
        let tick = self.current_tick();
        if let Some(old) = self.nets.drive_outside(net, value, tick) {
            self.deliver(net, old, tick);
            self.settle();
        }
    }

    /// The platform's nets and their names.
    #[inline]
    pub fn netlist(&self) -> &Netlist {
        &self.nets.netlist
    }

    /// What a net carries.
    pub fn net_value(&self, net: NetId) -> Value {
        self.nets.value(net)
    }

    /// Drives nets as the host, one after the other, once the devices' events of this cycle have
    /// fired. In a `burst` the changes stand for edges that were spread over the time since the last.
    pub fn drive(&mut self, values: &[(NetId, Value)], burst: bool) {
        self.log(|| HostInput::Drive(values.into(), burst));
        self.settle();
        self.is_burst = burst;
        values
            .iter()
            .for_each(|&(net, value)| self.drive_outside(net, value));
        self.is_burst = false;
        self.report_failure();
    }

    /// The earliest instant for which a device waits for the [`Value::Varying`] voltages.
    pub fn wanted_sample(&self) -> Option<Tick> {
        self.events.samples.iter().map(|request| request.at).min()
    }

    /// The nets that devices wait to read then.
    pub fn sampled_nets(&self) -> impl Iterator<Item = NetId> {
        let earliest = self
            .events
            .samples
            .iter()
            .filter(|it| Some(it.at) == self.wanted_sample());
        earliest.map(|request| self.nets.net_of(request.port))
    }

    /// Drives the voltages of that instant, and lets the devices that wait for it go on.
    pub fn give_sample(&mut self, voltages: &[(NetId, Value)]) {
        self.log(|| HostInput::Sample(voltages.into()));
        let instant = self.wanted_sample();
        self.settle();
        voltages
            .iter()
            .for_each(|&(net, value)| self.drive_outside(net, value));
        while let Some(index) = self
            .events
            .samples
            .iter()
            .position(|it| Some(it.at) == instant)
        {
            let SampleRequest { device, token, .. } = self.events.samples.remove(index);
            self.call_device(device, 0, |it, context| it.event(token, context));
        }
        self.report_failure();
    }

    /// Logs a net's value now, unless it floats, and every change from now on.
    pub fn probe_net(&mut self, net: NetId) {
        self.log(|| HostInput::Probe(net));
        let (at, value) = (self.current_tick(), self.nets.value(net));
        if value != Value::Floating {
            self.probes.changes.push(NetChange { at, net, value });
        }
        self.nets.set_probed(net);
        self.spread_interest(net, at);
        self.settle_deferred();
    }

    /// Logs the writes to a device's register from now on, and wakes the host after each.
    pub fn watch_register(&mut self, address: u32) {
        self.log(|| HostInput::WatchRegister(address));
        self.probes.registers.push(address);
    }

    /// Moves what has been logged to the ends of these lists, which stay in the order of time.
    pub fn drain_probes(&mut self, changes: &mut Vec<NetChange>, writes: &mut Vec<RegisterWrite>) {
        if !(self.probes.changes.is_empty() && self.probes.writes.is_empty()) {
            self.log(|| HostInput::DrainProbes);
            changes.append(&mut self.probes.changes);
            writes.append(&mut self.probes.writes);
        }
    }
}
