//! The systems from the literature. `data/make.py` computes the CSV files in closed form.

use std::f64::consts::TAU;

use vpil_plant::{BouncingBall, PwmServo, PwmServoLaw, TwoMassLaw};

use crate::rig::{Rig, near, stimulus, time_in, train, train_with};

/// The largest difference from a file whose columns are the time and outputs by name.
fn deviation(rig: &mut Rig, csv: &str, rows: usize) -> f64 {
    let mut lines = csv.lines();
    let names: Vec<_> = lines.next().unwrap().split(',').skip(1).collect();
    assert_eq!(lines.clone().count(), rows);
    let mut worst = 0.0_f64;
    for line in lines {
        let mut numbers = line.split(',').map(|text| text.parse::<f64>().unwrap());
        rig.to(numbers.next().unwrap());
        for (name, expected) in names.iter().zip(numbers) {
            worst = worst.max((rig.get(name) - expected).abs());
        }
    }
    worst
}

fn servo(keys: &str) -> Rig {
    Rig::new(PwmServo::plant(toml::from_str(keys).unwrap()).unwrap())
}

fn ball(keys: &str) -> Rig {
    Rig::new(BouncingBall::plant(toml::from_str(keys).unwrap()).unwrap())
}

#[test]
fn the_servo_beats_the_papers_error_and_evaluations() {
    let mut rig = servo("").under(PwmServoLaw::default().build().unwrap());
    let error = deviation(
        rig.set("setpoint", 1.0),
        include_str!("data/pwm_servo.csv"),
        501,
    );
    println!("servo: error {error:e}, {:?}", rig.work());
    assert!(error < 1e-7);
    assert!(rig.work().evaluations < 1865);
}

#[test]
fn a_held_command_gives_the_servo_one_pulse_a_period() {
    let mut rig = servo("");
    near(
        rig.set("command", -0.3).to(0.25).get("speed"),
        -100.0 * 3.0 * 0.03,
        1e-10,
    );
    near(
        rig.tune("acceleration", 50.0).to(0.4).get("speed"),
        -10.5,
        1e-10,
    );
}

#[test]
fn a_sliding_modulator_is_an_error_unless_it_latches() {
    // At 15 rad/s the error outruns the sawtooth while the pulse is off, and not while it is on.
    let closed = |keys| servo(keys).under(PwmServoLaw::default().build().unwrap());
    let message = closed("speed = 15").set("setpoint", 1.45).failure(1.0);
    assert!(
        message.contains("Zeno") && message.contains("latch"),
        "{message}"
    );
    let mut latched = closed("speed = 15\nlatch = true");
    near(
        latched.set("setpoint", 1.45).to(10.0).get("angle"),
        1.45,
        1e-6,
    );
}

#[test]
fn the_ball_lands_on_time_with_every_method() {
    for method in ["auto", "stiff"] {
        let mut rig = ball(&format!("solver.method = '{method}'"));
        for (count, time) in (1..).zip([1.673428262, 3.268639684, 4.515376420, 5.574861098]) {
            assert_eq!(rig.to(time + 0.1).get("impacts"), f64::from(count));
            println!("ball, {method}: {:e}", rig.get("impact_time") - time);
            near(rig.get("impact_time"), time, 1e-6);
        }
    }
}

#[test]
fn bounces_that_accumulate_end_at_rest_or_in_an_error() {
    // The flights form a geometric series.
    let end = (20.0_f64 / 9.81).sqrt() * (1.0 + 0.8) / (1.0 - 0.8);
    let mut rig = ball("drag = 0\nrestitution = 0.8");
    assert_eq!((rig.to(100.0).get("height"), rig.get("speed")), (0.0, 0.0));
    near(rig.get("impact_time"), end, 2e-3);

    let message = ball("drag = 0\nrestitution = 0.8\nrest_speed = 0").failure(100.0);
    assert!(
        message.contains("Zeno") && message.contains("floor"),
        "{message}"
    );
    near(time_in(&message), end, 1e-6);
}

#[test]
fn the_two_mass_gains_and_step_match() {
    let (proportional, difference) = TwoMassLaw::default().gains();
    near(proportional, 2.166, 5e-4);
    near(difference, -1.452, 5e-4);
    for solver in ["", "method = 'stiff'"] {
        let drive = "{ kind = 'motor', inertia = 0.0184, lag = 1.4e-3, speed = 10 },
            { kind = 'joint', name = 'load', inertia = 0.0184, stiffness = 255 }";
        let mut rig = train_with(solver, drive).under(TwoMassLaw::default().build().unwrap());
        let error = deviation(
            rig.set("setpoint", 20.0),
            include_str!("data/two_mass_step.csv"),
            401,
        );
        println!("two-mass {solver}: error {error:e}, {:?}", rig.work());
        assert!(error < 1e-6);
    }
}

