//! Cooperative cancellation. The command sets a flag when it gets a signal such as Ctrl-C, and
//! whatever runs or waits for long must poll that flag.

use std::sync::atomic::{AtomicBool, AtomicI32, Ordering::Relaxed};
use std::sync::mpsc;
use std::thread;
use std::time::Duration;

use rustix::process::Signal;

use crate::error::{Error, FailureKind, Result};

/// The time between two polls of the flag, by whoever waits.
pub const POLL_PERIOD: Duration = Duration::from_millis(20);

/// The first signal that has come, or zero. In a program that uses the library it stays zero.
static SIGNAL: AtomicI32 = AtomicI32::new(0);
static IS_SEEN: AtomicBool = AtomicBool::new(false);

/// Asks for a stop on behalf of `signal`.
pub fn request(signal: i32) {
    SIGNAL.store(signal, Relaxed);
}

/// Whether a [`check`] has seen the request.
pub fn is_seen() -> bool {
    IS_SEEN.load(Relaxed)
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
    let name = match Signal::from_named_raw(signal) {
        Some(Signal::INT) => "Ctrl-C (SIGINT)",
        Some(Signal::HUP) => "a hang-up (SIGHUP)",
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
