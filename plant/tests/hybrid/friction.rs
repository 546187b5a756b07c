//! Sticking and sliding.

use std::f64::consts::PI;

use crate::rig::{near, stimulus, train, train_with};

#[test]
fn coulomb_friction_ends_an_oscillation_without_chatter() {
    for solver in ["", "method = 'stiff'"] {
        let mut rig = train_with(
            solver,
            "{ kind = 'motor', inertia = 1, ground_stiffness = 1, coulomb = 1, angle = 8.5 }",
        );
        // Each half period takes twice the friction off the amplitude.
        near(rig.to(3.0 * PI).get("motor_angle"), -2.5, 1e-6);
        let rest = rig.to(5.0 * PI).get("motor_angle");
        near(rest, 0.5, 1e-6);
        assert_eq!(
            (rig.to(1e4).get("motor_angle"), rig.get("motor_speed")),
            (rest, 0.0)
        );
        assert_eq!(rig.work().events, 8);
    }
}

#[test]
fn a_rising_torque_breaks_away_at_the_static_friction() {
    let mut rig = train("{ kind = 'motor', inertia = 1, coulomb = 1, breakaway = 3 }")
        .under(stimulus(&["motor_demand"], |time, _| time));
    assert_eq!(rig.to(2.999).get("motor_speed"), 0.0);
    near(rig.to(4.0).get("motor_speed"), 2.5, 1e-8);
}

#[test]
fn a_brake_stops_holds_and_lets_go() {
    let mut rig = train(
        "{ kind = 'motor', inertia = 2, speed = 10, load = 1 }, { kind = 'brake', torque = 8 }",
    );
    near(
        rig.set("brake_apply", 0.5).to(5.0).get("motor_angle"),
        20.0,
        1e-9,
    );
    assert_eq!(
        (rig.get("motor_speed"), rig.get("brake_capacity")),
        (0.0, 4.0)
    );
    near(
        rig.set("brake_apply", 0.0).to(7.0).get("motor_speed"),
        -1.0,
        1e-9,
    );

    let mut rig = train(
        "{ kind = 'motor', inertia = 1, load = 1 }, { kind = 'brake', torque = 8, lag = 0.1, normally_closed = true }",
    );
    let slips = 0.1 * 8.0_f64.ln();
    assert_eq!(
        rig.set("brake_release", 1.0)
            .to(slips - 1e-5)
            .get("motor_speed"),
        0.0
    );
    near(rig.to(5.0).get("motor_speed"), slips + 0.1 - 5.0, 1e-7);
}

#[test]
fn a_joints_friction_acts_as_a_slipping_clutch() {
    let mut rig = train(
        "{ kind = 'motor', inertia = 1, speed = 8 }, { kind = 'joint', inertia = 3, stiffness = 0, friction = 3, speed = 0 }",
    );
    near(rig.to(1.0).get("joint_speed"), 1.0, 1e-9);
    near(rig.to(3.0).get("motor_speed"), 2.0, 1e-9);
    near(
        rig.set("motor_demand", 3.9).to(4.0).get("joint_speed"),
        2.975,
        1e-9,
    );
    near(rig.get("joint_twist"), 8.0, 1e-9);
    near(
        rig.set("motor_demand", -5.0).to(5.0).get("joint_speed"),
        1.975,
        1e-9,
    );
    near(rig.get("motor_speed"), 0.975, 1e-9);
}

#[test]
fn friction_can_appear_and_vanish_during_a_run() {
    let mut rig = train("{ kind = 'motor', inertia = 1, speed = 2 }");
    near(
        rig.to(1.0)
            .tune("motor.coulomb", 1.0)
            .to(9.0)
            .get("motor_angle"),
        4.0,
        1e-9,
    );
    rig.tune("motor.coulomb", 0.0).tune("motor.inertia", 4.0);
    near(
        rig.set("motor_demand", 0.5).to(11.0).get("motor_speed"),
        0.25,
        1e-9,
    );
}

/// A chain of bodies by Moreau's time stepping, which knows no modes: at each small step,
/// Gauss-Seidel sweeps find the friction impulses within their bounds.
struct Chain {
    inertia: Vec<f64>,
    ground: Vec<f64>,
    /// Between each body and the one before.
    stiffness: Vec<f64>,
    friction: Vec<f64>,
    angle: Vec<f64>,
    speed: Vec<f64>,
    impulses: Vec<[f64; 2]>,
}

impl Chain {
    fn step(&mut self, h: f64, loads: &[f64]) {
        let count = self.inertia.len();
        let push = |speed: &mut [f64], body: usize, [ground, joint]: [f64; 2]| {
            speed[body] += (ground + joint) / self.inertia[body];
            if body > 0 {
                speed[body - 1] -= joint / self.inertia[body - 1];
            }
        };
        for (body, load) in loads.iter().enumerate() {
            let spring =
                self.stiffness[body] * (self.angle[body.saturating_sub(1)] - self.angle[body]);
            let [ground, joint] = self.impulses[body];
            push(
                &mut self.speed,
                body,
                [ground - h * load, joint + h * spring],
            );
        }
        for body in (0..count).cycle().take(4 * count) {
            let [ground, joint] = self.impulses[body];
            let bound = h * self.ground[body];
            let new_ground = (ground - self.speed[body] * self.inertia[body]).clamp(-bound, bound);
            push(&mut self.speed, body, [new_ground - ground, 0.0]);
            let before = body.saturating_sub(1);
            let reduced = 1.0 / (1.0 / self.inertia[body] + 1.0 / self.inertia[before]);
            let bound = h * self.friction[body];
            let new_joint =
                (joint + (self.speed[before] - self.speed[body]) * reduced).clamp(-bound, bound);
            push(&mut self.speed, body, [0.0, new_joint - joint]);
            self.impulses[body] = [new_ground, new_joint];
        }
        for (angle, speed) in self.angle.iter_mut().zip(&self.speed) {
            *angle += h * speed;
        }
    }
}

