//! `vpil run`: firmware in the loop with its plant, and the verdict.

use std::io::{self, IsTerminal};
use std::path::PathBuf;
use std::time::Duration;

use indicatif::{ProgressBar, ProgressDrawTarget, ProgressFinish, ProgressStyle};
use vpil_base::error::{Error, Result};
use vpil_results::Report;
use vpil_scenario::Scenario;
use vpil_scenario::document::mentioned_files;
use vpil_scenario::models::fmu_files;
use vpil_simulation::emulator::console::Console;
use vpil_simulation::run::Run;

use super::checks::CheckOptions;
use super::explain::ExplainOptions;
use super::host::HostOptions;
use super::measure::MeasureOptions;
use super::outputs::{Output, Outputs};
use super::verdict::{conclude, status};
use super::views::ViewOptions;
use super::{RunOptions, supervisor};
use crate::gdb::Debugger;

/// A run that is shorter than this shows no progress bar.
const PROGRESS_DELAY: Duration = Duration::from_secs(1);

const AFTER_HELP: &str = "\
Exit status:
  0  pass
  1  a deadline was missed, a release skipped, an output differs from the reference, an
     assertion failed, or timing is worse than the baseline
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
    /// Write a row for each step: its time, cycles, sensors and actuators
    #[arg(long, value_name = "FILE", overrides_with = "csv")]
    csv: Option<PathBuf>,
    #[command(flatten)]
    views: ViewOptions,
    /// With --gdb, first run to a step's release (17, worst-step) or to first-miss. LOOP: may lead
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
    let scenario = Scenario::load_with(&arguments.scenario, &arguments.options.set);
    let further = match &scenario {
        Ok(scenario) => fmu_files(&scenario.document),
        Err(_) => mentioned_files(&arguments.scenario, &arguments.options.set),
    };
    let mut taken: Vec<_> = scenario.iter().flat_map(Scenario::files).collect();
    taken.extend(further.iter().map(PathBuf::as_path));
    taken.extend(arguments.host.inputs());
    taken.extend(arguments.checks.baseline.as_deref());
    let wanted = [
        Output::json(&arguments.options.json),
        Output::rows("csv", &arguments.csv),
        arguments.measures.output(),
    ];
    let wanted = (wanted.into_iter()).chain(arguments.checks.outputs(&arguments.scenario));
    let wanted = wanted.chain(arguments.views.outputs(scenario.as_ref().ok()));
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
            let report = report.map(&judge);
            let status = report.as_ref().map_err(Error::clone).and_then(status);
            if !super::is_repeated(debugger.as_ref(), &status, false) {
                return Ok((report?, scenario.platform.name.clone()));
            }
        }
    });
    conclude(outputs, outcome)
}

fn listen(scenario: &Scenario, arguments: &Arguments) -> Result<Option<Debugger>> {
    let Some(debugger) = arguments.options.debugger()? else {
        return Ok(None);
    };
    let loops = scenario.loops.iter();
    debugger.name_loops(loops.map(|it| (it.name.clone(), it.steps)).collect());
    if let Some(text) = &arguments.stop_at {
        debugger.stop_at(text, || {
            let mut rehearsal = new_run(scenario, arguments).without_explanation();
            rehearsal.console = arguments.host.silent_console();
            rehearsal.run()
        })?;
    }
    Ok(Some(debugger))
}

fn new_run<'a>(scenario: &'a Scenario, arguments: &Arguments) -> Run<'a> {
    Run::new(scenario)
        .engine(arguments.options.engine.into())
        .max_cycles(arguments.options.max_cycles.unwrap_or(u64::MAX))
}

fn simulate(
    scenario: &Scenario,
    arguments: &Arguments,
    console: Console,
    outputs: &mut Outputs,
    debugger: &Option<Debugger>,
) -> Result<Report> {
    let [csv] = outputs.files(["csv"]);
    let steps = scenario.loops.iter().map(|control| control.steps).sum();
    let style =
        ProgressStyle::with_template("{wide_bar} {human_pos}/{human_len} steps, {eta} left");
    let bar = ProgressBar::with_draw_target(Some(steps), ProgressDrawTarget::hidden())
        .with_style(style.expect("the template is valid"))
        .with_finish(ProgressFinish::AndClear);
    let rows_on_screen = csv.as_ref().is_some_and(|csv| csv.is_stdout())
        && vpil_base::output::stdout().is_terminal();
    let may_show = io::stderr().is_terminal() && !rows_on_screen && debugger.is_none();
    let progress = |done| {
        if may_show && bar.is_hidden() && bar.elapsed() >= PROGRESS_DELAY {
            bar.set_draw_target(ProgressDrawTarget::stderr());
        }
        bar.set_position(done);
    };

    let mut journal = arguments.views.journal();
    let mut run = new_run(scenario, arguments);
    run.debugger = debugger.clone().map(|it| Box::new(it) as _);
    run.measures = arguments.measures.wanted();
    run.csv = csv.map(|csv| csv as _).zip(arguments.csv.as_deref());
    run.progress = &progress;
    run.explain = arguments.explain.wishes(scenario, &arguments.scenario)?;
    run.explain.timelines = journal.is_some();
    run.journal = journal.as_deref_mut();
    run.console = console;
    let suspended = bar.clone();
    run.console
        .around_output(move |write| suspended.suspend(write));
    run.run()
}
