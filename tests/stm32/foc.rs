//! The `foc` example.

use serde_json::Value;

use crate::column;
use crate::common::{Folder, repository};

fn run(command: &str, options: &[&str], status: i32) -> (Value, String) {
    let (folder, scenario) = (Folder::new(), repository("examples/foc/scenario.toml"));
    let arguments = [
        command,
        scenario.to_str().unwrap(),
        "--json",
        "-",
        "--csv",
        "rows.csv",
    ];
    let outcome = folder.vpil(&[&arguments, options].concat()).expect(status);
    (outcome.repeatable_json(), folder.read("rows.csv"))
}

#[test]
fn it_passes_and_a_slower_core_controls_worse_and_then_fails() {
    let (full, _) = run("run", &[], 0);
    let main = &full["loops"]["main"];
    assert_eq!(
        (&main["steps"], &main["deadline_cycles"]),
        (&1000.into(), &4032.into())
    );
    assert_eq!(
        (
            &main["reference"]["steps"],
            &main["reference"]["mismatches"]
        ),
        (&1000.into(), &0.into())
    );
    assert!((main["period_seconds"].as_f64().unwrap() - 50e-6).abs() < 1e-15);

    let slowed = |speed: &str| {
        let speed = format!("platform.core_speed={speed}");
        let (result, _) = run("run", &["--set", &speed, "--set", "loop.main.steps=100"], 1);
        result
    };
    let peak = |result: &Value| result["assertions"]["torque_current"]["max"]["value"].as_f64();
    let (late, overrun) = (slowed("0.11"), slowed("0.08"));
    assert!(peak(&late).unwrap() > peak(&full).unwrap() + 0.1, "{late}");
    assert_eq!(late["assertions"]["torque_current"]["passed"], true);
    assert_eq!(overrun["assertions"]["torque_current"]["passed"], false);
    // The writes of a call that is still running must not end the next step early.
    let shortest = |result: &Value| result["loops"]["main"]["cycles"]["min"].as_u64().unwrap();
    assert!(shortest(&overrun) >= shortest(&full), "{overrun}");
}

#[test]
fn its_reference_controller_passes_without_firmware() {
    let (_, csv) = run("simulate", &[], 0);
    // The load of 0.06 Nm and the friction at 100 rad/s, over 1.5 * 4 * 0.01 Nm/A.
    let currents = column(&csv, "pmsm_current_q");
    let mean = currents[900..1000].iter().sum::<f64>() / 100.0;
    assert!((mean - 0.062 / 0.06).abs() < 0.03, "{mean}");
}

#[test]
fn both_engines_agree() {
    let run = |engine: &[&str]| {
        let options = [
            "--set",
            "loop.main.steps=60",
            "--set",
            "platform.core_speed=0.37",
            "--set",
            "assert={}",
        ];
        run("run", &[&options, engine].concat(), 0)
    };
    assert_eq!(run(&[]), run(&["--engine", "lockstep"]));
}

#[test]
fn a_fault_on_the_break_pin_opens_the_bridge() {
    let folder = Folder::new();
    let example = |name: &str| std::fs::read(repository(&format!("examples/foc/{name}"))).unwrap();
    let scenario = String::from_utf8(example("scenario.toml")).unwrap();
    let wire = "{ pin = 'PB12', signal = 'fault' }, { encoder";
    let fault = "[[stimulus]]\nsignal = 'fault'\nstep = { at = '3.01 ms', to = 1 }\n";
    folder.write("foc.elf", example("foc.elf"));
    folder.write("scenario.toml", scenario.replace("{ encoder", wire) + fault);
    let short = ["--set", "loop.main.steps=70", "--set", "assert={}"];
    folder
        .vpil(&[&["run", "scenario.toml", "--csv", "steps.csv"], &short[..]].concat())
        .expect(0);
    let currents = column(&folder.read("steps.csv"), "pmsm_current_b");
    assert!(
        currents[60] > 2.0 && currents[66].abs() < 1e-9,
        "{currents:?}"
    );
}
