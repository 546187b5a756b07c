//! Building test firmware, and running the `vpil` command on it.

// Each test binary uses its own part of this module.
#![allow(dead_code)]

use std::fs;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use serde_json::Value;
use tempfile::TempDir;

/// A file or folder of the repository.
pub fn repository(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

/// The processor to compile for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Core {
    M0Plus,
    M3,
    M4F,
}

impl Core {
    pub const ALL: [Self; 3] = [Self::M0Plus, Self::M3, Self::M4F];

    /// The name of its preset, and its `CPU` in `guest/vpil.mk`.
    pub fn name(self) -> &'static str {
        match self {
            Self::M0Plus => "m0plus",
            Self::M3 => "m3",
            Self::M4F => "m4f",
        }
    }

    pub fn compiler_flags(self) -> &'static [&'static str] {
        match self {
            Self::M0Plus => &["-mcpu=cortex-m0plus"],
            Self::M3 => &["-mcpu=cortex-m3"],
            Self::M4F => &["-mcpu=cortex-m4", "-mfpu=fpv4-sp-d16", "-mfloat-abi=hard"],
        }
    }
}

/// A temporary folder in which tools run, so that file names are relative to it.
pub struct Folder(TempDir);

impl Folder {
    pub fn new() -> Self {
        Self(tempfile::tempdir().expect("a temporary folder"))
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) -> PathBuf {
        let path = self.path(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(&path, contents).unwrap();
        path
    }

    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap_or_else(|error| panic!("{name}: {error}"))
    }

    /// Runs a tool that must succeed, and returns its standard output.
    #[track_caller]
    pub fn tool(&self, program: &str, arguments: &[&str]) -> String {
        let mut command = Command::new(program);
        let outcome = Outcome::of(command.args(arguments).current_dir(self.0.path()), b"");
        outcome.expect(0).stdout
    }

    /// Runs the cross compiler for `core`, with debug information and all warnings as errors.
    #[track_caller]
    pub fn gcc(&self, core: Core, arguments: &[&str]) {
        let always = ["-mthumb", "-g", "-O2", "-Wall", "-Wextra", "-Werror"];
        self.tool(
            "arm-none-eabi-gcc",
            &[core.compiler_flags(), &always, arguments].concat(),
        );
    }

    /// Builds `x.c` or `x.S` into `x.elf` with no library but libgcc, and returns that name.
    ///
    /// The source brings its own vector table, in the section `.vectors`. Data is loaded straight
    /// into RAM at 0x2000_0000, whose end is the symbol `stack_top`.
    #[track_caller]
    pub fn bare(&self, core: Core, name: &str, source: &str, flags: &[&str]) -> String {
        self.write(name, source);
        self.write("bare.ld", include_str!("bare.ld"));
        let image = image_name(name);
        let link = [
            "-ffreestanding",
            "-nostdlib",
            "-Tbare.ld",
            name,
            "-o",
            &image,
        ];
        self.gcc(core, &[&link[..], flags, &["-lgcc"]].concat());
        image
    }

    /// Builds `x.elf` from assembly code that starts at reset. All other vectors lead to a spin.
    #[track_caller]
    pub fn assemble(&self, core: Core, name: &str, code: &str) -> String {
        let source = format!("{}#line 1\n{code}\n", include_str!("prologue.S"));
        self.bare(core, &format!("{name}.S"), &source, &[])
    }

    /// Builds `x.c`, which has a `main`, into `x.elf` on `guest/`, and returns that name.
    ///
    /// `settings` are variables of `guest/vpil.mk`, such as `OPTIMIZE=-O0`.
    #[track_caller]
    pub fn guest(&self, core: Core, name: &str, source: &str, settings: &[&str]) -> String {
        self.write(name, source);
        let image = image_name(name);
        let rules = repository("guest/vpil.mk");
        let sources = format!("SOURCES={name}");
        let (target, cpu) = (format!("IMAGE={image}"), format!("CPU={}", core.name()));
        let arguments = ["-sBf", rules.to_str().unwrap(), &sources, &target, &cpu];
        self.tool("make", &[&arguments, settings].concat());
        image
    }

    /// Builds `app.elf` with newlib's own start-up code and its semihosting.
    #[track_caller]
    pub fn with_newlib(&self, core: Core, source: &str) {
        let vectors = r#"void _start(void);
            __attribute__((section(".vectors"))) void *const vectors[] = {(void *)0x20400000, _start};"#;
        self.write("app.c", format!("{source}\n{vectors}"));
        let link = ["--specs=rdimon.specs", "-Wl,--section-start=.vectors=0"];
        self.gcc(core, &[&link[..], &["app.c", "-o", "app.elf"]].concat());
    }

    /// Builds `image` for the STM32F405 from the file `source` and the start-up code of the example `foc`.
    #[track_caller]
    pub fn for_stm32(&self, image: &str, source: &str, flags: &[&str]) {
        let [example, start, script] = [
            "examples/foc",
            "examples/foc/start.c",
            "examples/foc/stm32f405.ld",
        ]
        .map(|path| repository(path).display().to_string());
        let link = ["-nostdlib", "-I", &example, "-T", &script, "-o", image];
        self.gcc(Core::M4F, &[&link[..], &[&start, source], flags].concat());
    }

    /// Runs `app.elf` on one of QEMU's boards, with `input` for its UART.
    pub fn on_qemu(&self, board: &str, input: &[u8]) -> Outcome {
        let mut qemu = Command::new("timeout");
        qemu.args(["60", "qemu-system-arm", "-M", board, "-display", "none"]);
        qemu.args(["-serial", "stdio", "-semihosting", "-kernel", "app.elf"]);
        Outcome::of(qemu.current_dir(self.0.path()), input)
    }