#[test]
fn fourier_coefficients_follow_the_transfer_function() {
    const TONES: [(f64, f64); 5] = [(0.1, 10.0), (0.5, 2.0), (1.0, 1.0), (2.0, 0.5), (10.0, 0.1)];
    for natural in [10.0, 100.0] {
        let inertia = 2.9e-3;
        let (damping, stiffness) = (inertia * natural, inertia * natural * natural);
        let torque = move |time: f64, _| {
            TONES
                .map(|(f, size)| size * (f * natural * time).sin())
                .iter()
                .sum()
        };
        let mut rig = train(&format!(
            "{{ kind = 'motor', inertia = {inertia}, viscous = {damping}, ground_stiffness = {stiffness} }}"
        ))
        .under(stimulus(&["motor_demand"], torque));
        let period = TAU / (0.1 * natural);
        rig.to(period);
        for (tone, size) in TONES {
            let frequency = tone * natural;
            let (real, imaginary) = (
                stiffness - inertia * frequency * frequency,
                damping * frequency,
            );
            let gain = size / real.hypot(imaginary);
            for phase in [0.0, TAU / 4.0] {
                let projection =
                    |rig: &mut Rig| rig.get("motor_angle") * (frequency * rig.now + phase).sin();
                let expected = gain * (phase + imaginary.atan2(real)).cos();
                near(
                    2.0 * rig.mean(period, 512, projection),
                    expected,
                    1e-4 * gain,
                );
            }
        }
    }
}

#[test]
fn friction_and_inertia_are_identified() {
    let mut rig = train(
        "{ kind = 'motor', inertia = 29e-4 },
         { kind = 'friction-table', points = [[0, 0.3], [20, 0.2], [100, 0.36], [300, 0.6]] }",
    );
    // Friction is the torque that a PI controller needs to keep each speed.
    let mut integral = 0.0;
    let measured = [0.01, 20.0, 100.0, 300.0].map(|speed| {
        for _ in 0..2000 {
            let error = speed - rig.get("motor_speed");
            integral += 0.03 * error;
            let next = rig.now + 1e-3;
            rig.set("motor_demand", 0.6 * error + integral).to(next);
        }
        (speed, rig.get("motor_torque"))
    });
    for ((_, torque), expected) in measured.into_iter().zip([0.3, 0.2, 0.36, 0.6]) {
        near(torque, expected, 1e-4);
    }

    // A full reversal under 15 Nm, with that friction made up for.
    let start = rig.now;
    while rig.get("motor_speed") > -300.0 {
        let (speed, next) = (rig.get("motor_speed"), rig.now + 1e-5);
        let upper = measured[1..3].partition_point(|point| point.0 < speed.abs()) + 1;
        let ((x0, y0), (x1, y1)) = (measured[upper - 1], measured[upper]);
        let friction = y0 + (y1 - y0) * (speed.abs() - x0) / (x1 - x0);
        rig.set("motor_demand", friction * speed.signum() - 15.0)
            .to(next);
    }
    near(15.0 * (rig.now - start) / 600.0, 29e-4, 1e-6);
}

fn brushless(inverter: &str, viscous: f64, behind: &str) -> Rig {
    train(&format!(
        "{{ kind = 'supply', voltage = 54.5 }}, {{ kind = 'inverter', {inverter} }},
         {{ kind = 'bldc', emf = 'sinusoidal', resistance = 0.3, inductance = 0.27e-3, flux = 0.0137, pole_pairs = 2, inertia = 4.45e-6, viscous = {viscous} }},
         {behind}"
    ))
}

#[test]
fn brushless_speeds_match_the_six_step_solution() {
    for (viscous, expected) in [(1e-4, 1129.0), (5.6e-4, 916.0)] {
        for (switching, duty) in [("pwm", 1.0), ("averaged", -1.0)] {
            let keys = format!(
                "modulation = 'six-step', switching = '{switching}', frequency = 2e4, dead_time = 1e-6"
            );
            let mut rig = brushless(&keys, viscous, "");
            rig.set("inverter_duty", duty).to(0.1);
            let speed = rig.mean(0.05, 1000, |rig| rig.get("bldc_speed"));
            println!("brushless, {viscous} Nm s, {switching}: {speed}");
            near(speed, duty * expected, 0.005 * expected);
        }
    }
}

#[test]
fn a_controller_that_commutates_from_the_hall_signals_positions_the_rod() {
    let mut rig = brushless(
        "frequency = 2e4, dead_time = 1e-6, diode_drop = 0.7",
        1e-5,
        "{ kind = 'backlash', name = 'teeth', gap = 0.013, stiffness = 500, damping = 0.01 },
         { kind = 'transmission', ratio = 3.3, inertia = 2.76e-6, efficiency = 0.95 },
         { kind = 'backlash', name = 'nut', gap = 0.0063, stiffness = 2000, damping = 0.05 },
         { kind = 'ball-screw', name = 'rod', lead = 0.004, inertia = 9.14e-6, mass = 1, coulomb = 5 }",
    );
    for step in 1..=6000 {
        let duty = (400.0 * (0.01 - rig.get("rod_position"))).clamp(-1.0, 1.0);
        let halls = ["a", "b", "c", "a"].map(|phase| rig.get(&format!("bldc_hall_{phase}")));
        for (leg, phase) in ["a", "b", "c"].into_iter().enumerate() {
            let role = halls[leg] - halls[leg + 1];
            rig.set(&format!("inverter_duty_{phase}"), 0.5 + role * duty / 2.0);
            rig.set(&format!("inverter_off_{phase}"), f64::from(role == 0.0));
        }
        rig.to(f64::from(step) * 50e-6);
    }
    near(rig.get("rod_position"), 0.01, 1.5e-4);
    let play = 0.013 / 2.0 + 3.3 * 0.0063 / 2.0;
    near(
        rig.get("bldc_angle"),
        rig.get("rod_position") * 3.3 * TAU / 0.004,
        1.01 * play,
    );
}
