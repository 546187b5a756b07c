//! The README and `docs/` against the product, and the examples that they describe.

#[path = "../common/mod.rs"]
mod common;

mod commands;
mod edge_counter;
mod examples;
mod exemptions;
mod images;
mod links;
mod new_device;
mod page;
mod reference;
mod shell;
mod snippets;
mod walks;

// `edge_counter` is written as a module of the devices' crate, and finds these as it would there.
use vpil_devices::{Model, Setup, logic_level};
