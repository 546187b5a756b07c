//! The contract between the platform and a device.

mod clock_events;
mod context;
mod events;

use std::any::Any;
use std::fmt::Debug;
use std::sync::Arc;

use vpil_isa::Size;

pub(crate) use context::NetAction;
pub use context::{Context, Effects, View};
pub(crate) use events::SampleRequest;
pub use events::{Event, EventQueue};

use crate::Cycle;
use crate::net::{Change, DeviceId, Netlist, Port};

/// Why a device did not carry out an access.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum DeviceError {
    /// The hardware answers with an error, so the core takes a BusFault.
    Bus,
    /// The firmware broke a rule of the device, as the text says. The run stops.
    Misuse(String),
    /// The hardware has the feature that the text names, and the model lacks it. The run stops.
    Unmodelled(String),
}

/// A peripheral or a part on a board: plain data that never ticks.
///
/// It acts only when it is called: for an access, an event that it has scheduled, or a change on a
/// net. Offsets are aligned to the size. A part with no registers keeps the first three defaults.
pub trait Device: Any + Debug + Send {
    /// Called in the first cycle of a read's data phase.
    fn read(&mut self, _offset: u32, _: Size, _: &mut Context) -> Result<u32, DeviceError> {
        Err(DeviceError::Bus)
    }

    /// Called in the first cycle of a write's data phase.
    fn write(
        &mut self,
        _offset: u32,
        _: Size,
        _value: u32,
        _: &mut Context,
    ) -> Result<(), DeviceError> {
        Err(DeviceError::Bus)
    }

    /// The word that a read would give, with no side effect; `None` if there is no register.
    fn peek(&self, _offset: u32, _: &View) -> Option<u32> {
        None
    }

    /// For a preloaded register, the tick at which its value is next put in force, if that is known.
    fn next_update(&self, _offset: u32, _: &View) -> Option<crate::Tick> {
        None
    }

    /// Called once, before any other call: the place for its first drives and interests.
    fn power_on(&mut self, _: &mut Context) {}

    /// Called when a net that it [listens](Context::listen) to has changed, even by its own drive.
    fn input(&mut self, _: Change, _: &mut Context) {}

    /// Called when the [interest](View::interest) of others in the net of a port has changed.
    fn interest_changed(&mut self, _: Port, _: &mut Context) {}

    /// Takes a word that another device has [sent](Context::send) on a net that it listens to.
    fn receive(&mut self, _: Port, _message: u32, _: &mut Context) {}

    /// Answers [`Context::call_when_settled`].
    fn settled(&mut self, _: &mut Context) {}

    /// What a reader of the result must know, such as an input that was used with nothing on it.
    fn notes(&self) -> Vec<String> {
        Vec::new()
    }

    /// Called when an event is due, before any access in that cycle. Does nothing by default.
    fn event(&mut self, _token: u32, _context: &mut Context) {}

    /// The cycles that an access starting now takes beyond those in the description.
    fn wait_states(&self, _offset: u32) -> u32 {
        0
    }

    /// The first address of the read-only memory that it programs, if any. That memory starts
    /// erased, and each store to it is a [`Self::write`] at the offset of its main address.
    fn flash(&self) -> Option<u32> {
        None
    }

    /// Answers a [`Transfer`] in the cycle that asked for it. `value` is `None` for a bus error,
    /// and the data phase is over at cycle `end`.
    fn transferred(&mut self, _token: u32, _value: Option<u32>, _end: Cycle, _: &mut Context) {}

    /// Returns a copy of the device, for a snapshot.
    fn duplicate(&self) -> Box<dyn Device>;

    /// What such a copy would now take on the heap, so that a history can keep to its budget.
    /// Parts that never come to more than a few hundred bytes may be left out.
    fn heap_bytes(&self) -> usize {
        0
    }
}

impl Clone for Box<dyn Device> {
    fn clone(&self) -> Self {
        self.duplicate()
    }
}

/// A platform's devices, in the order of its description, and the nets between them.
#[derive(Debug)]
pub struct Devices {
    /// The devices.
    pub list: Vec<Box<dyn Device>>,
    /// Their ports, and the nets that those are on.
    pub netlist: Arc<Netlist>,
}

impl From<Vec<Box<dyn Device>>> for Devices {
    /// Devices that have no ports.
    fn from(list: Vec<Box<dyn Device>>) -> Self {
        let netlist = Arc::default();
        Self { list, netlist }
    }
}

/// A change on an interrupt line. `cores` has bit n set for core n.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Signal {
    /// Makes the interrupt pending once.
    Pulse {
        /// The cores that see it.
        cores: u16,
        /// The line.
        irq: u16,
    },
    /// Holds the line high or low. While any device holds it high, the interrupt pends again
    /// after each return.
    Level {
        /// The cores that see it.
        cores: u16,
        /// The line.
        irq: u16,
        /// The new level.
        high: bool,
    },
}

/// What a chip's controllers of reset, power and flash do to its cores and memories.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SystemAction {
    /// Resets the cores before their next cycle. The text names the cause, as in "the NRST pin".
    ResetCores(&'static str),
    /// Stops the clock of the cores, their SysTick and their DWT, or lets it run again.
    StopCores(bool),
    /// Stalls a core, but not its timers, until a cycle.
    StallCore(usize, Cycle),
    /// Gives the writable memories up to this address their contents of power-on.
    LoseRam(u32),
    /// Makes every access to the [flash](Device::flash) wait until a cycle.
    OccupyFlash(Cycle),
    /// Clears the bits at an address that are clear in a value.
    ProgramFlash(u32, Size, u32),
    /// Sets every bit of so many bytes from an address.
    EraseFlash(u32, u32),
}

/// An access that a device makes as a bus master.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Transfer {
    /// A multiple of the size.
    pub address: u32,
    /// How much it moves.
    pub size: Size,
    /// The value to write, or `None` to read.
    pub write: Option<u32>,
    /// A number by which the device tells its transfers apart.
    pub token: u32,
}

/// The settings of a flash accelerator that firmware can change.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FlashMode {
    /// Replaces the memory's wait states.
    pub wait_states: Option<u32>,
    /// Whether the line that was read last is kept.
    pub line_buffer: bool,
    /// Whether the line after a fetched one is read ahead.
    pub prefetch: bool,
    /// Whether the cache looks up the next line's tag ahead of time.
    pub tag_prefetch: bool,
    /// Whether the cache is on.
    pub cache: bool,
    /// Whether the data cache is on.
    pub data_cache: bool,
    /// Empties the cache.
    pub clear_cache: bool,
    /// Empties the data cache.
    pub clear_data_cache: bool,
}
