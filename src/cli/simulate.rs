//! `vpil simulate`: the plant without firmware.

use std::path::{Path, PathBuf};

use vpil_base::error::Result;
use vpil_base::output::is_same_file;
use vpil_scenario::document::mentioned_files;
use vpil_scenario::models::fmu_files;
use vpil_simulation::plant_only::PlantOnly;

use super::outputs::{Output, Outputs};
use super::supervisor;
use super::verdict::conclude;

const AFTER_HELP: &str = "\
Exit status:
  0  pass
  1  an assertion failed
  2  bad input
  3  plant failure

Examples, in the folder of `vpil new ignition .`:
  vpil simulate scenario.toml --csv signals.csv
  vpil simulate scenario.toml --set simulate.duration=0.1s --set simulate.interval=1ms --json -";

#[derive(clap::Args)]
#[command(after_help = AFTER_HELP)]
pub(super) struct Arguments {
    /// The scenario file. It needs no platform, firmware or loop
    scenario: PathBuf,
    /// Write the time and the signals at each interval
    #[arg(long, value_name = "FILE", overrides_with = "csv")]
    csv: Option<PathBuf>,
    /// Override a key, as in simulate.duration=2s. Repeatable
    #[arg(long, value_name = "KEY=VALUE")]
    set: Vec<String>,
    /// Write the result as JSON. With -, it is the only thing on standard output
    #[arg(long, value_name = "FILE", overrides_with = "json")]
    json: Option<PathBuf>,
}

pub(super) fn main(arguments: Arguments) -> Result<u8> {
    let simulation = PlantOnly::load(&arguments.scenario, &arguments.set);
    // A failure writes no rows, and those of a success may be meant as the reference of a run.
    let is_rows = |path: &Path| arguments.csv.iter().any(|csv| is_same_file(csv, path));
    let further = match &simulation {
        Ok(simulation) => fmu_files(&simulation.experiment.document),
        Err(_) => (mentioned_files(&arguments.scenario, &arguments.set).into_iter())
            .filter(|path| !is_rows(path))
            .collect(),
    };
    let mut inputs: Vec<_> = simulation.iter().flat_map(PlantOnly::files).collect();
    inputs.extend(further.iter().map(PathBuf::as_path));
    let wanted = [
        Output::json(&arguments.json),
        Output::rows("csv", &arguments.csv),
    ];
    let mut outputs = Outputs::prepare(wanted, &inputs)?;
    if (simulation.as_ref()).is_ok_and(|it| supervisor::is_needed(&it.experiment.document)) {
        return supervisor::supervise(outputs);
    }
    let outcome = simulation.and_then(|simulation| {
        outputs.begin()?;
        let [csv] = outputs.files(["csv"]);
        simulation.run(csv.map(|csv| csv as _).zip(arguments.csv.as_deref()))
    });
    conclude(outputs, outcome.map(|report| (report, String::new())))
}
