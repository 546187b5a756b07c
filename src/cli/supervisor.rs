//! An FMU can crash or end its process at any time, even with status 0. So a command that loads
//! one starts itself again as a worker, and has the last word if that does not finish.

use std::io::Write;
use std::os::unix::process::ExitStatusExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus};
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};
use std::{env, fs, io, thread};

use rustix::process::{self, Pid, Signal};
use signal_hook::consts::{SIGINT, SIGKILL};
use signal_hook::low_level::signal_name;
use vpil_base::cancel;
use vpil_base::error::{Error, FailureKind, Result};
use vpil_base::input::describe_io;
use vpil_scenario::document::Document;
use vpil_scenario::models::has_fmu;

use super::outputs::{Findings, Outputs};

/// Names a folder that the worker renames when it has finished, which needs no disk space.
const TOKEN: &str = "VPIL_WORKER";

const LOOK_PERIOD: Duration = Duration::from_millis(2);

/// How long a worker that has finished may take to end.
const EXIT_PATIENCE: Duration = Duration::from_secs(2);

static WORKER: Mutex<Option<Child>> = Mutex::new(None);

/// The token is named after the supervisor, so a `vpil` that merely inherits it is no worker.
fn token() -> Option<PathBuf> {
    let parent = Pid::as_raw(process::getppid()).to_string();
    Some(PathBuf::from(env::var_os(TOKEN)?)).filter(|token| token.ends_with(parent))
}

pub(super) fn is_worker() -> bool {
    token().is_some()
}

/// Whether the command must leave the running of `scenario` to [`supervise`].
pub(super) fn is_needed(scenario: &Document) -> bool {
    has_fmu(scenario) && !is_worker()
}

/// The token's name once its command has finished with `status`.
fn receipt(token: &Path, status: u8) -> PathBuf {
    token.with_extension(status.to_string())
}

/// Runs `command`. A worker then tells its supervisor the status. That of the process would not
/// do: a library that cannot be unloaded, as C++ ones often cannot, runs its destructors at exit.
pub(super) fn attest(command: impl FnOnce() -> u8) -> u8 {
    let token = token();
    #[cfg(target_os = "linux")]
    if token.is_some() {
        _ = process::set_parent_process_death_signal(Some(Signal::TERM));
    }
    let status = command();
    if let Some(token) = token {
        let status = cancel::signal().map_or(status, |signal| 128 + signal as u8);
        _ = fs::rename(&token, receipt(&token, status));
    }
    status
}

/// Kills the worker, and says whether there is one. [`supervise`] then winds up.
pub(super) fn kill_worker() -> bool {
    with_worker(|worker| worker.as_mut().map(Child::kill).is_some())
}

fn with_worker<T>(act: impl FnOnce(&mut Option<Child>) -> T) -> T {
    act(&mut WORKER.lock().unwrap_or_else(PoisonError::into_inner))
}

/// Has a worker carry out this process's command line, and returns its status.
pub(super) fn supervise<F: Findings>(outputs: Outputs<F>) -> Result<u8> {
    let (process, status, attested) = match run_worker() {
        Ok(ending) => ending,
        Err(error) => {
            let cause = describe_io(&error);
            let cause = format!("cannot start a process and a temporary folder for FMUs: {cause}");
            return Err(outputs.fail(Error::new(FailureKind::Plant, cause)));
        }
    };
    let cause = match (status.code(), status.signal()) {
        (_, Some(signal)) => {
            let name = signal_name(signal).map_or(format!("signal {signal}"), str::to_owned);
            match signal == SIGKILL {
                true => format!("the process that ran the FMUs was killed ({name})"),
                false => format!("an FMU has crashed ({name})"),
            }
        }
        (code, None) => {
            let code = code.unwrap_or_default();
            format!("an FMU has ended the process, with status {code}")
        }
    };
    if let Some(attested) = attested {
        if status.code() != Some(attested.into()) && status.signal() != Some(SIGINT) {
            let note = format!("note: after the run and its reports were complete, {cause}");
            _ = writeln!(io::stderr(), "{note}");
        }
        return Ok(attested);
    }
    let error = cancel::check().err();
    let error = error.unwrap_or_else(|| Error::new(FailureKind::Plant, cause));
    Err(outputs.take_over(process, error))
}

/// The worker's number, how it has ended, and its command's status if it has finished that.
fn run_worker() -> io::Result<(u32, ExitStatus, Option<u8>)> {
    // FMUs are unpacked in here, so that a crash leaves nothing behind.
    let new_folder = |parent| tempfile::Builder::new().prefix("vpil-").tempdir_in(parent);
    let scratch = new_folder(std::path::absolute(env::temp_dir())?)?;
    let token = scratch.path().join(std::process::id().to_string());
    fs::create_dir(&token)?;
    let mut command = Command::new(env::current_exe()?);
    command.args(env::args_os().skip(1));
    let worker = (command.env(TOKEN, &token).env("TMPDIR", scratch.path())).spawn()?;
    let (number, pid) = (worker.id(), Pid::from_child(&worker));
    with_worker(|slot| *slot = Some(worker));
    let attested = || (0..=u8::MAX).find(|&status| receipt(&token, status).exists());
    let (mut is_told, mut last_seen_at_work) = (false, Instant::now());
    loop {
        let ended = with_worker(|slot| slot.as_mut().map_or(Ok(None), Child::try_wait));
        if let Some(status) = ended? {
            return Ok((number, status, attested()));
        }
        if token.exists() {
            last_seen_at_work = Instant::now();
        } else if last_seen_at_work.elapsed() > EXIT_PATIENCE && attested().is_some() {
            kill_worker();
        }
        if !is_told && cancel::check().is_err() {
            is_told = true;
            let signal = cancel::signal().and_then(Signal::from_named_raw);
            process::kill_process(pid, signal.unwrap_or(Signal::TERM))?;
        }
        thread::sleep(LOOK_PERIOD);
    }
}
