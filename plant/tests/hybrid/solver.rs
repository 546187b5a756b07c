//! The solver on equations of its own.

use vpil_plant::{Event, Layout, PlantError, Point, Solved, StateSpace, System};

use crate::rig::{Rig, near, stimulus, time_in, train};

/// x' = `rate`(t, x, u), with a guard whose first crossing is recorded.
#[derive(Clone)]
struct Scalar {
    layout: Layout,
    rate: fn(f64, f64, f64) -> f64,
    guard: fn(f64) -> f64,
    crossed: Option<f64>,
}

impl System for Scalar {
    fn layout(&self) -> &Layout {
        &self.layout
    }

    fn observe(&mut self, at: Point, outputs: &mut [f64]) {
        outputs.copy_from_slice(&[at.state[0], self.crossed.unwrap_or(-1.0)]);
    }

    fn evaluate(&mut self, at: Point, rates: &mut [f64], guards: &mut [f64]) {
        rates[0] = (self.rate)(at.time, at.state[0], at.inputs[0]);
        guards[0] = self.crossed.map_or((self.guard)(at.state[0]), |_| 1.0);
    }

    fn cross(&mut self, _guard: usize, event: Event) -> Result<(), PlantError> {
        self.crossed = Some(event.time);
        Ok(())
    }
}

fn guarded(options: &str, rate: fn(f64, f64, f64) -> f64, guard: fn(f64) -> f64) -> Rig {
    let layout = Layout {
        inputs: vec!["u".into()],
        outputs: vec!["x".into(), "crossed".into()],
        states: vec![("x".into(), 1.0)],
        guards: vec!["x".into()],
        ..Layout::default()
    };
    let system = Scalar {
        layout,
        rate,
        guard,
        crossed: None,
    };
    Rig::new(Solved::new(system, toml::from_str(options).unwrap()).unwrap())
}

fn scalar(options: &str, rate: fn(f64, f64, f64) -> f64) -> Rig {
    guarded(options, rate, |_| 1.0)
}

/// Its solution from 1 is exp(sin t).
fn wavy(time: f64, x: f64, _: f64) -> f64 {
    x * time.cos()
}

#[test]
fn error_and_work_follow_the_tolerance_at_each_methods_order() {
    for (method, order) in [("explicit", 5.0), ("stiff", 4.0)] {
        let steps = [1e-7, 1e-11].map(|tolerance| {
            let options = format!("method = '{method}'\nrelative_tolerance = {tolerance:e}\nabsolute_tolerance = 1e-20");
            let mut rig = scalar(&options, wavy);
            for point in 1..=2000 {
                let time = f64::from(point) / 100.0;
                near(rig.to(time).get("x"), time.sin().exp(), 60.0 * tolerance);
            }
            rig.work().steps as f64
        });
        near(1e4_f64.ln() / (steps[1] / steps[0]).ln(), order, 0.6);
    }
}

#[test]
fn a_fine_grid_of_outputs_costs_almost_no_steps() {
    let (mut once, mut often) = (scalar("", wavy), scalar("", wavy));
    once.to(20.0);
    often.mean(20.0, 100_000, |rig| rig.get("x"));
    assert!(often.work().steps < once.work().steps + 15);
}

#[test]
fn a_changed_input_discards_what_was_computed_ahead() {
    let mut rig = guarded("", |_, x, u| u - x, |x| x - 0.36);
    rig.mean(1.0, 1000, |rig| rig.get("x"));
    // Left alone, x would have crossed 0.36 at 1.02 s.
    let expected = 2.0 + ((-1.0_f64).exp() - 2.0) * (-0.5_f64).exp();
    near(rig.set("u", 2.0).to(1.5).get("x"), expected, 1e-7);
    assert_eq!(rig.get("crossed"), -1.0);
}

