//! One run in a process of its own, which an FMU may crash or end without harm to the others.

use std::fs::{self, File};
use std::io::{self, Read};
use std::os::unix::process::ExitStatusExt;
use std::path::PathBuf;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::time::{Duration, Instant};

use crossbeam::channel::{self, RecvTimeoutError};
use vpil_base::cancel::POLL_PERIOD;
use vpil_base::error::{Error, FailureKind, Result};
use vpil_base::input::describe_io;
use vpil_simulation::emulator::Emulator;

use super::outcome::Outcome;

/// Of what a run prints, this many bytes are kept to say why it left no result.
const LAST_WORDS: usize = 1024;

/// Set for each run. It is no option, because it is no part of the interface.
const RUN_OF_SWEEP: &str = "VPIL_RUN_OF_SWEEP";

/// Whether a sweep has started this process.
pub(crate) fn is_run_of_sweep() -> bool {
    std::env::var_os(RUN_OF_SWEEP).is_some()
}

pub(crate) struct Launcher {
    pub(super) program: PathBuf,
    /// The options that change no figure, which `vpil run` and `vpil sweep` both take.
    pub(super) options: Vec<String>,
    pub(super) timeout: Option<Duration>,
}

/// A run's result.
pub(super) struct Ended {
    /// The JSON as the run wrote it, in one line, so that no number is rounded on its way.
    pub text: String,
    pub outcome: Outcome,
    /// Whether the host cut it short, so that another try may end differently.
    pub again: bool,
}

impl Ended {
    fn read(json: &str) -> Option<Self> {
        let text: String = json.lines().map(str::trim).collect();
        let outcome: Outcome = serde_json::from_str(&text).ok()?;
        let again = outcome
            .error
            .as_ref()
            .is_some_and(|it| it.kind == "interrupted");
        Some(Self {
            text,
            outcome,
            again,
        })
    }

    fn without_result(error: &Error) -> Self {
        let json = serde_json::to_string(&Emulator::failed_report(error));
        let ended = json.ok().as_deref().and_then(Self::read);
        Self {
            again: true,
            ..ended.expect("a report can be read back")
        }
    }
}

impl Launcher {
    pub fn new(options: Vec<String>, timeout: Option<Duration>) -> Result<Self> {
        let program = std::env::current_exe().map_err(|error| cannot_start(&error))?;
        Ok(Self {
            program,
            options,
            timeout,
        })
    }

    /// Runs `vpil run` to its end, or until it `must_stop`.
    pub(super) fn run(&self, arguments: &[String], must_stop: &dyn Fn() -> bool) -> Result<Ended> {
        self.try_run(arguments, must_stop)
            .map_err(|error| cannot_start(&error))
    }

    fn try_run(&self, arguments: &[String], must_stop: &dyn Fn() -> bool) -> io::Result<Ended> {
        // A run that is killed leaves its temporary files behind, so they go here too.
        let folder = tempfile::Builder::new().prefix("vpil-run-").tempdir()?;
        let result = folder.path().join("result.json");
        let mut child = Command::new(&self.program)
            .args(["run", "--json=-"])
            .args(&self.options)
            .args(arguments)
            .env(RUN_OF_SWEEP, "1")
            .env("TMPDIR", folder.path())
            .stdin(Stdio::null())
            .stdout(File::create(&result)?)
            .stderr(Stdio::piped())
            .spawn()?;
        let started = Instant::now();
        let overdue = || self.timeout.filter(|&limit| started.elapsed() > limit);
        let (status, last_words) = wait(&mut child, &|| must_stop() || overdue().is_some())?;
        if let Some(ended) = fs::read_to_string(result)
            .ok()
            .as_deref()
            .and_then(Ended::read)
        {
            return Ok(ended);
        }
        let error = match overdue().filter(|_| status.signal().is_some()) {
            Some(limit) => {
                let cause = format!(
                    "the run was stopped after --timeout {}",
                    limit.as_secs_f64()
                );
                Error::new(FailureKind::Limit, cause)
            }
            None => {
                let cause = format!("the run's process ended without a result ({status})");
                let lines: Vec<_> = last_words.lines().filter(|it| !it.is_empty()).collect();
                let quoted = lines[lines.len().saturating_sub(3)..].iter();
                quoted.fold(
                    Error::new(FailureKind::Interrupted, cause),
                    Error::with_note,
                )
            }
        };
        Ok(Ended::without_result(&error))
    }
}

/// Waits for `child`, and kills it if it `must_stop`. Also gives the end of its standard error.
fn wait(child: &mut Child, must_stop: &dyn Fn() -> bool) -> io::Result<(ExitStatus, String)> {
    let mut pipe = child.stderr.take().expect("it is piped");
    let (sender, closed) = channel::bounded(1);
    std::thread::Builder::new().spawn(move || {
        let (mut tail, mut chunk) = (Vec::new(), [0; 8192]);
        while let Ok(length @ 1..) = pipe.read(&mut chunk) {
            tail.extend(&chunk[..length]);
            tail.drain(..tail.len().saturating_sub(LAST_WORDS));
        }
        _ = sender.send(String::from_utf8_lossy(&tail).into_owned());
    })?;
    let mut last_words = None;
    loop {
        match closed.recv_timeout(POLL_PERIOD) {
            Ok(words) => last_words = Some(words),
            Err(RecvTimeoutError::Timeout) => {}
            // The pipe closes a moment before the process has gone.
            Err(RecvTimeoutError::Disconnected) => std::thread::sleep(POLL_PERIOD / 100),
        }
        if let Some(status) = child.try_wait()? {
            let last_words = last_words.or_else(|| closed.recv_timeout(10 * POLL_PERIOD).ok());
            return Ok((status, last_words.unwrap_or_default()));
        }
        if must_stop() {
            child.kill()?;
        }
    }
}

fn cannot_start(error: &io::Error) -> Error {
    let cause = format!("cannot start a run's process: {}", describe_io(error));
    Error::new(FailureKind::Limit, cause)
}
