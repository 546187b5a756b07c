//! Plant models for vpil. Nothing here knows of processors.
//!
//! This crate is a part of `vpil` and has no stable interface beyond what that re-exports.

mod controller;
mod error;
mod plant;
mod state_space;

pub use controller::Controller;
pub use error::{InvalidParameter, PlantError};
pub use plant::Plant;
pub use state_space::{StateSpace, StateSpaceParameters};
