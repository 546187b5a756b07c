//! Devices that a program adds to the built-in kinds.

mod adapter;
mod context;
mod setup;

use std::fmt::{self, Display};

use vpil_devices::Registry;

pub use context::DeviceContext;
pub use setup::{DeviceSetup, Parameter, Port};

/// A peripheral or a part on a board. A platform file names it by the kind that [`Devices::add`]
/// gives it, with `base`, `irq`, `wires` and `parameters` as for any other device.
///
/// A device never ticks: it acts only when it is called, for an access, a change on an input or a
/// timer. A run clones it, and goes back to the clones to explain a step or restore a snapshot. So
/// all its state must be in its own fields, and the same calls must give the same results. A system
/// reset does not touch it; to follow one, wire an input to `SYSTEM_RESET`. A method that a later
/// version adds will have a default.
///
/// ```
/// use vpil::{Device, DeviceContext, DeviceError, DeviceSetup, Devices, Port, Scenario};
///
/// /// A write drives `out` high for `length` seconds. The interrupt is then raised until the next.
/// #[derive(Clone)]
/// struct OneShot {
///     out: Port,
///     length: f64,
///     is_running: bool,
/// }
///
/// impl Device for OneShot {
///     fn new(setup: &mut DeviceSetup) -> Result<Self, DeviceError> {
///         setup.registers(4);
///         setup.interrupt();
///         let length = setup.parameter("length")?.unwrap_or(1e-6);
///         Ok(Self { out: setup.output("out"), length, is_running: false })
///     }
///
///     fn peek(&self, _offset: u32) -> Option<u32> {
///         Some(self.is_running.into())
///     }
///
///     fn write(&mut self, _: u32, _: u32, context: &mut DeviceContext) -> Result<(), DeviceError> {
///         self.is_running = true;
///         context.set_level(self.out, true);
///         context.set_interrupt(false);
///         context.start_timer(0, self.length);
///         Ok(())
///     }
///
///     fn timer(&mut self, _: u8, context: &mut DeviceContext) -> Result<(), DeviceError> {
///         self.is_running = false;
///         context.set_level(self.out, false);
///         context.set_interrupt(true);
///         Ok(())
///     }
/// }
///
/// let mut devices = Devices::new();
/// devices.add::<OneShot>("one-shot");
/// let part = r#"platform.device.pulse={ kind = "one-shot", base = 0x5000_0000, irq = 9 }"#;
/// Scenario::load_with_devices("examples/ignition/scenario.toml", [part], &devices)?;
/// # Ok::<(), vpil::Error>(())
/// ```
pub trait Device: Clone + Send + 'static {
    /// The device at power-on. It declares its registers and ports, and takes its parameters.
    /// An error is bad input. It is called when the scenario is loaded, and again for each run.
    fn new(setup: &mut DeviceSetup) -> Result<Self, DeviceError>;

    /// Called at power-on, before any other: the place to drive outputs and start timers.
    fn start(&mut self, context: &mut DeviceContext) -> Result<(), DeviceError> {
        let _ = context;
        Ok(())
    }

    /// The 32-bit register at this offset from `base`, which is a multiple of 4. Reads get this
    /// value, and so does a debugger. An access where there is none, the default, is a bus fault.
    fn peek(&self, offset: u32) -> Option<u32> {
        let _ = offset;
        None
    }

    /// Called after a register has been read, for what the read clears or starts.
    fn after_read(&mut self, offset: u32, context: &mut DeviceContext) -> Result<(), DeviceError> {
        let _ = (offset, context);
        Ok(())
    }

    /// Takes a word for a register. After a narrower write, its other bytes are those of
    /// [`peek`](Self::peek).
    fn write(
        &mut self,
        offset: u32,
        value: u32,
        context: &mut DeviceContext,
    ) -> Result<(), DeviceError> {
        let _ = (offset, value, context);
        Ok(())
    }

    /// Called when the net of an input has changed, even by the device's own doing.
    fn input(&mut self, port: Port, context: &mut DeviceContext) -> Result<(), DeviceError> {
        let _ = (port, context);
        Ok(())
    }

    /// Called when a timer of [`DeviceContext::start_timer`] or [`DeviceContext::sample`] is due.
    fn timer(&mut self, timer: u8, context: &mut DeviceContext) -> Result<(), DeviceError> {
        let _ = (timer, context);
        Ok(())
    }
}

/// Why a [`Device`] cannot be made, or which of its rules the firmware has broken. It ends the run.
#[derive(Clone, Debug)]
pub struct DeviceError {
    parameter: Option<String>,
    message: String,
}

impl DeviceError {
    /// An error with this message.
    pub fn new(message: impl Display) -> Self {
        let (parameter, message) = (None, message.to_string());
        Self { parameter, message }
    }

    /// A mistake in a parameter, which is reported with its file and line.
    pub fn in_parameter(name: &str, message: impl Display) -> Self {
        let (parameter, message) = (Some(name.into()), message.to_string());
        Self { parameter, message }
    }
}

impl Display for DeviceError {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        if let Some(name) = &self.parameter {
            write!(formatter, "{name}: ")?;
        }
        formatter.write_str(&self.message)
    }
}

impl std::error::Error for DeviceError {}

/// The kinds of device that a platform may use, for
/// [`Scenario::load_with_devices`](crate::Scenario::load_with_devices).
#[derive(Clone, Debug, Default)]
pub struct Devices(pub(super) Registry);

impl Devices {
    /// The built-in kinds.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a kind, in place of any that has its name.
    pub fn add<D: Device>(&mut self, kind: &str) -> &mut Self {
        self.0.add(adapter::kind::<D>(kind));
        self
    }
}
