//! Machines and sources against closed forms and energy balances.

use std::f64::consts::{PI, TAU};

use crate::rig::{Rig, near, stimulus, time_in, train};

const PHASES: [&str; 3] = ["a", "b", "c"];

#[test]
fn a_dc_machine_starts_as_a_second_order_system() {
    // L J s² + R J s + k² has its roots at −100 and −400.
    let mut rig = train(
        "{ kind = 'dc-machine', name = 'm', resistance = 0.5, inductance = 1e-3, torque_constant = 0.2, inertia = 1e-3 }",
    );
    let (slow, fast) = ((-1.0_f64).exp(), (-4.0_f64).exp());
    rig.set("m_voltage", 12.0).to(0.01);
    near(
        rig.get("m_speed"),
        60.0 * (1.0 - (4.0 * slow - fast) / 3.0),
        1e-6,
    );
    near(rig.get("m_torque"), 0.2 * 40.0 * (slow - fast), 1e-6);
}

#[test]
fn a_tiny_inductance_is_left_to_the_stiff_method() {
    let mut rig = train(
        "{ kind = 'dc-machine', name = 'm', resistance = 1, inductance = 1e-9, torque_constant = 1, inertia = 1 }",
    );
    near(
        rig.set("m_voltage", 1.0).to(2.0).get("m_speed"),
        1.0 - (-2.0_f64).exp(),
        1e-7,
    );
    assert!(rig.work().evaluations < 3000, "{:?}", rig.work());
}

#[test]
fn a_salient_pmsm_meets_the_steady_dq_equations() {
    let (id, iq, speed) = (-3.0, 5.0, 400.0);
    let vd = 0.4 * id - speed * 2e-3 * iq;
    let vq = 0.4 * iq + speed * (1e-3 * id + 0.05);
    let phase = move |d: f64, q: f64, time: f64, index: usize| {
        let angle = speed * time - index as f64 * TAU / 3.0;
        d * angle.cos() - q * angle.sin()
    };
    let voltages = ["pmsm_voltage_a", "pmsm_voltage_b", "pmsm_voltage_c"];
    let mut rig = train(
        "{ kind = 'pmsm', resistance = 0.4, inductance = 1e-3, inductance_q = 2e-3, flux = 0.05, pole_pairs = 4, inertia = 1e12, speed = 100 }",
    )
    .under(stimulus(&voltages, move |time, index| 7.0 + phase(vd, vq, time, index)));
    near(rig.to(0.2).get("pmsm_current_d"), id, 1e-6);
    near(rig.get("pmsm_current_q"), iq, 1e-6);
    near(rig.get("pmsm_current_c"), phase(id, iq, 0.2, 2), 1e-6);
    near(rig.get("pmsm_torque"), 6.0 * (0.05 - 1e-3 * id) * iq, 1e-6);
    near(rig.get("pmsm_electrical_angle"), 80.0 % TAU, 1e-8);
}

fn spun(kind: &str, supply: f64, extra: &str) -> Rig {
    train(&format!(
        "{{ kind = 'supply', voltage = {supply} }}, {{ kind = 'inverter', switching = 'gates', diode_drop = 0.5 }},
         {{ kind = '{kind}', name = 'm', resistance = 0.2, inductance = 1e-4, flux = 0.1, pole_pairs = 2, inertia = 1e12, speed = 50, {extra} }}"
    ))
}

#[test]
fn hall_signals_frame_the_flat_tops_of_the_emf() {
    let mut rig = spun("bldc", 48.0, "");
    // From 210°, each code names the phases at +10 V and at −10 V.
    for (sector, (code, high, low)) in (0..).zip([
        (5, 0, 1),
        (1, 0, 2),
        (3, 1, 2),
        (2, 1, 0),
        (6, 2, 0),
        (4, 2, 1),
    ]) {
        for within in [1e-6, 0.5, 1.0 - 1e-6] {
            rig.to((3.5 + f64::from(sector) + within) * PI / 300.0);
            assert_eq!(rig.get("m_hall"), f64::from(code));
            let voltages = PHASES.map(|phase| rig.get(&format!("m_voltage_{phase}")));
            near(voltages[high] - voltages[low], 20.0, 1e-9);
            assert_eq!(rig.get("m_current_a"), 0.0);
        }
    }
    assert_eq!(spun("bldc", 48.0, "").get("m_hall"), 3.0);
    assert_eq!(spun("bldc", 48.0, "hall_offset = 1").get("m_hall"), 1.0);
}

