//! Mechanical components against closed forms.

use std::f64::consts::{PI, TAU};

use crate::rig::{near, time_in, train};

#[test]
fn a_motors_demand_is_limited_and_lagged() {
    let mut rig = train("{ kind = 'motor', inertia = 2, lag = 0.5, max_torque = 3 }");
    let torque = -3.0 * (1.0 - (-2.0_f64).exp());
    near(
        rig.set("motor_demand", -10.0).to(1.0).get("motor_torque"),
        torque,
        1e-7,
    );
    near(rig.get("motor_speed"), (-3.0 - 0.5 * torque) / 2.0, 1e-7);
}

#[test]
fn a_joint_rings_down_however_far_it_has_turned() {
    let mut rig = train(
        "{ kind = 'motor', inertia = 2, angle = 1e9 },
         { kind = 'joint', inertia = 2, stiffness = 101, damping = 2, twist = 1e-3 }",
    );
    // The reduced inertia is 1, so the poles are −1 ± 10i.
    let twist = 1e-3 * (-1.0_f64).exp() * (10.0_f64.cos() + 0.1 * 10.0_f64.sin());
    near(rig.to(1.0).get("joint_twist"), twist, 1e-9);
}

#[test]
fn efficiency_follows_the_direction_of_power() {
    for ratio in [4.0, -4.0] {
        let mut rig = train(&format!(
            "{{ kind = 'motor', inertia = 0.5 }},
             {{ kind = 'transmission', ratio = {ratio}, inertia = 0.5, efficiency = 0.8, reverse_efficiency = 0.6 }},
             {{ kind = 'inertia', name = 'drum', inertia = 16 }}"
        ));
        let reached = 9.0 / (1.0 + 1.0 / 0.8);
        near(
            rig.set("motor_demand", 9.0).to(1.0).get("drum_speed"),
            reached / ratio,
            1e-9,
        );
        near(
            rig.set("motor_demand", -1.6).to(2.0).get("motor_speed"),
            reached - 1.0,
            1e-9,
        );
        // It stops at 5 s, and then the motor drives again.
        near(rig.to(6.0).get("motor_speed"), -1.6 / 2.25, 1e-9);
    }
}

#[test]
fn a_lossy_screw_holds_its_load_between_two_torques() {
    let (lead, load) = (0.005, 1e4);
    let ideal = load * lead / TAU;
    for reverse in [0.7, 0.0] {
        let mut rig = train(&format!(
            "{{ kind = 'motor', inertia = 1 }},
             {{ kind = 'ball-screw', name = 'rod', lead = {lead}, efficiency = 0.9, reverse_efficiency = {reverse}, load = {load} }}"
        ));
        rig.set("motor_demand", ideal / 0.9 - 1e-6).to(1.0);
        rig.set("motor_demand", ideal * reverse + 1e-6).to(2.0);
        assert_eq!(rig.get("rod_position"), 0.0);
        rig.set("motor_demand", ideal / 0.9 + 1.0).to(3.0);
        near(rig.get("rod_position"), 0.5 * lead / TAU, 1e-12);
        rig.set("motor_demand", ideal / 0.9 - 1.0).to(5.0);
        assert_eq!(rig.get("rod_speed"), 0.0);
        near(
            rig.set("motor_demand", ideal * reverse - 2.0)
                .to(6.0)
                .get("motor_speed"),
            -2.0,
            1e-9,
        );
    }
}

#[test]
fn equal_inertias_swap_speeds_across_backlash() {
    let mut rig = train(
        "{ kind = 'motor', inertia = 2 }, { kind = 'backlash', gap = 0.2, stiffness = 1e4, inertia = 2 }",
    );
    rig.set("motor_demand", 200.0)
        .to(0.01)
        .set("motor_demand", 0.0);
    // At 1 rad/s the flanks meet at 0.105 s, for half a period of 100 rad/s.
    assert_eq!(rig.to(0.1049).get("backlash_speed"), 0.0);
    near(
        rig.to(0.105 + PI / 200.0).get("backlash_shaft_torque"),
        100.0,
        1e-4,
    );
    near(rig.to(0.3).get("backlash_speed"), 1.0, 1e-6);
    near(
        rig.get("backlash_twist"),
        0.1 - (0.3 - 0.105 - PI / 100.0),
        1e-6,
    );
    near(rig.to(0.5).get("motor_speed"), 1.0, 1e-6);
}

