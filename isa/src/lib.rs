//! Arm M-profile decoding, semantics and exception rules. Nothing here knows of time.
//!
//! This crate is a part of `vpil` and has no stable interface of its own.

mod features;
mod memory;
mod outcome;
mod registers;
mod usage;

pub use features::{Architecture, CpuConfig, Features};
pub use memory::{Access, AccessKind, Memory, Refusal, Size};
pub use outcome::{Fault, Flow, Trap};
pub use registers::{Condition, ItState, Registers};
pub use usage::{Addressing, Branch, Class, FloatClass, Usage};
