//! The `state-space` model: a linear, time-invariant plant.

mod exponential;
mod matrix;
mod parameters;

use exponential::Exponential;
use matrix::Matrix;
pub use parameters::StateSpaceParameters;

use crate::{InvalidParameter, Plant, PlantError};

/// A linear, time-invariant plant in continuous time.
///
/// It is solved by the matrix exponential, so its only error is rounding, however long the
/// intervals and however stiff the plant.
#[derive(Clone, Debug)]
pub struct StateSpace {
    inputs: Vec<String>,
    outputs: Vec<String>,
    exponential: Exponential,
    /// [C D].
    observation: Matrix,
    states: usize,
    /// [x; u].
    vector: Vec<f64>,
}

impl StateSpace {
    /// The plant at time zero.
    pub fn new(parameters: StateSpaceParameters) -> Result<Self, InvalidParameter> {
        parameters.check()?;
        let StateSpaceParameters {
            inputs,
            outputs,
            a,
            b,
            c,
            d,
            x0,
        } = parameters;
        let states = a.len();
        let mut vector = x0.unwrap_or_default();
        vector.resize(states + inputs.len(), 0.0);
        Ok(Self {
            exponential: Exponential::new(Matrix::side_by_side(&a, &b, states)),
            observation: Matrix::side_by_side(&c, &d.unwrap_or_default(), outputs.len()),
            inputs,
            outputs,
            states,
            vector,
        })
    }

    /// Names an output that shows a state which is not finite, or else the state.
    fn divergence(&self, state: usize, time: f64) -> PlantError {
        let mut outputs = vec![0.0; self.outputs.len()];
        self.observation.multiply(&self.vector, &mut outputs);
        let what = match first_not_finite(&self.outputs, &outputs) {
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
        &self.inputs
    }

    fn outputs(&self) -> &[String] {
        &self.outputs
    }

    fn advance(&mut self, from: f64, to: f64, inputs: &[f64]) -> Result<(), PlantError> {
        let interval = to - from;
        if !(0.0..f64::INFINITY).contains(&interval) {
            return Err(PlantError::new(format!(
                "the plant cannot go from {from} s to {to} s"
            )));
        }
        expect_finite("input", &self.inputs, inputs, from)?;
        self.vector[self.states..].copy_from_slice(inputs);
        self.exponential.advance(&mut self.vector, interval);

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

    fn read(&mut self, time: f64, inputs: &[f64], outputs: &mut [f64]) -> Result<(), PlantError> {
        expect_finite("input", &self.inputs, inputs, time)?;
        self.vector[self.states..].copy_from_slice(inputs);
        self.observation.multiply(&self.vector, outputs);
        expect_finite("output", &self.outputs, outputs, time)
    }
}

fn first_not_finite<'a>(names: &'a [String], values: &[f64]) -> Option<(&'a String, f64)> {
    names
        .iter()
        .zip(values.iter().copied())
        .find(|(_, value)| !value.is_finite())
}

fn expect_finite(
    role: &str,
    names: &[String],
    values: &[f64],
    time: f64,
) -> Result<(), PlantError> {
    match first_not_finite(names, values) {
        Some((name, value)) => Err(PlantError::new(format!(
            "the plant's {role} {name:?} is {value} at {time} s"
        ))),
        None => Ok(()),
    }
}