#[test]
fn random_chains_with_friction_everywhere_match_time_stepping() {
    for seed in 0..40 {
        let mut random = fastrand::Rng::with_seed(seed);
        let count = random.usize(2..=4);
        let mut draw = |least: f64, most: f64, zeros: f64| -> Vec<f64> {
            let one =
                |_| (least + (most - least) * random.f64()) * f64::from(random.f64() >= zeros);
            (0..count).map(one).collect()
        };
        let mut chain = Chain {
            inertia: draw(0.2, 1.0, 0.0),
            ground: draw(0.2, 2.0, 0.3),
            stiffness: draw(1.0, 30.0, 0.2),
            friction: draw(0.2, 2.0, 0.2),
            angle: vec![0.0; count],
            speed: vec![0.0; count],
            impulses: vec![[0.0; 2]; count],
        };
        chain.friction[0] = 0.0;
        let tables = (0..count).map(|body| {
            let own = format!(
                "name = 'b{body}', inertia = {}, coulomb = {}",
                chain.inertia[body], chain.ground[body]
            );
            let (stiffness, friction) = (chain.stiffness[body], chain.friction[body]);
            match body {
                0 => format!("{{ kind = 'motor', {own} }},"),
                _ => format!(
                    "{{ kind = 'joint', {own}, stiffness = {stiffness}, friction = {friction} }},"
                ),
            }
        });
        let solver = if seed % 4 == 0 {
            "method = 'stiff'"
        } else {
            ""
        };
        let mut rig = train_with(solver, &tables.collect::<String>());
        for interval in 1..=10 {
            let loads = draw(-4.0, 4.0, 0.6);
            for (body, &load) in loads.iter().enumerate() {
                rig.set(&format!("b{body}_load"), load);
            }
            rig.to(f64::from(interval) * 0.5);
            (0..2500).for_each(|_| chain.step(2e-4, &loads));
            for (body, expected) in chain.speed.iter().enumerate() {
                let speed = rig.get(&format!("b{body}_speed"));
                assert!(
                    (speed - expected).abs() < 1e-2,
                    "seed {seed}, {} s: {speed}, {expected}",
                    rig.now
                );
            }
        }
        assert!(rig.work().events < 300, "seed {seed}: {:?}", rig.work());
    }
}

/// One component of a random tree, which may hang on any earlier moving part.
fn random_component(random: &mut fastrand::Rng, moving: &mut Vec<usize>, index: usize) -> String {
    let on = moving[random.usize(..moving.len())];
    let [a, b, c, d] = [(); 4].map(|()| 0.1 + 0.9 * random.f64());
    let ground = format!("coulomb = {c}, breakaway = {}", c * 1.5);
    let ground = if random.bool() {
        &ground
    } else {
        "viscous = 0"
    };
    let keys = match random.u8(..6) {
        0 => {
            return format!(
                "{{ kind = 'brake', name = 'b{index}', on = 'b{on}', torque = {a}, normally_closed = true }},"
            );
        }
        1 => format!("kind = 'backlash', gap = {a}, stiffness = 300, damping = {b}, inertia = {d}"),
        2 => format!(
            "kind = 'transmission', ratio = {}, efficiency = {b}, reverse_efficiency = {}",
            0.5 - 3.0 * a.round(),
            (d - 0.3).max(0.0)
        ),
        3 => format!("kind = 'inertia', inertia = {d}"),
        _ => format!(
            "kind = 'joint', stiffness = {}, friction = {b}, inertia = {d}",
            30.0 * a
        ),
    };
    moving.push(index);
    format!("{{ {keys}, name = 'b{index}', on = 'b{on}', {ground} }},")
}

#[test]
fn random_trees_never_chatter_and_both_methods_agree() {
    for seed in 0..200 {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut moving = vec![0];
        let mut tree = "{ kind = 'motor', name = 'b0', inertia = 0.5 },".to_owned();
        for index in 1..random.usize(2..8) {
            tree += &random_component(&mut random, &mut moving, index);
        }
        let mut rigs = ["", "method = 'stiff'"].map(|solver| train_with(solver, &tree));
        for interval in 1..=8 {
            let input = format!("b{}_load", moving[random.usize(..moving.len())]);
            let load = f64::from(random.i8(-4..=4));
            let [explicit, stiff] = rigs.each_mut().map(|rig| {
                let outcome = rig.set(&input, load).try_to(f64::from(interval) * 0.4);
                outcome.unwrap_or_else(|error| panic!("seed {seed}: {error}\n{tree}"));
                assert!(
                    rig.work().events < 1000,
                    "seed {seed}: {:?}\n{tree}",
                    rig.work()
                );
                rig.get("b0_angle")
            });
            assert!(
                (explicit - stiff).abs() < 1e-3,
                "seed {seed}: {explicit}, {stiff}\n{tree}"
            );
        }
    }
}