#[test]
fn an_open_inverter_rectifies_once_the_emf_exceeds_the_rail() {
    let threshold = 10.0 * 3.0_f64.sqrt() - 2.0 * 0.5;
    let charging =
        |supply| spun("pmsm", supply, "").mean(0.1, 5000, |rig| rig.get("supply_current"));
    assert_eq!(charging(threshold + 0.01), 0.0);
    assert!(charging(threshold - 0.01) < 0.0);
}

#[test]
fn a_rectifying_machine_balances_its_power() {
    for (kind, extra) in [("pmsm", "inductance_q = 3e-4"), ("bldc", "")] {
        for supply in [0.0, 8.0, 15.5] {
            let mut rig = spun(kind, supply, extra);
            let turn = TAU / 100.0;
            let shaft = rig
                .to(turn)
                .mean(turn, 6000, |rig| -50.0 * rig.get("m_torque"));
            let spent = rig.mean(turn, 6000, |rig| {
                let currents = PHASES.map(|phase| rig.get(&format!("m_current_{phase}")));
                let losses: f64 = currents.iter().map(|i| 0.2 * i * i + 0.5 * i.abs()).sum();
                losses - supply * rig.get("supply_current")
            });
            assert!(shaft > 1.0);
            near(spent, shaft, 1e-4 * shaft);
        }
    }
}

/// A source that feeds 2 Ω.
fn loaded(source: &str) -> Rig {
    let mut rig = train(&format!(
        "{{ name = 's', {source} }}, {{ kind = 'h-bridge', switching = 'averaged' }},
         {{ kind = 'dc-machine', resistance = 2, inductance = 1e-9, torque_constant = 0, inertia = 1 }}"
    ));
    rig.set("h_bridge_duty", 1.0);
    rig
}

#[test]
fn a_battery_discharges_along_its_curve_until_it_is_empty() {
    let mut rig = loaded(
        "kind = 'battery', capacity = 1, resistance = 0.5, open_circuit = [[0, 10], [1, 12.5]]",
    );
    // The open-circuit voltage decays with 2.5 Ω × 3600 C / 2.5 V.
    let open = 12.5 * (-0.1_f64).exp();
    near(rig.to(360.0).get("s_charge"), (open - 10.0) / 2.5, 1e-7);
    near(rig.get("s_voltage"), 0.8 * open, 1e-6);
    let message = rig.failure(3600.0);
    assert!(message.contains("battery \"s\" is empty"), "{message}");
    near(time_in(&message), 3600.0 * 1.25_f64.ln(), 1e-3);
}

#[test]
fn a_batterys_rc_pair_and_a_link_capacitor_have_their_time_constants() {
    let mut rig =
        loaded("kind = 'battery', capacity = 100, open_circuit = [[0.5, 12]], rc = [[1, 3]]");
    near(
        rig.to(2.0).get("s_voltage"),
        8.0 + 4.0 / 1.0_f64.exp(),
        1e-6,
    );
    let mut rig = loaded("kind = 'supply', voltage = 12, resistance = 1, capacitance = 3");
    near(
        rig.to(2.0).get("s_current"),
        4.0 - 4.0 / 1.0_f64.exp(),
        1e-6,
    );
}

#[test]
fn two_drives_share_a_supply() {
    let drive = |name| {
        format!(
            "{{ kind = 'h-bridge', name = '{name}', switching = 'averaged' }},
             {{ kind = 'dc-machine', name = '{name}m', resistance = 2, inductance = 1e-3, torque_constant = 0, inertia = 1 }},"
        )
    };
    let mut rig = train(&format!(
        "{{ kind = 'supply', voltage = 12, resistance = 1 }}, {}{}",
        drive("x"),
        drive("y")
    ));
    rig.set("x_duty", 1.0).set("y_duty", -1.0).to(1.0);
    near(rig.get("supply_voltage"), 6.0, 1e-6);
    near(rig.get("ym_current"), -3.0, 1e-6);
    near(
        rig.tune("supply.voltage", 24.0).to(2.0).get("y_current"),
        6.0,
        1e-6,
    );
}
