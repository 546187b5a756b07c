//! Ctrl-C and its kin. They ask for a stop, which whatever runs or waits for long must look for.

use std::fs;
use std::io::{self, IsTerminal};
use std::sync::atomic::{AtomicBool, AtomicI32, Ordering::Relaxed};
use std::sync::{Arc, mpsc};
use std::thread;
use std::time::{Duration, Instant};

use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM, SIGXFSZ};
use signal_hook::iterator::Signals;
use signal_hook::low_level::emulate_default_handler;

use crate::error::{Error, FailureKind, Result};

/// Signals as close as this are one: `timeout` sends its own to a process and to its group.
const ECHO: Duration = Duration::from_millis(100);

/// How long a request may go unseen, as when an FMU hangs or nobody reads a pipe.
const PATIENCE: Duration = Duration::from_secs(5);

/// The time between two looks for a request, by whoever waits.
pub const POLL_PERIOD: Duration = Duration::from_millis(20);

/// The first signal that has come, or zero. In a program that uses the library it stays zero.
static SIGNAL: AtomicI32 = AtomicI32::new(0);
static IS_SEEN: AtomicBool = AtomicBool::new(false);

/// Takes over the signals. `end_now` is called on another thread if nothing has seen the first
/// in time, or with `heeds_second` at a second one.
pub fn watch(end_now: fn(), heeds_second: bool) -> io::Result<()> {
    // A file that reaches its size limit then fails like one on a full disk.
    signal_hook::flag::register(SIGXFSZ, Arc::default())?;
    let hang_up = (!may_be_ignored(SIGHUP)).then_some(SIGHUP);
    let mut signals = Signals::new([SIGINT, SIGTERM].into_iter().chain(hang_up))?;
    thread::Builder::new().spawn(move || {
        SIGNAL.store(signals.forever().next().unwrap_or(SIGTERM), Relaxed);
        let first = Instant::now();
        thread::sleep(ECHO);
        signals.pending().for_each(drop);
        while !(heeds_second && signals.pending().next().is_some())
            && (IS_SEEN.load(Relaxed) || first.elapsed() < PATIENCE)
        {
            thread::sleep(POLL_PERIOD);
        }
        end_now();
    })?;
    Ok(())
}

/// Under `nohup`, a hang-up must stay ignored.
fn may_be_ignored(signal: i32) -> bool {
    let status = fs::read_to_string("/proc/self/status").unwrap_or_default();
    let mask = status.lines().find_map(|line| line.strip_prefix("SigIgn:"));
    let mask = mask.and_then(|mask| u64::from_str_radix(mask.trim(), 16).ok());
    mask.is_none_or(|mask| mask >> (signal - 1) & 1 != 0)
}

/// The signal that has asked for a stop.
pub fn signal() -> Option<i32> {
    Some(SIGNAL.load(Relaxed)).filter(|&signal| signal != 0)
}

/// Fails once a stop has been asked for. The caller must then wind up.
pub fn check() -> Result<()> {
    let Some(signal) = signal() else {
        return Ok(());
    };
    IS_SEEN.store(true, Relaxed);
    Err(error(signal))
}

/// What a result says of `signal`.
pub fn error(signal: i32) -> Error {
    let name = match signal {
        SIGINT => "Ctrl-C (SIGINT)",
        SIGHUP => "a hang-up (SIGHUP)",
        _ => "SIGTERM",
    };
    Error::new(FailureKind::Interrupted, format!("interrupted by {name}"))
}

/// Makes a call that may block for ever, but gives it up when a stop is asked for.
pub fn wait_for<T: Send + 'static>(call: impl FnOnce() -> T + Send + 'static) -> Result<T> {
    let (sender, receiver) = mpsc::channel();
    thread::spawn(move || drop(sender.send(call())));
    loop {
        check()?;
        if let Ok(answer) = receiver.recv_timeout(POLL_PERIOD) {
            return Ok(answer);
        }
    }
}

/// Ends the process with the status that shells give to `signal`.
pub fn exit(signal: i32) -> ! {
    // A shell leaves its loop or script at Ctrl-C only if the command has died of it.
    if signal == SIGINT && (io::stdin().is_terminal() || io::stderr().is_terminal()) {
        _ = emulate_default_handler(SIGINT);
    }
    signal_hook::low_level::exit(128 + signal)
}
