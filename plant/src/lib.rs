//! Plant models for vpil. Nothing here knows of processors.
//!
//! This crate is a part of `vpil` and has no stable interface of its own.

mod controller;
mod coupling;
mod drivetrain;
mod engine;
mod error;
mod feedback;
mod finding;
mod fmi;
mod grid;
mod ignition;
mod models;
mod numbers;
mod peaks;
mod plant;
mod solver;
mod state_space;
mod suggest;
mod system;

pub use controller::Controller;
pub use coupling::{Connection, Coupled, CouplingOptions, Member};
pub use drivetrain::{Drivetrain, DrivetrainParameters};
pub use engine::{Engine, EngineParameters};
pub use error::{InvalidParameter, PlantError};
pub use finding::PlantFinding;
pub use fmi::{Fmu, FmuError, FmuParameters, FmuValue};
pub use ignition::{Ignition, IgnitionParameters};
pub use models::{
    BouncingBall, BouncingBallParameters, DiscreteStateSpace, Foc, FocParameters, PwmServo,
    PwmServoLaw, PwmServoParameters, SixStep, SixStepParameters, TwoMassLaw,
};
pub use peaks::PeakWatcher;
pub use plant::Plant;
pub use solver::{Solved, SolverOptions, SolverStatistics};
pub use state_space::{StateSpace, StateSpaceParameters};
pub use suggest::{nearest, suggest};
pub use system::{Continuous, Event, Layout, Point, System};
