//! What a run found, and the forms in which it is written.

mod result;

pub use result::{
    CoreReport, Failure, FailureKind, Figures, Host, LoopReport, MemoryDump, Mismatch, Miss,
    ReferenceReport, Report, Verdict,
};
