//! A real GDB against `--gdb`. Every server listens on a free port of loopback.

#[path = "../common/mod.rs"]
mod common;

mod cores;
mod faults;
mod history;
mod loops;
mod protocol;
mod reverse;
mod rig;
mod sessions;
mod state;
