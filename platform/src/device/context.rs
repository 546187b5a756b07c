//! What a device can see and do during one call.

use std::collections::VecDeque;

use super::clock_events::ClockEvent;
use super::{
    Device, DeviceError, DeviceId, EventQueue, FlashMode, SampleRequest, Signal, SystemAction,
    Transfer,
};
use crate::net::{Interest, Nets, Port, Value};
use crate::{Cycle, Tick};

/// What a device does to a net. The machine carries these out in order, once the call has returned.
#[derive(Clone, Copy, Debug)]
pub(crate) enum NetAction {
    Drive(Value),
    Listen(Interest),
    Send(u32),
}

/// What devices have asked for, and the machine has yet to carry out.
#[derive(Clone, Debug, Default)]
pub struct Effects {
    /// Changes on interrupt lines, in order.
    pub signals: Vec<Signal>,
    /// Whether the host must look at the device before time moves on.
    pub wants_host: bool,
    /// Whether the read was declared steady.
    pub steady: bool,
    /// Whether the device counts its reads, so that the engine may not skip this one.
    pub counted: bool,
    /// New settings for the flash accelerator.
    pub flash: Option<FlashMode>,
    /// A new rate for the clock, in hertz.
    pub clock_hz: Option<u64>,
    pub(crate) system: Vec<SystemAction>,
    pub(crate) transfer: Option<(DeviceId, Transfer)>,
    pub(crate) nets: VecDeque<(Port, NetAction)>,
    /// The devices that wait for [`Device::settled`].
    pub(crate) unsettled: Vec<DeviceId>,
    pub(crate) findings: Vec<(&'static str, String)>,
    pub(crate) failure: Option<(DeviceId, DeviceError)>,
}

/// The time and the nets, as a device sees them.
#[derive(Clone, Copy, Debug)]
pub struct View<'a> {
    now: Cycle,
    tick: Tick,
    core: usize,
    nets: &'a Nets,
}

impl<'a> View<'a> {
    /// The view of `core` at `tick`, which lies in or just before the cycle `now`.
    pub fn new(now: Cycle, tick: Tick, core: usize, nets: &'a Nets) -> Self {
        Self {
            now,
            tick,
            core,
            nets,
        }
    }

    /// The current cycle.
    pub fn now(&self) -> Cycle {
        self.now
    }

    /// The core that makes the access; 0 for an event or a call from the host.
    pub fn core(&self) -> usize {
        self.core
    }

    /// What a port's net carries. What the device has driven in this call does not show yet.
    #[inline]
    pub fn value(&self, port: Port) -> Value {
        self.nets.value(self.nets.net_of(port))
    }

    /// The greatest interest that anything else has in a port's net.
    #[inline]
    pub fn interest(&self, port: Port) -> Interest {
        self.nets.interest_of_others(port)
    }

    /// Whether a clock runs on a port's net.
    #[inline]
    pub fn is_running(&self, clock: Port) -> bool {
        matches!(self.value(clock), Value::Clock(_))
    }

    /// The edges that a clock has had since power-on.
    #[inline]
    pub fn edges(&self, clock: Port) -> u64 {
        self.nets.edges(clock, self.tick)
    }

    /// The tick at which a clock will have had so many edges, or `None` if it stands still.
    pub fn tick_of(&self, clock: Port, edges: u64) -> Option<Tick> {
        Some(self.nets.tick_of(clock, edges, 0)).filter(|&tick| tick != Tick::MAX)
    }

    /// The present rate of a clock, or 0 if it stands still.
    pub fn hertz(&self, clock: Port) -> f64 {
        match self.value(clock) {
            Value::Clock(crate::Rate::Divided(by)) => self.nets.system_hz() as f64 / f64::from(by),
            Value::Clock(crate::Rate::Hertz(hz)) => hz as f64,
            _ => 0.0,
        }
    }
}

/// A device's hold on the platform during one call.
#[derive(Debug)]
pub struct Context<'a> {
    view: View<'a>,
    device: DeviceId,
    events: &'a mut EventQueue,
    effects: &'a mut Effects,
    pub(crate) is_burst: bool,
}