    /// The address of a symbol according to `nm`, which leaves out the Thumb bit.
    #[track_caller]
    pub fn symbol(&self, image: &str, name: &str) -> u32 {
        let table = self.tool("arm-none-eabi-nm", &[image]);
        let line = table
            .lines()
            .find(|line| line.split(' ').nth(2) == Some(name));
        let line = line.unwrap_or_else(|| panic!("{image} has no symbol {name}"));
        u32::from_str_radix(&line[..8], 16).unwrap()
    }

    /// The `vpil` command, ready to run in this folder.
    pub fn command(&self, arguments: &[&str]) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_vpil"));
        command.args(arguments).current_dir(self.0.path());
        command
    }

    /// Runs `vpil` with nothing on its standard input.
    pub fn vpil(&self, arguments: &[&str]) -> Outcome {
        Outcome::of(&mut self.command(arguments), b"")
    }
}

fn image_name(source: &str) -> String {
    Path::new(source)
        .with_extension("elf")
        .display()
        .to_string()
}

/// The number of the first line of `source` that holds `marker`, from 1.
#[track_caller]
pub fn line_of(source: &str, marker: &str) -> usize {
    let index = source.lines().position(|line| line.contains(marker));
    index.unwrap_or_else(|| panic!("no line holds {marker}")) + 1
}

/// The `index`th `--dump` of a result, as little-endian words.
pub fn dumped_words(result: &Value, index: usize) -> Vec<u32> {
    let hex = result["memory"][index]["hex"].as_str().expect("a dump");
    let word = |at| {
        u32::from_str_radix(&hex[at..at + 8], 16)
            .unwrap()
            .swap_bytes()
    };
    (0..hex.len()).step_by(8).map(word).collect()
}

/// Each finding of a result, as `check level count`.
pub fn findings(result: &Value) -> Vec<String> {
    let all = result["findings"].as_array().expect("a list of findings");
    let brief = |it: &Value| format!("{} {} {}", it["check"], it["level"], it["count"]);
    all.iter().map(|it| brief(it).replace('"', "")).collect()
}

/// The numbers in a column of a CSV file, without its empty cells.
#[track_caller]
pub fn column(csv: &str, name: &str) -> Vec<f64> {
    let mut rows = csv.lines().map(|line| line.split(','));
    let at = rows.next().unwrap().position(|cell| cell == name);
    let at = at.unwrap_or_else(|| panic!("no column {name}"));
    let cells = rows.map(|mut row| row.nth(at).unwrap());
    let filled = cells.filter(|cell| !cell.is_empty());
    filled.map(|cell| cell.parse().unwrap()).collect()
}

/// `arguments`, with `--set` before each that is not an option.
pub fn with_set<'a>(arguments: &[&'a str]) -> Vec<&'a str> {
    let words = |&it: &&'a str| {
        (!it.starts_with("--"))
            .then_some("--set")
            .into_iter()
            .chain([it])
    };
    arguments.iter().flat_map(words).collect()
}

/// Waits for another process to bring something about.
#[track_caller]
pub fn wait_until(what: &str, mut holds: impl FnMut() -> bool) {
    let start = Instant::now();
    while !holds() {
        assert!(start.elapsed() < Duration::from_secs(120), "never: {what}");
        std::thread::sleep(Duration::from_millis(10));
    }
}

/// How a process ended.
#[derive(Debug)]
pub struct Outcome {
    pub command: String,
    /// `None` if a signal ended it.
    pub status: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Outcome {
    /// Runs `command` to its end. `input` must fit in a pipe's buffer.
    pub fn of(command: &mut Command, input: &[u8]) -> Self {
        command
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped());
        let mut child =
            (command.spawn()).unwrap_or_else(|error| panic!("cannot run {command:?}: {error}"));
        child.stdin.take().unwrap().write_all(input).unwrap();
        let output = child.wait_with_output().unwrap();
        Self {
            command: format!("{command:?}"),
            status: output.status.code(),
            stdout: String::from_utf8_lossy(&output.stdout).into_owned(),
            stderr: String::from_utf8_lossy(&output.stderr).into_owned(),
        }
    }

    /// Asserts the exit status.
    #[track_caller]
    pub fn expect(self, status: i32) -> Self {
        assert_eq!(self.status, Some(status), "{self}");
        self
    }

    /// Asserts that standard error holds each of `phrases`.
    #[track_caller]
    pub fn says(self, phrases: &[&str]) -> Self {
        for phrase in phrases {
            assert!(
                self.stderr.contains(phrase),
                "`{phrase}` is missing from {self}"
            );
        }
        self
    }

    /// Standard output as JSON, for `--json -`.
    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.stdout).unwrap_or_else(|error| panic!("{error} in {self}"))
    }

    /// The same without `host`: the part that every run repeats.
    #[track_caller]
    pub fn repeatable_json(&self) -> Value {
        let mut result = self.json();
        result.as_object_mut().expect("an object").remove("host");
        result
    }

    /// The same without the stacks, which only an image with symbols can tell.
    pub fn json_of_any_image(&self) -> Value {
        let mut result = self.repeatable_json();
        result.as_object_mut().expect("an object").remove("stacks");
        result
    }
}

impl std::fmt::Display for Outcome {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        let (command, stdout, stderr) = (&self.command, &self.stdout, &self.stderr);
        write!(
            formatter,
            "{command}\n--- stdout\n{stdout}\n--- stderr\n{stderr}"
        )
    }
}
