//! Stimuli, sensor models, assertions, `vpil simulate`, and the examples that rest on them.

#[path = "../common/mod.rs"]
mod common;

mod assertions;
mod bad_input;
mod checks;
mod drives;
mod rig;
mod sensors;
mod simulate;
mod stimuli;
