//! Shows a result: the summary for a terminal, JUnit, Markdown, CSV rows, and the views (page, trace and
//! waveforms).

// The crate is internal to vpil, so only what is not obvious has a comment.
#![allow(missing_docs)]

mod csv;
mod junit;
mod markdown;
pub mod summary;
pub mod views;

pub use self::csv::{StepWriter, csv_writer};
pub use junit::write_junit;
pub use markdown::Markdown;
