//! Plant models for vpil. Nothing here knows of processors.
//!
//! This crate is a part of `vpil` and has no stable interface beyond what that re-exports.

mod controller;
mod engine;
mod error;
mod ignition;
mod plant;
mod state_space;

pub use controller::Controller;
pub use engine::{Engine, EngineParameters};
pub use error::{InvalidParameter, PlantError};
pub use ignition::{Ignition, IgnitionParameters};
pub use plant::Plant;
pub use state_space::{StateSpace, StateSpaceParameters};
