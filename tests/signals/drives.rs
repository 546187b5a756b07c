//! The examples of drives, with firmware and without.

use crate::rig::{Ran, Table, distance, example, near};

/// Both commands, which must pass with assertions.
fn both(name: &str) -> [Ran; 2] {
    ["run", "simulate"].map(|command| {
        let ran = example(command, name, &[], 0);
        assert!(!ran.json["assertions"].as_object().unwrap().is_empty());
        ran
    })
}

/// A column's distance from a file that was computed with SciPy or closed forms.
fn error(ran: &Ran, file: &str, name: &str) -> f64 {
    let path = crate::common::repository(&format!("plant/tests/hybrid/data/{file}"));
    let expected = Table(std::fs::read_to_string(path).unwrap()).column(name);
    distance(&ran.table.column(name)[..expected.len()], &expected)
}

#[test]
fn the_servo_beats_the_papers_error_and_evaluations() {
    let [run, simulated] = both("pwm-servo");
    for name in ["time", "angle", "speed"] {
        let error = error(&simulated, "pwm_servo.csv", name);
        println!("servo, {name}: {error:e}");
        assert!(error < 1e-7);
    }
    assert!(simulated.figure("solver/evaluations") < 1865.0);
    // A pulse that ends 1 ms late adds 0.1 rad/s, for up to the period of 0.1 s.
    let sampled: Vec<_> = run.table.column("angle").into_iter().step_by(5).collect();
    assert!(distance(&sampled, &simulated.table.column("angle")[..500]) < 0.02);
}

#[test]
fn the_two_mass_drive_follows_the_published_step() {
    let [run, simulated] = both("two-mass");
    // An observer that starts right stays right, so until the load step it is not felt.
    for name in ["motor_speed", "load_speed"] {
        let error = error(&simulated, "two_mass_step.csv", name);
        println!("two-mass, {name}: {error:e}");
        assert!(error < 1e-6);
    }
    near(
        run.figure("assertions/speed_step/overshoot/value"),
        6.95,
        1.0,
    );
    let dip = "assertions/load_step/min/value";
    near(run.figure(dip), simulated.figure(dip), 0.05);
}

#[test]
fn the_two_mass_drive_stays_stable_when_load_and_shaft_differ_by_half() {
    for setting in [
        "inertia=0.0092",
        "inertia=0.0276",
        "stiffness=127.5",
        "stiffness=382.5",
    ] {
        let settings = [
            &format!("plant.component.1.{setting}"),
            "assert={}",
            "simulate.duration=2",
        ];
        let ran = example("simulate", "two-mass", &settings, 0);
        near(ran.table.column("load_speed")[4000], 20.0, 0.01);
    }
}

#[test]
fn a_slower_processor_controls_worse_until_the_assertions_fail() {
    let settling =
        [("48MHz", 0), ("2MHz", 0), ("1.2MHz", 1), ("1MHz", 1)].map(|(clock, status)| {
            let ran = example(
                "run",
                "two-mass",
                &[&format!("platform.clock={clock}")],
                status,
            );
            assert_eq!(ran.json["assertions"]["speed_step"]["passed"], status == 0);
            ran.figure("assertions/speed_step/settling_time/value")
        });
    assert!(settling.is_sorted_by(|a, b| a < b), "{settling:?}");
    assert!(settling[3] > 2.0 * settling[0]);
}

#[test]
fn under_ideal_actuation_the_processor_leaves_the_signals_alone() {
    let [fast, slow] = [("48MHz", 0), ("500kHz", 1)].map(|(clock, status)| {
        let ideal = ["loop.torque.actuation=ideal", "loop.speed.actuation=ideal"];
        let clock = format!("platform.clock={clock}");
        example("run", "two-mass", &[&ideal[..], &[&clock]].concat(), status)
    });
    assert_eq!(slow.figure("loops/torque/misses"), 5000.0);
    assert_eq!(fast.json["assertions"], slow.json["assertions"]);
    for name in ["time", "motor_speed", "motor_torque", "motor_demand"] {
        assert!(fast.table.column(name) == slow.table.column(name), "{name}");
    }
}

#[test]
fn the_elevator_levels_by_hauling_in_what_the_passenger_stretches() {
    let [run, simulated] = both("elevator");
    assert_eq!(run.figure("loops/main/reference/steps"), 10_000.0);
    // At rest the stretch is weight × length / 100 N. It was 0.981 × 0.75 m at the start.
    let pulley = *simulated.table.column("pulley_position").last().unwrap();
    let stretch = 0.115 * 9.81 * (75.0 - pulley) / 100.0;
    near(pulley - (stretch - 0.981 * 0.75), 3.0, 0.01);
}

#[test]
fn the_actuator_turns_its_motor_as_far_as_the_gears_demand() {
    let [run, simulated] = both("bldc-actuator");
    assert_eq!(run.figure("loops/main/reference/steps"), 3000.0);
    let last = |name| *simulated.table.column(name).last().unwrap();
    let geared = last("rod_position") * 3.3 * std::f64::consts::TAU / 0.004;
    // The load presses both backlashes against a flank.
    near(
        last("bldc_angle") - geared,
        0.013 / 2.0 + 3.3 * 0.0063 / 2.0,
        2e-3,
    );
}

#[test]
fn both_engines_agree_on_every_drive() {
    for (name, steps) in [
        (
            "two-mass",
            &[
                "loop.torque.steps=200",
                "loop.speed.steps=40",
                "platform.clock=1.2MHz",
            ][..],
        ),
        ("elevator", &["loop.main.steps=30"]),
        ("bldc-actuator", &["loop.main.steps=100"]),
    ] {
        let [blocks, lockstep] = ["--engine=blocks", "--engine=lockstep"]
            .map(|engine| example("run", name, &[steps, &[engine]].concat(), 1));
        assert_eq!((blocks.json, blocks.table), (lockstep.json, lockstep.table));
    }
}
