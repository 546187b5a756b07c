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

mod baseline;
#[doc(hidden)]
pub mod cli;
mod console;
mod error;
mod experiment;
mod explain;
mod gdb;
mod image;
mod incoming;
mod input;
mod interrupt;
mod output;
mod profile;
mod random;
pub mod report;
mod run;
mod scenario;
mod session;
mod shell;
mod simulate;
mod sweep;
mod views;

pub use error::{Error, ErrorKind};
pub use report::{Report, Verdict};
pub use run::Run;
pub use scenario::Scenario;
pub use vpil_plant::{Controller, InvalidParameter, Plant, PlantError, SolverStatistics};
pub use vpil_platform::Engine;
