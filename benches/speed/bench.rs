//! What all rows share: building images, and running them on each simulator.
//!
//! Every simulator is a process that takes a raw image from reset to its semihosting exit.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::Value;
use tempfile::TempDir;

use crate::process::{self, Finished};
use crate::unicorn;

/// The file in which vpil leaves its latest result.
pub const RESULT: &str = "result.json";

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Simulator {
    Vpil { preset: &'static str, cores: u32 },
    Lockstep,
    Qemu { board: &'static str, icount: bool },
    Unicorn(unicorn::Style),
}

impl Simulator {
    pub const fn one_core(preset: &'static str) -> Self {
        Self::Vpil { preset, cores: 1 }
    }
}

#[derive(Clone)]
pub struct Run {
    /// Processor time, less the simulator's start-up.
    pub seconds: f64,
    pub output: Vec<u8>,
    /// Only vpil counts these.
    pub counts: Option<Counts>,
}

#[derive(Clone, Copy)]
pub struct Counts {
    pub cycles: f64,
    /// On all cores together.
    pub instructions: f64,
}

pub struct Bench {
    vpil: PathBuf,
    pub corpus: Option<PathBuf>,
    /// Only programs whose name contains this are run.
    pub filter: String,
    folder: TempDir,
    /// Each simulator's start-up time in this pass, in seconds.
    start_ups: HashMap<Simulator, f64>,
    runs: HashMap<(Simulator, PathBuf), Run>,
    /// Each command's least time in any pass. Whatever disturbs a run only adds to its time.
    records: HashMap<String, f64>,
}

impl Bench {
    pub fn new(vpil: PathBuf, corpus: Option<PathBuf>, filter: String) -> Self {
        Self {
            vpil,
            corpus,
            filter,
            folder: tempfile::tempdir().unwrap(),
            start_ups: HashMap::new(),
            runs: HashMap::new(),
            records: HashMap::new(),
        }
    }

    pub fn begin_pass(&mut self) {
        self.start_ups.clear();
        self.runs.clear();
    }

    fn record(&mut self, command: &Command, seconds: f64) -> f64 {
        let least = self
            .records
            .entry(format!("{command:?}"))
            .or_insert(seconds);
        *least = least.min(seconds);
        *least
    }

    /// The least `cost` of each command. They take turns, so that a change in the host meets all alike.
    pub fn least<const N: usize>(
        &mut self,
        mut commands: [Command; N],
        turns: usize,
        cost: fn(&Finished) -> f64,
    ) -> [f64; N] {
        let mut least = [f64::INFINITY; N];
        for _ in 0..turns {
            for (least, command) in least.iter_mut().zip(&mut commands) {
                let seconds = cost(&process::run(command));
                *least = self.record(command, seconds);
            }
        }
        least
    }

    pub fn file(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn vpil(&self) -> Command {
        Command::new(&self.vpil)
    }

    /// Compiles a raw image, once for each name. Sources are relative to the benchmark's folder.
    pub fn compile(&self, name: &str, arguments: &[&str]) -> PathBuf {
        let (elf, image) = (self.file("image.elf"), self.file(&format!("{name}.bin")));
        if !image.exists() {
            process::run(
                Command::new("arm-none-eabi-gcc")
                    .current_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join("benches/speed"))
                    .args(["-Wall", "-Wextra", "-Werror", "-ffreestanding", "-nostdlib"])
                    .args(["-Wl,--entry=start", "-o"])
                    .arg(&elf)
                    .args(arguments),
            );
            let mut extraction = Command::new("arm-none-eabi-objcopy");
            process::run(extraction.arg("-Obinary").args([&elf, &image]));
        }
        image
    }

    pub fn trivial_image(&self) -> PathBuf {
        let arguments = ["-mcpu=cortex-m3", "-Wl,-Ttext=0", "images/trivial.S"];
        self.compile("trivial", &arguments)
    }

    pub fn command(&self, simulator: Simulator, image: &Path) -> Command {
        let mut command = match simulator {
            Simulator::Vpil { .. } | Simulator::Lockstep => self.vpil(),
            Simulator::Qemu { .. } => Command::new("qemu-system-arm"),
            Simulator::Unicorn(_) => Command::new(std::env::current_exe().unwrap()),
        };
        match simulator {
            Simulator::Vpil { preset, cores } => command
                .args(["exec", "--platform", preset])
                .arg(format!("--set=platform.cores={cores}")),
            Simulator::Lockstep => command.args(["exec", "--engine=lockstep"]),
            Simulator::Qemu { board, icount } => command
                .args(["-M", board, "-nodefaults", "-display", "none"])
                .args(["-icount", "shift=0"].iter().filter(|_| icount))
                .args(["-semihosting-config", "enable=on,target=native", "-kernel"]),
            Simulator::Unicorn(style) => command.args(style.arguments()),
        };
        command.arg(image);
        command
    }

    /// Measures a run, or recalls it if an earlier row of this pass has.
    pub fn run(&mut self, simulator: Simulator, image: &Path) -> Run {
        let key = (simulator, image.to_owned());
        if let Some(run) = self.runs.get(&key) {
            return run.clone();
        }
        if !self.start_ups.contains_key(&simulator) {
            let seconds = self.measure(simulator, &self.trivial_image()).seconds;
            self.start_ups.insert(simulator, seconds);
        }
        let mut run = self.measure(simulator, image);
        run.seconds -= self.start_ups[&simulator];
        self.runs.insert(key, run.clone());
        run
    }

    fn measure(&mut self, simulator: Simulator, image: &Path) -> Run {
        let (mut command, result) = (self.command(simulator, image), self.file(RESULT));
        let is_vpil = matches!(simulator, Simulator::Vpil { .. } | Simulator::Lockstep);
        if is_vpil {
            command.arg("--json").arg(&result);
        }
        let finished = process::run(&mut command);
        Run {
            seconds: self.record(&command, finished.seconds),
            output: finished.stdout,
            counts: is_vpil.then(|| counts(&read_json(&result))),
        }
    }
}

pub fn read_json(path: &Path) -> Value {
    serde_json::from_slice(&std::fs::read(path).unwrap()).unwrap()
}

fn counts(result: &Value) -> Counts {
    let cores = result["cores"].as_array().unwrap().iter();
    Counts {
        cycles: result["cycles"].as_f64().unwrap(),
        instructions: cores.map(|it| it["instructions"].as_f64().unwrap()).sum(),
    }
}
