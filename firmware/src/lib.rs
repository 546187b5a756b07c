//! Reads what a firmware's build gives: images (ELF, HEX, S-records) with their symbols and DWARF, the
//! structures of a real-time kernel in them, and a chip's SVD file.

// The crate is internal to vpil, so only what is not obvious has a comment.
#![allow(missing_docs)]

pub mod image;
pub mod rtos;
pub mod svd;
