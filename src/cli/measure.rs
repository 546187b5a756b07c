//! The options of `run` and `exec` that look at every cycle.

use std::path::PathBuf;

use vpil_analysis::profile::Measurements;
use vpil_results::Report;

use super::outputs::Output;

#[derive(clap::Args)]
pub(super) struct MeasureOptions {
    /// Find each function's cycles, each stack's depth, and the use of buses and caches. Slower
    #[arg(long, overrides_with = "profile")]
    profile: bool,
    /// Write the source lines that have run, for lcov and genhtml. Slower
    #[arg(long, value_name = "FILE", overrides_with = "coverage")]
    coverage: Option<PathBuf>,
}

impl MeasureOptions {
    pub fn wanted(&self) -> Measurements {
        Measurements {
            profile: self.profile,
            coverage: self.coverage.is_some(),
        }
    }

    /// It is empty if the firmware has not run.
    pub fn output(&self) -> Output<'_> {
        Output::report(&self.coverage, |report: &Report, out| {
            (report.coverage.iter()).try_for_each(|coverage| coverage.write_lcov(out))
        })
    }
}
