//! vpil.

pub mod report;
