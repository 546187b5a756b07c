//! `vpil run` and the library, with C firmware and plants whose response has a closed form.

#[path = "../common/mod.rs"]
mod common;
mod rig;
mod sampling;

mod actuation;
mod bad_input;
mod boards;
mod bound;
mod checks;
mod duration;
mod interface;
mod library;
mod messages;
mod outputs;
mod rates;
mod references;
mod signals;
mod stepping;
mod stops;
mod timing;
