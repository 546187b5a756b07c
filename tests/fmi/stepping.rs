//! Communication steps, and FMUs that cut them short, fail or print.

use crate::rig::{Package, VARIES, VERSIONS};

const LAG: &str = "outputs = ['steps', 'shortest']\nparameters = { lag.rate = 2 }";
const LATE_STEP: &str = "[[stimulus]]\nsignal = 'u'\nstep = { at = '0.25 s', to = 1 }";

fn lag(time: f64) -> f64 {
    1.0 - (-2.0 * time).exp()
}

#[test]
fn communication_points_are_whole_multiples_of_the_step() {
    for version in VERSIONS {
        let rig = Package::new(version).alone("outputs = ['steps', 'point']");
        assert_eq!(rig.simulate(&[]).last("steps"), 10.0);
        let table = rig.simulate(&["plant.step=100us"]);
        table.follows("steps", |t| (t * 1e4).round());
        // Adding up the steps would be off by 1e-13.
        assert_eq!(table.last("point"), 9999.0 * 1e-4);
    }
}

#[test]
fn an_fmu_that_cannot_vary_its_step_takes_inputs_at_its_own_points() {
    for version in VERSIONS {
        let package = Package::new(version).edit(VARIES, "other");
        let rig = package.alone(&format!("parameters.quirk = 'fixed'\n{LATE_STEP}"));
        rig.simulate(&[]).follows("x", |t| (t - 0.3).max(0.0));
        let held = |t: f64| ((t + 1e-9) / 0.2).floor() * 0.2;
        let table = rig.simulate(&["plant.step=0.2s"]);
        table.follows("x", |t| (held(t) - 0.4).max(0.0));
    }
}

#[test]
fn steps_are_multiples_of_a_fixed_internal_step() {
    let package = Package::new(3).with_internal_step();
    let rig = package.alone(&format!("parameters.quirk = 'internal'\n{LATE_STEP}"));
    rig.simulate(&[]).follows("x", |t| (t - 0.252).max(0.0));
    let held = |t: f64| ((t + 1e-9) / 0.004).floor() * 0.004;
    let table = rig.simulate(&["simulate.interval=10ms"]);
    table.follows("x", |t| (held(t) - 0.252).max(0.0));
    let refused = rig.outcome(&["plant.step=10ms"]).expect(2);
    refused.says(&["plant.step: must be a multiple of the FMU's fixed internal step, 0.004 s"]);
}

#[test]
fn a_discarded_step_is_retried_in_shorter_ones() {
    // Version 2 takes 30, 30, 30 and 10 ms. Version 3 takes 25, 18.75, 28.125 and 28.125 ms.
    for (version, shortest) in [(2, 0.01), (3, 0.01875)] {
        let rig = Package::new(version).alone(LAG);
        let table = rig.simulate(&["plant.parameters.quirk=discard"]);
        table.follows("x", lag);
        assert!((table.last("shortest") - shortest).abs() < 1e-12);
        let hopeless = rig.outcome(&["plant.parameters.quirk=hopeless"]);
        hopeless
            .expect(3)
            .says(&["model.fmu failed at 0 s", "discard"]);

        let fixed = Package::new(version).edit(VARIES, "other").alone(LAG);
        let outcome = fixed.outcome(&["plant.parameters.quirk=discard"]);
        outcome.expect(3).says(&["cannot take a shorter one"]);
    }
}

#[test]
fn an_early_return_may_make_no_progress_but_not_for_ever() {
    let rig = Package::new(3).alone(LAG);
    (rig.simulate(&["plant.parameters.quirk=early"])).follows("x", lag);
    let stuck = rig.outcome(&["plant.parameters.quirk=stuck"]).expect(3);
    stuck.says(&["makes no progress"]);
}

#[test]
fn an_fmu_may_end_the_simulation_only_at_its_end() {
    for version in VERSIONS {
        let rig = Package::new(version).alone("parameters.quirk = 'end'");
        assert_eq!(rig.simulate(&["simulate.duration=0.5s"]).last("x"), 1.0);
        for interval in ["simulate.interval=0.1s", "simulate.interval=0.2s"] {
            let outcome = rig.outcome(&[interval]).expect(3);
            outcome.says(&["at 0.5 s: it has ended the simulation"]);
        }
    }
}

#[test]
fn a_failure_quotes_the_log_and_is_never_a_pass() {
    for version in VERSIONS {
        let rig = Package::new(version).alone("");
        let failed = format!(
            "model.fmu failed at 0.5 s: fmi{version}DoStep gave an error; \
             it logged \"pressure is 2.5 above 7\""
        );
        for (quirk, message) in [
            ("fail", failed.as_str()),
            ("nan", "output \"x\" is NaN at 0.1 s"),
            ("exit", "an FMU has ended the process"),
            ("crash", "an FMU has crashed"),
        ] {
            let setting = format!("plant.parameters.quirk='{quirk}'");
            // An FMU that ends the process leaves its files behind.
            let mut command = rig.0.command(&["simulate", "s.toml", "--set", &setting]);
            let outcome = crate::common::Outcome::of(command.env("TMPDIR", rig.0.path("")), b"");
            outcome.expect(3).says(&[message]);
        }
    }
}

#[test]
fn an_earlier_pass_does_not_outlive_an_fmu_that_ends_the_process() {
    let rig = Package::new(2).alone("");
    for (quirk, verdict) in [("none", "pass"), ("vanish", "error")] {
        let setting = format!("--set=plant.parameters.quirk={quirk}");
        let mut command = (rig.0).command(&["simulate", "s.toml", "--json=r.json", &setting]);
        crate::common::Outcome::of(command.env("TMPDIR", rig.0.path("")), b"");
        let result: serde_json::Value = serde_json::from_str(&rig.0.read("r.json")).unwrap();
        assert_eq!(result["verdict"], verdict);
    }
}

#[test]
fn notes_tell_of_late_inputs_old_outputs_and_euler_steps() {
    let fixed = Package::new(2).edit(VARIES, "other").alone(LATE_STEP);
    let notes = fixed.notes("simulate", &["plant.step=0.2s"]);
    let late = "up to 1.50e-1 s late, and its outputs were up to 1.00e-1 s old";
    assert!(notes.contains(late), "{notes}");
    assert_eq!(fixed.notes("simulate", &["plant.step=0.05s"]), "");

    let mut package = Package::new(2).edit("modelName", "generationTool='OpenModelica' modelName");
    let notes = package.alone("").notes("simulate", &[]);
    assert!(notes.contains("1.00e-1 s, was one Euler step"), "{notes}");
    let flags = br#"{"s": "cvode"}"#.to_vec();
    package.0.insert("resources/model_flags.json".into(), flags);
    assert_eq!(package.alone(LATE_STEP).notes("simulate", &[]), "");
}

#[test]
fn nothing_of_an_fmu_reaches_standard_output() {
    for version in VERSIONS {
        let rig = Package::new(version).alone("parameters.quirk = 'chatter'");
        let outcome = rig.0.vpil(&["simulate", "s.toml", "--json=-"]).expect(0);
        assert_eq!(outcome.json()["verdict"], "pass");
        let outcome = outcome.says(&["printed", "written", "terminated\nfreed"]);
        assert!(!outcome.stderr.contains("logged"));

        let outcome = rig.0.vpil(&["simulate", "s.toml", "--set=plant.log=true"]);
        let summary = outcome.says(&["[model.fmu] logged ?[2J"]).expect(0).stdout;
        assert!(summary.to_lowercase().contains("pass"), "{summary}");
        assert!(!summary.contains("printed") && !summary.contains("logged"));
    }
}
