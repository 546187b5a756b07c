//! `vpil sweep`: many runs, here, in shards or on a cluster.

use std::io::{self, IsTerminal, Write};
use std::num::NonZero;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use clap::{ArgGroup, value_parser};
use vpil_base::error::{Error, Result, printable};
use vpil_base::output::{self, OutputFile, write_failure};
use vpil_base::shell::shell_path;
use vpil_base::words::count;
use vpil_scenario::Scenario;
use vpil_scenario::document::mentioned_files;

use super::outputs::{self, Output, Outputs};
use super::{EngineName, parse_number, wants_colour, written};
use crate::sweep::{
    self, ClockSearch, Header, Hunt, Inputs, JobArray, Journal, Launcher, Plan, Pool, Request,
    Shard, SweepSummary, Table,
};

const USUAL_SAMPLES: u64 = 100;

const AFTER_HELP: &str = "\
Exit status:
  0  every run passed, or --lowest-clock found a clock
  1  a run failed, or no clock meets the deadlines
  2  bad input, for the sweep or for one of its runs
  3  a run ended in an error, or Slurm's tasks did not finish

Examples, in the folder of `vpil new ignition .`:
  vpil sweep scenario.toml --vary platform.clock=400MHz,500MHz --plot p.svg
  vpil sweep scenario.toml --random disturbance.delay=0..99cycles --samples 4
  vpil sweep scenario.toml --lowest-clock";

#[derive(clap::Args)]
#[command(after_help = AFTER_HELP)]
#[command(group = ArgGroup::new("drawn").multiple(true).args(["random", "hunt"]))]
#[command(group = ArgGroup::new("job").required(true).multiple(true)
    .args(["vary", "random", "hunt", "lowest_clock", "merge"]))]
pub(super) struct Arguments {
    /// The scenario file
    #[arg(required_unless_present = "merge")]
    scenario: Option<String>,
    /// Run each of these values. An item may be a range: 1..4, 50MHz..200MHz:25MHz, 1KiB..16KiB:x2.
    /// Repeatable: every combination runs
    #[arg(long, value_name = "KEY=A,B,C")]
    vary: Vec<String>,
    /// Draw a key's value for each run: from values as for --vary, or from uniform(A,B),
    /// loguniform(A,B) or normal(MEAN,SD). Repeatable
    #[arg(long, value_name = "KEY=VALUES")]
    random: Vec<String>,
    /// Look for slow steps by varying release phase, cache state and a bus aggressor
    #[arg(long, conflicts_with = "vary")]
    hunt: bool,
    /// The runs of --hunt, or of --random at each point of the grid [default: 100]
    #[arg(long, value_name = "N", value_parser = parse_number, requires = "drawn")]
    samples: Option<u64>,
    /// The seed of all that is drawn [default: 0]
    #[arg(long, value_name = "N", value_parser = parse_number, requires = "drawn")]
    seed: Option<u64>,
    /// Search for the lowest clock that meets every deadline, among these values if any are given
    #[arg(long, value_name = "VALUES", require_equals = true)]
    #[arg(conflicts_with_all = ["vary", "drawn", "shard", "slurm"])]
    lowest_clock: Option<Option<String>>,
    /// Override a key in every run, as in loop.main.steps=500. Repeatable
    #[arg(long, value_name = "KEY=VALUE")]
    set: Vec<String>,
    /// Write each run's result as JSON. With -, it is the only thing on standard output
    #[arg(long, value_name = "FILE", overrides_with = "json")]
    json: Option<PathBuf>,
    /// Write a row for each run
    #[arg(long, value_name = "FILE", overrides_with = "csv")]
    csv: Option<PathBuf>,
    /// Draw the slowest step against each key, as SVG
    #[arg(long, value_name = "FILE", value_parser = parse_plot, overrides_with = "plot")]
    plot: Option<PathBuf>,
    /// How many runs go on at a time [default: one for each host core]
    #[arg(long, short, value_name = "N", overrides_with = "jobs")]
    #[arg(value_parser = value_parser!(u16).range(1..=1024))]
    jobs: Option<u16>,
    /// The simulation engine. Both give the same results
    #[arg(long, value_enum, default_value_t, overrides_with = "engine")]
    engine: EngineName,
    /// Stop a run with an error after this many cycles
    #[arg(long, value_name = "N", value_parser = parse_number, overrides_with = "max_cycles")]
    max_cycles: Option<u64>,
    /// Stop a run with an error after this long on the host
    #[arg(long, value_name = "SECONDS", value_parser = parse_seconds, overrides_with = "timeout")]
    timeout: Option<Duration>,
    /// Keep each result in this file as it comes, and resume from what it holds
    #[arg(long, value_name = "FILE", overrides_with = "journal")]
    journal: Option<PathBuf>,
    /// Make only the Ith of N parts of the sweep, from 1, for --merge to join
    #[arg(long, value_name = "I/N", requires = "journal")]
    shard: Option<Shard>,
    /// Run nothing, and report on the journals of all of a sweep's shards
    #[arg(long, value_name = "JOURNAL", num_args = 1..)]
    #[arg(conflicts_with_all = ["scenario", "vary", "drawn", "lowest_clock", "set", "max_cycles",
        "journal", "slurm"])]
    merge: Vec<PathBuf>,
    /// Run as a Slurm job array, with its journals and logs in this folder, which all nodes share
    #[arg(long, value_name = "DIR", conflicts_with_all = ["journal", "shard"])]
    slurm: Option<PathBuf>,
    /// The tasks in the job array
    #[arg(long, value_name = "N", default_value_t = 16, requires = "slurm")]
    #[arg(value_parser = value_parser!(u64).range(1..=Shard::MOST))]
    tasks: u64,
    /// An option for sbatch, as in --sbatch=--time=30. Repeatable
    #[arg(
        long,
        value_name = "OPTION",
        allow_hyphen_values = true,
        requires = "slurm"
    )]
    sbatch: Vec<String>,
}

