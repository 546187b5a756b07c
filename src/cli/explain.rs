//! The options of `vpil run` that say which steps to explain.

use std::path::Path;

use vpil_analysis::explain::Options;
use vpil_base::error::{Error, Result};
use vpil_scenario::Scenario;

use crate::gdb::parse_step;
use crate::sweep::is_run_of_sweep;

#[derive(clap::Args)]
pub(super) struct ExplainOptions {
    /// Also explain this step, besides the worst, the first miss and a median one. Repeatable
    #[arg(long, value_name = "[LOOP:]STEP")]
    explain: Vec<String>,
    /// Explain no step. The result then has no worst_breakdown
    #[arg(long, conflicts_with = "explain", overrides_with = "no_explain")]
    no_explain: bool,
}

impl ExplainOptions {
    /// `None` if nothing is to be explained. `path` is that of `scenario`, as it was given.
    pub fn options(&self, scenario: &Scenario, path: &Path) -> Result<Option<Options>> {
        let loops = scenario.loops.iter();
        let loops: Vec<_> = loops.map(|it| (it.name.clone(), it.steps)).collect();
        let parse = |text: &String| {
            let refuse = |cause| Error::bad_input(format!("--explain {text}: {cause}"));
            parse_step(text, &loops).map_err(refuse)
        };
        let options = Options {
            only_breakdown: is_run_of_sweep(),
            steps: self.explain.iter().map(parse).collect::<Result<_>>()?,
            timelines: false,
            command: Some(super::rerun::command("run", path)),
        };
        Ok((!self.no_explain).then_some(options))
    }
}
