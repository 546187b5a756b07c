//! Nets: the wires between devices.
//!
//! A device has *ports*. Ports that are joined form a *net*, such as a pin, a timer's trigger, a DMA
//! request or a clock. Each port drives a [`Value`], or floats, and the net takes the strongest of
//! them. Among equals high wins, so shared interrupt and request lines are wired-OR.
//!
//! A port also declares its [`Interest`] in the net. That lets a device spare the cores an event for
//! each edge of an output that nothing watches, or whose watchers can be told later.
//!
//! The [`Netlist`] is fixed once a machine is made. [`Nets`] holds what changes, as plain data.

mod counter;
mod netlist;
mod state;

pub use netlist::{DeviceId, NamedRegister, NetId, Netlist, Port};
pub use state::Nets;

/// What a port drives, or a net carries.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Value {
    /// Nothing. A clock that floats stands still.
    #[default]
    Floating,
    /// A weak level, as from a resistor. Every other value overrides it.
    Pulled(bool),
    /// A constant voltage.
    Volts(f64),
    /// A voltage that moves with the plant, as it was when the host last sampled that. A device
    /// that needs it for the present instant calls `Context::request_sample`.
    Varying(f64),
    /// A driven level.
    Level(bool),
    /// A running clock.
    Clock(Rate),
}

/// How fast a clock runs. Both forms are exact.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Rate {
    /// The system clock over this number. Its edges lie on the ticks that are multiples of it.
    Divided(u32),
    /// So many hertz, whatever the system clock does.
    Hertz(u64),
}

/// How soon a port must hear of a change on its net.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Interest {
    /// Never. The device may still read the net.
    #[default]
    None,
    /// Before anything next looks at a device. No core can notice the change by itself.
    Deferred,
    /// In its own cycle, since it may lead to an interrupt, a DMA transfer or a call of the host.
    Immediate,
}

/// A change on the net of a port.
#[derive(Clone, Copy, Debug)]
pub struct Change {
    /// The port that is told.
    pub port: Port,
    /// What the net carried before.
    pub old: Value,
    /// What it carries now.
    pub new: Value,
}

impl Value {
    /// What a port drives on a wired-OR line, such as an interrupt: high, or else nothing.
    pub fn asserted(high: bool) -> Self {
        if high {
            Self::Level(true)
        } else {
            Self::Floating
        }
    }

    /// What an open-drain output drives: low, or else nothing.
    pub fn open_drain(high: bool) -> Self {
        if high {
            Self::Floating
        } else {
            Self::Level(false)
        }
    }

    /// Its level, driven or pulled.
    pub fn level(self) -> Option<bool> {
        match self {
            Self::Level(high) | Self::Pulled(high) => Some(high),
            _ => None,
        }
    }

    /// Whether it is driven or pulled high.
    pub fn is_high(self) -> bool {
        self.level() == Some(true)
    }

    /// Its voltage, if it is analog.
    pub fn volts(self) -> Option<f64> {
        match self {
            Self::Volts(volts) | Self::Varying(volts) => Some(volts),
            _ => None,
        }
    }

    /// A function of its voltage, which varies if this does. Anything but a voltage gives `Floating`.
    pub fn map_volts(self, function: impl FnOnce(f64) -> f64) -> Self {
        match self {
            Self::Volts(volts) => Self::Volts(function(volts)),
            Self::Varying(volts) => Self::Varying(function(volts)),
            _ => Self::Floating,
        }
    }

    /// This clock behind a prescaler. Anything but a clock gives `Floating`.
    pub fn divided_by(self, divider: u32) -> Self {
        match self {
            Self::Clock(Rate::Divided(by)) => {
                Self::Clock(Rate::Divided(by.saturating_mul(divider)))
            }
            Self::Clock(Rate::Hertz(hz)) => Self::Clock(Rate::Hertz(hz / u64::from(divider))),
            _ => Self::Floating,
        }
    }

    fn strength(self) -> u8 {
        match self {
            Self::Floating => 0,
            Self::Pulled(high) => 1 + u8::from(high),
            Self::Volts(_) | Self::Varying(_) => 3,
            Self::Level(high) => 4 + u8::from(high),
            Self::Clock(_) => 6,
        }
    }
}

impl From<Option<bool>> for Value {
    /// A three-state output.
    fn from(level: Option<bool>) -> Self {
        level.map_or(Self::Floating, Self::Level)
    }
}

impl Change {
    /// Whether the net has become high.
    pub fn rises(self) -> bool {
        self.new.is_high() && !self.old.is_high()
    }

    /// Whether it has ceased to be.
    pub fn falls(self) -> bool {
        self.old.is_high() && !self.new.is_high()
    }
}
