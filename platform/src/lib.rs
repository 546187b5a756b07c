//! Time: pipelines, caches, the interconnect, events and the engines that advance them.
//!
//! This crate is a part of `vpil` and has no stable interface of its own.

mod clock;
mod debug;
pub mod description;
mod device;
mod engine;
mod events;
mod fabric;
mod history;
mod machine;
pub mod observed;
mod pipeline;
mod points;
mod processor;
mod stop;
pub mod units;
mod usage;
mod variables;

pub use clock::{CoreSpeed, Tick};
pub use debug::{Area, Arrival, CoreState, Span};
pub use description::Description;
pub use device::{Context, Device, DeviceError, DeviceId, Effects, Signal, Transfer};
pub use engine::{Engine, Savings};
pub use events::{Event, EventQueue};
pub use fabric::{Eviction, FlashMode};
pub use history::{History, Instant, Journal, Reader, Replay};
pub use machine::{Machine, Unmapped};
pub use points::{Point, Sighting, Watcher};
pub use processor::Stimulus;
pub use stop::{CoreActivity, Stop};
pub use usage::{CoreUsage, Latency};

/// A point in time, or a span, in cycles of the core clock. Reset is cycle 0.
pub type Cycle = u64;

/// The most cores that a platform may have.
pub const MAX_CORES: usize = 16;
