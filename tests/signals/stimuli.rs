//! Each stimulus, through an integrator, against the closed form of its integral.

use std::f64::consts::TAU;

use vpil::{Plant, PlantError, Run, Scenario};

use crate::common::{Folder, repository};
use crate::rig::{INTEGRATOR, Ran, Table, launch, near, simulate};

fn driven(stimuli: &[&str]) -> Ran {
    let table = |keys: &&str| format!("[[stimulus]]\nsignal = 'u'\n{keys}\n");
    let tables: String = stimuli.iter().map(table).collect();
    simulate(&format!("{INTEGRATOR}{tables}"), &[], 0)
}

#[test]
fn steps_act_at_their_instant_and_add_up() {
    let ran = driven(&[
        "step = { at = '250 ms', from = 1, to = 3 }",
        "step = { at = 0.7, to = -5 }",
        "constant = 10",
        "constant = 1000\nonly = 'run'",
    ]);
    let on = |time: f64, start: f64| f64::from(time >= start);
    ran.follows("u", 0.0, |t| 11.0 + 2.0 * on(t, 0.25) - 5.0 * on(t, 0.7));
    ran.follows("x", 1e-13, |t| {
        11.0 * t + 2.0 * (t - 0.25).max(0.0) - 5.0 * (t - 0.7).max(0.0)
    });
}

#[test]
fn a_ramp_is_not_a_staircase() {
    let ran = driven(&["ramp = { at = 0.15, duration = 0.5, from = 1, to = 3 }"]);
    let risen = |t: f64| (t - 0.15).clamp(0.0, 0.5);
    ran.follows("u", 1e-14, |t| 1.0 + 4.0 * risen(t));
    ran.follows("x", 1e-12, |t| {
        t + 2.0 * risen(t).powi(2) + 2.0 * (t - 0.65).max(0.0)
    });
}

#[test]
fn sines_faster_than_the_grid_are_integrated_within_their_window() {
    let ran = driven(&[
        "from = 0.13\nto = 0.85\nsines = [{ amplitude = 2, frequency = 1 },
        { amplitude = 300, frequency = 47, phase = 1 }]",
    ]);
    let integral =
        |t: f64| -2.0 / TAU * (TAU * t).cos() - 300.0 / (47.0 * TAU) * (47.0 * TAU * t + 1.0).cos();
    ran.follows("x", 1e-6, |t| {
        integral((t - 0.13).clamp(0.0, 0.72)) - integral(0.0)
    });
    near(ran.table.column("u")[9], 0.0, 0.0);
}

#[test]
fn a_brief_pulse_is_not_stepped_over() {
    let ran = driven(&["points = [[0.55, 0], ['550.001 ms', 1e6], ['550.002 ms', 0]]"]);
    ran.follows("x", 1e-9, |t| f64::from(t > 0.56));
}

#[test]
fn a_csv_file_is_joined_or_held() {
    let folder = Folder::new();
    let text = "Logged on the rig\r\nTime;other;U\r\n0,2;9;1\r\n0,3;9;\r\n0,6;9;3\r\n0,6;9;-1\r\n";
    folder.write("in.csv", text);
    let stimulus = "[[stimulus]]\nsignal = 'u'\ncsv = 'in.csv'";
    folder.write("s.toml", format!("{INTEGRATOR}{stimulus}"));
    let run = |settings| launch(&folder, ["simulate", "s.toml"], settings, 0);
    let held = |t: f64| t - 2.0 * (t - 0.6).max(0.0);
    let joined = |t: f64| held(t) + 2.5 * (t - 0.2).clamp(0.0, 0.4).powi(2);
    run(&[]).follows("x", 1e-12, joined);
    run(&["stimulus.0.interpolation=hold"]).follows("x", 1e-12, held);
    run(&["stimulus.0.column=other"]).follows("x", 1e-12, |t| 9.0 * t);

    let overwrite = folder.vpil(&["simulate", "s.toml", "--csv", "in.csv"]);
    overwrite.expect(2);
    assert_eq!(folder.read("in.csv"), text);
}

#[test]
fn parameters_change_at_their_instant_in_order_of_time() {
    let changes = "stimulus = [{ signal = 'u', constant = 1 }]
        change = [{ at = 0.75, parameter = 'b.0.0', value = -1 }, { at = 0.25, parameter = 'b.0.0', value = 3 },
            { at = 2, parameter = 'b.0.0', value = 0 }]";
    let ran = simulate(&format!("{INTEGRATOR}{changes}"), &[], 0);
    ran.follows("x", 1e-13, |t| {
        t + 2.0 * (t - 0.25).max(0.0) - 4.0 * (t - 0.75).max(0.0)
    });
    ran.outcome.says(&["before the change of `b.0.0` at 2 s"]);
}

/// `angle' = push`, with equations that vpil cannot see.
struct Opaque {
    angle: f64,
}

impl Plant for Opaque {
    fn inputs(&self) -> Vec<&str> {
        vec!["command", "push"]
    }

    fn outputs(&self) -> Vec<&str> {
        vec!["angle", "speed"]
    }

    fn advance(&mut self, from: f64, to: f64, inputs: &[f64]) -> Result<(), PlantError> {
        self.angle += (to - from) * inputs[1];
        Ok(())
    }

    fn read(&mut self, _: f64, _: &[f64], outputs: &mut [f64]) -> Result<(), PlantError> {
        outputs.copy_from_slice(&[self.angle, 0.0]);
        Ok(())
    }
}

fn run_opaque(setting: &str) -> Result<Table, vpil::Error> {
    let mut plant = Opaque { angle: 0.0 };
    let path = repository("examples/pwm-servo/scenario.toml");
    let scenario = Scenario::load_with(path, [setting, "loop.main.steps=20"])?;
    let mut csv = Vec::new();
    Run::new(&scenario).plant(&mut plant).csv(&mut csv).run()?;
    Ok(Table(String::from_utf8(csv).unwrap()))
}

#[test]
fn an_opaque_plant_gets_fine_stairs_and_may_refuse_a_change() {
    let sine = "stimulus.1={ signal = 'push', sines = [{ amplitude = 1, frequency = 730 }] }";
    let table = run_opaque(sine).unwrap();
    let (angles, pace) = (table.column("angle"), 730.0 * TAU);
    assert_eq!(angles.len(), 20);
    for (angle, time) in angles.into_iter().zip(table.column("time")) {
        // With 64 stairs in a period, the midpoint rule is off by about (2π/64)²/24 of the value.
        near(angle * pace, 1.0 - (pace * time).cos(), 1e-3);
    }

    let change = "change=[{ at = '5 ms', parameter = 'mass', value = 1 }]";
    let error = run_opaque(change).unwrap_err();
    assert_eq!(error.kind(), vpil::ErrorKind::BadInput);
    assert!(error.to_string().contains("change.0.parameter: `mass`"));
}