#[test]
fn a_short_interval_takes_one_cheap_step() {
    let mut rig = scalar("", |_, x, u| 1000.0 * (u - x));
    let mut expected = 1.0;
    for step in 1..=1000 {
        let input = f64::from(1 + step % 2);
        expected = input + (expected - input) * (-4e-3_f64).exp();
        near(
            rig.set("u", input).to(f64::from(step) * 4e-6).get("x"),
            expected,
            1e-10,
        );
    }
    assert_eq!(rig.work().evaluations, 5000);
}

#[test]
fn a_brief_excursion_within_a_step_is_found() {
    for method in ["explicit", "stiff"] {
        for end in [2.1, 3.0, 7.0, 19.0, 100.0] {
            // x = 1 + 2t − t², which every method solves in one step, exceeds 1.9999 for 0.02 s.
            let mut rig = guarded(
                &format!("method = '{method}'"),
                |t, _, _| 2.0 - 2.0 * t,
                |x| 1.9999 - x,
            );
            near(rig.to(end).get("crossed"), 0.99, 1e-5);
        }
    }
}

#[test]
fn stiffness_is_noticed_when_it_comes_and_when_it_goes() {
    // Prothero and Robinson's problem: the solution is cos t whatever the rate of decay.
    let rate = |t: f64, x: f64, u: f64| -u * (x - t.cos()) - t.sin();
    let (mut automatic, mut explicit) = (scalar("", rate), scalar("method = 'explicit'", rate));
    near(
        automatic.set("u", 1e6).to(1.0).get("x"),
        1.0_f64.cos(),
        1e-7,
    );
    near(explicit.set("u", 1e6).to(1.0).get("x"), 1.0_f64.cos(), 1e-7);
    assert!(automatic.work().evaluations * 200 < explicit.work().evaluations);

    let stiff_steps = automatic.work().stiff_steps;
    near(
        automatic.set("u", 1.0).to(100.0).get("x"),
        100.0_f64.cos(),
        1e-6,
    );
    assert!(automatic.work().stiff_steps < stiff_steps + 50);
}

#[test]
fn divergence_names_the_state_and_the_time() {
    type Rate = fn(f64, f64, f64) -> f64;
    let cases: [(Rate, f64, f64); 3] = [
        (|_, x, _| x * x, 1.0, 1e-6),
        (|t, _, _| (2.0 - t).sqrt(), 2.0, 1e-6),
        (|_, x, _| 100.0 * x, 1e100_f64.ln() / 100.0, 0.01),
    ];
    for method in ["auto", "stiff"] {
        for (rate, time, tolerance) in cases {
            let message = scalar(&format!("method = '{method}'"), rate).failure(10.0);
            assert!(message.contains("diverged: \"x\""), "{message}");
            near(time_in(&message), time, tolerance);
        }
    }
    let message = scalar("", wavy).to(0.5).set("u", f64::NAN).failure(1.0);
    assert_eq!(message, "the plant's input \"u\" is NaN at 0.5 s");
}

#[test]
fn equations_that_would_take_for_ever_are_an_error() {
    let message = scalar("", |t, _, _| 1e12 * (1e12 * t).cos()).failure(1.0);
    assert!(message.contains("below a nanosecond"), "{message}");
}

#[test]
fn max_step_keeps_a_brief_pulse_from_being_missed() {
    let mut rig = scalar("max_step = 0.01", |t, _, _| {
        (-((t - 7.0) / 0.01).powi(2)).exp()
    });
    near(
        rig.to(20.0).get("x"),
        1.0 + 0.01 * std::f64::consts::PI.sqrt(),
        1e-7,
    );
}

fn integrator(input: &str, output: &str, gain: f64) -> StateSpace {
    let text = format!(
        "inputs = ['{input}']\noutputs = ['{output}']\na = [[0]]\nb = [[{gain}]]\nc = [[1]]\nx0 = [1]"
    );
    StateSpace::new(toml::from_str(&text).unwrap()).unwrap()
}

