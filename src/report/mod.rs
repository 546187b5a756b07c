//! What a run found.

pub(crate) mod anatomy;
mod assertions;
mod baseline;
pub(crate) mod coverage;
mod explanation;
mod histogram;
mod junit;
mod markdown;
mod profile;
mod result;
pub(crate) mod steps;
mod summary;
pub(crate) mod timeline;
mod timing;
mod usage;

pub(crate) use anatomy::Explanation;
pub(crate) use assertions::{AssertionReport, Check, SolverReport, figure};
pub(crate) use baseline::{BaselineLoop, BaselineReport, Change, Comparison, Growth, Tolerance};
pub(crate) use coverage::Coverage;
pub(crate) use explanation::is_soft_float;
pub(crate) use histogram::Histogram;
pub(crate) use junit::write_junit;
pub(crate) use markdown::Markdown;
pub(crate) use profile::{BusProfile, FunctionProfile, InlinedProfile, Profile, StackProfile};
pub(crate) use result::{
    Figures, Host, LoopReport, MemoryDump, Mismatch, Miss, ReferenceReport, Report, StubReport,
    VERSION, Verdict,
};
pub(crate) use summary::{Summary, count, headline, time, write_findings};
pub(crate) use timing::Timing;
pub(crate) use usage::{
    AllowanceReport, CACHES, CoreReport, MissRun, exception_name, percent, share,
};
