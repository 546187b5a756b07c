//! The `state-space` model: a linear, time-invariant plant.

mod discretisation;
mod exponential;
mod matrix;
mod parameters;

use std::any::Any;

pub(crate) use discretisation::Discretisations;
use exponential::Exponential;
use matrix::Matrix;
pub use parameters::StateSpaceParameters;

use crate::error::{expect_finite, expect_interval, first_not_finite};
use crate::plant::saved;
use crate::{
    Continuous, InvalidParameter, Layout, PeakWatcher, Plant, PlantError, Point, Solved,
    SolverOptions, System,
};

/// A linear, time-invariant plant in continuous time.
///
/// It is solved by the matrix exponential, so its only error is rounding, however long the
/// intervals and however stiff the plant.
#[derive(Clone, Debug)]
pub struct StateSpace {
    parameters: StateSpaceParameters,
    layout: Layout,
    /// [A B].
    rates: Matrix,
    exponential: Exponential,
    discretisations: Discretisations,
    /// Room for x' and the next x.
    spare: [Vec<f64>; 2],
    /// [C D].
    observation: Matrix,
    states: usize,
    /// [x; u].
    vector: Vec<f64>,
    /// Room for x at the start of an interval.
    start: Vec<f64>,
    advanced: bool,
}

impl StateSpace {
    /// The plant at time zero.
    pub fn new(parameters: StateSpaceParameters) -> Result<Self, InvalidParameter> {
        parameters.check()?;
        let states = parameters.a.len();
        let mut vector = parameters.x0.clone().unwrap_or_default();
        vector.resize(states + parameters.inputs.len(), 0.0);
        let d = parameters.d.as_deref().unwrap_or_default();
        let direct = (0..d.len()).filter(|&row| d[row].iter().any(|&entry| entry != 0.0));
        let layout = Layout {
            inputs: parameters.inputs.clone(),
            outputs: parameters.outputs.clone(),
            direct: direct.collect(),
            states: (0..states)
                .map(|at| (format!("x[{at}]"), vector[at]))
                .collect(),
            guards: Vec::new(),
        };
        let rates = Matrix::side_by_side(&parameters.a, &parameters.b, states);
        Ok(Self {
            exponential: Exponential::new(rates.clone()),
            discretisations: Discretisations::new(&parameters.a),
            spare: [vec![0.0; states], vec![0.0; states]],
            observation: Matrix::side_by_side(&parameters.c, d, layout.outputs.len()),
            parameters,
            layout,
            rates,
            states,
            vector,
            start: Vec::new(),
            advanced: false,
        })
    }

    /// Names an output that shows a state which is not finite, or else the state.
    fn divergence(&self, state: usize, time: f64) -> PlantError {
        let mut outputs = vec![0.0; self.layout.outputs.len()];
        self.observation.multiply(&self.vector, &mut outputs);
        let what = match first_not_finite(&self.layout.outputs, &outputs) {
            Some((name, _)) => format!("output {name:?}"),
            None => format!("state x[{state}], which no output shows,"),
        };
        PlantError::new(format!(
            "the plant diverged: its {what} is no longer finite at {time} s"
        ))
    }
}

impl Plant for StateSpace {
    fn inputs(&self) -> &[String] {
        &self.layout.inputs
    }

    fn outputs(&self) -> &[String] {
        &self.layout.outputs
    }

    fn advance(&mut self, from: f64, to: f64, inputs: &[f64]) -> Result<(), PlantError> {
        expect_interval(from, to)?;
        self.advanced |= to > from;
        expect_finite("input", &self.layout.inputs, inputs, from)?;
        self.vector[self.states..].copy_from_slice(inputs);
        if let Some(exact_step) = self.discretisations.find(to - from, to) {
            let [rates, next] = &mut self.spare;
            self.rates.multiply(&self.vector, rates);
            if exact_step.take(&self.vector, rates, next) {
                self.vector[..self.states].copy_from_slice(next);
                return Ok(());
            }
        }
        self.exponential.advance(&mut self.vector, to - from);

        let states = &mut self.vector[..self.states];
        // A decaying state would otherwise stick among the subnormals, which hosts handle slowly.
        states
            .iter_mut()
            .filter(|x| x.is_subnormal())
            .for_each(|x| *x = 0.0);
        match states.iter().position(|x| !x.is_finite()) {
            Some(state) => Err(self.divergence(state, to)),
            None => Ok(()),
        }
    }

