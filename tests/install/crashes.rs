//! FMUs that take their process with them.

use rustix::process::Signal;

use crate::common::{Folder, wait_until};
use crate::fmu::Package;
use crate::outputs::{
    EARLIER, assert_no_draft, assert_none_passes, is_table, joined, result, with_earlier_files,
};
use crate::process::Running;
use crate::rig::{Rig, SCENARIO};
use crate::signals::{ENDLESS, wait_for_rows};

/// A loop around the test FMU.
fn with_fmu() -> Folder {
    let Rig(folder) = Rig::proportional();
    Package::new(2).pack(&folder, "model.fmu");
    let (before, rest) = SCENARIO.split_once("[plant]").unwrap();
    let after = &rest[rest.find("[loop").unwrap()..];
    let plant = "[plant]\nmodel = 'fmu'\nfile = 'model.fmu'\n";
    folder.write("scenario.toml", [before, plant, after].concat());
    folder
}

#[test]
fn no_report_of_any_kind_passes() {
    let folder = with_fmu();
    for (quirk, cause) in [
        ("crash", "an FMU has crashed (SIGSEGV)"),
        ("exit", "an FMU has ended the process, with status 0"),
        ("vanish", "an FMU has ended the process, with status 0"),
    ] {
        let setting = format!("--set=plant.parameters.quirk={quirk}");
        let options = with_earlier_files(&folder);
        let run = Running::start(
            &folder,
            &joined(&["run", "scenario.toml", &setting], &options),
        );
        assert_eq!(run.end().expect(3).stderr, format!("error: {cause}\n"));
        assert_none_passes(&folder, "");
        assert_eq!(result(&folder)["error"]["message"], cause);

        let piped = folder.vpil(&["run", "scenario.toml", &setting, "--json=-"]);
        assert_eq!(piped.expect(3).json()["verdict"], "error");
    }
}

#[test]
fn the_rows_before_a_crash_are_kept() {
    let folder = with_fmu();
    let simulate = ["simulate", "scenario.toml", "--set=simulate.duration=0.6s"];
    let simulate = [&simulate[..], &["--set=simulate.interval=0.2ms"]].concat();
    folder
        .vpil(&[&simulate[..], &["--csv=all"]].concat())
        .expect(0);
    folder.write("csv", EARLIER);
    let quirk = "--set=plant.parameters.quirk=crash late";
    let crashed = folder.vpil(&[&simulate[..], &[quirk, "--csv=csv"]].concat());
    crashed.expect(3).says(&["csv has the rows up to"]);
    let rows = folder.read("csv");
    assert!(is_table(&rows) && folder.read("all").starts_with(&rows));
    assert!((1500..=2502).contains(&rows.lines().count()));
    assert_no_draft(&folder);
}

#[test]
fn signals_reach_the_process_that_runs_the_fmu() {
    let folder = with_fmu();
    for signal in [None, Some(Signal::TERM), Some(Signal::KILL)] {
        let run = Running::start(&folder, &joined(&ENDLESS, &with_earlier_files(&folder)));
        wait_for_rows(&folder);
        match signal {
            None => run.press_ctrl_c(),
            Some(signal) => run.send(signal),
        }
        wait_until("a step is reported", || {
            result(&folder)["loops"]["main"]["steps"].as_u64() > Some(0)
        });
        if signal != Some(Signal::KILL) {
            run.end().expect(if signal.is_some() { 143 } else { 130 });
            assert_none_passes(&folder, "");
        }
        assert_eq!(result(&folder)["error"]["kind"], "interrupted");
    }
}

#[test]
fn an_fmu_that_hangs_is_ended() {
    let folder = with_fmu();
    let hang = ["run", "scenario.toml", "--set=plant.parameters.quirk=hang"];
    let run = Running::start(&folder, &joined(&hang, &with_earlier_files(&folder)));
    run.wait_for("hangs");
    run.insist().expect(130).says(&["interrupted by Ctrl-C"]);
    assert_none_passes(&folder, "");
}

#[test]
fn what_a_library_does_at_exit_changes_no_result() {
    let folder = with_fmu();
    folder.write("model.c", include_str!("../fmi/model.c"));
    let flags = "-shared -fPIC -DFMI=2 -Wl,-z,nodelete model.c -lm";
    folder.tool("cc", &Vec::from_iter(flags.split(' ')));
    let mut package = Package::new(2);
    let binary = package.0.get_mut("binaries/linux64/model.so").unwrap();
    *binary = std::fs::read(folder.path("a.out")).unwrap();
    package.pack(&folder, "model.fmu");
    for (quirk, cause) in [
        ("exit", "with status 0"),
        ("crash", "SIGABRT"),
        ("hang", "SIGKILL"),
    ] {
        let quirk = format!("--set=plant.parameters.quirk={quirk} at last");
        let late = "--set=loop.main.deadline=1cycle";
        folder.write("csv", EARLIER);
        let outcome = folder.vpil(&[
            "run",
            "scenario.toml",
            &quirk,
            late,
            "--json=-",
            "--csv=csv",
        ]);
        let outcome = outcome.expect(1).says(&["note: after the run", cause]);
        assert_eq!(outcome.json()["verdict"], "fail");
        assert_eq!(folder.read("csv").lines().count(), 1 + 20);
    }
}
