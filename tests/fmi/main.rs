//! FMUs and coupled plants, through the command.

#[path = "../common/mod.rs"]
mod common;
mod rig;

mod archives;
mod coupling;
mod firmware;
mod messages;
mod open_modelica;
mod protocol;
mod stepping;
mod variables;
