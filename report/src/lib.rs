//! Shows a result: the summary for a terminal, JUnit, Markdown, and the views (page, trace and
//! waveforms).

// The crate is internal to vpil, so only what is not obvious has a comment.
#![allow(missing_docs)]

mod junit;
mod markdown;
pub mod summary;
pub mod views;

pub use junit::write_junit;
pub use markdown::Markdown;
