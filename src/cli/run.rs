//! `vpil run`: firmware in the loop with its plant, and the verdict.

use std::io::{self, IsTerminal};
use std::path::PathBuf;
use std::sync::Arc;

use vpil_analysis::explain::Explainer;
use vpil_base::error::{Error, Result};
use vpil_report::{StepWriter, csv_writer};
use vpil_results::Report;
use vpil_scenario::Scenario;
use vpil_scenario::document::mentioned_files;
use vpil_scenario::models::fmu_files;
use vpil_simulation::emulator::console::Console;
use vpil_simulation::{Options, Simulation};

use super::checks::CheckOptions;
use super::explain::ExplainOptions;
use super::host::HostOptions;
use super::measure::MeasureOptions;
use super::outputs::{Output, Outputs};
use super::progress::Progress;
use super::verdict::{conclude, status};
use super::views::ViewOptions;
use super::{RunOptions, rerun, supervisor};
use crate::gdb::Debugger;

const AFTER_HELP: &str = "\
Exit status:
  0  pass
  1  a deadline was missed, a release skipped, an output differs from the reference, an
     assertion or a check failed, or timing is worse than the baseline
  2  bad input
  3  unhandled fault, lock-up, deadlock or limit; hardware that is not modelled; plant failure

Examples, in the folder of `vpil new ignition .`:
  vpil run scenario.toml --csv steps.csv --json result.json
  vpil run scenario.toml --set loop.main.deadline=4.5us --set platform.clock=500MHz";

#[derive(clap::Args)]
#[command(after_help = AFTER_HELP)]
pub(super) struct Arguments {
    /// The scenario file
    scenario: PathBuf,
    /// Write the recorded signals; with no run.duration or [record], the same as --steps-csv
    #[arg(long, value_name = "FILE", overrides_with = "csv")]
    csv: Option<PathBuf>,
    /// Write a row for each step: its time, cycles, sensors and actuators
    #[arg(long, value_name = "FILE", overrides_with = "steps_csv")]
    steps_csv: Option<PathBuf>,
    #[command(flatten)]
    views: ViewOptions,
    /// With --gdb, first run to a step's release ([LOOP:]17, worst-step), to first-miss, or to 500cycles
    #[arg(
        long,
        value_name = "WHERE",
        requires = "gdb",
        overrides_with = "stop_at"
    )]
    stop_at: Option<String>,
    #[command(flatten)]
    explain: ExplainOptions,
    #[command(flatten)]
    options: RunOptions,
    #[command(flatten)]
    checks: CheckOptions,
    #[command(flatten)]
    measures: MeasureOptions,
    #[command(flatten)]
    host: HostOptions,
}

pub(super) fn main(arguments: Arguments) -> Result<u8> {
    let scenario = Scenario::load_with(&arguments.scenario, &arguments.options.set).map(Arc::new);
    let further = match &scenario {
        Ok(scenario) => fmu_files(&scenario.document),
        Err(_) => mentioned_files(&arguments.scenario, &arguments.options.set),
    };
    let mut taken: Vec<_> = scenario.iter().flat_map(|it| it.files()).collect();
    taken.extend(further.iter().map(PathBuf::as_path));
    taken.extend(arguments.host.inputs());
    taken.extend(arguments.checks.baseline.as_deref());
    let wanted = [
        Output::json(&arguments.options.json),
        Output::rows("csv", &arguments.csv),
        Output::rows("steps-csv", &arguments.steps_csv),
        arguments.measures.output(),
    ];
    let wanted = (wanted.into_iter()).chain(arguments.checks.outputs(&arguments.scenario));
    let wanted = wanted.chain(arguments.views.outputs(scenario.as_deref().ok()));
    let mut outputs = Outputs::prepare(wanted, &taken)?;
    if (scenario.as_ref()).is_ok_and(|scenario| supervisor::is_needed(&scenario.document)) {
        return supervisor::supervise(outputs);
    }
    taken.extend(outputs.paths());
    let scenario = scenario.as_ref().map_err(Error::clone);
    let outcome = scenario.and_then(|scenario| {
        let judge = arguments.checks.judge(scenario)?;
        let debugger = listen(scenario, &arguments)?;
        loop {
            outputs.begin()?;
            let console = arguments.host.console(outputs.take_stdout(), &taken);
            let report = simulate(scenario, &arguments, console, &mut outputs, &debugger);
            let report = report.map(&judge).map(|mut report| {
                rerun::add_commands(
                    &mut report,
                    &rerun::command("run", &arguments.scenario),
                    &[],
                );
                report
            });
            let status = report.as_ref().map_err(Error::clone).and_then(status);
            if !super::is_repeated(debugger.as_ref(), &status, false) {
                return Ok((report?, scenario.platform.name.clone()));
            }
        }
    });
    conclude(outputs, outcome)
}

fn listen(scenario: &Arc<Scenario>, arguments: &Arguments) -> Result<Option<Debugger>> {
    let Some(debugger) = arguments.options.debugger()? else {
        return Ok(None);
    };
    let loops = scenario.loops.iter();
    debugger.name_loops(loops.map(|it| (it.name.clone(), it.steps)).collect());
    if let Some(text) = &arguments.stop_at {
        debugger.stop_at(text, || {
            let dry_run = options(arguments, arguments.host.silent_console());
            Simulation::new(scenario.clone(), dry_run)?.finish()
        })?;
    }
    Ok(Some(debugger))
}

fn options<'a>(arguments: &Arguments, console: Console) -> Options<'a> {
    Options {
        engine: arguments.options.engine.into(),
        max_cycles: arguments.options.max_cycles.unwrap_or(u64::MAX),
        console,
        ..Options::default()
    }
}

fn simulate(
    scenario: &Arc<Scenario>,
    arguments: &Arguments,
    console: Console,
    outputs: &mut Outputs,
    debugger: &Option<Debugger>,
) -> Result<Report> {
    let explain = arguments.explain.options(scenario, &arguments.scenario)?;
    let [csv, steps_csv] = outputs.files(["csv", "steps-csv"]);
    let rows_on_screen = csv.iter().chain(&steps_csv).any(|csv| csv.is_stdout())
        && vpil_base::output::stdout().is_terminal();
    let mut step_log = arguments.views.steps();
    let timelines = step_log.is_some();

    let mut options = options(arguments, console);
    options.realtime = arguments.options.realtime;
    if let Some(debugger) = debugger {
        options.debugger = Some(Box::new(debugger.clone()));
        options.observe(debugger.clone());
    } else if io::stderr().is_terminal() && !rows_on_screen {
        let progress = Progress::new(scenario, &mut options.console);
        options.observe(progress);
    }
    options.observe(arguments.measures.wanted());
    (options.traces_threads, options.reports_threads) =
        (timelines, arguments.measures.wanted().profile);
    if let Some(step_log) = step_log.as_deref_mut() {
        options.observe(step_log);
    }
    if let Some((csv, name)) = csv.zip(arguments.csv.as_deref()) {
        options.observers.push(csv_writer(scenario, csv, name));
    }
    if let Some((csv, name)) = steps_csv.zip(arguments.steps_csv.as_deref()) {
        options.observe(StepWriter::new(csv, name));
    }
    if let Some(mut explain) = explain {
        explain.timelines = timelines;
        options.observe(Explainer::new(scenario, explain));
    }
    Simulation::new(scenario.clone(), options)?.finish()
}
