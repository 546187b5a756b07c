//! A reader's terminal, with `vpil` on its path.

use std::env;
use std::path::Path;
use std::process::Command;

use crate::common::Outcome;

pub fn shell(place: &Path, line: &str) -> Command {
    let installed = Path::new(env!("CARGO_BIN_EXE_vpil")).parent().unwrap();
    let path = format!("{}:{}", installed.display(), env::var("PATH").unwrap());
    let mut command = Command::new("bash");
    command.args(["-ec", line]).current_dir(place);
    command.env("PATH", path).env_remove("MAKEFLAGS");
    command
}

pub fn run(place: &Path, line: &str) -> Outcome {
    Outcome::of(&mut shell(place, line), b"")
}

/// Asserts that each line of `excerpt` is a whole line of the output, in that order.
#[track_caller]
pub fn assert_quotes(excerpt: &str, outcome: &Outcome) {
    let mut lines = outcome.stdout.lines();
    for quoted in excerpt.lines().filter(|line| !line.is_empty()) {
        let is_found = lines.any(|line| line == quoted);
        assert!(is_found, "`{quoted}` is missing from {outcome}");
    }
}
