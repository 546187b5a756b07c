//! One step: its two ends, its error, and the polynomial between them.

use super::options::Method;
use super::{SolverOptions, SolverStatistics};
use crate::state_space::Discretisations;
use crate::{Point, System};

/// A system under constant inputs.
#[derive(Clone, Debug)]
pub struct Problem<S> {
    pub system: S,
    pub inputs: Vec<f64>,
    pub options: SolverOptions,
    pub statistics: SolverStatistics,
}

impl<S: System> Problem<S> {
    #[inline(always)]
    pub fn evaluate(&mut self, time: f64, state: &[f64], rates: &mut [f64], guards: &mut [f64]) {
        self.statistics.evaluations += 1;
        let inputs = &self.inputs;
        let at = Point {
            time,
            state,
            inputs,
        };
        self.system.evaluate(at, rates, guards);
    }

    /// Returns the cache of exact steps if the system is linear. Its matrix is found by trying
    /// each state in turn.
    pub fn discretisations(&mut self) -> Option<Discretisations> {
        // So large a trial leaves no trace of the constant terms' rounding.
        const TRIAL: f64 = (1u64 << 60) as f64;
        if !self.system.is_linear() || self.options.method != Method::Auto {
            return None;
        }
        let mut state = vec![0.0; self.system.layout().states.len()];
        let (mut constant, mut rates) = (state.clone(), state.clone());
        let mut matrix = vec![state.clone(); state.len()];
        self.evaluate(0.0, &state, &mut constant, &mut []);
        for column in 0..state.len() {
            state[column] = TRIAL;
            self.evaluate(0.0, &state, &mut rates, &mut []);
            state[column] = 0.0;
            for (row, entries) in matrix.iter_mut().enumerate() {
                entries[column] = (rates[row] - constant[row]) / TRIAL;
            }
        }
        let finite = matrix.iter().flatten().all(|entry| entry.is_finite());
        finite.then(|| Discretisations::new(&matrix))
    }
}

/// The rates of one state at each stage.
pub type Stages = [f64; 7];

#[derive(Clone, Debug)]
pub struct Step {
    pub time: f64,
    pub length: f64,
    pub start: Vec<f64>,
    pub end: Vec<f64>,
    pub stages: Vec<Stages>,
    /// The rates of the latest evaluation: at the end, once a step is complete.
    pub rates: Vec<f64>,
    /// The guards at the start, roughly at two points within, and at the end.
    pub guards: [Vec<f64>; 4],
    /// The dense output: for each state, the coefficients c in
    /// start + θ(c₀ + (1 − θ)(c₁ + θ(c₂ + (1 − θ)c₃))).
    pub polynomial: Vec<[f64; 4]>,
}

/// The largest error of a step, in tolerances, and the state that has it.
#[derive(Clone, Copy, Debug, Default)]
pub struct ErrorNorm {
    pub ratio: f64,
    pub state: usize,
}

impl Step {
    /// A step of no length that ends in `state`.
    pub fn new(state: Vec<f64>, guards: usize) -> Self {
        Self {
            time: 0.0,
            length: 0.0,
            start: state.clone(),
            stages: vec![[0.0; 7]; state.len()],
            rates: vec![0.0; state.len()],
            guards: std::array::from_fn(|_| vec![0.0; guards]),
            polynomial: vec![[0.0; 4]; state.len()],
            end: state,
        }
    }

    /// `error` estimates that of one state from its stages and its final rate.
    #[inline(always)]
    pub fn error_norm(
        &self,
        options: &SolverOptions,
        error: impl Fn(&Stages, f64) -> f64,
    ) -> ErrorNorm {
        let mut worst = ErrorNorm::default();
        let ends = self.start.iter().zip(&self.end);
        let rates = self.stages.iter().zip(&self.rates);
        for (state, ((start, end), (stages, &rate))) in ends.zip(rates).enumerate() {
            let size = start.abs().max(end.abs());
            let tolerance = options.absolute_tolerance + options.relative_tolerance * size;
            let ratio = error(stages, rate).abs() / tolerance;
            if !(ratio + end + rate).is_finite() {
                let ratio = f64::INFINITY;
                return ErrorNorm { ratio, state };
            }
            if ratio > worst.ratio {
                worst = ErrorNorm { ratio, state };
            }
        }
        worst
    }

    /// The state at `time`, once the polynomial has been fitted.
    pub fn interpolate(&self, time: f64, state: &mut [f64]) {
        let gone = (time - self.time) / self.length;
        let left = 1.0 - gone;
        for ((x, start), c) in state.iter_mut().zip(&self.start).zip(&self.polynomial) {
            *x = start + gone * (c[0] + left * (c[1] + gone * (c[2] + left * c[3])));
        }
    }
}

#[inline(always)]
pub fn weigh<const N: usize>(weights: &[f64; N], stages: &Stages) -> f64 {
    (1..N).fold(weights[0] * stages[0], |sum, j| {
        sum + weights[j] * stages[j]
    })
}
