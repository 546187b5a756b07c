//! Runs that crash or hang, and sweeps that are interrupted.

use std::process::{Child, Stdio};

use rustix::process::{Pid, Signal, kill_process, kill_process_group};

use crate::common::Outcome;
use crate::fmu_rig::Package;
use crate::rig::{Rig, SCENARIO};
use crate::{each, wait_until};

/// The second run is endless.
const HANGS: &str = "--vary loop.main.steps=2,1000000000000,3 --json result.json";

#[test]
fn an_fmu_that_ends_its_process_loses_no_other_run() {
    let rig = Rig::proportional();
    Package::new(2).pack(&rig.0, "model.fmu");
    let (start, end) = (
        SCENARIO.find("[plant]").unwrap(),
        SCENARIO.find("[loop").unwrap(),
    );
    let plant = "[plant]\nmodel = 'fmu'\nfile = 'model.fmu'\n";
    rig.0.write(
        "scenario.toml",
        SCENARIO.replace(&SCENARIO[start..end], plant),
    );
    std::fs::create_dir(rig.0.path("tmp")).unwrap();

    let options =
        "--vary plant.parameters.quirk=none,crash,vanish,exit,chatter --journal runs --json -";
    let outcome = Outcome::of(
        rig.sweep_command(options).env("TMPDIR", rig.0.path("tmp")),
        b"",
    );
    let result = outcome
        .expect(3)
        .says(&["run 1: an FMU has crashed"])
        .json();
    assert_eq!(
        each(&result, "/verdict"),
        ["pass", "error", "error", "error", "pass"]
    );
    assert_eq!(std::fs::read_dir(rig.0.path("tmp")).unwrap().count(), 0);

    rig.sweep("--vary plant.parameters.gian=1,2")
        .expect(2)
        .says(&["did you mean `gain`?"]);
    Package::new(3).pack(&rig.0, "model.fmu");
    rig.sweep(options)
        .expect(2)
        .says(&["model.fmu had other contents"]);
}

/// Starts a sweep in a process group of its own, and waits until its first run is in `journal`.
fn start(rig: &Rig, options: &str, journal: &str) -> Child {
    use std::os::unix::process::CommandExt;
    let mut command = rig.sweep_command(&format!("{options} --jobs 1"));
    command.env("TMPDIR", rig.0.path("")).process_group(0);
    let sweep = command
        .stdout(Stdio::null())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    let lines = || std::fs::read_to_string(rig.0.path(journal)).unwrap_or_default();
    wait_until("the first run has ended", || {
        lines().matches('\n').count() >= 2
    });
    sweep
}

#[test]
fn an_interrupted_sweep_reports_its_runs_and_the_same_command_resumes_it() {
    for (signal, to_group) in [
        (Signal::INT, true),
        (Signal::TERM, false),
        (Signal::KILL, true),
    ] {
        let rig = Rig::proportional();
        let sweep = start(&rig, HANGS, "result.json.journal");
        if signal == Signal::INT {
            let options = HANGS.replace("--json result.json", "--journal result.json.journal");
            rig.sweep(&options)
                .expect(2)
                .says(&["another sweep is writing this journal"]);
        }
        let send = if to_group {
            kill_process_group
        } else {
            kill_process
        };
        send(Pid::from_child(&sweep), signal).unwrap();
        let status = sweep.wait_with_output().unwrap().status;
        if signal != Signal::KILL {
            assert_eq!(status.code(), Some(128 + signal.as_raw()));
            let result = rig.result("result.json");
            assert_eq!(result["error"]["kind"], "interrupted");
            assert_eq!(each(&result, "/verdict")[0], "pass");
        }
        // The endless run is made again, and this time only the limit ends it.
        let resumed = rig.sweep(&format!("{HANGS} --timeout 0.001 --jobs 1"));
        resumed.expect(3).says(&[
            "resuming with 1 run",
            "run 1: the run was stopped after --timeout",
        ]);
        assert_eq!(
            each(&rig.result("result.json"), "/verdict")[..2],
            ["pass", "error"]
        );
    }
}

#[test]
fn the_journal_beside_a_result_goes_when_the_sweep_has_ended() {
    let rig = Rig::proportional();
    rig.sweep("--vary loop.main.steps=1 --journal result.json.journal")
        .expect(0);
    rig.sweep("--vary loop.main.steps=2 --json result.json")
        .expect(0)
        .says(&["starting afresh"]);
    assert_eq!(each(&rig.result("result.json"), "/loops/main/steps"), [2]);
    assert!(!rig.0.path("result.json.journal").exists());
}

#[test]
fn an_input_that_changes_under_a_sweep_stops_it() {
    let rig = Rig::proportional();
    let sweep = start(
        &rig,
        "--vary loop.main.steps=1..9999 --journal runs",
        "runs",
    );
    rig.0
        .write("scenario.toml", SCENARIO.replace("100 MHz", "99 MHz"));
    let output = sweep.wait_with_output().unwrap();
    let said = String::from_utf8_lossy(&output.stderr);
    assert!(
        said.contains("scenario.toml: has changed during the sweep"),
        "{said}"
    );
    assert_eq!(output.status.code(), Some(2));
    assert!(!rig.0.read("runs").contains("99000000"));
}
