//! What a program's device declares while it is made.

use std::fmt;

use vpil_devices::Setup;

use super::DeviceError;

/// A device's end of a net. It is on the net that `wires` gives its name, or else on `DEVICE_NAME`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Port(pub(super) vpil_platform::Port);

mod sealed {
    pub trait Sealed: serde::de::DeserializeOwned {}
}

/// A type that a parameter can have: `bool`, `i64`, `u32`, `f64`, `String`, or a `Vec` of such.
pub trait Parameter: sealed::Sealed {}

impl<T: sealed::Sealed> Parameter for T {}
impl sealed::Sealed for bool {}
impl sealed::Sealed for i64 {}
impl sealed::Sealed for u32 {}
impl sealed::Sealed for f64 {}
impl sealed::Sealed for String {}
impl<T: sealed::Sealed> sealed::Sealed for Vec<T> {}

/// The ports that a device has declared, as far as its adapter must know them.
#[derive(Clone, Debug, Default)]
pub(super) struct Declared {
    pub inputs: Vec<vpil_platform::Port>,
    pub interrupt: Option<vpil_platform::Port>,
    /// The bytes that its registers take.
    pub span: u32,
}

/// A device's entry in the platform file. A parameter, wire, `base` or `irq` there which the device
/// never asks for is reported as a mistake.
pub struct DeviceSetup<'a, 'b> {
    pub(super) setup: &'a mut Setup<'b>,
    pub(super) declared: Declared,
    /// The parameters that the device has asked for.
    pub(super) asked: Vec<String>,
}

impl DeviceSetup<'_, '_> {
    /// A key of its table `parameters`, or `None` if that is not given.
    pub fn parameter<T: Parameter>(&mut self, name: &str) -> Result<Option<T>, DeviceError> {
        self.asked.push(name.into());
        let value = self.setup.parameter_table().get(name).cloned();
        let value = value.map(|value| value.try_into::<T>()).transpose();
        value.map_err(|error| DeviceError::in_parameter(name, error.message()))
    }

    /// Declares that it has registers in so many bytes from its `base`.
    pub fn registers(&mut self, bytes: u32) {
        self.setup.registers(bytes);
        self.declared.span = bytes;
    }

    /// Declares that it has an interrupt, which its `irq` or the wire `interrupt` names.
    pub fn interrupt(&mut self) {
        self.declared.interrupt = Some(self.setup.interrupt("interrupt"));
    }

    /// Declares a port whose changes [`Device::input`](super::Device::input) tells of. The device
    /// may drive it too.
    pub fn input(&mut self, name: &str) -> Port {
        let port = self.setup.port(name);
        self.declared.inputs.push(port);
        Port(port)
    }

    /// Declares an input that an `analog` sensor of a scenario's `[wiring]` may feed.
    pub fn analog_input(&mut self, name: &str) -> Port {
        let port = self.setup.number_input(name);
        self.declared.inputs.push(port);
        Port(port)
    }

    /// Declares a port whose changes it is not told of. It floats until it is driven.
    pub fn output(&mut self, name: &str) -> Port {
        Port(self.setup.port(name))
    }
}

impl fmt::Debug for DeviceSetup<'_, '_> {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let mut fields = formatter.debug_struct("DeviceSetup");
        fields
            .field("name", &self.setup.name())
            .finish_non_exhaustive()
    }
}