#[test]
fn damped_flanks_never_pull() {
    let mut rig = train(
        "{ kind = 'motor', inertia = 1 },
         { kind = 'backlash', gap = 10, twist = 5.1, stiffness = 100, damping = 5, inertia = 1 }",
    );
    for step in 1..100 {
        assert!(rig.to(f64::from(step) / 100.0).get("backlash_shaft_torque") >= 0.0);
    }
    near(
        rig.get("motor_speed") + rig.get("backlash_speed"),
        0.0,
        1e-9,
    );
    assert!(rig.get("backlash_twist") < 5.0);
}

const ELEVATOR: &str = "{ kind = 'motor', inertia = 3.75e-4 }, { kind = 'pulley', radius = 0.03 },
    { kind = 'rope', name = 'cabin', mass = 0.1, length = 75, reference_length = 100, stiffness = 1, damping = 0.01, viscous = 0.01 },
    { kind = 'rope', name = 'weight', on = 'pulley.counter', mass = 0.1, length = 25, reference_length = 100, stiffness = 1, damping = 0.01, viscous = 0.01 }";

#[test]
fn an_elevator_balances_and_its_ropes_stiffen_as_they_shorten() {
    let mut rig = train(ELEVATOR);
    near(rig.to(10.0).get("cabin_position"), 0.0, 1e-9);
    near(rig.get("cabin_tension"), 0.981, 1e-9);
    for step in 1..=60_000 {
        let torque = 1e-3 * (1000.0 - rig.get("motor_angle")) - 1e-2 * rig.get("motor_speed");
        rig.set("motor_demand", torque)
            .to(10.0 + f64::from(step) * 5e-3);
    }
    // Over 30 m, each rope's stretch changes by 0.3 × 0.981 m.
    near(rig.get("pulley_position"), 30.0, 1e-5);
    near(rig.get("cabin_position"), 30.0 + 0.3 * 0.981, 1e-5);
    near(rig.get("weight_position"), -30.0 - 0.3 * 0.981, 1e-5);
}

#[test]
fn a_rope_can_run_out_or_go_slack() {
    let hoist = |speed| {
        train(&format!(
            "{{ kind = 'motor', inertia = 1e12, speed = {speed} }}, {{ kind = 'pulley', radius = 0.5 }},
             {{ kind = 'rope', mass = 1, length = 10, stiffness = 1e3, damping = 10, slack = true }}"
        ))
    };
    let message = hoist(4).failure(10.0);
    assert!(message.contains("\"rope\" has run out"), "{message}");
    near(time_in(&message), 4.995, 1e-6);

    let mut rig = hoist(0);
    near(
        rig.set("motor_demand", -1e18).to(0.01).get("rope_speed"),
        -0.0981,
        1e-3,
    );
    assert_eq!(rig.get("rope_tension"), 0.0);
}

#[test]
fn added_mass_stretches_a_rope_without_a_jump() {
    let mut rig = train(
        "{ kind = 'motor', inertia = 1 }, { kind = 'brake', torque = 100, normally_closed = true },
         { kind = 'pulley', radius = 0.5 }, { kind = 'rope', mass = 1, length = 10, stiffness = 100, damping = 20 }",
    );
    near(
        rig.to(1.0).tune("rope.mass", 2.0).get("rope_position"),
        0.0,
        1e-12,
    );
    near(rig.to(10.0).get("rope_position"), -0.0981, 1e-8);
}
