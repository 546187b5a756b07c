//! The plant as it runs, with its stimuli, sensor models and assertions.

mod assembly;
mod harness;

pub(crate) use harness::Harness;
