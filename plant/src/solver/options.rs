//! The keys of a plant's `solver` table, and what a solver counts.

use schemars::JsonSchema;
use serde::Deserialize;

use crate::numbers::{POSITIVE, Rule, parameters};

const RELATIVE: Rule = Rule::new(
    |x| (1e-13..=1e-2).contains(&x),
    "a number from 1e-13 to 1e-2",
);
const STEP: Rule = Rule::new(|x| x >= 1e-8, "at least 1e-8 s");

parameters! {
    /// The keys of a plant's `solver` table.
    pub struct SolverOptions {
        /// For each state's error in one step, from 1e-13 to 1e-2.
        relative_tolerance: f64 = 1e-8, RELATIVE;
        /// Added to that, in the state's own unit.
        absolute_tolerance: f64 = 1e-10, POSITIVE;
        /// The longest step, in seconds. By default there is no limit.
        max_step: f64 = f64::MAX, STEP;
    }
    and {
        /// The method of integration. By default `auto`.
        method: Method,
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Method {
    /// Explicit, but stiff while stability and not accuracy limits the step.
    #[default]
    Auto,
    Explicit,
    Stiff,
}

/// The work that a plant's solver has done.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct SolverStatistics {
    /// Evaluations of the equations, including those that only locate events or form Jacobians.
    pub evaluations: u64,
    /// Accepted steps.
    pub steps: u64,
    /// The accepted steps that the stiff method took.
    pub stiff_steps: u64,
    /// Steps that were tried and found too coarse.
    pub rejected_steps: u64,
    /// Changes of mode at guards.
    pub events: u64,
}
