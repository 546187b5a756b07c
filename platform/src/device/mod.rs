//! The contract between the platform and a memory-mapped device.

mod events;

use std::any::Any;
use std::fmt::Debug;

use vpil_isa::Size;

pub use events::{Event, EventQueue};

use crate::Cycle;

/// A device's position among the description's devices.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct DeviceId(pub usize);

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

/// A memory-mapped device: plain data that never ticks. Offsets are aligned to the size.
pub trait Device: Any + Debug + Send {
    /// Called in the first cycle of a read's data phase.
    fn read(&mut self, offset: u32, size: Size, context: &mut Context) -> Result<u32, DeviceError>;

    /// Called in the first cycle of a write's data phase.
    fn write(
        &mut self,
        offset: u32,
        size: Size,
        value: u32,
        context: &mut Context,
    ) -> Result<(), DeviceError>;

    /// The word that `core` would read at cycle `now`, with no side effect; `None` if there is no
    /// register.
    fn peek(&self, offset: u32, core: usize, now: Cycle) -> Option<u32>;

    /// Called when an event is due, before any access in that cycle. Does nothing by default.
    fn event(&mut self, _token: u32, _context: &mut Context) {}

    /// The cycles that an access starting now takes beyond those in the description.
    fn wait_states(&self, _offset: u32) -> u32 {
        0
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
    /// Holds the line high or low. While it is high, the interrupt pends again after each return.
    Level {
        /// The cores that see it.
        cores: u16,
        /// The line.
        irq: u16,
        /// The new level.
        high: bool,
    },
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

/// What a device asked for during one call.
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
    /// An access to make as a bus master.
    pub transfer: Option<Transfer>,
}

/// A device's view of the platform during one call.
#[derive(Debug)]
pub struct Context<'a> {
    now: Cycle,
    core: usize,
    device: DeviceId,
    events: &'a mut EventQueue,
    effects: &'a mut Effects,
}

impl<'a> Context<'a> {
    /// A context for a call to `device` at `now` on behalf of `core`.
    pub fn new(
        now: Cycle,
        core: usize,
        device: DeviceId,
        events: &'a mut EventQueue,
        effects: &'a mut Effects,
    ) -> Self {
        Self {
            now,
            core,
            device,
            events,
            effects,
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

    /// The current cycle.
    pub fn now(&self) -> Cycle {
        self.now
    }

    /// The core that makes the access; 0 for an event or a call from the host.
    pub fn core(&self) -> usize {
        self.core
    }

    /// Asks for [`Device::event`] at cycle `at`, or the next cycle if that is later, in place of
    /// any pending event with this token.
    pub fn schedule(&mut self, at: Cycle, token: u32) {
        self.events
            .schedule(at.max(self.now + 1), self.device, token);
    }

    /// Withdraws the pending event with this token, if there is one.
    pub fn cancel(&mut self, token: u32) {
        self.events.cancel(self.device, token);
    }

    /// Changes an interrupt line. The cores see it in this cycle.
    pub fn signal(&mut self, signal: Signal) {
        self.effects.signals.push(signal);
    }

    /// Changes the settings of the platform's flash accelerator, if it has one.
    pub fn configure_flash(&mut self, mode: FlashMode) {
        self.effects.flash = Some(mode);
    }

    /// Sets the clock's rate from this cycle on. That changes how long cycles last, and no count.
    pub fn set_clock(&mut self, hz: u64) {
        self.effects.clock_hz = Some(hz);
    }

    /// Makes an access as a bus master once this call has returned: at most one in a call.
    /// [`Device::transferred`] gets the answer.
    pub fn transfer(&mut self, transfer: Transfer) {
        self.effects.transfer = Some(transfer);
    }

    /// Ends the engine's run after this cycle with [`Stop::Device`](crate::Stop::Device).
    pub fn wake_host(&mut self) {
        self.effects.wants_host = true;
    }

    /// Declares that this read changed nothing, and that repeating it gives the same value until
    /// a write, an event or the host intervenes. Polling such a register can be proved a deadlock,
    /// and the default engine leaves out most of the reads.
    pub fn declare_steady(&mut self) {
        self.effects.steady = true;
    }

    /// Like [`Self::declare_steady`] for a device that counts its reads, so none may be left out.
    pub fn declare_steady_and_counted(&mut self) {
        (self.effects.steady, self.effects.counted) = (true, true);
    }
}
