//! Input as people save it, misspell it and overdo it, and input that is damaged at random.

#[path = "../common/mod.rs"]
mod common;

mod drift;
mod fuzz;
mod growth;
mod limits;
mod names;
mod rig;
mod saved;
mod slips;
