//! Runs firmware on a cycle-accurate multicore Arm platform, in the loop with a plant, and judges
//! its deadlines.

#[doc(hidden)]
pub mod cli;
mod console;
mod error;
mod image;
mod input;
mod output;
pub mod report;
mod session;

pub use error::{Error, ErrorKind};
