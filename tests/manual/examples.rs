//! The ignition examples: their verdicts, and the figures that the manual gives for them.

use std::os::unix::fs::symlink;

use serde_json::Value;

use crate::commands::FROM_SOURCE;
use crate::common::{Folder, Outcome, repository};
use crate::page::Page;
use crate::shell::run;

fn scenario(example: &str) -> String {
    let path = repository(&format!("examples/{example}/scenario.toml"));
    path.display().to_string()
}

/// Runs an ignition example, which must match the reference, and returns the result and the CSV.
fn run_ignition(example: &str, options: &[&str], status: i32) -> (Value, String) {
    let folder = Folder::new();
    let scenario = scenario(example);
    let run = ["run", &scenario, "--json", "-", "--csv", "steps.csv"];
    let outcome = folder.vpil(&[&run[..], options].concat()).expect(status);
    let result = outcome.repeatable_json();
    let main = &result["loops"]["main"];
    assert_eq!(main["reference"]["mismatches"], 0, "{outcome}");
    assert_eq!(main["reference"]["steps"], main["steps"]);
    (result, folder.read("steps.csv"))
}

/// The plugs that fire, in order.
fn firing_order(csv: &str) -> Vec<usize> {
    let mut rows = csv.lines().map(|line| line.split(',').collect::<Vec<_>>());
    let header = rows.next().unwrap();
    let first = header.iter().position(|&name| name == "spark1").unwrap();
    let driven = |row: Vec<&str>| (1..=4).find(|plug| row[first + plug - 1].parse() == Ok(1.0));
    let mut plugs: Vec<Option<usize>> = rows.map(driven).collect();
    plugs.dedup();
    plugs.into_iter().flatten().collect()
}

/// The crank passes seven top dead centres in the 40 ms.
const FIRING_ORDER: [usize; 7] = [1, 3, 4, 2, 1, 3, 4];

/// Runs a command of the table in `examples/ignition/README.md` to its end, and holds it to its row.
fn run_tabled(command: &str, status: i32) -> (Outcome, Value) {
    let folder = Folder::new();
    symlink(repository("examples"), folder.path("examples")).unwrap();
    let with_files = format!("{command} --json result.json --csv steps.csv");
    let outcome = run(&folder.path(""), &with_files).expect(status);
    let result: Value = serde_json::from_str(&folder.read("result.json")).unwrap();
    let main = &result["loops"]["main"];
    assert_eq!(main["reference"]["mismatches"], 0);
    assert_eq!(main["reference"]["steps"], 8000);
    assert_eq!(main["deadline_cycles"], 2000);
    assert_eq!(firing_order(&folder.read("steps.csv")), FIRING_ORDER);

    let mut rows = Page::named("examples/ignition/README.md").rows.iter();
    let row = rows.find(|row| row[0] == command).expect(command);
    let stated: Vec<_> = row[1..].iter().map(|it| it.replace(',', "")).collect();
    let cycles = &main["cycles"];
    let found = [
        &cycles["min"],
        &cycles["mean"],
        &cycles["max"],
        &main["misses"],
    ];
    assert_eq!(
        stated,
        found.map(|it| format!("{:.0}", it.as_f64().unwrap()))
    );
    (outcome, result)
}

#[test]
fn the_readmes_first_command_prints_its_sample() {
    let readme = Page::named("README.md");
    let first = readme.blocks[0].commands()[0].replace(FROM_SOURCE, "vpil");
    let (outcome, result) = run_tabled(&first, 0);
    let sample = &readme.blocks_in("text").next().unwrap().text;
    assert!(outcome.stdout.starts_with(sample), "{outcome}");
    for core in 0..2 {
        assert!(result["cores"][core]["instructions"].as_u64().unwrap() > 8000 * 50);
    }
}

#[test]
fn ignition_is_late_on_one_core() {
    run_tabled(
        "vpil run examples/ignition/scenario.toml --set platform.cores=1",
        1,
    );
}

#[test]
fn ignition_overrun_is_right_but_late() {
    run_tabled("vpil run examples/ignition-overrun/scenario.toml", 1);
}

#[test]
fn both_match_the_reference_across_the_whole_advance_map() {
    // From 2000 rpm to beyond the end of the map, and down to a standstill: 720 degrees in all.
    let speed = "plant.speed=[[0, 2000], [0.008, 2000], [0.018, 12000], [0.0238, 0]]";
    let options = ["--set", speed, "--set", "loop.main.steps=5000"];
    for (example, status) in [("ignition", 0), ("ignition-overrun", 1)] {
        let (_, csv) = run_ignition(example, &options, status);
        assert_eq!(firing_order(&csv)[..3], FIRING_ORDER[..3]);
    }
}

#[test]
fn both_go_alike_on_both_engines() {
    for (example, status) in [("ignition", 0), ("ignition-overrun", 1)] {
        let short = ["--set", "loop.main.steps=500"];
        let lockstep = [&short[..], &["--engine", "lockstep"]].concat();
        assert_eq!(
            run_ignition(example, &short, status),
            run_ignition(example, &lockstep, status)
        );
    }
}
