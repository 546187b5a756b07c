//! The explanation of a step. Expected cycles come from the same firmware without the cause that
//! was planted in it, or from the manuals' timings.

#[path = "../common/mod.rs"]
mod common;
#[allow(dead_code, reason = "it serves the tests of `vpil run` too")]
#[path = "../run/rig.rs"]
mod rig;

mod choice;
mod firmware;
mod handlers;
mod paths;
mod planted;
mod threads;
