//! The options of `run` that serve continuous integration.

use std::path::{Path, PathBuf};

use vpil_analysis::baseline::{Baseline, Resource};
use vpil_base::error::Result;
use vpil_report::{Markdown, write_junit};
use vpil_results::{Report, Tolerance};
use vpil_scenario::Scenario;

use super::outputs::Output;

#[derive(clap::Args)]
pub(super) struct CheckOptions {
    /// Write JUnit XML: a test for each deadline, reference, assertion and failed check
    #[arg(long, value_name = "FILE", overrides_with = "junit")]
    junit: Option<PathBuf>,
    /// Write a summary in Markdown, for a pull request
    #[arg(long, value_name = "FILE", overrides_with = "markdown")]
    markdown: Option<PathBuf>,
    /// Fail if timing is worse than in this earlier --json result, and name the functions that grew
    #[arg(long, value_name = "FILE", overrides_with = "baseline")]
    pub baseline: Option<PathBuf>,
    /// By how much the mean, p99 and worst step may exceed the baseline's, as in 2% or 20cycles
    #[arg(
        long,
        value_name = "AMOUNT",
        default_value = "0",
        requires = "baseline",
        overrides_with = "baseline_tolerance"
    )]
    baseline_tolerance: Tolerance,
    /// Compare these with the baseline's too: any of load, stack and latency, with commas between
    #[arg(
        long,
        value_name = "FIGURES",
        value_delimiter = ',',
        requires = "baseline"
    )]
    baseline_also: Vec<Resource>,
}

impl CheckOptions {
    pub fn outputs<'a>(&'a self, scenario: &'a Path) -> [Output<'a>; 2] {
        [
            Output::report(&self.junit, |report, out| {
                write_junit(report, &scenario.to_string_lossy(), out)
            }),
            Output::report(&self.markdown, |report, out| {
                let scenario = &scenario.to_string_lossy();
                write!(out, "{}", Markdown { report, scenario })
            }),
        ]
    }

    /// Reads the baseline, if there is one, and gives what holds a result against it.
    pub fn judge<'a>(&self, scenario: &'a Scenario) -> Result<impl Fn(Report) -> Report + use<'a>> {
        let read = |path| Baseline::read(path, scenario, &self.baseline_also);
        let baseline = self.baseline.as_deref().map(read).transpose()?;
        let tolerance = self.baseline_tolerance;
        Ok(move |mut report| {
            if let Some(baseline) = &baseline {
                baseline.judge(tolerance, scenario, &mut report);
            }
            report
        })
    }
}