impl<'a> Context<'a> {
    /// A context for a call to `device`.
    #[inline]
    pub fn new(
        view: View<'a>,
        device: DeviceId,
        events: &'a mut EventQueue,
        effects: &'a mut Effects,
    ) -> Self {
        Self {
            view,
            device,
            events,
            effects,
            is_burst: false,
        }
    }

    /// Copies of all that a call to `device` has changed or asked for.
    pub(crate) fn outcome(&self, device: &dyn Device) -> (Box<dyn Device>, EventQueue, Effects) {
        (
            device.duplicate(),
            self.events.clone(),
            self.effects.clone(),
        )
    }

    /// The part of it that only reads.
    #[inline]
    pub fn view(&self) -> View<'a> {
        self.view
    }

    /// The current cycle. In a deferred event that is the event's own, which the cores have left.
    pub fn now(&self) -> Cycle {
        self.view.now
    }

    /// The core that makes the access; 0 for an event or a call from the host.
    pub fn core(&self) -> usize {
        self.view.core
    }

    /// As [`View::value`].
    #[inline]
    pub fn value(&self, port: Port) -> Value {
        self.view.value(port)
    }

    /// As [`View::edges`].
    #[inline]
    pub fn edges(&self, clock: Port) -> u64 {
        self.view.edges(clock)
    }

    /// Asks for [`Device::event`] at cycle `at`, or the next cycle if that is later, in place of
    /// any pending event with this token.
    pub fn schedule(&mut self, at: Cycle, token: u32) {
        self.events
            .schedule(at.max(self.now() + 1), self.device, token);
    }

    /// Asks for [`Device::event`] when a clock has had `edge` edges, in place of any pending event
    /// of a clock with this token. The event moves if the clock changes, and waits while it stops.
    ///
    /// Below [`Interest::Immediate`] the event is deferred: it fires in its order, but only when
    /// something next looks at a device. It must then do nothing that a core could notice: no
    /// interrupt, transfer, failure or call of the host, and no change on a net whose
    /// [interest](View::interest) is immediate.
    #[inline]
    pub fn schedule_edge(&mut self, clock: Port, edge: u64, token: u32, interest: Interest) {
        self.schedule_clock_event(clock, edge, 0, token, interest);
    }

    /// Asks for [`Device::event`](super::Device::event) after `periods` periods of `clock`.
    pub fn schedule_after(&mut self, clock: Port, periods: u64, token: u32, interest: Interest) {
        let (edge, lag) = (self.edges(clock), self.view.nets.lag(clock, self.view.tick));
        self.schedule_clock_event(clock, edge.saturating_add(periods), lag, token, interest);
    }

    #[inline]
    fn schedule_clock_event(
        &mut self,
        clock: Port,
        edge: u64,
        lag: Tick,
        token: u32,
        interest: Interest,
    ) {
        self.events.clocked.schedule(ClockEvent {
            device: self.device,
            token,
            clock,
            edge,
            lag,
            immediate: interest == Interest::Immediate,
            tick: self.view.nets.tick_of(clock, edge, lag).max(self.view.tick),
        });
    }

    /// Withdraws the pending event with this token, if there is one.
    #[inline]
    pub fn cancel(&mut self, token: u32) {
        self.events
            .cancel(|device, other| (device, other) == (self.device, token));
    }

    /// Withdraws all of the device's events, as a reset must.
    pub fn cancel_all(&mut self) {
        self.events.cancel(|device, _| device == self.device);
    }

    /// Whether no device has a deferred event, so that no net changes unless a core could notice.
    pub fn is_at_rest(&self) -> bool {
        !self.events.clocked.has_deferred()
    }

    #[inline(always)]
    fn act_on_net(&mut self, port: Port, is_so_already: bool, action: NetAction) {
        if !is_so_already || !self.effects.nets.is_empty() && self.is_pending(port) {
            self.effects.nets.push_back((port, action));
        }
    }

    /// Whether an action on this port has yet to be carried out, so that its state is not known.
    fn is_pending(&self, port: Port) -> bool {
        self.effects.nets.iter().any(|pending| pending.0 == port)
    }

    /// Drives a value until the next call for this port. Repeating a value costs next to nothing.
    #[inline]
    pub fn drive(&mut self, port: Port, value: Value) {
        self.act_on_net(
            port,
            self.view.nets.drive_of(port) == value,
            NetAction::Drive(value),
        );
    }

    /// Drives a port high and releases it, in no time.
    pub fn pulse(&mut self, port: Port) {
        self.drive(port, Value::Level(true));
        self.drive(port, Value::Floating);
    }

    /// Says how soon [`Device::input`] must tell of changes on a port's net. At first it never does.
    #[inline]
    pub fn listen(&mut self, port: Port, interest: Interest) {
        let is_so_already = self.view.nets.interest_of(port) == interest;
        self.act_on_net(port, is_so_already, NetAction::Listen(interest));
    }

    /// Hands a word to [`Device::receive`] of the other ports that listen to this net.
    pub fn send(&mut self, port: Port, message: u32) {
        self.act_on_net(port, false, NetAction::Send(message));
    }

    /// Asks for [`Device::settled`] once all events and changes of this cycle have been delivered.
    #[inline]
    pub fn call_when_settled(&mut self) {
        if !self.effects.unsettled.contains(&self.device) {
            self.effects.unsettled.push(self.device);
        }
    }

    /// Asks the host to bring every [`Value::Varying`] to this instant, so that `port` can be read.
    /// [`Device::event`] follows with this token in the next cycle. A deferred event may not ask.
    pub fn request_sample(&mut self, port: Port, token: u32) {
        let (at, device) = (self.view.tick, self.device);
        let request = SampleRequest {
            at,
            device,
            port,
            token,
        };
        if !self.events.samples.contains(&request) {
            self.events.samples.push(request);
            self.wake_host();
        }
    }

    /// Whether this change is one of several that the host gives at once, though they were spread
    /// over time. An input filter must let those pass.
    pub fn is_burst(&self) -> bool {
        self.is_burst
    }

    /// Reports something that would go wrong on the real chip, under the name of a check. The run
    /// goes on. The same message again only raises a count, so it should hold no time or data.
    pub fn report(&mut self, check: &'static str, message: impl Into<String>) {
        self.effects.findings.push((check, message.into()));
    }

    /// Stops the run, from a call that has no result to say so with.
    pub fn fail(&mut self, error: DeviceError) {
        self.effects.failure.get_or_insert((self.device, error));
    }

    /// Changes an interrupt line of some cores. They see it in this cycle.
    pub fn signal(&mut self, signal: Signal) {
        self.effects.signals.push(signal);
    }

    /// Changes the settings of the platform's flash accelerator, if it has one.
    pub fn configure_flash(&mut self, mode: FlashMode) {
        self.effects.flash = Some(mode);
    }

    /// Acts on the cores or the memories once this call has returned. A deferred event may not.
    pub fn act_on_system(&mut self, action: SystemAction) {
        self.effects.system.push(action);
    }

    /// The cycles that the cores take in so many seconds at their present rate, rounded up.
    pub fn cycles_in(&self, seconds: f64) -> Cycle {
        let ticks = (seconds * self.view.nets.system_hz() as f64).round();
        self.events.clocked.speed.cycle_at(ticks as Tick)
    }

    /// Sets the system clock's rate from this cycle on, and wakes the host. That changes how long
    /// cycles last, and no count.
    pub fn set_clock(&mut self, hz: u64) {
        self.effects.clock_hz = Some(hz);
        self.wake_host();
    }

    /// Makes an access as a bus master once this call has returned: at most one in a call.
    /// [`Device::transferred`] gets the answer.
    pub fn transfer(&mut self, transfer: Transfer) {
        self.effects.transfer = Some((self.device, transfer));
    }

    /// Ends the engine's run after this cycle with [`Stop::Device`](crate::Stop::Device).
    pub fn wake_host(&mut self) {
        self.effects.wants_host = true;
    }

    /// Declares that this read changed nothing, and that repeating it gives the same value until
    /// a write, an event that is not deferred, or the host intervenes. Polling such a register can
    /// be proved a deadlock, and the default engine leaves out most of the reads.
    pub fn declare_steady(&mut self) {
        self.effects.steady = true;
    }

    /// Like [`Self::declare_steady`] for a device that counts its reads, so none may be left out.
    pub fn declare_steady_and_counted(&mut self) {
        (self.effects.steady, self.effects.counted) = (true, true);
    }
}
