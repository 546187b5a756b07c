//! Runs a scenario: the firmware on its platform, the plant, and the control loops between them.

// The crate is internal to vpil, so only what is not obvious has a comment.
#![allow(missing_docs)]

pub mod emulator;
mod plant;
pub mod plant_only;
pub mod run;
