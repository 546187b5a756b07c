//! Why a step took as long as it did.
#![allow(dead_code, unused_imports)]

mod anatomy;
mod timeline;

pub(crate) use anatomy::{Anatomy, Cause, Explanation, Name, Reason, Site};
pub(crate) use timeline::{Span, Timeline};

/// What a run is to explain, beyond or instead of its default.
#[derive(Clone, Debug, Default)]
pub(crate) struct Wishes {
    pub nothing: bool,
    /// Further steps, each with its loop's position in the scenario.
    pub steps: Vec<(usize, u64)>,
    /// Whether each explained step gets its [`Timeline`].
    pub timelines: bool,
}