fn parse_seconds(text: &str) -> Result<Duration, String> {
    let seconds = text.trim_end_matches('s').trim().parse().ok();
    let duration = seconds.and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    (duration.filter(|it| !it.is_zero()))
        .ok_or_else(|| "expected a number of seconds above 0".into())
}

fn parse_plot(text: &str) -> Result<PathBuf, String> {
    let ending = Path::new(text)
        .extension()
        .unwrap_or_default()
        .to_ascii_lowercase();
    match ["png", "jpg", "jpeg", "pdf"].iter().any(|it| ending == *it) {
        true => Err("the plot is an SVG picture, so its name should end in .svg".into()),
        false => Ok(text.into()),
    }
}

impl outputs::Findings for Result<SweepSummary> {
    fn of_error(error: &Error) -> Self {
        Err(error.clone())
    }
}

/// A sweep whose settings have been checked.
struct Sweep {
    plan: Plan,
    launcher: Launcher,
    search: Option<ClockSearch>,
}

pub(super) fn main(arguments: Arguments) -> Result<u8> {
    let (started, mut inputs) = (Instant::now(), Inputs::default());
    let scenario = arguments.scenario.as_deref();
    let sweep = scenario.map(|scenario| prepare(scenario, &arguments, &mut inputs));
    let settings = (arguments.set.iter().chain(&arguments.vary)).chain(&arguments.random);
    let mentioned = match (scenario, &sweep) {
        (Some(scenario), Some(Err(_))) => mentioned_files(scenario.as_ref(), settings),
        _ => Vec::new(),
    };
    let mut taken: Vec<_> = inputs.paths().chain(scenario.map(Path::new)).collect();
    taken.extend(mentioned.iter().map(PathBuf::as_path));
    let refusal = (arguments.journal.as_deref()).and_then(|path| check_journal(path, &taken).err());
    taken.extend(
        arguments
            .merge
            .iter()
            .chain(&arguments.journal)
            .map(PathBuf::as_path),
    );
    let wanted = [
        Output::report(&arguments.json, sweep::write_json),
        Output::report(&arguments.csv, sweep::write_csv),
        Output::report(&arguments.plot, sweep::write_plot),
    ];
    let mut outputs = Outputs::prepare(wanted, &taken)?;
    let spare = spare_journal(&arguments, &[taken, outputs.paths()].concat());

    let begun = refusal.map_or_else(|| outputs.begin(), Err);
    let found = begun.and_then(|()| match sweep {
        None => SweepSummary::of_shards(&arguments.merge),
        Some(sweep) => carry_out(sweep?, &arguments, &mut inputs, spare.as_deref()),
    });
    let mut summary = match found {
        Ok(summary) => summary,
        Err(error) => return Err(outputs.fail(error)),
    };
    summary.seconds = started.elapsed().as_secs_f64();
    let is_final = summary.is_final();
    let outcome = summary.error.clone().map_or(Ok(summary.exit_status()), Err);
    let (stdout_is_taken, summary) = (outputs.take_stdout(), Ok(summary));
    let shown = outputs.commit(&summary).and_then(|()| {
        if let Some(path) = spare.filter(|_| is_final) {
            _ = std::fs::remove_file(path);
        }
        match stdout_is_taken {
            true => show(io::stderr(), "standard error", &summary?),
            false => show(output::stdout(), "standard output", &summary?),
        }
    });
    written(shown, outcome)
}

