//! Why a step took as long as it did.
//!
//! During a run, the [`Explainer`] keeps what it takes to replay a few steps. Afterwards each is
//! replayed on the observed engine: `record` logs who waited for whom, `path` walks back from the
//! step's end to its release, and `tally` gives each cycle on the way its cause.

mod checkpoints;
mod dissect;
mod log;
mod names;
mod observer;
mod path;
mod picks;
mod polling;
mod record;
mod tally;
mod threads;
mod timeline;

pub use observer::Explainer;

/// What a run is to explain, and in how much detail.
#[derive(Clone, Debug, Default)]
pub struct Options {
    /// Whether the result is to have `worst_breakdown`, but no `anatomy`.
    pub only_breakdown: bool,
    /// Further steps, each with its loop's position in the scenario.
    pub steps: Vec<(usize, u64)>,
    /// Whether each explained step gets its timeline.
    pub timelines: bool,
    /// The command that repeats the run, as a shell takes it.
    pub command: Option<String>,
}
