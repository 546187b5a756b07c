//! `vpil run`: firmware in the loop with its plant, and the verdict.

use std::io::{self, IsTerminal, Write};
use std::path::{Path, PathBuf};
use std::time::Duration;

use indicatif::{ProgressBar, ProgressDrawTarget, ProgressFinish, ProgressStyle};

use super::{RunOptions, wants_colour, write_json};
use crate::console::Console;
use crate::error::Result;
use crate::output::{OutputFile, write_failure};
use crate::report::{Report, Summary, Verdict};
use crate::session::Session;
use crate::{Run, Scenario};

/// A run that is shorter than this shows no progress bar.
const PROGRESS_DELAY: Duration = Duration::from_secs(1);

const AFTER_HELP: &str = "\
Exit status:
  0  pass
  1  a deadline was missed, a release skipped, or an output differs from the reference
  2  bad input
  3  unhandled fault, lock-up, deadlock or limit; hardware that is not modelled; plant failure

Examples:
  vpil run scenario.toml --csv steps.csv --json result.json
  vpil run scenario.toml --set loop.main.deadline=40us --set platform.clock=100MHz";

#[derive(clap::Args)]
#[command(after_help = AFTER_HELP)]
pub(super) struct Arguments {
    /// The scenario file
    scenario: PathBuf,
    /// Write a row for each step: its time, cycles, sensors and actuators
    #[arg(long, value_name = "FILE", overrides_with = "csv")]
    csv: Option<PathBuf>,
    #[command(flatten)]
    options: RunOptions,
}

pub(super) fn main(arguments: Arguments) -> Result<u8> {
    let scenario = Scenario::load_with(&arguments.scenario, &arguments.options.set);
    let mut taken = match &scenario {
        Ok(scenario) => scenario.files(),
        Err(_) => vec![arguments.scenario.as_path()],
    };
    let [json, mut csv] = {
        let mut prepare = |path| {
            let output = OutputFile::prepare(path, &taken);
            taken.push(path);
            output
        };
        let json = arguments.options.json.as_deref().map(&mut prepare);
        [
            json.transpose()?,
            arguments.csv.as_deref().map(prepare).transpose()?,
        ]
    };
    let stdout_is_taken = json.iter().chain(&csv).any(OutputFile::is_stdout);

    let outcome = scenario.and_then(|scenario| {
        let report = simulate(&scenario, &arguments, csv.as_mut(), stdout_is_taken)?;
        csv.map(OutputFile::commit).transpose()?;
        Ok((report, scenario.platform.name))
    });
    let (report, platform) = match outcome {
        Ok(outcome) => outcome,
        // A result from an earlier run must not stay in place and pass for this one's.
        Err(error) => return write_json(json, &Session::failed_report(&error), Err(error)),
    };
    let status = match &report.error {
        Some(failure) => Err(failure.clone().into()),
        None => Ok(u8::from(report.verdict != Verdict::Pass)),
    };
    let shown = match stdout_is_taken {
        true => show(io::stderr(), "standard error", &report, &platform),
        false => show(io::stdout(), "standard output", &report, &platform),
    };
    write_json(
        json,
        &report,
        status.and_then(|status| shown.map(|()| status)),
    )
}

fn simulate(
    scenario: &Scenario,
    arguments: &Arguments,
    csv: Option<&mut OutputFile>,
    stdout_is_taken: bool,
) -> Result<Report> {
    let steps = scenario.loops.iter().map(|control| control.steps).sum();
    let style =
        ProgressStyle::with_template("{wide_bar} {human_pos}/{human_len} steps, {eta} left");
    let bar = ProgressBar::with_draw_target(Some(steps), ProgressDrawTarget::hidden())
        .with_style(style.expect("the template is valid"))
        .with_finish(ProgressFinish::AndClear);
    let rows_on_screen =
        csv.as_ref().is_some_and(|csv| csv.is_stdout()) && io::stdout().is_terminal();
    let may_show = io::stderr().is_terminal() && !rows_on_screen;
    let progress = |done| {
        if may_show && bar.is_hidden() && bar.elapsed() >= PROGRESS_DELAY {
            bar.set_draw_target(ProgressDrawTarget::stderr());
        }
        bar.set_position(done);
    };

    let mut run = Run::new(scenario)
        .engine(arguments.options.engine.into())
        .max_cycles(arguments.options.max_cycles.unwrap_or(u64::MAX));
    run.csv = csv.map(|csv| csv as _).zip(arguments.csv.as_deref());
    run.progress = &progress;
    run.console = Console::terminal(stdout_is_taken);
    let suspended = bar.clone();
    run.console
        .around_output(move |write| suspended.suspend(write));
    run.run()
}

fn show(
    mut out: impl Write + IsTerminal,
    name: &str,
    report: &Report,
    platform: &str,
) -> Result<()> {
    let summary = Summary {
        report,
        platform,
        colour: wants_colour(&out),
    };
    let written = out.write_all(summary.to_string().as_bytes());
    written.map_err(|error| write_failure(Path::new(name), error))
}
