//! The command line. It is public only so that the binary can call it, and is not stable.

mod checks;
mod ctrl_c;
mod exec;
mod explain;
mod host;
mod manual;
mod measure;
mod memory;
mod new;
mod outputs;
mod print;
mod progress;
mod rerun;
mod run;
mod simulate;
mod supervisor;
mod sweep;
mod verdict;
mod views;

use std::io::{self, IsTerminal, Write};
use std::net::SocketAddr;
use std::path::PathBuf;
use std::process::ExitCode;

use clap::error::ContextKind;
use clap::{CommandFactory, Parser};
use vpil_base::error::{Error, ErrorKind, Result};
use vpil_base::number::parse_number;
use vpil_base::{cancel, output};
use vpil_platform::Engine;

use crate::gdb::{self, Debugger};

/// The status of a process that SIGPIPE ended, as shells report it.
const CLOSED_PIPE: u8 = 141;

const EXAMPLES: &str = "\
Examples:
  vpil list examples
  vpil new ignition demo                               # write one of them to the folder demo
  vpil run demo/scenario.toml                          # run it, and judge its deadlines
  vpil exec demo/ignition.elf --until main --json -    # run firmware alone, and count cycles";

/// Runs firmware on a cycle-accurate multicore Arm platform, in the loop with a plant, and judges
/// its deadlines
#[derive(Parser)]
#[command(name = "vpil", version, after_help = EXAMPLES)]
enum Command {
    /// Run firmware in the loop with its plant, and judge its deadlines
    Run(Box<run::Arguments>),
    /// Run firmware alone, with its console and semihosting
    Exec(exec::Arguments),
    /// Run the plant without firmware, under its reference controller or stimuli
    Simulate(simulate::Arguments),
    /// Make many runs: over a grid, at random, or in search of the lowest clock or the slowest step
    Sweep(sweep::Arguments),
    /// Write a built-in example: scenario, sources, build file and prebuilt firmware
    New(new::Arguments),
    /// List the built-in examples, presets, plants and reference controllers
    List(print::ListArguments),
    /// Print a preset's platform file, to start your own from
    Preset(print::PresetArguments),
    /// Print the JSON Schema of scenarios, platforms or results
    Schema(print::SchemaArguments),
    /// Print a shell's completions for vpil
    Completions(manual::CompletionsArguments),
    /// Write the man pages
    Man(manual::ManArguments),
}

/// The options of every command that runs firmware.
#[derive(clap::Args)]
struct RunOptions {
    /// Override a key, as in platform.cores=2 or platform.clock=100MHz. Repeatable
    #[arg(long, value_name = "KEY=VALUE")]
    set: Vec<String>,
    /// Write the result as JSON. With -, it is the only thing on standard output
    #[arg(long, value_name = "FILE", overrides_with = "json")]
    json: Option<PathBuf>,
    /// The simulation engine. Both give the same results
    #[arg(long, value_enum, default_value_t, overrides_with = "engine")]
    engine: EngineName,
    /// Stop with an error after this many cycles
    #[arg(long, value_name = "N", value_parser = parse_number, overrides_with = "max_cycles")]
    max_cycles: Option<u64>,
    /// Wait at reset for GDB on this loopback port, or on ADDRESS:PORT. Port 0 takes a free one
    #[arg(long, value_name = "PORT", value_parser = gdb::parse_address, overrides_with = "gdb")]
    gdb: Option<SocketAddr>,
    /// Keep simulated time from running ahead of the wall clock
    #[arg(long, overrides_with = "realtime")]
    realtime: bool,
}

impl RunOptions {
    fn debugger(&self) -> Result<Option<Debugger>> {
        self.gdb.map(Debugger::listen).transpose()
    }
}

/// Shows GDB, if there is one, how a run has ended, and says whether it wants the run again.
fn is_repeated(debugger: Option<&Debugger>, outcome: &Result<u8>, is_exec: bool) -> bool {
    debugger.is_some_and(|debugger| match outcome {
        Ok(status) => debugger.wants_again(*status, None),
        Err(error) => debugger.wants_again(status_of(error.kind(), is_exec), Some(error)),
    })
}

#[derive(Clone, Copy, Default, clap::ValueEnum)]
enum EngineName {
    /// Runs predecoded blocks, lets cores run ahead and skips sleep
    #[default]
    #[value(alias = "default")]
    Blocks,
    /// The plain reference engine
    Lockstep,
}

