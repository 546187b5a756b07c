//! The keys of a scenario's `[coupling]` table that choose the numerical method.

use schemars::JsonSchema;
use serde::Deserialize;

use crate::InvalidParameter;
use crate::numbers::{COUNT, POSITIVE, Rule};

const RELATIVE: Rule = Rule::new(|x| (0.0..=0.1).contains(&x), "a number from 0 to 0.1");

/// How a cycle of plants is solved in each step.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub(super) enum Method {
    /// Once through, so that what goes backwards is a step old.
    #[default]
    Plain,
    FixedPoint,
    Newton,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub(super) enum StepControl {
    #[default]
    Fixed,
    Richardson,
}

/// The numerical method of a [`Coupled`](super::Coupled) plant.
#[derive(Clone, Copy, Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, default)]
pub struct CouplingOptions {
    /// How cycles are solved. By default `plain`.
    pub(super) method: Method,
    /// A cycle that has not converged by then ends the run.
    pub(super) max_iterations: u32,
    /// The share by which a signal may still change when iteration stops.
    relative_tolerance: f64,
    /// Added to that, in the signal's own unit.
    absolute_tolerance: f64,
    /// How the step is chosen. By default `fixed`.
    pub(super) step_control: StepControl,
    /// The relative error that `richardson` allows in one step.
    step_relative_tolerance: f64,
    /// Added to that, in the signal's own unit.
    step_absolute_tolerance: f64,
}

impl Default for CouplingOptions {
    fn default() -> Self {
        Self {
            method: Method::default(),
            max_iterations: 100,
            relative_tolerance: 1e-7,
            absolute_tolerance: 1e-10,
            step_control: StepControl::default(),
            step_relative_tolerance: 1e-4,
            step_absolute_tolerance: 1e-6,
        }
    }
}

impl CouplingOptions {
    pub(super) fn check(&self) -> Result<(), InvalidParameter> {
        COUNT.check("max_iterations", &[], self.max_iterations.into())?;
        RELATIVE.check("relative_tolerance", &[], self.relative_tolerance)?;
        POSITIVE.check("absolute_tolerance", &[], self.absolute_tolerance)?;
        RELATIVE.check("step_relative_tolerance", &[], self.step_relative_tolerance)?;
        POSITIVE.check("step_absolute_tolerance", &[], self.step_absolute_tolerance)
    }

    /// Returns the difference between what went into a cycle and what came out.
    pub(super) fn mismatch(&self, guess: &[f64], found: &[f64]) -> ErrorNorm {
        ErrorNorm::between(
            guess,
            found,
            self.relative_tolerance,
            self.absolute_tolerance,
        )
    }

    /// Returns the difference between the outputs after one step and after its two halves.
    pub(super) fn step_error(&self, whole: &[f64], halves: &[f64]) -> ErrorNorm {
        ErrorNorm::between(
            whole,
            halves,
            self.step_relative_tolerance,
            self.step_absolute_tolerance,
        )
    }
}

/// The largest difference between two rows of values.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct ErrorNorm {
    /// The difference in units of the tolerance.
    pub ratio: f64,
    pub position: usize,
}

impl ErrorNorm {
    fn between(rough: &[f64], better: &[f64], relative: f64, absolute: f64) -> Self {
        let norm = |(position, (rough, better)): (usize, (&f64, &f64))| Self {
            ratio: (rough - better).abs() / (absolute + relative * better.abs()),
            position,
        };
        let norms = rough.iter().zip(better).enumerate().map(norm);
        (norms.max_by(|a, b| a.ratio.total_cmp(&b.ratio))).unwrap_or_default()
    }
}
