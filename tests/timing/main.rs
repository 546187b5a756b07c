//! One small test for each timing rule, with the source of its count. `docs/reference/timing.md` states them.

#[path = "../common/mod.rs"]
mod common;

mod armv6m;
mod basis;
mod documented;
mod exceptions;
mod flash;
mod measured;
mod rig;
