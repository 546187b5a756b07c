//! Choosing the communication step by Richardson's estimate of its error.
//!
//! Inputs are held within a step, so the error of one step goes with the square of its length.
//! Two half steps then differ from the whole one by about their own error.

use super::Member;
use super::network::{Action, Network};
use crate::PlantError;
use crate::grid::{has_reached, steps_by};

/// The shortest step, as a part of the longest.
const MIN_STEP_RATIO: f64 = 1e-6;
/// A jump in an output makes a few steps miss the tolerance however short they are. More than this
/// many in a row have another cause.
const MAX_FORCED_STEPS: u32 = 20;

#[derive(Clone)]
pub struct Richardson {
    longest: f64,
    /// What every step must be a multiple of.
    quantum: Option<f64>,
    /// The length to try next.
    length: f64,
    /// Steps in a row that were kept only because they could not be shorter.
    forced_steps: u32,
    /// The outputs that are not judged: a counter or a flag has no error that falls with the step.
    discrete: Vec<usize>,
}

impl Richardson {
    pub fn new(longest: f64, quantum: Option<f64>, network: &Network) -> Self {
        let flags = network.parts.iter().flat_map(|part| match &part.member {
            Member::Fmu(fmu) => fmu.discrete_outputs(),
            Member::Model(plant) => vec![false; plant.outputs().len()],
        });
        Self {
            discrete: (flags.enumerate().filter_map(|(at, is)| is.then_some(at))).collect(),
            longest,
            quantum,
            length: longest,
            forced_steps: 0,
        }
    }

    fn round_down(&self, time: f64) -> f64 {
        (self.quantum).map_or(time, |quantum| steps_by(time, quantum) * quantum)
    }

    /// Takes one step from `time` towards `to`, and returns its end.
    pub fn step(
        &mut self,
        network: &mut Network,
        (time, to): (f64, f64),
        inputs: &[f64],
        outputs: &mut [f64],
    ) -> Result<f64, PlantError> {
        let shortest = 2.0 * self.quantum.unwrap_or(MIN_STEP_RATIO * self.longest);
        let method = network.options.method;
        let before = outputs.to_vec();
        let states = network.parts.iter_mut().map(|part| part.save());
        let states: Vec<_> = states.collect::<Result<_, _>>()?;
        let roll_back = |network: &mut Network, outputs: &mut [f64]| {
            outputs.copy_from_slice(&before);
            let mut parts = network.parts.iter_mut().zip(&states);
            parts.try_for_each(|(part, state)| part.restore(state.as_ref()))
        };
        loop {
            let length = self.length.max(shortest);
            let mut end = self.round_down(time + length);
            if has_reached(end, to) {
                end = to;
            }
            let middle = self.round_down(time.midpoint(end));
            network.pass(Action::Step(time, end), method, inputs, outputs)?;
            if has_reached(time, middle) {
                return Ok(end);
            }
            let mut whole = outputs.to_vec();
            roll_back(network, outputs)?;
            network.pass(Action::Step(time, middle), method, inputs, outputs)?;
            network.pass(Action::Step(middle, end), method, inputs, outputs)?;

            self.discrete.iter().for_each(|&at| whole[at] = outputs[at]);
            let error = network.options.step_error(&whole, outputs);
            let fitting = (end - time) * (0.9 / error.ratio.sqrt()).max(0.2);
            self.length = fitting.min(2.0 * length).min(self.longest);
            if error.ratio <= 1.0 {
                self.forced_steps = 0;
                return Ok(end);
            } else if length > shortest {
                roll_back(network, outputs)?;
                continue;
            }
            self.forced_steps += 1;
            if self.forced_steps <= MAX_FORCED_STEPS {
                return Ok(end);
            }
            return Err(PlantError::new(format!(
                "steps of {shortest:e} s cannot keep {:?} within the step tolerances at {time} s",
                network.outputs[error.position]
            )));
        }
    }
}