    fn advance_watched(
        &mut self,
        from: f64,
        to: f64,
        inputs: &[f64],
        watcher: PeakWatcher,
    ) -> Result<(), PlantError> {
        self.start.clear();
        self.start.extend_from_slice(&self.vector[..self.states]);
        self.advance(from, to, inputs)?;
        let [rates, outputs] = &mut self.spare;
        self.rates.multiply_joined(&self.start, inputs, rates);
        let step = [&self.start, rates, &self.vector[..self.states]];
        self.discretisations
            .visit_peaks(to - from, step, |time, state| {
                outputs.resize(self.layout.outputs.len(), 0.0);
                self.observation.multiply_joined(state, inputs, outputs);
                watcher(from + time, outputs);
            });
        outputs.resize(self.states, 0.0);
        Ok(())
    }

    fn read(&mut self, time: f64, inputs: &[f64], outputs: &mut [f64]) -> Result<(), PlantError> {
        expect_finite("input", &self.layout.inputs, inputs, time)?;
        self.vector[self.states..].copy_from_slice(inputs);
        self.observation.multiply(&self.vector, outputs);
        expect_finite("output", &self.layout.outputs, outputs, time)
    }

    fn set_parameter(&mut self, name: &str, value: f64) -> Result<(), InvalidParameter> {
        let revised = Self::new(self.parameters.with_entry(name, value)?)?;
        *self = Self {
            vector: std::mem::take(&mut self.vector),
            advanced: self.advanced,
            ..revised
        };
        Ok(())
    }

    fn can_restore(&self) -> bool {
        true
    }

    fn save(&mut self) -> Result<Box<dyn Any>, PlantError> {
        Ok(Box::new(self.vector.clone()))
    }

    fn restore(&mut self, state: &dyn Any) -> Result<(), PlantError> {
        self.vector.clone_from(saved(state)?);
        Ok(())
    }

    fn snapshot(&mut self) -> Result<Box<dyn Any>, PlantError> {
        Ok(Box::new(self.clone()))
    }

    fn restore_snapshot(&mut self, snapshot: &dyn Any) -> Result<(), PlantError> {
        self.clone_from(saved(snapshot)?);
        Ok(())
    }
}

/// As a continuous controller, or under one, it is integrated like any other system.
impl System for StateSpace {
    fn layout(&self) -> &Layout {
        &self.layout
    }

    fn observe(&mut self, at: Point, outputs: &mut [f64]) {
        self.observation
            .multiply_joined(at.state, at.inputs, outputs);
    }

    fn evaluate(&mut self, at: Point, rates: &mut [f64], _guards: &mut [f64]) {
        self.rates.multiply_joined(at.state, at.inputs, rates);
    }

    fn retune(&mut self, name: &str, value: f64, _: &mut [f64]) -> Result<(), InvalidParameter> {
        let revised = Self::new(self.parameters.with_entry(name, value)?)?;
        let was_direct = |row| self.layout.direct.contains(row);
        if !revised.layout.direct.iter().all(was_direct) {
            let cause = "in a continuous loop, a row of `d` that is all zeros must stay so";
            return Err(InvalidParameter::at_path(name, cause));
        }
        let layout = std::mem::take(&mut self.layout);
        *self = Self { layout, ..revised };
        Ok(())
    }
}

impl Continuous for StateSpace {
    fn under(self: Box<Self>, law: Box<dyn System>) -> Result<Box<dyn Continuous>, PlantError> {
        if self.advanced {
            return Err(crate::feedback::too_late());
        }
        Box::new(Solved::with_checked(*self, SolverOptions::default())).under(law)
    }
}
