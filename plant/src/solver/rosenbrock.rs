//! The stiff method: RODAS, an L-stable Rosenbrock pair of orders 4 and 3.
//!
//! It is in Hairer and Wanner, Solving Ordinary Differential Equations II. Its stages are changes
//! of the state, not rates.
//!
//! The LU factorisation is a few lines of our own, which work in place: the matrices are small, and
//! a step must not allocate.

use super::step::{ErrorNorm, Problem, Step, weigh};
use crate::System;

const GAMMA: f64 = 0.25;
const NODES: [f64; 6] = [0.0, 0.386, 0.21, 0.63, 1.0, 1.0];
const DRIFT: [f64; 6] = [0.25, -0.1043, 0.1035, -0.0362, 0.0, 0.0];
/// Where each stage is evaluated, and then the solution.
#[rustfmt::skip]
const POINTS: [[f64; 6]; 7] = [
    [0.0; 6],
    [1.544, 0.0, 0.0, 0.0, 0.0, 0.0],
    [0.9466785280815826, 0.2557011698983284, 0.0, 0.0, 0.0, 0.0],
    [3.314825187068521, 2.896124015972201, 0.9986419139977817, 0.0, 0.0, 0.0],
    [1.221224509226641, 6.019134481288629, 12.53708332932087, -0.687886036105895, 0.0, 0.0],
    [1.221224509226641, 6.019134481288629, 12.53708332932087, -0.687886036105895, 1.0, 0.0],
    [1.221224509226641, 6.019134481288629, 12.53708332932087, -0.687886036105895, 1.0, 1.0],
];
#[rustfmt::skip]
const COUPLING: [[f64; 5]; 6] = [
    [0.0; 5],
    [-5.6688, 0.0, 0.0, 0.0, 0.0],
    [-2.430093356833875, -0.2063599157091915, 0.0, 0.0, 0.0],
    [-0.1073529058151375, -9.594562251023355, -20.47028614809616, 0.0, 0.0],
    [7.496443313967647, -10.24680431464352, -33.99990352819905, 11.7089089320616, 0.0],
    [8.083246795921522, -7.981132988064893, -31.52159432874371, 16.31930543123136, -6.058818238834054],
];
#[rustfmt::skip]
const DENSE: [[f64; 5]; 2] = [
    [10.12623508344586, -7.487995877610167, -34.80091861555747, -7.992771707568823, 1.025137723295662],
    [-0.6762803392801253, 6.087714651680015, 16.43084320892478, 24.76722511418386, -6.594389125716872],
];

/// The relative change for finite differences: about the square root of the precision.
const PERTURBATION: f64 = 1.5e-8;

fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

#[derive(Clone, Debug)]
pub struct Rosenbrock {
    jacobian: Vec<Vec<f64>>,
    /// The rates at the start, and their derivatives by time.
    rates: Vec<f64>,
    drift: Vec<f64>,
    /// The LU factors of I/γh − J, and the row that each elimination swapped in.
    factors: Vec<Vec<f64>>,
    pivots: Vec<usize>,
    /// States whose rates depend on no state, such as the speed of a stuck shaft.
    uncoupled: Vec<bool>,
    change: Vec<f64>,
}

impl Rosenbrock {
    pub fn new(states: usize) -> Self {
        let vector = vec![0.0; states];
        Self {
            jacobian: vec![vector.clone(); states],
            rates: vector.clone(),
            drift: vector.clone(),
            factors: vec![vector.clone(); states],
            pivots: vec![0; states],
            uncoupled: vec![false; states],
            change: vector,
        }
    }

    /// Forms the Jacobian at the start of `step`, whose `rates` are still those there.
    pub fn linearise(&mut self, problem: &mut Problem<impl System>, step: &mut Step) {
        self.rates.copy_from_slice(&step.rates);
        step.end.copy_from_slice(&step.start);
        for (column, &value) in step.start.iter().enumerate() {
            step.end[column] = value + PERTURBATION * value.abs().max(1e-3);
            let perturbation = step.end[column] - value;
            problem.evaluate(step.time, &step.end, &mut step.rates, &mut step.guards[3]);
            step.end[column] = value;
            for (row, entries) in self.jacobian.iter_mut().enumerate() {
                entries[column] = (step.rates[row] - self.rates[row]) / perturbation;
            }
        }
        let later = step.time + PERTURBATION * (step.length * step.time.max(step.length)).sqrt();
        let later = later.max(step.time.next_up());
        problem.evaluate(later, &step.end, &mut step.rates, &mut step.guards[3]);
        for (row, entries) in self.jacobian.iter().enumerate() {
            self.drift[row] = (step.rates[row] - self.rates[row]) / (later - step.time);
            self.uncoupled[row] = entries.iter().all(|&entry| entry == 0.0);
        }
    }

