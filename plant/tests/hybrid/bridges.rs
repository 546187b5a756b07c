//! Carriers, dead time and diodes.

use crate::rig::{Rig, near, stimulus, train};

/// 24 V into 2 Ω and 1 mH, with an EMF of `emf`.
fn chopper(bridge: &str, emf: f64) -> Rig {
    train(&format!(
        "{{ kind = 'supply', voltage = 24 }}, {{ kind = 'h-bridge', name = 'h', {bridge} }},
         {{ kind = 'dc-machine', name = 'm', resistance = 2, inductance = 1e-3, torque_constant = 1, inertia = 1e12, speed = {emf} }}"
    ))
}

#[test]
fn the_ripple_is_that_of_a_switched_rl_circuit() {
    // The peak current when the voltage alternates between two levels. The time constant is 500 µs.
    let peak = |high: f64, low: f64, on: f64, period: f64| {
        (low + (high - low) * (-on / 5e-4).exp_m1() / (-period / 5e-4).exp_m1()) / 2.0
    };
    for (keys, end_of_pulse, expected) in [
        (
            "modulation = 'bipolar', alignment = 'edge'",
            7e-5,
            peak(24.0, -24.0, 7e-5, 1e-4),
        ),
        (
            "modulation = 'bipolar'",
            8.5e-5,
            peak(24.0, -24.0, 7e-5, 1e-4),
        ),
        (
            "modulation = 'unipolar'",
            3.5e-5,
            peak(24.0, 0.0, 2e-5, 5e-5),
        ),
    ] {
        let mut rig = chopper(&format!("frequency = 1e4, {keys}"), 0.0);
        near(
            rig.set("h_duty", 0.4)
                .to(0.02 + end_of_pulse)
                .get("m_current"),
            expected,
            1e-7,
        );
    }
}

#[test]
fn dead_time_diodes_and_switches_cost_their_mean_voltage() {
    for switching in ["pwm", "averaged"] {
        for sign in [1.0, -1.0] {
            let keys = format!(
                "switching = '{switching}', frequency = 1e4, dead_time = 2e-6, diode_drop = 0.8, switch_resistance = 0.05"
            );
            let mut rig = chopper(&keys, 0.0);
            let current = rig
                .set("h_duty", sign * 0.5)
                .to(0.02)
                .mean(1e-4, 1000, |rig| rig.get("m_current"));
            // Each leg loses one dead time of the rail, and spends two in a diode.
            let voltage = 24.0 * (0.5 - 2.0 * 0.02) - 2.0 * 0.04 * 0.8;
            near(current, sign * voltage / (2.0 + 2.0 * 0.96 * 0.05), 1e-4);
        }
    }
}

#[test]
fn dead_time_swallows_a_small_duty() {
    for switching in ["pwm", "averaged"] {
        let mut rig = chopper(
            &format!("switching = '{switching}', frequency = 1e4, dead_time = 2e-6"),
            0.0,
        );
        assert_eq!(
            rig.set("h_duty", 0.039)
                .mean(1e-3, 1000, |rig| rig.get("m_current").abs()),
            0.0
        );
        assert!(
            rig.set("h_duty", 0.041)
                .mean(1e-3, 1000, |rig| rig.get("m_current"))
                > 0.0
        );
    }
}

#[test]
fn a_duty_takes_effect_when_a_period_begins() {
    let mut rig = chopper("frequency = 1e4, modulation = 'legs'", 0.0);
    for period in 0..3000 {
        // These times differ from the carrier's own in their last digit.
        let (start, level) = (f64::from(period) * 1e-4, f64::from(period % 2));
        rig.to(start).set("h_duty_a", level).to(start + 3e-5);
        assert_eq!(
            rig.set("h_duty_a", 1.0 - level)
                .to(start + 6e-5)
                .get("m_voltage"),
            24.0 * level
        );
    }
}

#[test]
fn a_freewheeling_current_ends_at_zero_and_stays() {
    let mut rig = chopper("switching = 'gates', diode_drop = 1", 4.0);
    near(
        rig.set("h_high_a", 1.0)
            .set("h_low_b", 1.0)
            .to(0.1)
            .get("m_current"),
        10.0,
        1e-6,
    );
    rig.set("h_high_a", 0.0).set("h_low_b", 0.0);
    // 24 V, two diodes and the EMF pull the current towards −15 A.
    let end = 0.1 + 5e-4 * (25.0_f64 / 15.0).ln();
    near(rig.to(end - 1e-8).get("m_current"), 3e-4, 1e-6);
    near(rig.get("supply_current"), -3e-4, 1e-6);
    assert_eq!(rig.to(end + 1e-8).get("m_current"), 0.0);
    near(rig.to(1.0).get("m_voltage"), 4.0, 1e-9);
}

