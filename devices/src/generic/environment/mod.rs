//! The environment interface: the registers through which firmware meets its plant.
//!
//! The device knows no plant and no period. The host makes each release at its cycle, and collects
//! what the firmware did from a log.

mod channel;

use vpil_isa::Size;
use vpil_platform::description::Invalid;
use vpil_platform::{Context, Cycle, Device, DeviceError, View};

use crate::register::{read_only, require_word};
use crate::{Model, NoParameters, Setup};
use channel::{Channel, DONE, Register};

/// How many channels there are: one for each control loop.
pub const CHANNELS: usize = 16;
/// The most sensors, and the most actuators, of one channel.
pub const SLOTS: usize = 128;

const ID: u32 = 0x0;
const CORE: u32 = 0x4;
const START: u32 = 0x8;
const CORES: u32 = 0xC;

/// The first page holds the registers above, and each further one a channel's.
const PAGE: u32 = 0x1000;
const SPAN: u32 = PAGE * (1 + CHANNELS as u32);

/// "VPIL" in memory order.
const IDENTITY: u32 = 0x4C49_5056;

/// The host is woken when the log is this long, so that it stays short.
const LOG_BATCH: usize = 256;

/// How a slot's bits encode a number.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Format {
    /// Single precision.
    #[default]
    F32,
    /// Double precision, in two words.
    F64,
    /// A signed word.
    I32,
    /// An unsigned word.
    U32,
}

impl Format {
    /// The number that a slot's bits stand for.
    pub fn value(self, bits: u64) -> f64 {
        match self {
            Self::F32 => f32::from_bits(bits as u32).into(),
            Self::F64 => f64::from_bits(bits),
            Self::I32 => (bits as i32).into(),
            Self::U32 => (bits as u32).into(),
        }
    }
}

/// A sensor or actuator register.
#[derive(Clone, Debug)]
pub struct Slot {
    /// Its signal's name, for messages.
    pub signal: String,
    /// Its encoding.
    pub format: Format,
}

/// What a control loop makes of its channel.
#[derive(Clone, Debug)]
pub struct Wiring {
    /// The loop's name, for messages.
    pub name: String,
    /// The interrupt that each release pulses.
    pub irq: u16,
    /// The one core that may write the actuators.
    pub io_core: usize,
    /// At most [`SLOTS`] sensors.
    pub sensors: Vec<Slot>,
    /// At most [`SLOTS`] actuators.
    pub actuators: Vec<Slot>,
}

/// Something that the firmware did.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Entry {
    /// The instant at which its write was complete: the start of the following cycle.
    pub at: Cycle,
    /// What it did.
    pub action: Action,
}

/// What the firmware can do to its environment.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Action {
    /// It wrote START for the first time.
    Start,
    /// It wrote an actuator.
    Actuate {
        /// The loop's channel.
        channel: usize,
        /// The actuator.
        slot: usize,
        /// The number written, which is finite.
        value: f64,
    },
    /// It ended a step.
    EndStep {
        /// The loop's channel.
        channel: usize,
    },
}

/// The offset of a channel's DONE register.
pub fn done_offset(channel: usize) -> u32 {
    PAGE * (1 + channel as u32) + DONE
}

/// The environment interface.
#[derive(Clone, Debug)]
pub struct Environment {
    cores: usize,
    started: bool,
    channels: [Option<Channel>; CHANNELS],
    log: Vec<Entry>,
}

impl Environment {
    fn at_reset(cores: usize) -> Self {
        Self {
            cores,
            started: false,
            channels: Default::default(),
            log: Vec::new(),
        }
    }

    /// Gives a channel, below [`CHANNELS`], to a control loop.
    pub fn connect(&mut self, channel: usize, wiring: Wiring) {
        self.channels[channel] = Some(Channel::new(self.cores, wiring));
    }

    /// Begins a step on a connected channel: latches the sensors' bits and interrupts the cores.
    pub fn release(&mut self, channel: usize, sensors: &[u64], context: &mut Context) {
        if let Some(channel) = &mut self.channels[channel] {
            channel.release(sensors, context);
        }
    }

    /// Moves the log, oldest entry first, to the end of `entries`.
    pub fn drain_log(&mut self, entries: &mut Vec<Entry>) {
        entries.append(&mut self.log);
    }

    /// Whether a channel's running step has yet to write this actuator.
    pub fn awaits(&self, channel: usize, slot: usize) -> bool {
        let channel = self.channels[channel].as_ref();
        channel.is_some_and(|channel| channel.unwritten >> slot & 1 != 0)
    }

    /// The cores that a channel's releases interrupt.
    pub fn notified(&self, channel: usize) -> u16 {
        let channel = self.channels[channel].as_ref();
        channel.map_or(0, |channel| channel.notify)
    }

