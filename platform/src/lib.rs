//! The simulated hardware, and the engines that advance it through time.
//!
//! This crate is a part of `vpil` and has no stable interface of its own.
//!
//! Each module imports only from those that this table lists before it:
//!
//! | Module | Job |
//! | --- | --- |
//! | `units`, `clock` | Quantities, and the conversion of cycles to time |
//! | `description` | A platform file, parsed and validated |
//! | `net` | The wires and clocks between devices |
//! | `device` | The [`Device`] trait, and the events that devices schedule |
//! | `tracepoint`, `stop` | The reasons why a run returns to the host |
//! | `memory` | The address map, storage, caches, arbiters and the flash accelerator |
//! | `timing` | The pipeline of one core, as a state machine without data |
//! | `core` | One core: its registers, its pipeline and its private peripherals |
//! | `engine` | Advances all cores, in lockstep or by shortcuts that give the same result |
//! | `observe` | Reports what each cycle was spent on |
//! | `replay` | Snapshots, and the logs of the host's inputs |
//! | `machine` | [`Machine`], its calls to devices, and the host's access to it |
//!
//! The type [`Machine`] is the one exception. It owns the state of `engine`, `observe` and
//! `replay`, and they add methods to it. No module below them names it.

mod clock;
mod core;
pub mod description;
mod device;
mod engine;
mod machine;
mod memory;
mod net;
pub mod observe;
mod replay;
mod stop;
mod timing;
mod tracepoint;
pub mod units;

pub use self::core::{Arrival, CoreState, Faults, Latency, StackUse};
pub use clock::{CoreSpeed, Tick};
pub use description::Description;
pub use device::{
    Context, Device, DeviceError, Devices, Effects, Event, EventQueue, FlashMode, Signal,
    SystemAction, Transfer, View,
};
pub use engine::{Engine, Savings};
pub use machine::{
    Area, CoreUsage, DeviceFinding, Machine, NetChange, PinnedBit, RegisterWrite, ResetRecord,
    Unmapped,
};
pub use memory::Eviction;
pub use net::{Change, DeviceId, Interest, NamedRegister, NetId, Netlist, Nets, Port, Rate, Value};
pub use replay::{CheckpointLog, CheckpointReader, History, Instant, Replay};
pub use stop::{CoreActivity, ItmWrite, Stop};
pub use tracepoint::{AccessSpan, Tracepoint, TracepointHit, Watcher};

/// A point in time, or a span, in cycles of the core clock. Reset is cycle 0.
pub type Cycle = u64;

/// The most cores that a platform may have.
pub const MAX_CORES: usize = 16;

/// The part of the Private Peripheral Bus on which each core has registers of its own.
const PRIVATE_BUS: std::ops::Range<u32> = 0xE000_0000..0xE004_1000;

/// The rest of that bus, on which the chip's maker may put devices for privileged code.
const EXTERNAL_PRIVATE_BUS: std::ops::Range<u32> = PRIVATE_BUS.end..0xE010_0000;
