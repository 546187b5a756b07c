//! Handles Ctrl-C, SIGTERM and SIGHUP, by cancelling whatever the command is doing.

use std::fs;
use std::io::{self, IsTerminal};
use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM, SIGXFSZ};
use signal_hook::iterator::Signals;
use signal_hook::low_level::emulate_default_handler;
use vpil_base::cancel;

/// Signals as close as this are one: `timeout` sends its own to a process and to its group.
const DEBOUNCE: Duration = Duration::from_millis(100);

/// How long a request may go unseen, as when an FMU hangs or nobody reads a pipe.
const GRACE: Duration = Duration::from_secs(5);

/// Takes over the signals. `end_now` is called on another thread if nothing has seen the first
/// in time, or with `heeds_second` at a second one.
pub fn watch(end_now: fn(), heeds_second: bool) -> io::Result<()> {
    // A file that reaches its size limit then fails like one on a full disk.
    signal_hook::flag::register(SIGXFSZ, Arc::default())?;
    let hang_up = (!may_be_ignored(SIGHUP)).then_some(SIGHUP);
    let mut signals = Signals::new([SIGINT, SIGTERM].into_iter().chain(hang_up))?;
    thread::Builder::new().spawn(move || {
        cancel::request(signals.forever().next().unwrap_or(SIGTERM));
        let first = Instant::now();
        thread::sleep(DEBOUNCE);
        signals.pending().for_each(drop);
        while !(heeds_second && signals.pending().next().is_some())
            && (cancel::is_seen() || first.elapsed() < GRACE)
        {
            thread::sleep(cancel::POLL_PERIOD);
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

/// Ends the process with the status that shells give to `signal`.
pub fn exit(signal: i32) -> ! {
    // A shell leaves its loop or script at Ctrl-C only if the command has died of it.
    if signal == SIGINT && (io::stdin().is_terminal() || io::stderr().is_terminal()) {
        _ = emulate_default_handler(SIGINT);
    }
    signal_hook::low_level::exit(128 + signal)
}