fn prepare(scenario: &str, arguments: &Arguments, inputs: &mut Inputs) -> Result<Sweep> {
    let is_drawn = arguments.hunt || !arguments.random.is_empty();
    let mut request = Request {
        scenario: scenario.to_owned(),
        set: arguments.set.clone(),
        vary: arguments.vary.clone(),
        random: arguments.random.clone(),
        samples: arguments
            .samples
            .unwrap_or(if is_drawn { USUAL_SAMPLES } else { 1 }),
        seed: arguments.seed.unwrap_or(0),
        max_cycles: arguments.max_cycles,
        hunt: None,
        lowest_clock: arguments.lowest_clock.is_some(),
    };
    let load = || Scenario::load_with(scenario, &arguments.set);
    if arguments.hunt {
        request.hunt = Some(Hunt::new(&load()?, &arguments.random)?);
    }
    let (search, plan) = match &arguments.lowest_clock {
        Some(values) => {
            let (search, plan) = ClockSearch::new(request, &load()?, values.as_deref())?;
            (Some(search), plan)
        }
        None => (None, Plan::new(request)?),
    };
    let is_lockstep = matches!(arguments.engine, EngineName::Lockstep);
    let options = Vec::from_iter(is_lockstep.then(|| "--engine=lockstep".into()));
    let launcher = Launcher::new(options, arguments.timeout)?;
    sweep::check(&plan, &launcher, inputs)?;
    Ok(Sweep {
        plan,
        launcher,
        search,
    })
}

fn check_journal(path: &Path, taken: &[&Path]) -> Result<()> {
    let is_special = path.exists() && !path.is_file();
    match is_special || OutputFile::prepare(path, taken)?.is_stream() {
        true => Err(Error::in_file(path, "a journal must be a regular file")),
        false => Ok(()),
    }
}

/// Without `--journal`, one stands beside the JSON file until the sweep has ended.
fn spare_journal(arguments: &Arguments, taken: &[&Path]) -> Option<PathBuf> {
    let has_own = arguments.journal.is_some() || arguments.slurm.is_some();
    let json = (arguments.json.as_ref()).filter(|_| !has_own && arguments.merge.is_empty())?;
    let path = json.with_added_extension("journal");
    let can_be =
        [(json, &[][..]), (&path, taken)].map(|(it, taken)| check_journal(it, taken).is_ok());
    (can_be == [true; 2]).then_some(path)
}

fn carry_out(
    sweep: Sweep,
    arguments: &Arguments,
    inputs: &mut Inputs,
    spare: Option<&Path>,
) -> Result<SweepSummary> {
    let Sweep {
        plan,
        launcher,
        search,
    } = sweep;
    let shard = arguments.shard.unwrap_or(Shard::WHOLE);
    let (header, workers) = (
        Header::new(&plan, inputs, shard),
        arguments.jobs.map(usize::from),
    );
    if let Some(folder) = &arguments.slurm {
        let array = JobArray {
            plan: &plan,
            launcher: &launcher,
            folder,
            tasks: arguments.tasks,
            workers,
            sbatch_options: &arguments.sbatch,
        };
        let (journal, error) = array.run(&header)?;
        return SweepSummary::new(plan, journal, None, error);
    }

    let mut journal = open_journal(header, arguments.journal.as_deref(), spare)?;
    let cores = || std::thread::available_parallelism().map_or(1, NonZero::get);
    let mut pool = Pool {
        plan: &plan,
        launcher: &launcher,
        inputs,
        workers: workers.unwrap_or_else(cores),
    };
    let ended = match search {
        Some(search) => search.run(&mut pool, &mut journal).map(Some),
        None => pool.run(shard.runs(&plan), &mut journal).map(|()| None),
    };
    let (answer, error) = match ended {
        Ok(answer) => (answer, None),
        Err(error) if vpil_base::cancel::signal().is_none() => (None, Some(error)),
        Err(error) if arguments.journal.is_some() || spare.is_some() => (
            None,
            Some(error.with_help("the same command resumes the sweep")),
        ),
        Err(error) => match journal.save() {
            Ok(path) => {
                let path = shell_path(&path);
                (
                    None,
                    Some(error.with_help(format!("to resume the sweep, add --journal {path}"))),
                )
            }
            Err(_) => (None, Some(error)),
        },
    };
    SweepSummary::new(plan, journal, answer, error)
}

fn open_journal(header: Header, named: Option<&Path>, spare: Option<&Path>) -> Result<Journal> {
    let Some(path) = named.or(spare) else {
        return Journal::temporary(header);
    };
    let note = |text: String| drop(writeln!(io::stderr(), "note: {}", printable(&text)));
    let journal = Journal::resume(path, header, |difference| {
        let cause = format!("is the journal of another sweep: {difference}");
        if named.is_some() {
            return Err(Error::in_file(path, cause).with_help("delete it to start afresh"));
        }
        note(format!("{} {cause}; starting afresh", path.display()));
        Ok(())
    })?;
    let settled = journal.runs().filter(|(_, again)| !again).count() as u64;
    if settled > 0 {
        note(format!(
            "resuming with {} from {}",
            count(settled, "run"),
            path.display()
        ));
    }
    Ok(journal)
}

fn show(mut out: impl Write + IsTerminal, name: &str, summary: &SweepSummary) -> Result<()> {
    let table = Table::new(summary, wants_colour(&out))?;
    let shown = out.write_all(table.to_string().as_bytes());
    _ = io::stderr().write_all(table.errors().as_bytes());
    shown.map_err(|error| write_failure(Path::new(name), error))
}
