//! Explains a result: the critical path of a step, the profile and coverage, and the comparison with
//! a baseline.

// The crate is internal to vpil, so only what is not obvious has a comment.
#![allow(missing_docs)]

pub mod baseline;
pub mod explain;
pub mod profile;
