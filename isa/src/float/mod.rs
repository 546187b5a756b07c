//! The FPv4-SP floating-point extension.
//!
//! `soft` defines every result, in integer arithmetic. `host` gets the same bits and flags from the
//! host's own floating point in the ordinary cases, and declines the rest.

mod decode;
mod execute;
pub mod fpscr;
mod host;
mod number;
mod op;
mod soft;
#[cfg(test)]
mod tests;

pub(crate) use decode::decode;
pub(crate) use execute::execute;
pub use number::Fixed;
pub use op::{FloatOp, List, Negate, Operands};
