//! The hybrid solver and its models, against closed forms, balances and published solutions.

mod bridges;
mod composition;
mod friction;
mod machines;
mod mechanics;
mod published;
mod rig;
mod solver;
