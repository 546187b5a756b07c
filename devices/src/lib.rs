//! The devices of vpil, and the platforms that are built from them.
//!
//! | Module | Holds |
//! | --- | --- |
//! | `registry` | Every kind of device, and the making of a platform's devices from its description |
//! | `generic` | Devices of our own design, such as the environment interface |
//! | `arm`, `stm32`, `ti` | The peripherals of real chips, one model for each version of a block |
//! | `parts` | What a board has beside the chip: gate drivers, shunts, encoders and the like |
//! | `presets` | The built-in platforms: `presets/` is written by hand, and `chips/` by `tools/chips` |
//!
//! This crate is a part of `vpil` and has no stable interface of its own.

mod arm;
pub mod can;
mod generic;
mod interrupt;
mod parts;
mod presets;
pub mod register;
mod registry;
pub mod serial;
mod setup;
mod stm32;
mod ti;

pub use generic::environment::Environment;
pub use generic::{Locks, Mailbox, Timer, Uart, aggressor, environment, stub};
pub use presets::{LEGACY_CHIP, MemoryTiming, PRESETS, Preset};
pub use registry::{Kind, Model, NoParameters, Registry, build, find};
pub use setup::{Setup, Wire};
pub use stm32::flash::FlashArea;
pub use stm32::gpio::logic_level;
pub use stm32::{is_indispensable, outranks_svd_stub};

/// About the most that a B-tree of `count` entries takes: its nodes may be half empty.
fn tree_bytes<Entry>(count: usize) -> usize {
    3 * count * size_of::<Entry>()
}
