//! What the scorer shares with the speed benchmark.

pub mod corpus;
