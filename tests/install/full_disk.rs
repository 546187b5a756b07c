//! Outputs that take no more. A size limit and `/dev/full` stand for a full disk, which takes
//! privileges to make.

use std::fs::File;
use std::process::{Command, Stdio};

use crate::common::{Core, Folder, Outcome};
use crate::outputs::{
    EARLIER, FORMATS, Format, assert_none_passes, contents, joined, result, with_earlier_files,
};
use crate::rig::Rig;

const RUN: [&str; 3] = ["run", "scenario.toml", "--set=loop.main.steps=400"];

/// Runs `program` with `arguments`, the last of which start `vpil` with `options`.
fn through(folder: &Folder, program: &str, arguments: &[&str], options: &[&str]) -> Outcome {
    let mut command = Command::new(program);
    command.args(arguments).arg(env!("CARGO_BIN_EXE_vpil"));
    Outcome::of(command.args(options).current_dir(folder.path("")), b"")
}

#[test]
fn a_size_limit_leaves_whole_files_and_no_pass() {
    let rig = Rig::proportional();
    for bytes in [0, 100, 700, 4000, 16_000] {
        let (options, limit) = (with_earlier_files(&rig.0), format!("--fsize={bytes}"));
        let outcome = through(&rig.0, "prlimit", &[&limit], &joined(&RUN, &options));
        let outcome = outcome.expect(2).says(&["file too large"]);
        assert!(!outcome.stdout.contains("PASS"));
        assert_none_passes(&rig.0, &outcome.stderr);
        assert_eq!(rig.0.read("csv"), EARLIER);
    }
}

#[test]
fn a_size_limit_leaves_a_sweep_s_files_whole() {
    let rig = Rig::proportional();
    let sweep = "sweep scenario.toml --vary=platform.cores=1,2 --json=json --csv=csv --plot=plot";
    for limit in ["--fsize=0", "--fsize=1000"] {
        let files = ["json", "csv", "plot"].map(|name| (name, rig.0.write(name, EARLIER)));
        let outcome = through(
            &rig.0,
            "prlimit",
            &[limit],
            &Vec::from_iter(sweep.split(' ')),
        );
        let outcome = outcome.says(&["file too large"]);
        assert!(matches!(outcome.status, Some(2 | 3)), "{outcome}");
        for (name, _) in files {
            let (text, warning) = (rig.0.read(name), format!("{name} is not from this run"));
            assert_eq!(
                text == EARLIER,
                outcome.stderr.contains(&warning),
                "{outcome}"
            );
            assert!(text == EARLIER || text.ends_with('\n'), "{text}");
        }
        assert!(rig.0.read("json") == EARLIER || result(&rig.0)["verdict"] == "error");
    }
}

#[test]
fn one_output_that_fails_turns_the_others_into_errors() {
    let rig = Rig::proportional();
    for (index, Format { name, .. }) in FORMATS.iter().enumerate() {
        let mut options = with_earlier_files(&rig.0);
        options[index] = format!("--{name}=/dev/full");
        let outcome = rig.vpil(&joined(&[], &options)).expect(2);
        let outcome = outcome.says(&["/dev/full: cannot write: no space left"]);
        assert_eq!(outcome.stdout, "");
        let unused = format!("  {name} is not from this run");
        assert_none_passes(&rig.0, &(outcome.stderr + &unused));
    }
}

#[test]
fn new_writes_all_or_nothing() {
    let folder = Folder::new();
    let outcome = through(
        &folder,
        "prlimit",
        &["--fsize=9000"],
        &["new", "ignition", "."],
    );
    outcome.expect(2).says(&["file too large"]);
    assert_eq!(folder.tool("find", &["-type", "f"]), "");
}

#[test]
fn every_command_ends_quietly_at_a_closed_pipe_and_loudly_at_a_full_one() {
    let Rig(folder) = Rig::proportional();
    let talks = "1: movs r0, #3\n mov r1, pc\n bkpt 0xAB\n b 1b";
    folder.assemble(Core::M3, "talks", talks);
    let outputs = FORMATS.iter();
    let outputs = outputs.map(|format| format!("run scenario.toml --{}=-", format.name));
    let others = [
        "--help",
        "--version",
        "run scenario.toml",
        "simulate scenario.toml",
        "simulate scenario.toml --csv=-",
        "exec talks.elf",
        "exec main.elf --until=main --json=-",
        "sweep scenario.toml --vary=platform.cores=1",
        "sweep scenario.toml --vary=platform.cores=1 --json=-",
        "sweep scenario.toml --vary=platform.cores=1 --csv=-",
        "sweep scenario.toml --vary=platform.cores=1 --plot=-",
        "new ignition FOLDER",
        "list",
        "preset m3",
        "schema result",
        "completions bash",
    ];
    for line in outputs.chain(others.map(String::from)) {
        let run = |stdout: Stdio, place| {
            let line = line.replace("FOLDER", place);
            let mut command = folder.command(&line.split(' ').collect::<Vec<_>>());
            let output = command.stdout(stdout).output().unwrap();
            (
                output.status.code(),
                String::from_utf8(output.stderr).unwrap(),
            )
        };
        let (_, closed) = std::io::pipe().unwrap();
        assert_eq!(
            run(closed.into(), "a"),
            (Some(141), String::new()),
            "{line}"
        );
        let (status, said) = run(File::create("/dev/full").unwrap().into(), "b");
        assert_eq!(status, Some(if line.starts_with("exec") { 125 } else { 2 }));
        assert!(said.contains("no space left"), "{line}: {said}");
    }
}

#[test]
fn a_closed_pipe_costs_no_file() {
    let rig = Rig::proportional();
    let options = with_earlier_files(&rig.0);
    let mut command = rig.0.command(&joined(&RUN[..2], &options));
    let (_, closed) = std::io::pipe().unwrap();
    assert_eq!(command.stdout(closed).status().unwrap().code(), Some(141));
    assert_eq!(result(&rig.0)["verdict"], "pass");
    assert!(
        FORMATS
            .iter()
            .all(|it| (it.is_whole)(&contents(&rig.0, it.name).unwrap()))
    );
}