impl From<EngineName> for Engine {
    fn from(name: EngineName) -> Self {
        match name {
            EngineName::Blocks => Self::Blocks,
            EngineName::Lockstep => Self::Lockstep,
        }
    }
}

/// The exit status for an error. `exec` leaves the low ones to the firmware.
fn status_of(kind: ErrorKind, is_exec: bool) -> u8 {
    match (kind, is_exec) {
        (ErrorKind::BadInput, false) => 2,
        (_, false) => 3,
        (ErrorKind::Limit, true) => 124,
        (ErrorKind::BadInput, true) => 125,
        (ErrorKind::FirmwareFault, true) => 126,
        // A gap in the model, or a failure of the plant.
        (_, true) => 123,
    }
}

fn wants_colour(stream: &impl IsTerminal) -> bool {
    stream.is_terminal() && std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty())
}

/// A command's `outcome`, once it is known how the `writing` of its results went.
fn written(writing: Result<()>, outcome: Result<u8>) -> Result<u8> {
    match (writing, outcome) {
        (Ok(()), outcome) => outcome,
        (Err(unwritten), Ok(_)) => Err(unwritten),
        (Err(unwritten), Err(error)) if unwritten.is_closed_pipe() => Err(error),
        (Err(unwritten), Err(error)) => {
            if !error.is_closed_pipe() {
                show(&error);
            }
            Err(unwritten)
        }
    }
}

fn show(error: &Error) {
    let text = error.render(wants_colour(&io::stderr()));
    // If standard error is gone too, the exit status must do.
    let _ = io::stderr().write_all(text.as_bytes());
}

/// What a second Ctrl-C does. It prints nothing, since a full pipe may be what holds the run up.
fn end_now() {
    if let (false, Some(signal)) = (supervisor::kill_worker(), cancel::signal()) {
        output::clear_away();
        ctrl_c::exit(signal);
    }
}

/// Runs the command that the process's arguments name.
pub fn main() -> ExitCode {
    // Claimed before an FMU can print to it.
    drop(output::stdout());
    // A worker gets Ctrl-C twice: from the terminal, and from its supervisor.
    if let Err(error) = ctrl_c::watch(end_now, !supervisor::is_worker()) {
        show(&Error::bad_input(format!("cannot handle signals: {error}")));
        return ExitCode::from(status_of(ErrorKind::Limit, is_exec()));
    }
    let status = supervisor::attest(dispatch);
    match cancel::signal() {
        Some(signal) => ctrl_c::exit(signal),
        None => ExitCode::from(status),
    }
}

fn is_exec() -> bool {
    std::env::args_os()
        .nth(1)
        .is_some_and(|name| name == "exec")
}

/// The parser's own advice would be to pass it as a value.
fn is_stray_platform(usage: &clap::Error) -> bool {
    usage.kind() == clap::error::ErrorKind::UnknownArgument
        && (usage.get(ContextKind::InvalidArg)).is_some_and(|it| it.to_string() == "--platform")
}

fn dispatch() -> u8 {
    let result = match Command::try_parse() {
        Ok(Command::Run(arguments)) => run::main(*arguments),
        Ok(Command::Exec(arguments)) => exec::main(arguments),
        Ok(Command::Simulate(arguments)) => simulate::main(arguments),
        Ok(Command::Sweep(arguments)) => sweep::main(arguments),
        Ok(Command::New(arguments)) => new::main(arguments),
        Ok(Command::List(arguments)) => print::list(arguments),
        Ok(Command::Preset(arguments)) => print::preset(arguments),
        Ok(Command::Schema(arguments)) => print::schema(arguments),
        Ok(Command::Completions(arguments)) => manual::completions(arguments, Command::command()),
        Ok(Command::Man(arguments)) => manual::man(arguments, Command::command()),
        Err(usage) if is_stray_platform(&usage) => {
            let error = Error::bad_input("--platform is an option of `vpil exec` alone");
            Err(error.with_help("for a scenario, use --set platform.preset=NAME"))
        }
        Err(usage) if usage.use_stderr() => {
            _ = usage.print();
            Ok(status_of(ErrorKind::BadInput, is_exec()))
        }
        Err(help) => match wants_colour(&io::stdout()) {
            true => output::print(help.render().ansi().to_string()).map(|()| 0),
            false => output::print(help.render().to_string()).map(|()| 0),
        },
    };
    result.unwrap_or_else(|error| {
        if error.is_closed_pipe() {
            return CLOSED_PIPE;
        }
        show(&error);
        status_of(error.kind(), is_exec())
    })
}