    /// Tries a step, and fits its polynomial.
    pub fn attempt(&mut self, problem: &mut Problem<impl System>, step: &mut Step) -> ErrorNorm {
        let length = step.length;
        self.factorise(1.0 / (GAMMA * length));
        step.stages.fill([0.0; 7]);
        step.rates.copy_from_slice(&self.rates);
        for stage in 0..6 {
            for (index, rate) in step.rates.iter_mut().enumerate() {
                *rate += weigh(&COUPLING[stage], &step.stages[index]) / length
                    + DRIFT[stage] * length * self.drift[index];
            }
            self.solve(&step.rates);
            for (index, stages) in step.stages.iter_mut().enumerate() {
                // Pivoting would leak rounding into a state that must stay exactly as it is.
                stages[stage] = match self.uncoupled[index] {
                    true => step.rates[index] * GAMMA * length,
                    false => self.change[index],
                };
                step.end[index] = step.start[index] + weigh(&POINTS[stage + 1], stages);
            }
            let time = step.time + NODES.get(stage + 1).unwrap_or(&1.0) * length;
            problem.evaluate(time, &step.end, &mut step.rates, &mut step.guards[3]);
        }
        for (index, stages) in step.stages.iter().enumerate() {
            let change = step.end[index] - step.start[index];
            let [bow, skew] = DENSE.map(|weights| weigh(&weights, stages));
            step.polynomial[index] = [change, bow, skew, 0.0];
        }
        step.error_norm(&problem.options, |stages, _| stages[5])
    }

    /// Roughly the size of the Jacobian's largest eigenvalue, by the power method.
    ///
    /// The growth over two products is taken, since an oscillation swaps units at each.
    pub fn spectral_radius(&mut self) -> f64 {
        // The step is over, so `drift` is free.
        let (vector, product) = (&mut self.change, &mut self.drift);
        (1..)
            .zip(vector.iter_mut())
            .for_each(|(index, x)| *x = f64::from(index));
        let mut growth = [0.0; 2];
        for round in 0..6 {
            product
                .iter_mut()
                .zip(&self.jacobian)
                .for_each(|(y, row)| *y = dot(row, vector));
            let size = dot(product, product).sqrt().max(f64::MIN_POSITIVE);
            vector
                .iter_mut()
                .zip(&*product)
                .for_each(|(x, y)| *x = y / size);
            growth[round % 2] = size;
        }
        (growth[0] * growth[1]).sqrt()
    }

    /// A singular matrix gives a step that is not finite, which is then shortened.
    fn factorise(&mut self, diagonal: f64) {
        for (index, (row, entries)) in self.factors.iter_mut().zip(&self.jacobian).enumerate() {
            row.iter_mut().zip(entries).for_each(|(a, j)| *a = -j);
            row[index] += diagonal;
        }
        for column in 0..self.factors.len() {
            let size = |row: &usize| self.factors[*row][column].abs();
            let pivot = (column..self.factors.len()).max_by(|a, b| size(a).total_cmp(&size(b)));
            self.pivots[column] = pivot.unwrap_or(column);
            self.factors.swap(column, self.pivots[column]);
            let (done, rest) = self.factors.split_at_mut(column + 1);
            let pivot = &done[column];
            for row in rest {
                row[column] /= pivot[column];
                for index in column + 1..pivot.len() {
                    row[index] -= row[column] * pivot[index];
                }
            }
        }
    }

    fn solve(&mut self, right: &[f64]) {
        let x = &mut self.change;
        x.copy_from_slice(right);
        for (index, &pivot) in self.pivots.iter().enumerate() {
            x.swap(index, pivot);
        }
        for (index, row) in self.factors.iter().enumerate() {
            x[index] -= dot(&row[..index], x);
        }
        for (index, row) in self.factors.iter().enumerate().rev() {
            x[index] = (x[index] - dot(&row[index + 1..], &x[index + 1..])) / row[index];
        }
    }
}
