//! Figures of a whole run, profiles and coverage, and the reports for CI.

#[path = "../common/mod.rs"]
mod common;
#[allow(dead_code)]
#[path = "../run/rig.rs"]
mod rig;

mod baseline;
mod cores;
mod coverage;
mod firmware;
mod misses;
mod profile;
mod stacks;
mod summaries;
