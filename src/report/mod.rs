//! What a run found.

mod assertions;
mod histogram;
mod result;
pub(crate) mod steps;
mod summary;
mod timing;
mod usage;

pub use assertions::{AssertionReport, Check, SolverReport};
pub(crate) use histogram::Histogram;
pub use result::{
    Failure, FailureKind, Figures, Host, LoopReport, MemoryDump, Mismatch, Miss, ReferenceReport,
    Report, StubReport, Verdict,
};
pub(crate) use summary::{Summary, count};
pub use timing::{Basis, Timing};
pub use usage::{AllowanceReport, CacheReport, CoreReport, InterruptReport, Latencies, MissRun};
