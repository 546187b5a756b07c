//! The README and `docs/` against the product, and the examples that they describe.

#[path = "../common/mod.rs"]
mod common;

mod commands;
mod examples;
mod exemptions;
mod images;
mod links;
mod page;
mod shell;
mod snippets;
mod walks;
