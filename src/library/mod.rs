//! The stable interface of the crate, but for `Error`, which all crates share.
//!
//! These types stand in front of the inner ones, so that those are free to change and no other
//! crate's type or trait becomes a part of the interface. `tests/run/interface.rs` pins it.

mod devices;
mod models;
mod report;
mod run;
mod scenario;
mod simulation;

pub use devices::{Device, DeviceContext, DeviceError, DeviceSetup, Devices, Parameter, Port};
pub use models::{Controller, Plant, PlantError};
pub use report::{Cycles, LoopReport, Report, Verdict};
pub use run::Run;
pub use scenario::Scenario;
pub use simulation::{Signals, Simulation, Snapshot};
