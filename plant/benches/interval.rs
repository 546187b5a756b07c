//! What a four-state plant costs per control interval, against a bare fixed-step RK4.
//!
//! Each case is the two-mass drive at 100 µs, under a speed controller, so the torque changes at
//! every interval. The plants are advanced and read through `dyn Plant`, as a run does it.

use std::hint::black_box;

use criterion::{Criterion, criterion_group, criterion_main};
use vpil_plant::{
    Drivetrain, Layout, Plant, Point, Solved, SolverOptions, StateSpace, StateSpaceParameters,
    System,
};

const PERIOD: f64 = 1e-4;
const INERTIA: f64 = 0.0184;
const STIFFNESS: f64 = 255.0;

/// The set point steps between 10 and 20 rad/s about every 0.1 s, so the drive never settles.
fn control(step: u64, speed: f64) -> f64 {
    let setpoint = if step & 1024 == 0 { 10.0 } else { 20.0 };
    2.0 * (setpoint - speed)
}

fn two_mass(x: [f64; 4], torque: f64, [inertia, stiffness]: [f64; 2]) -> [f64; 4] {
    let shaft = stiffness * (x[0] - x[2]);
    [x[1], (torque - shaft) / inertia, x[3], shaft / inertia]
}

fn bare_rk4(criterion: &mut Criterion) {
    let (constants, h) = black_box(([INERTIA, STIFFNESS], PERIOD));
    let rates = |x, torque| two_mass(x, torque, constants);
    let along = |x: [f64; 4], k: [f64; 4], h: f64| std::array::from_fn(|i| x[i] + h * k[i]);
    let (mut x, mut step) = ([0.0; 4], 0);
    criterion.bench_function("bare RK4", |bencher| {
        bencher.iter(|| {
            let torque = control(step, x[1]);
            let k1 = rates(x, torque);
            let k2 = rates(along(x, k1, h / 2.0), torque);
            let k3 = rates(along(x, k2, h / 2.0), torque);
            let k4 = rates(along(x, k3, h), torque);
            let sum = std::array::from_fn(|i| k1[i] + 2.0 * (k2[i] + k3[i]) + k4[i]);
            x = along(x, sum, h / 6.0);
            step += 1;
            x[1]
        })
    });
}

/// The torque is the plant's first input and the motor's speed its second output.
fn in_the_loop(criterion: &mut Criterion, name: &str, plant: &mut dyn Plant) {
    let plant = black_box(plant);
    let mut inputs = vec![0.0; plant.inputs().len()];
    let mut outputs = vec![0.0; plant.outputs().len()];
    let mut step = 0;
    criterion.bench_function(name, |bencher| {
        bencher.iter(|| {
            inputs[0] = control(step, outputs[1]);
            let (from, to) = (step as f64 * PERIOD, (step + 1) as f64 * PERIOD);
            plant.advance(from, to, &inputs).unwrap();
            plant.read(to, &inputs, &mut outputs).unwrap();
            step += 1;
        })
    });
}

/// The drive as a Rust program would write it, for the adaptive solver.
#[derive(Clone)]
struct Equations(Layout, [f64; 2]);

impl System for Equations {
    fn layout(&self) -> &Layout {
        &self.0
    }

    fn observe(&mut self, at: Point, outputs: &mut [f64]) {
        outputs.copy_from_slice(at.state);
    }

    #[inline]
    fn evaluate(&mut self, at: Point, rates: &mut [f64], _guards: &mut [f64]) {
        let x = at.state.try_into().unwrap();
        rates.copy_from_slice(&two_mass(x, at.inputs[0], self.1));
    }
}

fn drivetrain(text: &str) -> impl Plant + use<> {
    Drivetrain::plant(toml::from_str(text).unwrap()).unwrap()
}

fn plants(criterion: &mut Criterion) {
    let outputs: Vec<_> = (0..4).map(|state| format!("x{state}")).collect();
    let layout = Layout {
        inputs: vec!["torque".into()],
        outputs: outputs.clone(),
        states: outputs.iter().map(|name| (name.clone(), 0.0)).collect(),
        ..Layout::default()
    };
    let equations = Equations(layout, [INERTIA, STIFFNESS]);
    let mut adaptive = Solved::new(equations, SolverOptions::default()).unwrap();
    in_the_loop(criterion, "equations in Rust", &mut adaptive);

    for (name, friction) in [("drivetrain", 0.0), ("drivetrain with friction", 0.1)] {
        let mut composed = drivetrain(&format!(
            "component = [
                {{ kind = 'motor', inertia = {INERTIA} }},
                {{ kind = 'joint', inertia = {INERTIA}, stiffness = {STIFFNESS}, coulomb = {friction} }},
            ]"
        ));
        in_the_loop(criterion, name, &mut composed);
    }

    let k = STIFFNESS / INERTIA;
    let unit = |row| (0..4).map(|column| f64::from(row == column)).collect();
    let a = [
        [0., 1., 0., 0.],
        [-k, 0., k, 0.],
        [0., 0., 0., 1.],
        [k, 0., -k, 0.],
    ];
    let matrices = StateSpaceParameters {
        inputs: vec!["torque".into()],
        outputs,
        a: a.map(Vec::from).into(),
        b: [0.0, 1.0 / INERTIA, 0.0, 0.0].map(|b| vec![b]).into(),
        c: (0..4).map(unit).collect(),
        ..StateSpaceParameters::default()
    };
    let mut exact = StateSpace::new(matrices).unwrap();
    in_the_loop(criterion, "state-space", &mut exact);
}

/// One 50 µs period of a PMSM at speed, with twelve gate edges.
fn gate_edges(criterion: &mut Criterion) {
    let mut plant = drivetrain(
        "component = [
            { kind = 'supply', voltage = 24 },
            { kind = 'inverter', switching = 'gates', diode_drop = 0.7 },
            { kind = 'pmsm', resistance = 0.3, inductance = 4e-4, flux = 0.008, pole_pairs = 4, inertia = 1e6, speed = 200 },
        ]",
    );
    let mut inputs = vec![0.0; plant.inputs().len()];
    let mut outputs = vec![0.0; plant.outputs().len()];
    let (mut now, mut period) = (0.0, 0.0);
    criterion.bench_function("PMSM, one PWM period", |bencher| {
        bencher.iter(|| {
            let (middle, dead) = ((period + 0.5) * 50e-6, 0.5e-6);
            let mut edges = [0.0, 1.0, 2.0].map(|leg| {
                let angle = 800.0 * middle - leg * std::f64::consts::TAU / 3.0;
                let half = 25e-6 * (0.5 - 0.35 * angle.sin());
                let (rise, fall, high) = (middle - half, middle + half, leg as usize);
                let low = high + 3;
                [
                    (rise, low, 0.),
                    (rise + dead, high, 1.),
                    (fall, high, 0.),
                    (fall + dead, low, 1.),
                ]
            });
            let edges = edges.as_flattened_mut();
            edges.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
            for &mut (time, gate, level) in edges {
                plant.advance(now, time, &inputs).unwrap();
                (now, inputs[gate]) = (time, level);
            }
            plant.read(now, &inputs, &mut outputs).unwrap();
            period += 1.0;
        })
    });
}

criterion_group!(benches, bare_rk4, plants, gate_edges);
criterion_main!(benches);
