//! Many runs of one scenario. `docs/guide/sweeps.md` is the manual.
//!
//! A [`Plan`] numbers the runs, and a run's settings follow from its number alone. Each run is a
//! `vpil run` process, whose result goes into a [`Journal`]. Every report is made from a journal
//! in the order of the numbers, so workers, shards and interruptions leave no trace in it.

mod check;
mod distribution;
mod hunt;
mod journal;
mod lowest_clock;
mod merge;
mod outcome;
mod plan;
mod plot;
mod pool;
mod process;
mod slurm;
mod summary;
mod table;
mod values;

pub(crate) use check::{Inputs, check};
pub(crate) use hunt::Hunt;
pub(crate) use journal::{Header, Journal, Shard};
pub(crate) use lowest_clock::ClockSearch;
pub(crate) use plan::{Plan, Request};
pub(crate) use plot::write_plot;
pub(crate) use pool::Pool;
pub(crate) use process::{Launcher, is_run_of_sweep};
pub(crate) use slurm::JobArray;
pub(crate) use summary::{SweepResult, SweepSummary, write_json};
pub(crate) use table::{Table, write_csv};