#[test]
fn gates_wait_for_the_dead_time_and_shoot_through_is_an_error() {
    let mut rig = chopper("switching = 'gates', dead_time = 1e-5", 0.0);
    assert_eq!(
        rig.set("h_high_a", 1.0)
            .set("h_low_b", 1.0)
            .to(1e-5)
            .get("m_current"),
        0.0
    );
    near(
        rig.to(5.1e-4).get("m_current"),
        12.0 * (1.0 - (-1.0_f64).exp()),
        1e-6,
    );
    // Two edges at one instant may arrive in either order.
    rig.set("h_low_a", 1.0)
        .to(5.1e-4)
        .set("h_high_a", 0.0)
        .to(0.5);
    let message = rig.set("h_high_b", 1.0).failure(1.0);
    assert_eq!(
        message,
        "shoot-through at 0.5 s: \"h_high_b\" and \"h_low_b\" are both on"
    );
}

#[test]
fn a_gate_that_follows_a_continuous_signal_switches_at_the_crossing() {
    let ramp = stimulus(&["h_high_a"], |time, _| time);
    let mut rig = chopper("switching = 'gates'", 0.0).under(ramp);
    near(
        rig.set("h_low_b", 1.0).to(0.5005).get("m_current"),
        12.0 * (1.0 - (-1.0_f64).exp()),
        1e-6,
    );
}

fn pmsm(inverter: &str, speed: f64) -> Rig {
    train(&format!(
        "{{ kind = 'supply', voltage = 24 }}, {{ kind = 'inverter', name = 'i', diode_drop = 0.7, {inverter} }},
         {{ kind = 'pmsm', name = 'm', resistance = 0.3, inductance = 3e-4, inductance_q = 5e-4, flux = 0.008, pole_pairs = 4, inertia = 1e-4, speed = {speed} }}"
    ))
}

#[test]
fn gate_edges_from_outside_equal_the_inverters_own_carrier() {
    let mut gated = pmsm("switching = 'gates'", 50.0);
    let mut carried = pmsm("frequency = 2e4, dead_time = 1e-6", 50.0);
    let mut averaged = pmsm(
        "frequency = 2e4, dead_time = 1e-6, switching = 'averaged'",
        50.0,
    );
    for period in 0..2000 {
        let (middle, angle) = (
            (f64::from(period) + 0.5) * 50e-6,
            gated.get("m_electrical_angle"),
        );
        let mut edges = Vec::new();
        for (leg, phase) in (0..).zip(["a", "b", "c"]) {
            let duty = 0.5 - 0.3 * (angle - f64::from(leg) * std::f64::consts::TAU / 3.0).sin();
            carried.set(&format!("i_duty_{phase}"), duty);
            averaged.set(&format!("i_duty_{phase}"), duty);
            let (rise, fall) = (middle - 25e-6 * duty, middle + 25e-6 * duty);
            let (high, low) = (format!("i_high_{phase}"), format!("i_low_{phase}"));
            if period == 0 {
                edges.push((1e-6, low.clone(), 1.0));
            }
            edges.extend([
                (rise, low.clone(), 0.0),
                (rise + 1e-6, high.clone(), 1.0),
                (fall, high, 0.0),
                (fall + 1e-6, low, 1.0),
            ]);
        }
        edges.sort_by(|a, b| a.0.total_cmp(&b.0));
        for (time, gate, level) in edges {
            gated.to(time).set(&gate, level);
        }
        let end = middle + 25e-6;
        near(
            gated.to(end).get("m_current_a"),
            carried.to(end).get("m_current_a"),
            1e-5,
        );
        averaged.to(end);
    }
    assert!(gated.get("m_speed") > 100.0);
    near(
        averaged.get("m_speed"),
        gated.get("m_speed"),
        0.01 * gated.get("m_speed"),
    );
    println!("PMSM with gate edges: {:?}", gated.work());
    assert!(gated.work().evaluations < 2000 * 13 * 8);
}

#[test]
fn random_gates_conserve_energy() {
    for seed in 0..30 {
        let mut random = fastrand::Rng::with_seed(seed);
        // Above 460 rad/s the diodes conduct by themselves.
        let mut rig = pmsm(
            "switching = 'gates'",
            [0.0, 200.0, 440.0, 470.0, -900.0][seed as usize % 5],
        );
        let stored = |rig: &mut Rig| {
            let [speed, d, q] =
                ["m_speed", "m_current_d", "m_current_q"].map(|name| rig.get(name).powi(2));
            0.5e-4 * speed + 0.75 * (3e-4 * d + 5e-4 * q)
        };
        let (mut expected, mut moved) = (stored(&mut rig), 0.0);
        for _ in 0..40 {
            let legs = ["a", "b", "c"].map(|phase| {
                let choice = random.u8(0..4);
                rig.set(&format!("i_high_{phase}"), f64::from(choice == 0));
                rig.set(&format!("i_low_{phase}"), f64::from(choice == 1));
                (
                    format!("m_current_{phase}"),
                    if choice > 1 { 0.7 } else { 0.0 },
                )
            });
            let span = 3e-4 * random.f64();
            let gained = span
                * rig.mean(span, 100, |rig| {
                    let losses = legs.each_ref().map(|(name, drop)| {
                        let current = rig.get(name).abs();
                        (0.3 * current + drop) * current
                    });
                    24.0 * rig.get("supply_current") - losses.iter().sum::<f64>()
                });
            (expected, moved) = (expected + gained, moved + gained.abs());
        }
        near(stored(&mut rig), expected, 2e-4 * moved);
    }
}
