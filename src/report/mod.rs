//! What a run found.

mod assertions;
mod baseline;
mod histogram;
mod junit;
mod markdown;
mod profile;
mod result;
pub(crate) mod steps;
mod summary;
mod timing;
mod usage;

pub(crate) use assertions::figure;
pub(crate) use assertions::{AssertionReport, Check, SolverReport};
pub(crate) use baseline::{BaselineLoop, BaselineReport, Change, Comparison, Growth, Tolerance};
pub(crate) use histogram::Histogram;
pub(crate) use junit::write_junit;
pub(crate) use markdown::Markdown;
pub(crate) use profile::{BusProfile, FunctionProfile, InlinedProfile, Profile, StackProfile};
pub(crate) use result::VERSION;
pub(crate) use result::{
    Failure, FailureKind, Figures, Host, LoopReport, MemoryDump, Mismatch, Miss, ReferenceReport,
    Report, StubReport, Verdict,
};
pub(crate) use summary::{Summary, count, headline, time, write_findings};
pub(crate) use timing::Timing;
pub(crate) use usage::{AllowanceReport, CoreReport, MissRun};
pub(crate) use usage::{CACHES, percent, share};
