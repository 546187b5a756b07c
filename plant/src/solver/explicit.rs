//! Explicit Runge-Kutta pairs. The rate at a step's end serves its error and the next step's start.
//!
//! Both are in Hairer, Nørsett and Wanner, Solving Ordinary Differential Equations I.

use super::step::{ErrorNorm, Problem, Step, weigh};
use crate::System;

/// Evaluates at `node` of the step, from the first `N` stages. The last of those is still in `rates`.
#[inline(always)]
fn stage<const N: usize>(
    problem: &mut Problem<impl System>,
    step: &mut Step,
    node: f64,
    weights: [f64; N],
    sample: usize,
) {
    let weights = weights.map(|weight| weight * step.length);
    let states = step.end.iter_mut().zip(&step.start);
    for ((end, start), (stages, rate)) in states.zip(step.stages.iter_mut().zip(&step.rates)) {
        stages[N - 1] = *rate;
        *end = start + weigh(&weights, stages);
    }
    let time = step.time + node * step.length;
    problem.evaluate(time, &step.end, &mut step.rates, &mut step.guards[sample]);
}

/// Kutta's 3/8 rule with an estimate of third order, for intervals far shorter than accuracy asks.
#[inline]
pub fn three_eighths(problem: &mut Problem<impl System>, step: &mut Step) -> ErrorNorm {
    stage(problem, step, 1.0 / 3.0, [1.0 / 3.0], 1);
    stage(problem, step, 2.0 / 3.0, [-1.0 / 3.0, 1.0], 2);
    stage(problem, step, 1.0, [1.0, -1.0, 1.0], 3);
    stage(problem, step, 1.0, [0.125, 0.375, 0.375, 0.125], 3);
    let scale = step.length / 24.0;
    step.error_norm(&problem.options, |stages, rate| {
        scale * (weigh(&[1.0, -3.0, 3.0, 3.0], stages) - 4.0 * rate)
    })
}

const SIXTH_STAGE: [f64; 5] = [
    9017.0 / 3168.0,
    -355.0 / 33.0,
    46732.0 / 5247.0,
    49.0 / 176.0,
    -5103.0 / 18656.0,
];
const SOLUTION: [f64; 6] = [
    35.0 / 384.0,
    0.0,
    500.0 / 1113.0,
    125.0 / 192.0,
    -2187.0 / 6784.0,
    11.0 / 84.0,
];
const ERROR: [f64; 6] = [
    71.0 / 57600.0,
    0.0,
    -71.0 / 16695.0,
    71.0 / 1920.0,
    -17253.0 / 339200.0,
    22.0 / 525.0,
];
const QUARTIC: [f64; 7] = [
    -12715105075.0 / 11282082432.0,
    0.0,
    87487479700.0 / 32700410799.0,
    -10690763975.0 / 1880347072.0,
    701980252875.0 / 199316789632.0,
    -1453857185.0 / 822651844.0,
    69997945.0 / 29380423.0,
];

/// The pair of orders 5 and 4 by Dormand and Prince.
pub fn dormand_prince(problem: &mut Problem<impl System>, step: &mut Step) -> ErrorNorm {
    let fifth = [
        19372.0 / 6561.0,
        -25360.0 / 2187.0,
        64448.0 / 6561.0,
        -212.0 / 729.0,
    ];
    stage(problem, step, 0.2, [0.2], 1);
    stage(problem, step, 0.3, [3.0 / 40.0, 9.0 / 40.0], 1);
    stage(problem, step, 0.8, [44. / 45., -56. / 15., 32. / 9.], 2);
    stage(problem, step, 8.0 / 9.0, fifth, 3);
    stage(problem, step, 1.0, SIXTH_STAGE, 3);
    stage(problem, step, 1.0, SOLUTION, 3);
    step.error_norm(&problem.options, |stages, rate| {
        step.length * (weigh(&ERROR, stages) - rate / 40.0)
    })
}

/// After [`dormand_prince`], the step's length times the dominant eigenvalue's size, from the
/// two evaluations at its end. The method is stable up to about 3.3.
pub fn stiffness(step: &Step) -> f64 {
    let (mut rise, mut run) = (0.0, 0.0);
    for (stages, rate) in step.stages.iter().zip(&step.rates) {
        rise += (rate - stages[5]).powi(2);
        run += (weigh(&SOLUTION, stages) - weigh(&SIXTH_STAGE, stages)).powi(2);
    }
    if run > 0.0 { (rise / run).sqrt() } else { 0.0 }
}

/// Fits Hermite's cubic, and after [`dormand_prince`] the `quartic` term too.
pub fn fit(step: &mut Step, quartic: bool) {
    for (index, stages) in step.stages.iter_mut().enumerate() {
        stages[6] = step.rates[index];
        let change = step.end[index] - step.start[index];
        let bow = step.length * stages[0] - change;
        let skew = change - step.length * stages[6] - bow;
        let last = if quartic {
            weigh(&QUARTIC, stages)
        } else {
            0.0
        };
        step.polynomial[index] = [change, bow, skew, step.length * last];
    }
}
