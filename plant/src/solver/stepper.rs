//! Chooses the method and the length of each step.
//!
//! Dormand-Prince is the default. An interval far shorter than accuracy allows is tried with the
//! cheaper 3/8 rule. When stability and not accuracy keeps limiting the step, the problem is stiff and
//! the Rosenbrock method takes over, until its own steps are short enough for an explicit method.

use super::explicit;
use super::options::Method;
use super::rosenbrock::Rosenbrock;
use super::step::{ErrorNorm, Problem, Step};
use crate::System;

/// How many steps must agree before the method changes.
const SWITCH_THRESHOLD: u32 = 15;

/// The method of the latest step.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Used {
    ThreeEighths,
    DormandPrince,
    Rosenbrock,
}

#[derive(Clone, Debug)]
pub struct Stepper {
    /// The length that accuracy allows.
    proposal: f64,
    used: Used,
    fitted: bool,
    /// The cheaper method has failed on longer steps than this.
    max_cheap_step: f64,
    stiff: bool,
    /// This count rises with each step that favours the other method, and falls with any other.
    switch_votes: u32,
    rosenbrock: Rosenbrock,
}

impl Stepper {
    pub fn new(states: usize, method: Method) -> Self {
        Self {
            proposal: f64::INFINITY,
            used: Used::DormandPrince,
            fitted: false,
            max_cheap_step: f64::INFINITY,
            stiff: method == Method::Stiff,
            switch_votes: 0,
            rosenbrock: Rosenbrock::new(states),
        }
    }

    /// Takes one step of at most `room` from the start of `step`, whose `rates` are those there.
    ///
    /// It fails if not even a step of `shortest` is accurate.
    #[inline]
    pub fn take(
        &mut self,
        problem: &mut Problem<impl System>,
        step: &mut Step,
        room: f64,
        shortest: f64,
    ) -> Result<(), ErrorNorm> {
        if room <= self.max_cheap_step && !self.stiff && 4.0 * room <= self.proposal {
            step.length = room;
            if explicit::three_eighths(problem, step).ratio <= 1.0 {
                (self.used, self.fitted) = (Used::ThreeEighths, false);
                return Ok(());
            }
            self.max_cheap_step = 0.7 * room;
            problem.statistics.rejected_steps += 1;
            restore_rates(step);
        }
        // The limit grows, so that the cheaper method is tried again after some twenty such steps.
        self.max_cheap_step *= 1.02;
        self.adapt(problem, step, room, shortest)
    }

    fn adapt(
        &mut self,
        problem: &mut Problem<impl System>,
        step: &mut Step,
        room: f64,
        shortest: f64,
    ) -> Result<(), ErrorNorm> {
        step.length = self.proposal.max(shortest).min(room);
        (self.used, self.fitted) = match self.stiff {
            true => (Used::Rosenbrock, true),
            false => (Used::DormandPrince, false),
        };
        if self.stiff {
            self.rosenbrock.linearise(problem, step);
            problem.statistics.stiff_steps += 1;
        }
        let mut growth = 6.0;
        loop {
            let (error_norm, exponent) = match self.stiff {
                true => (self.rosenbrock.attempt(problem, step), -0.25),
                false => (explicit::dormand_prince(problem, step), -0.2),
            };
            let fitting = step.length * (0.9 * error_norm.ratio.powf(exponent)).clamp(0.1, growth);
            if error_norm.ratio <= 1.0 {
                // A step that was cut short says little about longer ones.
                if step.length < room || fitting < step.length || fitting > self.proposal {
                    self.proposal = fitting;
                }
                if problem.options.method == Method::Auto && (self.stiff || step.length < room) {
                    self.review_method(step);
                }
                return Ok(());
            }
            if step.length <= shortest {
                return Err(error_norm);
            }
            problem.statistics.rejected_steps += 1;
            (step.length, self.proposal, growth) = (fitting.max(shortest), fitting, 1.0);
            restore_rates(step);
        }
    }

    fn review_method(&mut self, step: &Step) {
        let other_is_better = if self.stiff {
            // A stiff step costs several explicit ones.
            step.length * self.rosenbrock.spectral_radius() < 3.0
        } else {
            explicit::stiffness(step) > 2.5
        };
        self.switch_votes = match other_is_better {
            true => self.switch_votes + 1,
            false => self.switch_votes.saturating_sub(1),
        };
        if self.switch_votes >= SWITCH_THRESHOLD {
            (self.stiff, self.switch_votes) = (!self.stiff, 0);
        }
    }

    /// The length of step that accuracy allows.
    pub fn allowed_length(&self) -> f64 {
        self.proposal
    }

    pub fn shorten(&mut self, length: f64) {
        self.proposal = length;
    }

    /// Whether the latest step left the guards within it unsampled.
    pub fn lacks_samples(&self) -> bool {
        self.used == Used::Rosenbrock
    }

    /// Makes the latest step ready for interpolation.
    pub fn fit(&mut self, step: &mut Step) {
        if !std::mem::replace(&mut self.fitted, true) {
            explicit::fit(step, self.used == Used::DormandPrince);
        }
    }
}

/// After an explicit attempt, brings back the rates at the start.
fn restore_rates(step: &mut Step) {
    for (rate, stages) in step.rates.iter_mut().zip(&step.stages) {
        *rate = stages[0];
    }
}
