//! Runs firmware on a cycle-accurate multicore Arm platform, in the loop with a plant, and judges
//! its deadlines.
//!
//! Load a [`Scenario`], give it to a [`Run`], and read the [`Report`]:
//!
//! ```
//! use vpil::{Run, Scenario, Verdict};
//!
//! let settings = ["loop.main.steps=20", "loop.main.deadline=10 cycles"];
//! let scenario = Scenario::load_with("examples/ignition/scenario.toml", settings)?;
//! let report = Run::new(&scenario).run()?;
//!
//! assert_eq!(report.verdict, Verdict::Fail);
//! assert_eq!(report.loops["main"].misses, 20);
//! # Ok::<(), vpil::Error>(())
//! ```
//!
//! For a plant or a reference controller of your own, implement [`Plant`] or [`Controller`], and
//! pass it to [`Run::plant`] or [`Run::controller`]. `examples/own_plant.rs` does both.
//!
//! For a peripheral or a part of your own, implement [`Device`], and add it to [`Devices`].
//!
//! To pause a run, change signals or variables, or go back to a snapshot, use a [`Simulation`].
//!
//! # Stability
//!
//! What is documented here keeps working in later versions, which may add items, fields, kinds of
//! error, and trait methods that have a default. The wording of messages and summaries may change,
//! and cycle counts change where the model gets closer to the chips. The crates whose names
//! start with `vpil-` are internals, with no stable interface.

#[doc(hidden)]
pub mod cli;
mod gdb;
mod library;
mod sweep;

pub use library::{
    Controller, Cycles, Device, DeviceContext, DeviceError, DeviceSetup, Devices, LoopReport,
    Parameter, Plant, PlantError, Port, Report, Run, Scenario, Signals, Simulation, Snapshot,
    Verdict,
};
/// ```
/// let typo = ["loop.main.dedline=40us"];
/// let error = vpil::Scenario::load_with("examples/ignition/scenario.toml", typo).unwrap_err();
///
/// assert_eq!(error.kind(), vpil::ErrorKind::BadInput);
/// assert!(format!("{error:#}").contains("`deadline`"));
/// ```
#[doc(inline)]
pub use vpil_base::error::Error;
#[doc(inline)]
pub use vpil_base::error::ErrorKind;
