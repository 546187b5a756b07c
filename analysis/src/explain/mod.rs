//! Explains why a step took as long as it did.
//!
//! Observing every cycle of a run would be slow. So the [`Explainer`] only takes checkpoints during
//! the run (`checkpoints`), and chooses the few steps that are worth explaining (`selection`).
//! Afterwards it replays each of them on the observed engine (`breakdown`): `record` logs who
//! waited for whom, `path` walks back from the step's end to its release, and `attribution` gives
//! each cycle on that path its cause.

mod attribution;
mod breakdown;
mod checkpoints;
mod log;
mod names;
mod observer;
mod path;
mod polling;
mod record;
mod selection;
mod tasks;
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
