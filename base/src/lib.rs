//! What every layer of vpil needs: the error type, reading and writing files, cancellation, and the
//! spelling of numbers.

// The crate is internal to vpil, so only what is not obvious has a comment.
#![allow(missing_docs)]

pub mod cancel;
pub mod csv;
pub mod error;
pub mod input;
pub mod number;
pub mod output;
pub mod random;
pub mod schema;
pub mod shell;
pub mod words;
