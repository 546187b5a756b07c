//! Runs a child process, and finds what it cost.

use std::io::Read;
use std::process::{Command, Stdio};
use std::time::Instant;

use wait4::Wait4;

pub struct Finished {
    /// User and system time, on all its threads.
    pub seconds: f64,
    pub wall_seconds: f64,
    pub stdout: Vec<u8>,
}

/// Panics unless the command succeeds.
pub fn run(command: &mut Command) -> Finished {
    let messages = tempfile::NamedTempFile::new().unwrap();
    command.stderr(messages.reopen().unwrap());
    let started = Instant::now();
    let spawned = command.stdin(Stdio::null()).stdout(Stdio::piped()).spawn();
    let mut child = spawned.unwrap_or_else(|error| panic!("cannot run {command:?}: {error}"));
    let (mut pipe, mut stdout) = (child.stdout.take().unwrap(), Vec::new());
    pipe.read_to_end(&mut stdout).unwrap();
    let ended = child.wait4().unwrap();
    if !ended.status.success() {
        let said = [stdout, std::fs::read(messages).unwrap()].concat();
        panic!("{command:?} failed\n{}", String::from_utf8_lossy(&said));
    }
    Finished {
        seconds: (ended.rusage.utime + ended.rusage.stime).as_secs_f64(),
        wall_seconds: started.elapsed().as_secs_f64(),
        stdout,
    }
}

/// A command's peak resident memory, in MiB. A child starts with its parent's peak, so the small
/// GNU time stands between.
pub fn peak_memory(command: &Command) -> f64 {
    let figure = tempfile::NamedTempFile::new().unwrap();
    run(Command::new("time")
        .args(["--format=%M", "--output"])
        .arg(figure.path())
        .arg(command.get_program())
        .args(command.get_args()));
    let text = std::fs::read_to_string(figure).unwrap();
    text.trim().parse::<f64>().unwrap() / 1024.0
}
