//! Builds a program in `firmware/`, runs it on both engines, and collects the values that it reports.

// The rig serves every peripheral, and a test uses only the options that it needs.
#![allow(dead_code)]

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::path::PathBuf;
use std::process::Command;

use serde_json::Value;

use crate::common::{Folder, Outcome, repository};

/// A second at 168 MHz: a program that waits for ever ends here, unless its test sets another limit.
const MAX_CYCLES: &str = "168000000";

/// The library that a program is written on, and so its package.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Drivers {
    Embassy,
    Hal,
}

impl Drivers {
    pub const BOTH: [Self; 2] = [Self::Embassy, Self::Hal];

    fn package(self) -> &'static str {
        match self {
            Self::Embassy => "embassy",
            Self::Hal => "hal",
        }
    }

    /// Builds this package's `src/bin/NAME.rs`.
    #[track_caller]
    pub fn program(self, name: &str) -> Program {
        let target = std::env::var_os("VPIL_DRIVERS_TARGET");
        let target = target.map_or_else(|| repository("target/drivers"), PathBuf::from);
        let target = std::path::absolute(target).unwrap();
        fs::create_dir_all(&target).unwrap();

        // The other package, or another checkout, may build a program of this name as soon as Cargo's own lock is free.
        let lock = File::create(target.join("rig.lock")).unwrap();
        lock.lock().unwrap();
        let mut cargo = Command::new(repository("tests/drivers/firmware/cargo"));
        cargo.args(["build", "--release", "--locked"]);
        cargo.args(["--package", self.package(), "--bin", name]);
        Outcome::of(cargo.env("VPIL_DRIVERS_TARGET", &target), b"").expect(0);
        let image = fs::read(target.join("thumbv7em-none-eabihf/release").join(name)).unwrap();

        Program {
            files: BTreeMap::from([(IMAGE.to_owned(), image)]),
            platform: "stm32f407".to_owned(),
            options: Vec::new(),
            input: Vec::new(),
        }
    }
}

const IMAGE: &str = "firmware.elf";

/// A built program, and how to run it.
#[derive(Clone)]
pub struct Program {
    files: BTreeMap<String, Vec<u8>>,
    platform: String,
    options: Vec<String>,
    input: Vec<u8>,
}

impl Program {
    /// Runs on this preset in place of `stm32f407`.
    pub fn preset(mut self, name: &str) -> Self {
        self.platform = name.to_owned();
        self
    }

    /// Runs on the platform file with this text, which names its own preset.
    pub fn board(self, text: &str) -> Self {
        self.file("board.toml", text).preset("board.toml")
    }

    /// Puts a file in the folder of the run. Each engine gets a copy of its own.
    pub fn file(mut self, name: &str, contents: impl Into<Vec<u8>>) -> Self {
        self.files.insert(name.to_owned(), contents.into());
        self
    }

    /// Adds options of `vpil exec`.
    pub fn options(mut self, options: &[&str]) -> Self {
        self.options.extend(options.iter().map(|&it| it.to_owned()));
        self
    }

    /// Gives standard input, which must fit in a pipe's buffer.
    pub fn input(mut self, bytes: impl Into<Vec<u8>>) -> Self {
        self.input = bytes.into();
        self
    }

    /// Runs to an exit with status 0.
    #[track_caller]
    pub fn run(&self) -> Run {
        self.run_to_status(0)
    }

    /// Runs on both engines, which must end with `status` and agree on the cycles and all output.
    #[track_caller]
    pub fn run_to_status(&self, status: i32) -> Run {
        let run = self.run_on("blocks", status);
        let reference = self.run_on("lockstep", status);
        assert_eq!(run.values, reference.values, "the engines differ");
        let outputs = (&run.outcome.stdout, &reference.outcome.stdout);
        assert_eq!(outputs.0, outputs.1, "the engines differ");
        assert_eq!(run.cycles(), reference.cycles(), "the engines differ");
        run
    }

    #[track_caller]
    fn run_on(&self, engine: &str, status: i32) -> Run {
        let folder = Folder::new();
        for (name, contents) in &self.files {
            folder.write(name, contents);
        }
        let mut command = folder.command(&["exec", IMAGE, "--json", "result.json"]);
        command.args(["--platform", &self.platform, "--engine", engine]);
        if !self.options.iter().any(|it| it.starts_with("--max-cycles")) {
            command.args(["--max-cycles", MAX_CYCLES]);
        }
        let outcome = Outcome::of(command.args(&self.options), &self.input).expect(status);
        Run {
            values: reported(&outcome.stderr),
            result: serde_json::from_str(&folder.read("result.json")).unwrap(),
            outcome,
            folder,
        }
    }
}

/// The lines `name=value`, without vpil's own messages between them.
fn reported(stderr: &str) -> Vec<(String, String)> {
    let pairs = stderr.lines().filter_map(|line| line.split_once('='));
    pairs
        .filter(|(name, _)| !name.contains(' '))
        .map(|(name, value)| (name.to_owned(), value.to_owned()))
        .collect()
}

/// What a run left.
pub struct Run {
    values: Vec<(String, String)>,
    /// The result of `--json`.
    pub result: Value,
    /// Its `stdout` has what the serial port on the terminal sent.
    pub outcome: Outcome,
    /// The files that the default engine's run wrote.
    pub folder: Folder,
}

impl Run {
    /// The cycles from reset to the end.
    pub fn cycles(&self) -> u64 {
        self.result["cycles"].as_u64().expect("a count of cycles")
    }

    /// Each value that was reported as `name`, in order and as `Debug` prints it.
    pub fn all(&self, name: &str) -> Vec<&str> {
        let named = self.values.iter().filter(|(it, _)| it == name);
        named.map(|(_, value)| value.as_str()).collect()
    }

    /// The one value that was reported as `name`.
    #[track_caller]
    pub fn text(&self, name: &str) -> &str {
        match self.all(name)[..] {
            [value] => value,
            ref all => panic!("{name} has {} values in {}", all.len(), self.outcome),
        }
    }

    /// The same as an integer.
    #[track_caller]
    pub fn number(&self, name: &str) -> i64 {
        let text = self.text(name);
        let Ok(number) = text.parse() else {
            panic!("{name}={text} is no integer in {}", self.outcome)
        };
        number
    }

    /// Asserts that the integer `name` is at most `tolerance` from `expected`.
    #[track_caller]
    pub fn assert_near(&self, name: &str, expected: i64, tolerance: i64) {
        let value = self.number(name);
        assert!(
            (value - expected).abs() <= tolerance,
            "{name}={value} is not within {tolerance} of {expected} in {}",
            self.outcome
        );
    }
}
