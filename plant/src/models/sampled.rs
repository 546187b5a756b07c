//! Reference controllers that run once in each control step.

use crate::numbers::{ANY, FRACTION, Numbers, REQUIRED, parameters};
use crate::{Controller, InvalidParameter, Point, StateSpace, StateSpaceParameters, System};

/// The controller y = Cx + Du, after which x becomes Ax + Bu.
#[derive(Clone, Debug)]
pub struct DiscreteStateSpace {
    equations: StateSpace,
    state: Vec<f64>,
    next: Vec<f64>,
}

impl DiscreteStateSpace {
    /// The controller before its first step.
    pub fn new(parameters: StateSpaceParameters) -> Result<Self, InvalidParameter> {
        let equations = StateSpace::new(parameters)?;
        let states = equations.layout().states.iter();
        let state: Vec<f64> = states.map(|(_, initial)| *initial).collect();
        Ok(Self {
            equations,
            next: state.clone(),
            state,
        })
    }
}

impl Controller for DiscreteStateSpace {
    fn inputs(&self) -> &[String] {
        &self.equations.layout().inputs
    }

    fn outputs(&self) -> &[String] {
        &self.equations.layout().outputs
    }

    fn step(&mut self, time: f64, inputs: &[f64], outputs: &mut [f64]) {
        let at = Point {
            time,
            state: &self.state,
            inputs,
        };
        self.equations.observe(at, outputs);
        self.equations.evaluate(at, &mut self.next, &mut []);
        std::mem::swap(&mut self.state, &mut self.next);
    }

    fn duplicate(&self) -> Option<Box<dyn Controller>> {
        Some(Box::new(self.clone()))
    }
}

parameters! {
    /// The keys of the controller `six-step`.
    pub struct SixStepParameters {
        /// The voltage, as a share of the supply, for an error of 1.
        gain: f64 = REQUIRED, ANY;
        /// The largest such share.
        limit: f64 = 1.0, FRACTION;
    }
    and {
        /// The signal to follow. By default `setpoint`.
        setpoint: Option<String>,
        /// The signal that follows it. By default `bldc_angle`.
        feedback: Option<String>,
        /// The signal with the Hall code. By default `bldc_hall`.
        hall: Option<String>,
        /// The inverter's component. By default `inverter`.
        inverter: Option<String>,
    }
}

/// Proportional control of a brushless machine, commutated from its Hall signals.
#[derive(Clone, Debug)]
pub struct SixStep {
    gain: f64,
    limit: f64,
    inputs: [String; 3],
    outputs: Vec<String>,
}

impl SixStep {
    /// The controller. It has no state.
    pub fn new(mut keys: SixStepParameters) -> Result<Self, InvalidParameter> {
        keys.check()?;
        let name = |given: Option<String>, default: &str| given.unwrap_or_else(|| default.into());
        let inverter = name(keys.inverter, "inverter");
        let suffixes = ["duty_a", "duty_b", "duty_c", "off_a", "off_b", "off_c"];
        Ok(Self {
            gain: keys.gain,
            limit: keys.limit,
            inputs: [
                name(keys.setpoint, "setpoint"),
                name(keys.feedback, "bldc_angle"),
                name(keys.hall, "bldc_hall"),
            ],
            outputs: suffixes.map(|suffix| format!("{inverter}_{suffix}")).into(),
        })
    }
}

impl Controller for SixStep {
    fn inputs(&self) -> &[String] {
        &self.inputs
    }

    fn outputs(&self) -> &[String] {
        &self.outputs
    }

    fn step(&mut self, _time: f64, inputs: &[f64], outputs: &mut [f64]) {
        let voltage = (self.gain * (inputs[0] - inputs[1])).clamp(-self.limit, self.limit);
        let hall = |phase: usize| f64::from(inputs[2] as u8 >> (phase % 3) & 1);
        for leg in 0..3 {
            // 1 where the current enters, −1 where it leaves, 0 for the leg that floats.
            let role = hall(leg) - hall(leg + 1);
            outputs[leg] = (1.0 + role * voltage) / 2.0;
            outputs[3 + leg] = f64::from(role == 0.0);
        }
    }

    fn duplicate(&self) -> Option<Box<dyn Controller>> {
        Some(Box::new(self.clone()))
    }
}
