//! The parts of a board: devices with ports and no registers.
//!
//! The plant's signals reach them as [`Value::Varying`] numbers on nets: volts, but also amperes,
//! radians and degrees Celsius. An output varies only while it depends on such a number, since an
//! ADC that converts it must call the host.
//!
//! Anything may read a net at any time, so a part always follows its inputs. It passes the
//! interest in its outputs back to them, so that edges which no core can notice stay deferred.

pub(crate) mod analog;
pub(crate) mod as5047p;
pub(crate) mod gate_driver;
mod i2c_slave;
pub(crate) mod register_file;
pub(crate) mod shunt;
pub(crate) mod spi_master;
mod spi_slave;

use std::fmt::Debug;

use schemars::JsonSchema;
use serde::de::DeserializeOwned;
use vpil_platform::description::Invalid;
use vpil_platform::{Change, Context, Device, Interest, Port, Value, View};

use crate::stm32::gpio::logic_level;
use crate::{Model, Setup};

/// The rate of the oscillator by which parts count true time.
const NANOSECONDS: u64 = 1_000_000_000;

/// The behaviour of one part. [`Self::update`] follows every other call, and power-on.
pub trait Part: Clone + Debug + Send + 'static {
    const KIND: &'static str;
    const SUMMARY: &'static str;
    /// Whether it only drives a fixed value. It then waits at power-on until the others listen.
    const IS_FIXED: bool = false;
    type Parameters: DeserializeOwned + JsonSchema;

    /// As [`Model::new`].
    fn new(parameters: Self::Parameters, setup: &mut Setup) -> Result<Self, Invalid>;

    /// Drives its outputs and declares its interests, to fit its state and its inputs.
    fn update(&mut self, context: &mut Context);

    /// Handles a change in full, and says so, if that needs neither [`Self::input`] nor an update.
    fn shortcut(&mut self, _: Change, _: &mut Context) -> bool {
        false
    }

    /// As [`Device::input`].
    fn input(&mut self, _: Change, _: &mut Context) {}

    /// As [`Device::event`].
    fn event(&mut self, _token: u32, _: &mut Context) {}

    /// As [`Device::notes`].
    fn notes(&self) -> Vec<String> {
        Vec::new()
    }

    /// As [`Device::heap_bytes`].
    fn heap_bytes(&self) -> usize {
        0
    }
}

/// A part as a device.
#[derive(Clone, Debug)]
pub struct OnBoard<P>(P);

impl<P: Part> Model for OnBoard<P> {
    const KIND: &str = P::KIND;
    const SUMMARY: &str = P::SUMMARY;
    type Parameters = P::Parameters;

    fn new(parameters: P::Parameters, setup: &mut Setup) -> Result<Self, Invalid> {
        P::new(parameters, setup).map(Self)
    }
}

impl<P: Part> Device for OnBoard<P> {
    /// It is not told of what other devices drive before it listens, so it looks again afterwards.
    fn power_on(&mut self, context: &mut Context) {
        if !P::IS_FIXED {
            self.0.update(context);
        }
        context.call_when_settled();
    }

    fn settled(&mut self, context: &mut Context) {
        self.0.update(context);
    }

    fn input(&mut self, change: Change, context: &mut Context) {
        if !self.0.shortcut(change, context) {
            self.0.input(change, context);
            self.0.update(context);
        }
    }

    fn interest_changed(&mut self, _: Port, context: &mut Context) {
        self.0.update(context);
    }

    fn event(&mut self, token: u32, context: &mut Context) {
        self.0.event(token, context);
        self.0.update(context);
    }

    fn notes(&self) -> Vec<String> {
        self.0.notes()
    }

    fn duplicate(&self) -> Box<dyn Device> {
        Box::new(self.clone())
    }

    fn heap_bytes(&self) -> usize {
        self.0.heap_bytes()
    }
}

/// Whether a digital input is high. One that floats is not.
fn is_high(port: Port, view: &View) -> bool {
    logic_level(view.value(port)) == Some(true)
}

/// The interest that a part needs in the inputs on which these outputs depend.
fn interest_for(outputs: impl IntoIterator<Item = Port>, view: &View) -> Interest {
    let interests = outputs.into_iter().map(|port| view.interest(port));
    interests.fold(Interest::Deferred, Interest::max)
}

/// The number on a net, which is 0 if nothing gives one.
fn number(value: Value) -> Value {
    match value {
        Value::Volts(_) | Value::Varying(_) => value,
        _ => Value::Volts(0.0),
    }
}

fn require_positive(setup: &Setup, parameter: &str, value: f64) -> Result<(), Invalid> {
    let holds = value.is_finite() && value > 0.0;
    setup.require(holds, parameter, "must be a number above 0")
}

fn require_finite(setup: &Setup, parameter: &str, value: f64) -> Result<(), Invalid> {
    setup.require(value.is_finite(), parameter, "must be a finite number")
}

/// The usual supply, as a parameter's default.
fn supply_volts() -> f64 {
    3.3
}
