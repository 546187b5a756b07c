//! `vpil sweep`, and the disturbances that its hunt varies.

#[path = "../common/mod.rs"]
mod common;
// These rigs have more than is needed here.
#[allow(dead_code)]
#[path = "../fmi/rig.rs"]
mod fmu_rig;
#[allow(dead_code)]
#[path = "../run/rig.rs"]
mod rig;

mod disturbance;
mod grids;
mod processes;
mod searches;
mod shards;
mod slurm;

use std::process::Command;

use serde_json::Value;

use common::{Outcome, wait_until};
use rig::Rig;

impl Rig {
    /// A sweep of the scenario. `options` are split at spaces.
    fn sweep_command(&self, options: &str) -> Command {
        let mut command = self.0.command(&["sweep", "scenario.toml"]);
        command.args(options.split(' '));
        command
    }

    fn sweep(&self, options: &str) -> Outcome {
        Outcome::of(&mut self.sweep_command(options), b"")
    }

    fn result(&self, name: &str) -> Value {
        without_host(serde_json::from_str(&self.0.read(name)).unwrap())
    }

    /// Gives a printed command to a shell, with `--json -` after it.
    fn paste(&self, command: &str) -> Outcome {
        let folder = std::path::Path::new(env!("CARGO_BIN_EXE_vpil"))
            .parent()
            .unwrap();
        let mut shell = Command::new("/bin/sh");
        shell.args(["-c", &format!("{command} --json -")]);
        Outcome::of(shell.env("PATH", folder).current_dir(self.0.path("")), b"")
    }
}

fn without_host(mut result: Value) -> Value {
    result.as_object_mut().unwrap().remove("host");
    let runs = result.get_mut("runs").and_then(Value::as_array_mut);
    runs.into_iter()
        .flatten()
        .for_each(|run| *run = without_host(run.take()));
    result
}

/// What is at `pointer` in each run.
fn each(result: &Value, pointer: &str) -> Vec<Value> {
    let runs = result["runs"].as_array().unwrap().iter();
    runs.map(|run| run.pointer(pointer).cloned().unwrap_or_default())
        .collect()
}

/// The result of `vpil run` as a sweep would keep it.
fn without_anatomy(mut result: Value) -> Value {
    for figures in result["loops"].as_object_mut().unwrap().values_mut() {
        figures.as_object_mut().unwrap().remove("anatomy").unwrap();
    }
    result
}

/// A sweep's run as `vpil run` would give it.
fn as_single(run: &Value) -> Value {
    let mut run = without_host(run.clone());
    run.as_object_mut()
        .unwrap()
        .retain(|key, _| key != "run" && key != "parameters");
    run
}
