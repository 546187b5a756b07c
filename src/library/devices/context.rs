//! What a program's device can see and do during one call.

use std::fmt;

use vpil_devices::logic_level;
use vpil_platform::{Context, Interest, Value};

use super::Port;
use super::setup::Declared;

/// The rate of the oscillator that timers count.
pub(super) const TIMER_HZ: u64 = 1_000_000_000;

/// A device's hold on its ports and on time. What it drives shows once the call has returned.
pub struct DeviceContext<'a, 'b> {
    pub(super) context: &'a mut Context<'b>,
    pub(super) clock: vpil_platform::Port,
    pub(super) declared: &'a Declared,
}

impl DeviceContext<'_, '_> {
    /// The seconds since power-on, to a nanosecond, whatever the chip's clocks do.
    pub fn time(&self) -> f64 {
        self.context.edges(self.clock) as f64 / TIMER_HZ as f64
    }

    /// Whether a port's net is high, or `None` if it floats. A voltage is high from 1.65 V.
    pub fn level(&self, port: Port) -> Option<bool> {
        logic_level(self.context.value(port.0))
    }

    /// The voltage on a port's net, or `None` if it has a logic level or floats. One that comes from
    /// the plant is as old as the latest [`sample`](Self::sample).
    pub fn volts(&self, port: Port) -> Option<f64> {
        self.context.value(port.0).volts()
    }

    /// Drives a logic level. If several ports drive a net, high wins, so a line that is open-drain
    /// is driven low and [released](Self::release).
    pub fn set_level(&mut self, port: Port, high: bool) {
        self.context.drive(port.0, Value::Level(high));
    }

    /// Drives a voltage.
    pub fn set_volts(&mut self, port: Port, volts: f64) {
        self.context.drive(port.0, Value::Volts(volts));
    }

    /// Ceases to drive a port.
    pub fn release(&mut self, port: Port) {
        self.context.drive(port.0, Value::Floating);
    }

    /// Raises or lowers its interrupt, which pends again after each return while it is raised.
    ///
    /// # Panics
    ///
    /// If the device has not called [`DeviceSetup::interrupt`](super::DeviceSetup::interrupt).
    pub fn set_interrupt(&mut self, raised: bool) {
        let port = self.declared.interrupt;
        let port = port.expect("a device must declare its interrupt with DeviceSetup::interrupt");
        self.context.drive(port, Value::asserted(raised));
    }

    /// Asks for [`Device::timer`](super::Device::timer) with this number in so many seconds, in
    /// place of any earlier request. It comes in the first cycle by which they have passed, and
    /// never in this one.
    pub fn start_timer(&mut self, timer: u8, seconds: f64) {
        let periods = ((seconds * TIMER_HZ as f64).round() as u64).max(1);
        let due = self.context.edges(self.clock).saturating_add(periods);
        (self.context).schedule_edge(self.clock, due, timer.into(), Interest::Immediate);
    }

    /// Withdraws the request of [`start_timer`](Self::start_timer).
    pub fn stop_timer(&mut self, timer: u8) {
        self.context.cancel(timer.into());
    }

    /// Brings the plant's voltages on its inputs to this instant. [`Device::timer`](super::Device::timer)
    /// follows with this number in the next cycle, and can read them.
    pub fn sample(&mut self, timer: u8) {
        let mut inputs = self.declared.inputs.iter();
        match inputs.find(|&&port| matches!(self.context.value(port), Value::Varying(_))) {
            Some(&port) => self.context.request_sample(port, timer.into()),
            None => self.start_timer(timer, 0.0),
        }
    }
}

impl fmt::Debug for DeviceContext<'_, '_> {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let mut fields = formatter.debug_struct("DeviceContext");
        fields.field("time", &self.time()).finish_non_exhaustive()
    }
}
