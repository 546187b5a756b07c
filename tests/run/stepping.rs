//! A `Simulation` that is paused, read, written and taken back.

use serde_json::Value;
use vpil::{ErrorKind, Plant, PlantError, Report, Run, Scenario, Simulation, Snapshot, Verdict};

use crate::common::repository;
use crate::rig::{GAIN, Rig, assert_close};

fn json(report: &Report) -> Value {
    let mut bytes = Vec::new();
    report.write_json(&mut bytes).unwrap();
    let mut json: Value = serde_json::from_slice(&bytes).unwrap();
    json.as_object_mut().unwrap().remove("host").unwrap();
    json
}

/// Pauses at odd times within `span` seconds, reads the signals, and goes back and forth.
#[track_caller]
pub fn assert_undisturbed(scenario: &Scenario, span: f64) {
    let expected = json(&Run::new(scenario).run().unwrap());
    let (paused, _) = pause_often(scenario, span);
    assert_eq!(json(&paused.finish().unwrap()), expected);

    let (mut simulation, snapshots) = pause_often(scenario, span);
    _ = simulation.run_until(1e3);
    assert!(simulation.has_ended());
    // The start first, so that the last snapshot lies in a future that has been given up.
    for snapshot in [&snapshots[0], snapshots.last().unwrap()] {
        simulation.restore(snapshot).unwrap();
        _ = simulation.run_for(span / 10.0);
    }
    assert_eq!(json(&simulation.finish().unwrap()), expected);
}

fn pause_often(scenario: &Scenario, span: f64) -> (Simulation, Vec<Snapshot>) {
    let mut random = fastrand::Rng::with_seed(1);
    let mut simulation = Simulation::new(scenario).unwrap();
    let mut snapshots = vec![simulation.snapshot().unwrap()];
    for pause in 0..60 {
        let before = simulation.time();
        // Some pauses are only a few cycles apart.
        _ = simulation.run_for(span / 40.0 * random.f64() * [1.0, 1e-3][pause % 2]);
        assert!(simulation.time() >= before);
        simulation.signals().unwrap();
        if pause % 20 == 10 && !simulation.has_ended() {
            snapshots.push(simulation.snapshot().unwrap());
        }
    }
    assert!(snapshots.len() > 1);
    (simulation, snapshots)
}

macro_rules! examples {
    ($($test:ident: $name:literal, $span:literal, $settings:expr;)*) => {$(
        #[test]
        fn $test() {
            let path = repository(concat!("examples/", $name, "/scenario.toml"));
            assert_undisturbed(&Scenario::load_with(path, $settings).unwrap(), $span);
        }
    )*};
}

examples! {
    bldc_actuator_is_undisturbed: "bldc-actuator", 5e-3, ["loop.main.steps=100"];
    elevator_is_undisturbed: "elevator", 0.5, ["loop.main.steps=500"];
    foc_is_undisturbed: "foc", 3e-3, ["loop.main.steps=60"];
    ignition_is_undisturbed: "ignition", 2e-3, ["loop.main.steps=400"];
    ignition_overrun_is_undisturbed: "ignition-overrun", 1e-3, ["loop.main.steps=200"];
    evictions_and_an_aggressor_repeat: "ignition", 1e-3,
        ["loop.main.steps=200", "disturbance.evict=0.3", "disturbance.aggressor.load=0.3"];
    pwm_servo_is_undisturbed: "pwm-servo", 2.5, [""; 0];
    two_mass_is_undisturbed: "two-mass", 0.05, ["loop.torque.steps=500", "loop.speed.steps=100"];
}

fn load(rig: &Rig, settings: &[&str]) -> Scenario {
    Scenario::load_with(rig.0.path("scenario.toml"), settings).unwrap()
}

#[test]
fn changes_recordings_and_stimuli_are_undisturbed() {
    let rig = Rig::proportional();
    let rows: String = (0..20).map(|step| format!("{step}\n")).collect();
    rig.0.write("u.csv", format!("u\n{rows}"));
    let settings = [
        "change=[{ at = '150 us', parameter = 'b.0.0', value = 2 }]",
        "loop.main.reference.csv=u.csv",
        "disturbance.delay=3us",
    ];
    assert_undisturbed(&load(&rig, &settings), 2e-4);
    let ramp = "stimulus=[{ signal = 'v', ramp = { duration = '1 ms', to = 1e5 } }]";
    assert_undisturbed(&load(&rig, &[settings[0], ramp]), 2e-4);
}

#[test]
fn coupled_plants_are_undisturbed() {
    let rig = Rig::proportional();
    let text = rig.0.read("scenario.toml");
    let text = (text.replace("[plant]", "[plants.p]")).replace("signal = \"", "signal = \"p.");
    let lag = "[plants.q]\nmodel = 'state-space'\ninputs = ['in']\noutputs = ['out']\n\
               a = [[-1e5]]\nb = [[1e5]]\nc = [[1]]\n\
               [coupling]\nstep = '3 us'\n\
               connections = [{ from = 'p.x', to = 'q.in' }, { from = 'q.out', to = 'p.v' }]\n\
               [assert.y]\nsignal = 'p.y'\nmax = 1\n";
    rig.0.write("scenario.toml", text + lag);
    assert_undisturbed(&load(&rig, &[]), 2e-4);
}