#[test]
fn a_law_with_states_closes_the_loop_and_can_be_retuned() {
    let mut rig = Rig::new(integrator("u", "y", 1.0)).under(integrator("y", "u", -1.0));
    let (sin, cos) = 2.0_f64.sin_cos();
    near(rig.to(2.0).get("y"), cos + sin, 1e-7);
    rig.tune("law.b.0.0", 0.0).tune("b.0.0", 3.0);
    near(rig.to(3.0).get("y"), cos + sin + 3.0 * (cos - sin), 1e-7);
    assert!(rig.plant.set_parameter("d.0.0", 1.0).is_err());
}

#[test]
fn a_stimulus_can_drive_the_input_of_a_law() {
    let mut rig = train("{ kind = 'motor', inertia = 1 }")
        .under(integrator("setpoint", "motor_demand", 1.0))
        .under(stimulus(&["setpoint"], |time, _| time));
    assert_eq!(rig.plant.inputs(), ["motor_load"]);
    near(rig.to(3.0).get("motor_speed"), 3.0 + 27.0 / 6.0, 1e-9);
}

#[test]
fn a_law_that_cannot_be_wired_is_refused() {
    for (input, output, cause) in [
        ("motor_speed", "volts", "no input \"volts\""),
        ("motor_torque", "motor_demand", "algebraic loop"),
    ] {
        let plant = train("{ kind = 'motor', inertia = 1 }").plant;
        let error = plant
            .under(Box::new(integrator(input, output, 1.0)))
            .err()
            .unwrap();
        assert!(error.to_string().contains(cause), "{error}");
    }
}

#[test]
fn state_space_entries_change_during_a_run() {
    let mut rig = Rig::new(integrator("u", "y", 1.0));
    rig.set("u", 2.0)
        .to(1.0)
        .tune("a.0.0", -1.0)
        .tune("d.0.0", 10.0);
    near(rig.to(2.0).get("y"), 22.0 + (-1.0_f64).exp(), 1e-13);
    for (name, value) in [
        ("a.0.1", 1.0),
        ("x0.0", 1.0),
        ("a", 1.0),
        ("a.0.0", f64::NAN),
    ] {
        assert_eq!(
            rig.plant
                .set_parameter(name, value)
                .unwrap_err()
                .key
                .join("."),
            name
        );
    }
}

#[test]
fn recurring_intervals_of_a_linear_plant_are_solved_exactly() {
    let oscillator = "inputs = ['motor_demand']\noutputs = ['motor_angle']\na = [[0, 1], [-1e4, 0]]\nb = [[0], [1]]\nc = [[1, 0]]";
    let matrices = Rig::new(StateSpace::new(toml::from_str(oscillator).unwrap()).unwrap());
    let composed = train("{ kind = 'motor', inertia = 1, ground_stiffness = 1e4 }");
    for (mut rig, key, sign) in [
        (matrices, "a.1.0", -1.0),
        (composed, "motor.ground_stiffness", 1.0),
    ] {
        // Late in a run the intervals waver most. A period is cut in two, as by a timed write.
        rig.to(1e4);
        let (mut angle, mut speed, mut natural) = (0.0, 0.0, 100.0_f64);
        for step in 1..=4000 {
            if step == 2000 {
                natural = 50.0;
                rig.tune(key, sign * 2500.0);
            }
            let (torque, to) = (
                f64::from(step % 7) * 1e4,
                1e4 + f64::from(step / 2) * 1e-3 + f64::from(step % 2) * 3e-4,
            );
            let (rest, (sin, cos)) = (
                torque / natural.powi(2),
                (natural * (to - rig.now)).sin_cos(),
            );
            (angle, speed) = (
                rest + (angle - rest) * cos + speed / natural * sin,
                speed * cos - (angle - rest) * natural * sin,
            );
            let exact = rig.plant.statistics().is_none();
            near(
                rig.set("motor_demand", torque).to(to).get("motor_angle"),
                angle,
                if exact { 1e-11 } else { 1e-6 },
            );
        }
        assert!(
            rig.plant
                .statistics()
                .is_none_or(|work| work.evaluations < 5000)
        );
    }
}
