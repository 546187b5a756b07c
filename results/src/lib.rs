//! What a run found, as data: the structure of `--json`. The simulation and the analyses fill it in,
//! and the reports show it.

// The crate is internal to vpil, so only what is not obvious has a comment.
#![allow(missing_docs)]

pub mod anatomy;
mod assertions;
mod baseline;
mod checks;
pub mod coverage;
mod histogram;
mod profile;
mod report;
mod step;
mod tasks;
pub mod timeline;
mod timing;
mod usage;

pub use anatomy::Explanation;
pub use assertions::{Arrival, AssertionReport, Check, RepliesReport, SolverReport};
pub use baseline::{BaselineLoop, BaselineReport, Change, Comparison, Growth, Tolerance};
pub use checks::{CHECKS, Finding, Level, Levels};
pub use coverage::Coverage;
pub use histogram::Histogram;
pub use profile::{BusProfile, FunctionProfile, InlinedProfile, Profile, StackProfile};
pub use report::{
    Figures, Host, LoopReport, MemoryDump, Mismatch, Miss, ReferenceReport, Report, StubReport,
    VERSION, Verdict,
};
pub use step::Step;
pub use tasks::{InversionReport, RtosReport, TaskReport, TaskSwitch, TaskSwitches};
pub use timing::{Basis, Timing};
pub use usage::{
    AllowanceReport, CACHES, CallGroup, Calls, CoreReport, LaterSteps, MissRun, StackReport,
    exception_name,
};