#[test]
fn a_run_that_fails_is_undisturbed_and_says_why() {
    let rig = Rig::new(
        "VPIL_INTERRUPT(0) { if (vpil_step(0) < 12) vpil_write_f64(0, 0, 1); }
         int main(void) { serve(); }",
    );
    let scenario = load(&rig, &[]);
    assert_undisturbed(&scenario, 2e-4);

    let mut simulation = Simulation::new(&scenario).unwrap();
    let error = simulation.run_until(1.0).unwrap_err();
    assert!(
        format!("{error:#}").contains("has done 12 of 20 steps"),
        "{error:#}"
    );
    assert!(simulation.snapshot().is_err());
    let report = simulation.finish().unwrap();
    assert_eq!(
        (report.verdict, report.loops["main"].steps),
        (Verdict::Error, 12)
    );
}

#[test]
fn signals_are_those_of_the_present_instant() {
    let rig = Rig::proportional();
    let scenario = load(&rig, &["loop.main.actuation=let"]);
    let mut simulation = Simulation::new(&scenario).unwrap();
    // The first step's output acts from the end of its period. `x` integrates it, and `y` integrates `v`.
    simulation.run_until(12e-6).unwrap();
    simulation.set_signal("v", 3.0).unwrap();
    (0..5).for_each(|_| simulation.run_for(1e-6).unwrap());
    let signals = simulation.signals().unwrap();
    assert_eq!((simulation.time(), signals.time), (17e-6, 17e-6));
    assert_eq!((signals.values["u"], signals.values["v"]), (GAIN, 3.0));
    assert_close(signals.values["x"], 1.0 + GAIN * 7e-6);
    assert_close(signals.values["y"], 3.0 * 5e-6);

    for (name, value, cause) in [
        ("x", 1.0, "not an input"),
        ("w", 1.0, "no input `w`"),
        ("v", f64::NAN, "must be finite"),
    ] {
        let error = simulation.set_signal(name, value).unwrap_err();
        assert!(error.to_string().contains(cause), "{error}");
    }
    for seconds in [-1.0, f64::NAN, f64::INFINITY] {
        assert_eq!(
            simulation.run_for(seconds).unwrap_err().kind(),
            ErrorKind::BadInput
        );
    }
}

#[test]
fn variables_are_read_written_and_restored() {
    let rig = Rig::new(
        "volatile struct { float gain; uint8_t calls; } law = { 1, 0 };
         const int32_t fixed[] = { 5, 6 };
         VPIL_INTERRUPT(0) { law.calls++; vpil_write_f64(0, 0, law.gain + fixed[PARAMETER & 1]); }
         int main(void) { serve(); }",
    );
    let mut simulation = Simulation::new(&load(&rig, &[])).unwrap();
    // The start-up code must not undo this.
    simulation.set_variable("law.gain", 2.0).unwrap();
    simulation.run_until(35e-6).unwrap();
    assert_eq!(simulation.variable("law.calls").unwrap(), 4.0);
    let saved = simulation.snapshot().unwrap();
    simulation.set_variable("law.gain", -0.5).unwrap();
    for expected in [4.5, 7.0] {
        simulation.run_for(10e-6).unwrap();
        assert_eq!(simulation.signals().unwrap().values["u"], expected);
        simulation.restore(&saved).unwrap();
    }

    for (name, value, cause) in [
        ("law.gian", 1.0, "`gain`"),
        ("law.calls", 256.0, "cannot hold 256"),
        ("fixed[0]", 1.0, "is a constant"),
    ] {
        let error = simulation.set_variable(name, value).unwrap_err();
        assert!(error.to_string().contains(cause), "{error}");
    }
    let mut other = Simulation::new(&load(&rig, &[])).unwrap();
    assert!(
        other
            .restore(&saved)
            .unwrap_err()
            .to_string()
            .contains("another simulation")
    );
}

/// A plant whose `x` is the time.
struct Clock;

impl Plant for Clock {
    fn inputs(&self) -> Vec<&str> {
        vec!["u"]
    }

    fn outputs(&self) -> Vec<&str> {
        vec!["x", "y"]
    }

    fn advance(&mut self, _: f64, _: f64, _: &[f64]) -> Result<(), PlantError> {
        Ok(())
    }

    fn read(&mut self, time: f64, _: &[f64], outputs: &mut [f64]) -> Result<(), PlantError> {
        outputs.copy_from_slice(&[time, 0.0]);
        Ok(())
    }
}

#[test]
fn a_plant_that_cannot_be_saved_is_refused_and_not_advanced() {
    let scenario = load(&Rig::proportional(), &[]);
    let mut simulation = Simulation::with_plant(&scenario, Clock).unwrap();
    simulation.run_until(25e-6).unwrap();
    let error = simulation.snapshot().unwrap_err().to_string();
    assert_eq!(
        error,
        "cannot take a snapshot: the plant cannot save and restore its state"
    );
    let signals = simulation.signals().unwrap();
    assert_eq!((signals.time, signals.values["x"]), (20e-6, 20e-6));
    let expected = Run::new(&scenario).plant(&mut Clock).run().unwrap();
    assert_eq!(json(&simulation.finish().unwrap()), json(&expected));
}
