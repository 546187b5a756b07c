//! An FMU can crash or end its process at any time, even with status 0. So a command that loads
//! one starts itself again as a worker, and has the last word if that does not finish.

use std::os::unix::process::ExitStatusExt;
use std::path::PathBuf;
use std::process::{Child, Command, ExitStatus};
use std::sync::{Mutex, PoisonError};
use std::time::Duration;
use std::{env, fs, io, thread};

use rustix::process::{self, Pid, Signal};
use signal_hook::consts::{SIGINT, SIGKILL};
use signal_hook::low_level::signal_name;

use super::outputs::{Findings, Outputs};
use crate::error::{Error, FailureKind, Result};
use crate::input::{Document, describe_io};
use crate::interrupt;
use crate::models::has_fmu;

/// Names a folder that the worker removes when it has finished, which needs no disk space.
const TOKEN: &str = "VPIL_WORKER";

const LOOK_PERIOD: Duration = Duration::from_millis(2);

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

/// Runs `command`. In a worker, this tells the supervisor that it has ended as it should.
pub(super) fn attest<T>(command: impl FnOnce() -> T) -> T {
    let token = token();
    #[cfg(target_os = "linux")]
    if token.is_some() {
        _ = process::set_parent_process_death_signal(Some(Signal::TERM));
    }
    let outcome = command();
    token.iter().for_each(|token| drop(fs::remove_dir(token)));
    outcome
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
    let (process, status, has_finished) = match run_worker() {
        Ok(ending) => ending,
        Err(error) => {
            let cause = describe_io(&error);
            let cause = format!("cannot start a process and a temporary folder for FMUs: {cause}");
            return Err(outputs.fail(Error::new(FailureKind::Plant, cause)));
        }
    };
    let cause = match (status.code(), status.signal()) {
        (Some(code), _) if has_finished => return Ok(code as u8),
        (_, Some(SIGINT)) if has_finished => return Ok(128 + SIGINT as u8),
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
    let error = interrupt::check().err();
    let error = error.unwrap_or_else(|| Error::new(FailureKind::Plant, cause));
    Err(outputs.take_over(process, error))
}

/// The worker's number, its status, and whether it has finished its command.
fn run_worker() -> io::Result<(u32, ExitStatus, bool)> {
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
    let mut is_told = false;
    loop {
        let ended = with_worker(|slot| slot.as_mut().map_or(Ok(None), Child::try_wait));
        if let Some(status) = ended? {
            return Ok((number, status, !token.exists()));
        }
        if !is_told && interrupt::check().is_err() {
            is_told = true;
            let signal = interrupt::signal().and_then(Signal::from_named_raw);
            process::kill_process(pid, signal.unwrap_or(Signal::TERM))?;
        }
        thread::sleep(LOOK_PERIOD);
    }
}
