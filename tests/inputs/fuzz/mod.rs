//! Valid input is damaged at random. It must be taken, or refused in words: no panic, and no hang.
//!
//! `VPIL_FUZZ_SEEDS=FIRST..END` chooses other cases than the usual few.

mod commands;
mod files;
mod firmware;
mod mutation;
pub mod scenarios;

use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use fastrand::Rng;
use rustix::process::{Resource, getrlimit, setrlimit};
use vpil::{Error, Run, Scenario};

use crate::common::Folder;

/// A case takes milliseconds, so one that takes this long hangs.
const PATIENCE: Duration = Duration::from_secs(120);
/// A case that asks for more aborts the test, and spares the host.
const MOST_BYTES: u64 = 6 << 30;
const MOST_FAILURES: usize = 8;

fn chosen_seeds() -> Option<Range<u64>> {
    let text = std::env::var("VPIL_FUZZ_SEEDS").ok()?;
    let (first, end) = text.split_once("..").expect("seeds are FIRST..END");
    Some(first.parse().unwrap()..end.parse().unwrap())
}

/// Runs `case` for each seed. It says whether its input got past the checks, as some must.
fn campaign(name: &str, usual: u64, mut case: impl FnMut(&mut Rng) -> bool + Send + 'static) {
    let mut limit = getrlimit(Resource::Data);
    limit.current = Some(limit.current.unwrap_or(u64::MAX).min(MOST_BYTES));
    setrlimit(Resource::Data, limit).unwrap();

    let seeds = chosen_seeds().unwrap_or(0..usual);
    let (sender, outcomes) = mpsc::sync_channel(0);
    let mut own_seeds = seeds.clone();
    let worker = std::thread::spawn(move || {
        own_seeds.try_for_each(|seed| {
            let attempt = AssertUnwindSafe(|| case(&mut Rng::with_seed(seed)));
            sender.send(catch_unwind(attempt).ok())
        })
    });
    let (mut taken, mut failed) = (0, Vec::new());
    for seed in seeds.clone() {
        match outcomes.recv_timeout(PATIENCE) {
            Ok(Some(is_taken)) => taken += u64::from(is_taken),
            Err(RecvTimeoutError::Timeout) => panic!("{name}: seed {seed} hangs"),
            _ => failed.push(seed),
        }
        if failed.len() == MOST_FAILURES {
            break;
        }
    }
    drop(outcomes);
    _ = worker.join().unwrap();
    assert!(failed.is_empty(), "{name}: seeds {failed:?} fail");
    let cases = seeds.end - seeds.start;
    println!("{name}: {cases} cases, of which {taken} got past the checks");
    assert!(cases < usual || taken > cases / 50, "the damage is too bad");
    assert!(cases < usual || taken < cases, "the damage is too slight");
}

/// Loads `s.toml` and runs it for a short while.
fn attempt(folder: &Folder, settings: &[&str], cycles: u64) -> Result<(), Error> {
    let scenario = Scenario::load_with(folder.path("s.toml"), settings);
    let outcome = scenario.and_then(|scenario| {
        let mut rows = std::io::sink();
        Run::new(&scenario).max_cycles(cycles).csv(&mut rows).run()
    });
    outcome.map(drop).inspect_err(|error| {
        let (message, home) = (error.to_string(), folder.path(""));
        let places = [home.to_str().unwrap(), "--set ", "<preset "];
        assert!(places.iter().any(|it| message.contains(it)), "{message}");
        assert!(!message.contains(char::is_control), "{message}");
    })
}
