//! Starts `vpil --gdb`, and drives `gdb-multiarch` against it.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{BufRead, BufReader, Read};
use std::process::{Child, ChildStderr, Command, Stdio};
use std::sync::Mutex;

use serde_json::Value;

use crate::common::{Core, Folder, Outcome};

/// Ends a test that would otherwise hang.
const PATIENCE: &str = "300";

pub const SUM: &str = include_str!("sum.c");

/// A folder with `main.c` built into `main.elf`. Each source is compiled only once for a core.
pub fn firmware(core: Core, source: &'static str) -> Folder {
    static IMAGES: Mutex<BTreeMap<(&str, &str), Vec<u8>>> = Mutex::new(BTreeMap::new());
    let folder = Folder::new();
    let mut images = IMAGES.lock().unwrap();
    let image = images.entry((core.name(), source)).or_insert_with(|| {
        let image = folder.guest(core, "main.c", source, &["LIBC=none", "OPTIMIZE=-Og"]);
        fs::read(folder.path(&image)).unwrap()
    });
    folder.write("main.elf", image);
    folder.write("main.c", source);
    folder
}

/// A command that gives up after [`PATIENCE`], and passes signals on.
fn patient(folder: &Folder, program: &str) -> Command {
    let mut command = Command::new("timeout");
    command.args(["--foreground", PATIENCE, program]);
    command.current_dir(folder.path(""));
    command.stdin(Stdio::null());
    command
}

pub fn signal(process: &Child, name: &str) {
    let script = format!("kill -{name} {}", process.id());
    let killed = Command::new("sh").args(["-c", &script]).status();
    assert!(killed.unwrap().success());
}

pub struct Server<'a> {
    folder: &'a Folder,
    arguments: Vec<String>,
    pub process: Child,
    stderr: BufReader<ChildStderr>,
    pub address: String,
}

impl<'a> Server<'a> {
    /// `arguments` are separated by spaces.
    pub fn start(folder: &'a Folder, arguments: &str) -> Self {
        let arguments: Vec<_> = arguments.split(' ').map(String::from).collect();
        let mut command = patient(folder, env!("CARGO_BIN_EXE_vpil"));
        command
            .args(&arguments)
            .args(["--gdb=0", "--json=debugged.json"]);
        let process = command
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn();
        let mut process = process.unwrap();
        let (mut stderr, mut line) = (
            BufReader::new(process.stderr.take().unwrap()),
            String::new(),
        );
        stderr.read_line(&mut line).unwrap();
        let port = line.trim().strip_prefix("Listening for GDB on 127.0.0.1:");
        let address = format!("127.0.0.1:{}", port.unwrap_or_else(|| panic!("{line}")));
        Self {
            folder,
            arguments,
            process,
            stderr,
            address,
        }
    }

    /// Starts GDB on `commands`, which are separated by semicolons. It goes on after an error.
    pub fn spawn_gdb(&self, target: &str, commands: &str) -> Child {
        let log = File::create(self.folder.path("gdb.log")).unwrap();
        let mut command = patient(self.folder, "gdb-multiarch");
        command.args(["-nx", "-batch", "main.elf", "-ex", "set remotetimeout 60"]);
        command.args(["-ex", &format!("target {target} {}", self.address)]);
        for line in commands.split(';') {
            command.args(["-ex", line.trim()]);
        }
        command.stdout(log.try_clone().unwrap()).stderr(log);
        command.spawn().unwrap()
    }

    pub fn transcript(&self, mut gdb: Child) -> Transcript {
        let status = gdb.wait().unwrap().code();
        let text = self.folder.read("gdb.log");
        assert!(matches!(status, Some(0 | 1)), "{status:?}\n{text}");
        Transcript(text)
    }

    pub fn gdb(&self, commands: &str) -> Transcript {
        self.transcript(self.spawn_gdb("remote", commands))
    }

    pub fn extended_gdb(&self, commands: &str) -> Transcript {
        self.transcript(self.spawn_gdb("extended-remote", commands))
    }

    /// Waits for the exit, and gives the result without its `host`.
    #[track_caller]
    pub fn finish(&mut self, status: i32) -> (Outcome, Value) {
        let (mut stdout, mut stderr) = (String::new(), String::new());
        self.stderr.read_to_string(&mut stderr).unwrap();
        if let Some(mut pipe) = self.process.stdout.take() {
            pipe.read_to_string(&mut stdout).unwrap();
        }
        let outcome = Outcome {
            command: self.arguments.join(" "),
            status: self.process.wait().unwrap().code(),
            stdout,
            stderr,
        };
        let outcome = outcome.expect(status);
        let mut result: Value = serde_json::from_str(&self.folder.read("debugged.json")).unwrap();
        result.as_object_mut().unwrap().remove("host");
        (outcome, result)
    }

    /// Asserts that the result is that of the same command with no debugger.
    #[track_caller]
    pub fn finish_undisturbed(&mut self, status: i32) -> (Outcome, Value) {
        let (outcome, result) = self.finish(status);
        let arguments = self.arguments.iter().map(String::as_str);
        let arguments = arguments.filter(|argument| !argument.starts_with("--stop-at"));
        let arguments: Vec<_> = arguments.chain(["--json=-"]).collect();
        let undisturbed = self.folder.vpil(&arguments).expect(status);
        assert_eq!(result, undisturbed.repeatable_json());
        (outcome, result)
    }
}

impl Drop for Server<'_> {
    fn drop(&mut self) {
        if let Ok(None) = self.process.try_wait() {
            signal(&self.process, "TERM");
            let _ = self.process.wait();
        }
    }
}

/// All that GDB has printed.
pub struct Transcript(pub String);

impl Transcript {
    /// Asserts that it holds the phrases, in this order.
    #[track_caller]
    pub fn says(&self, phrases: &[&str]) -> &Self {
        let mut rest = self.0.as_str();
        for phrase in phrases {
            let found = rest.split_once(phrase);
            rest = found
                .unwrap_or_else(|| panic!("`{phrase}` is missing from\n{}", self.0))
                .1;
        }
        self
    }

    #[track_caller]
    pub fn lacks(&self, phrase: &str) -> &Self {
        assert!(!self.0.contains(phrase), "`{phrase}` is in\n{}", self.0);
        self
    }

    /// What each `print` has shown.
    pub fn values(&self) -> Vec<&str> {
        let values = self.0.lines().filter(|line| line.starts_with('$'));
        values
            .map(|line| line.split_once(" = ").unwrap().1)
            .collect()
    }

    #[track_caller]
    pub fn prints(&self, expected: &[&str]) -> &Self {
        assert_eq!(self.values(), expected, "{}", self.0);
        self
    }

    /// The answers to `monitor cycles`.
    pub fn cycles(&self) -> Vec<u64> {
        self.0
            .lines()
            .filter_map(|line| line.parse().ok())
            .collect()
    }
}