    fn record(&mut self, action: Action, context: &mut Context) {
        let at = context.now() + 1;
        self.log.push(Entry { at, action });
        if !matches!(action, Action::Actuate { .. }) || self.log.len() >= LOG_BATCH {
            context.wake_host();
        }
    }

    fn require_scenario(&self) -> Result<(), DeviceError> {
        if self.channels.iter().any(Option::is_some) {
            return Ok(());
        }
        Err(DeviceError::Misuse(
            "this firmware needs a control loop, and there is no scenario to give it one: \
             use `vpil run SCENARIO`"
                .into(),
        ))
    }

    /// The number of the channel at an offset beyond the first page.
    fn channel_number(offset: u32) -> usize {
        (offset / PAGE - 1) as usize
    }

    fn channel(&self, offset: u32) -> Result<&Channel, DeviceError> {
        let number = Self::channel_number(offset);
        if let Some(channel) = self.channels.get(number).ok_or(DeviceError::Bus)? {
            return Ok(channel);
        }
        self.require_scenario()?;
        Err(DeviceError::Misuse(format!(
            "no loop of the scenario has `channel = {number}`"
        )))
    }

    fn word(&self, offset: u32, core: usize) -> Result<u32, DeviceError> {
        let half = |bits: u64, high| (if high { bits >> 32 } else { bits }) as u32;
        Ok(match offset {
            ID => IDENTITY,
            CORE => core as u32,
            START => self.started.into(),
            CORES => self.cores as u32,
            _ if offset < PAGE => return Err(DeviceError::Bus),
            _ => {
                let channel = self.channel(offset)?;
                match channel.register(offset % PAGE)? {
                    Register::Notify => channel.notify.into(),
                    Register::Step => channel.step,
                    Register::Done => 0,
                    Register::Sensor { slot, high } => half(channel.sensors[slot], high),
                    Register::Actuator { slot, high } => half(channel.actuators[slot], high),
                }
            }
        })
    }

    fn write_channel(
        &mut self,
        offset: u32,
        word: u32,
        context: &mut Context,
    ) -> Result<(), DeviceError> {
        let register = self.channel(offset)?.register(offset % PAGE)?;
        let channel = Self::channel_number(offset);
        let state = self.channels[channel].as_mut().ok_or(DeviceError::Bus)?;
        let written = match register {
            Register::Notify => {
                state.notify = word as u16;
                return Ok(());
            }
            Register::Step => return Err(read_only("STEP")),
            Register::Sensor { slot, .. } => {
                return Err(read_only(&state.describe(
                    "SENSOR",
                    &state.wiring.sensors,
                    slot,
                )));
            }
            Register::Done => None,
            Register::Actuator { slot, high } => state
                .actuate(slot, high, word, context.core())?
                .map(|value| (slot, value)),
        };
        let ends = state.running && state.unwritten == 0;
        if !state.running {
            // The host must see at once which handler has written between steps.
            context.wake_host();
        }
        state.running &= !ends;
        if let Some((slot, value)) = written {
            let action = Action::Actuate {
                channel,
                slot,
                value,
            };
            self.record(action, context);
        }
        if ends {
            self.record(Action::EndStep { channel }, context);
        }
        Ok(())
    }
}

impl Model for Environment {
    const KIND: &str = "environment";
    const SUMMARY: &str = "Joins firmware that is written for vpil to the plant";
    type Parameters = NoParameters;

    fn new(_: NoParameters, setup: &mut Setup) -> Result<Self, Invalid> {
        setup.registers(SPAN);
        Ok(Self::at_reset(setup.cores()))
    }
}

impl Device for Environment {
    fn read(&mut self, offset: u32, size: Size, context: &mut Context) -> Result<u32, DeviceError> {
        require_word("environment interface", size)?;
        context.declare_steady();
        self.word(offset, context.core())
    }

    fn write(
        &mut self,
        offset: u32,
        size: Size,
        value: u32,
        context: &mut Context,
    ) -> Result<(), DeviceError> {
        require_word("environment interface", size)?;
        match offset {
            ID => Err(read_only("ID")),
            CORE => Err(read_only("CORE")),
            CORES => Err(read_only("CORES")),
            START if value & 1 == 0 || self.started => Ok(()),
            START => {
                self.require_scenario()?;
                self.started = true;
                self.record(Action::Start, context);
                Ok(())
            }
            _ if offset < PAGE => Err(DeviceError::Bus),
            _ => self.write_channel(offset, value, context),
        }
    }

    fn peek(&self, offset: u32, view: &View) -> Option<u32> {
        let core = view.core();
        self.word(offset, core).ok()
    }

    fn duplicate(&self) -> Box<dyn Device> {
        Box::new(self.clone())
    }

    fn heap_bytes(&self) -> usize {
        let slots = |it: &Channel| size_of_val(&*it.sensors) + size_of_val(&*it.actuators);
        size_of_val(&*self.log) + self.channels.iter().flatten().map(slots).sum::<usize>()
    }
}
