//! The FPv4-SP floating-point extension.
//!
//! `soft` defines every result, in integer arithmetic. `host` gets the same bits and flags from the
//! host's own floating point in the ordinary cases, and declines the rest.
//!
//! `soft` is our own code, and not a library such as Berkeley SoftFloat or `rustc_apfloat`, because
//! FPSCR controls more than IEEE 754 defines: flush-to-zero with its own flags, and the alternative
//! half precision. The fixed-point conversions are Arm's too. A library would need a wrapper around
//! every operation for those, whereas `soft` follows the manual's pseudocode function by function.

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
