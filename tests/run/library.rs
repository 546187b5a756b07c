//! Plants and controllers that a Rust program supplies.

use vpil::{Controller, ErrorKind, Plant, PlantError, Run, Scenario, Verdict};

use crate::rig::{GAIN, Rig};

const REFERENCE: &str = "loop.main.reference.controller=mine";

/// A plant whose `x` is the time, or a controller whose `u` is `GAIN` times that.
struct Clock {
    inputs: Vec<&'static str>,
    outputs: Vec<&'static str>,
    time: f64,
    /// When the plant fails, or the controller's output becomes NaN.
    breaks: f64,
}

fn clock(inputs: &[&'static str], outputs: &[&'static str], breaks: f64) -> Clock {
    Clock {
        inputs: inputs.to_vec(),
        outputs: outputs.to_vec(),
        time: 0.0,
        breaks,
    }
}

impl Plant for Clock {
    fn inputs(&self) -> Vec<&str> {
        self.inputs.clone()
    }

    fn outputs(&self) -> Vec<&str> {
        self.outputs.clone()
    }

    fn advance(&mut self, from: f64, to: f64, _inputs: &[f64]) -> Result<(), PlantError> {
        assert!(from == self.time && to > from);
        self.time = to;
        (to < self.breaks)
            .then_some(())
            .ok_or(PlantError::new("the spring broke"))
    }

    fn read(&mut self, time: f64, _inputs: &[f64], outputs: &mut [f64]) -> Result<(), PlantError> {
        assert_eq!(time, self.time);
        outputs[..2].copy_from_slice(&[0.0, time]);
        outputs[2..].fill(1.0 / (time - 2e-5));
        Ok(())
    }
}

impl Controller for Clock {
    fn inputs(&self) -> Vec<&str> {
        self.inputs.clone()
    }

    fn outputs(&self) -> Vec<&str> {
        self.outputs.clone()
    }

    fn step(&mut self, time: f64, inputs: &[f64], outputs: &mut [f64]) {
        assert_eq!(inputs, [0.0, time]);
        assert!(time - self.time < 1.5e-5, "it has missed a step");
        self.time = time;
        outputs[1] = if time < self.breaks {
            GAIN * time
        } else {
            f64::NAN
        };
    }
}

fn load(settings: &[&str]) -> Scenario {
    Scenario::load_with(Rig::proportional().0.path("scenario.toml"), settings).unwrap()
}

#[test]
fn supplied_models_are_wired_by_name() {
    let scenario = load(&[REFERENCE]);
    for (breaks, verdict, mismatches) in [(1.0, Verdict::Pass, 0), (15e-5, Verdict::Fail, 5)] {
        let mut plant = clock(&["u"], &["y", "x"], 1.0);
        let mut controller = clock(&["y", "x"], &["spare", "u"], breaks);
        let run = Run::new(&scenario)
            .plant(&mut plant)
            .controller("mine", &mut controller);
        let report = run.run().unwrap();
        assert_eq!(report.verdict, verdict);
        assert_eq!(report.loops["main"].mismatches, Some(mismatches));
        assert_eq!(plant.time, 19e-5);
    }
}

#[test]
fn a_controller_runs_in_every_step_and_is_compared_in_the_judged_ones() {
    let scenario = load(&[REFERENCE, "run.duration=400us", "run.judge_from=95us"]);
    let mut plant = clock(&["u"], &["y", "x"], 1.0);
    let mut controller = clock(&["y", "x"], &["spare", "u"], 0.0);
    let run = Run::new(&scenario).plant(&mut plant);
    let report = run.controller("mine", &mut controller).run().unwrap();
    // Its output is always NaN, so it differs in each step from 100 µs to 390 µs.
    assert_eq!(report.loops["main"].mismatches, Some(30));
}

#[test]
fn a_failing_plant_gives_a_report_of_the_steps_so_far() {
    let scenario = load(&[]);
    for (mut plant, steps, cause) in [
        (
            clock(&["u"], &["y", "x"], 5e-5),
            5,
            "by 0.00005 s: the spring broke",
        ),
        (
            clock(&["u"], &["y", "x", "pole"], 1.0),
            2,
            "its output `pole` is inf",
        ),
    ] {
        let report = Run::new(&scenario).plant(&mut plant).run().unwrap();
        let failure = report.error.unwrap();
        assert_eq!(
            (report.verdict, failure.kind()),
            (Verdict::Error, ErrorKind::PlantFailure)
        );
        assert!(failure.to_string().contains(cause), "{failure}");
        assert_eq!(report.loops["main"].steps, steps);
    }
}

#[test]
fn a_controller_that_would_check_nothing_is_refused() {
    let second = "loop.second={period='1ms', steps=1, channel=1, sensors=['x'], \
                  actuators=['v'], reference.controller='mine'}";
    for (settings, output, cause) in [
        (
            &[][..],
            "u",
            "no loop's `reference` names the supplied controller `mine`",
        ),
        (
            &["loop.main.reference.controller=mien"],
            "u",
            "did you mean `mine`?",
        ),
        (&[REFERENCE], "U", "has no output `u`; did you mean `U`?"),
        (
            &[REFERENCE, "loop.main.reference.parameters.k=1"],
            "u",
            "only a built-in controller",
        ),
        (
            &[REFERENCE, second],
            "u",
            "another loop uses this controller",
        ),
    ] {
        let (scenario, mut controller) = (load(settings), clock(&["x"], &[output], 1.0));
        let error = Run::new(&scenario)
            .controller("mine", &mut controller)
            .run()
            .unwrap_err();
        assert_eq!(error.kind(), ErrorKind::BadInput);
        assert!(error.to_string().contains(cause), "{error}");
    }
}

#[test]
fn two_signals_of_one_name_are_refused() {
    let (scenario, mut plant) = (load(&[]), clock(&["u"], &["x", "x"], 1.0));
    let error = Run::new(&scenario).plant(&mut plant).run().unwrap_err();
    assert_eq!(
        error.to_string(),
        "the supplied plant has two outputs named `x`"
    );
}
