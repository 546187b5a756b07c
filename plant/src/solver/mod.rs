//! The hybrid solver, which makes a [`Plant`] of a [`System`].
//!
//! A system is a set of differential equations that change at events: a shaft sticks, a diode starts
//! to conduct, a carrier reaches its duty. The equations in force are its *mode*. A mode ends at a
//! *state event*, when a function of the state called a *guard* turns negative, or at a *time event*
//! that is known beforehand, here called a *stop*. To *settle* is to iterate events at one instant
//! until the mode is consistent.
//!
//! The solver alternates between settling and taking one adaptive step. `stepper` chooses the method
//! and the length, and `locate` cuts the step at its first event. Its invariant is that no step spans
//! a stop, a change of inputs or a crossing that was found, and that no guard is negative where a
//! step starts. Every step thus sees smooth equations, which the error estimates assume.
//!
//! The solver is our own because firmware changes the inputs every few microseconds. Starting anew
//! must therefore cost no allocation and few evaluations, which rules out multistep libraries such as
//! CVODE. Snapshots must also be able to copy it, and give the same numbers afterwards.

mod as_plant;
mod explicit;
mod locate;
mod options;
mod rosenbrock;
mod step;
mod stepper;
mod watch;

use std::mem::swap;

use locate::{GuardTrend, Locator};
pub use options::{SolverOptions, SolverStatistics};
use step::{Problem, Step};
use stepper::Stepper;

use crate::error::{expect_finite, expect_interval};
use crate::numbers::Numbers;
use crate::state_space::Discretisations;
use crate::{Event, InvalidParameter, PeakWatcher, PlantError, System};

/// A state beyond this has diverged. Its square must still be finite.
const MAX_STATE: f64 = 1e100;
/// A state below this is zero, or it would decay into the subnormals, which hosts handle slowly.
const MIN_STATE: f64 = 1e-200;

/// Times closer than this are one instant, told apart only by rounding.
fn slack(time: f64) -> f64 {
    8.0 * f64::EPSILON * time + 1e-30
}

/// Detects Zeno behaviour: so many events or steps that time has all but stopped.
#[derive(Clone, Debug)]
struct Watchdog {
    limit: u32,
    /// The time that `limit` occurrences must at least take.
    span: f64,
    count: u32,
    since: f64,
}

impl Watchdog {
    const fn new(limit: u32, span: f64) -> Self {
        Self {
            limit,
            span,
            count: 0,
            since: 0.0,
        }
    }

    fn expires(&mut self, time: f64) -> bool {
        self.count += 1;
        if self.count < self.limit {
            return false;
        }
        let taken = time - std::mem::replace(&mut self.since, time);
        self.count = 0;
        taken < self.span + f64::from(self.limit) * slack(time)
    }
}

/// A [`System`] with its solver.
///
/// While the inputs stay as they are, steps run past the time asked for and the outputs come from
/// their polynomials, so a fine grid of outputs costs no steps. Modes change only as time moves on:
/// outputs read at the very instant of an edge are those from just before it.
#[derive(Clone, Debug)]
pub struct Solved<S> {
    problem: Problem<S>,
    step: Step,
    stepper: Stepper,
    locator: Locator,
    discretisations: Option<Discretisations>,
    /// The time of `step.end`, which may lie ahead.
    step_end: f64,
    /// Whether the mode must be reviewed there.
    unsettled: bool,
    next_stop: f64,
    now: f64,
    /// The state now, if that is `within` the step.
    present: Vec<f64>,
    within: bool,
    /// When an input or a parameter last changed.
    steady_since: f64,
    events: Watchdog,
    steps: Watchdog,
    /// Room for the shares of a step at which peaks are sought, and for the state and outputs there.
    scratch: (Vec<f64>, Vec<f64>, Vec<f64>),
    /// The function that copies the solver, if the system can be cloned.
    copy: Option<fn(&Self) -> Self>,
}

impl<S: System + Clone> Solved<S> {
    /// Returns the same plant, able to save and restore its state.
    pub fn restorable(mut self) -> Self {
        self.copy = Some(Self::clone);
        self
    }
}

impl<S: System> Solved<S> {
    /// Makes the plant at time zero. An error's key starts with `solver`.
    pub fn new(system: S, mut options: SolverOptions) -> Result<Self, InvalidParameter> {
        options.check().map_err(|error| error.within(&["solver"]))?;
        Ok(Self::with_checked(system, options))
    }

    pub(crate) fn with_checked(system: S, options: SolverOptions) -> Self {
        let layout = system.layout();
        let state: Vec<f64> = layout.states.iter().map(|(_, value)| *value).collect();
        let mut solved = Self {
            discretisations: None,
            copy: None,
            scratch: (Vec::new(), state.clone(), vec![0.0; layout.outputs.len()]),
            step: Step::new(state.clone(), layout.guards.len()),
            stepper: Stepper::new(state.len(), options.method),
            locator: Locator::new(state.len(), layout.guards.len()),
            step_end: 0.0,
            unsettled: true,
            next_stop: f64::INFINITY,
            now: 0.0,
            present: state,
            within: false,
            steady_since: 0.0,
            events: Watchdog::new(2_000, 1e-5),
            steps: Watchdog::new(200_000, 1e-4),
            problem: Problem {
                inputs: vec![0.0; layout.inputs.len()],
                system,
                options,
                statistics: SolverStatistics::default(),
            },
        };
        solved.discretisations = solved.problem.discretisations();
        solved
    }

    /// Advances to `to`, and shows `watcher` the instants in between at which a peak may lie.
    fn solve(
        &mut self,
        from: f64,
        to: f64,
        inputs: &[f64],
        mut watcher: Option<PeakWatcher>,
    ) -> Result<(), PlantError> {
        expect_interval(from, to)?;
        // What falls due this close to `to` waits for the inputs of the next call.
        let nearly = to - slack(to);
        if nearly <= self.now {
            return Ok(());
        }
        if inputs != self.problem.inputs {
            expect_finite("input", &self.problem.system.layout().inputs, inputs, from)?;
            self.problem.inputs.copy_from_slice(inputs);
            self.restart_at_present();
            if self.take_exact_step(to) {
                if let Some(watcher) = watcher {
                    self.watch_exact_step(from, watcher);
                }
                return Ok(());
            }
        }
        if self.within
            && let Some(watcher) = &mut watcher
        {
            self.watch_step(nearly, watcher);
        }
        while self.step_end < nearly {
            if self.unsettled || self.next_stop <= self.step_end + slack(self.step_end) {
                self.settle()?;
            } else {
                self.take_step(to)?;
                if let Some(watcher) = &mut watcher {
                    self.watch_step(nearly, watcher);
                }
            }
        }
        self.now = to;
        self.within = self.step_end > to + slack(to);
        if self.within {
            self.stepper.fit(&mut self.step);
            self.step.interpolate(to, &mut self.present);
        }
        Ok(())
    }

    /// Drops whatever has been computed beyond the present.
    fn restart_at_present(&mut self) {
        if std::mem::take(&mut self.within) {
            swap(&mut self.step.end, &mut self.present);
        }
        (self.step_end, self.steady_since, self.unsettled) = (self.now, self.now, true);
    }

    /// Goes from the present to `to` in one exact step, if the system and the interval allow it.
    fn take_exact_step(&mut self, to: f64) -> bool {
        let discretisations = self.discretisations.as_mut();
        let Some(exact_step) =
            discretisations.and_then(|discretisations| discretisations.find(to - self.now, to))
        else {
            return false;
        };
        let Self { problem, step, .. } = self;
        problem.evaluate(self.now, &step.end, &mut step.rates, &mut []);
        if !exact_step.take(&step.end, &step.rates, &mut step.start) {
            return false;
        }
        swap(&mut step.start, &mut step.end);
        problem.statistics.steps += 1;
        (self.now, self.step_end) = (to, to);
        true
    }

    /// Changes mode at the step's end until no stop is due and no guard is negative.
    fn settle(&mut self) -> Result<(), PlantError> {
        let Self { problem, step, .. } = self;
        let mut crossed = None;
        loop {
            if self.next_stop <= self.step_end + slack(self.step_end) {
                self.step_end = self.step_end.max(self.next_stop);
            }
            let time = self.step_end;
            problem.system.settle(Event {
                time,
                state: &mut step.end,
                inputs: &problem.inputs,
            })?;
            self.next_stop = problem.system.next_stop();
            if self.next_stop > time + slack(time) {
                problem.evaluate(time, &step.end, &mut step.rates, &mut step.guards[3]);
                crossed = step.guards[3].iter().position(|&guard| guard < 0.0);
                let Some(guard) = crossed else {
                    self.unsettled = false;
                    return Ok(());
                };
                problem.statistics.events += 1;
                let event = Event {
                    time,
                    state: &mut step.end,
                    inputs: &problem.inputs,
                };
                problem.system.cross(guard, event)?;
            }
            if self.events.expires(time) {
                let guards = &problem.system.layout().guards;
                let what = crossed.map_or("its timing", |guard| &guards[guard]);
                return Err(PlantError::new(format!(
                    "the plant cannot get past {time} s: {what} switches without end (Zeno behaviour)"
                )));
            }
        }
    }

    /// Takes the next step towards `to`, and ends it at the first crossing.
    fn take_step(&mut self, to: f64) -> Result<(), PlantError> {
        let Self { problem, step, .. } = self;
        let time = self.step_end;
        step.time = time;
        swap(&mut step.start, &mut step.end);
        step.guards.swap(0, 3);

        // Inputs that have long been steady are likely to stay so. With others, a step past
        // `to` would probably be wasted.
        let steady = self.now - self.steady_since;
        let ahead = if steady > 2.0 * (to - self.now) {
            to + 4.0 * steady
        } else {
            to
        };
        let limit = ahead
            .min(self.next_stop)
            .min(time + problem.options.max_step);
        let room = limit - time;
        if let Err(error_norm) = self.stepper.take(problem, step, room, 2.0 * slack(time)) {
            let how = match error_norm.ratio.is_finite() {
                true => "changes faster than any step can follow",
                false => "is no longer finite",
            };
            return Err(self.divergence(error_norm.state, how, time));
        }
        problem.statistics.steps += 1;
        self.step_end = if step.length == room {
            limit
        } else {
            time + step.length
        };

        if !step.guards[0].is_empty() {
            if self.stepper.lacks_samples() {
                self.locator.sample(problem, step);
            }
            let trend = locate::trend(step);
            if trend != GuardTrend::Clear {
                self.stepper.fit(step);
                if let Some(crossing) = self.locator.cut(problem, step, trend) {
                    (self.step_end, self.unsettled) = (crossing, true);
                    // A guard that leaves zero gently may seem to cross at once, by the mere error
                    // of a long step's polynomial. A shorter step shows whether it does.
                    if (1e3 * (crossing - time)).max(1e4 * slack(time)) < step.length {
                        self.stepper.shorten(step.length / 20.0);
                        step.end.copy_from_slice(&step.start);
                        self.step_end = time;
                    }
                }
            }
        }
        self.check_progress(to)
    }

    fn check_progress(&mut self, to: f64) -> Result<(), PlantError> {
        for (state, value) in self.step.end.iter_mut().enumerate() {
            if value.abs() < MIN_STATE {
                *value = 0.0;
            } else if value.abs() > MAX_STATE && self.step_end <= to {
                return Err(self.divergence(state, "has grown beyond 1e100", self.step_end));
            }
        }
        if self.step_end < to && self.steps.expires(self.step_end) {
            let Step { end, rates, .. } = &self.step;
            let relative_rate = |&state: &usize| (rates[state] / (end[state].abs() + 1e-9)).abs();
            let fastest =
                (0..end.len()).max_by(|a, b| relative_rate(a).total_cmp(&relative_rate(b)));
            if let Some(state) = fastest {
                return Err(self.divergence(
                    state,
                    "needs steps below a nanosecond",
                    self.step_end,
                ));
            }
        }
        Ok(())
    }

    #[cold]
    fn divergence(&self, state: usize, how: &str, time: f64) -> PlantError {
        let (name, _) = &self.problem.system.layout().states[state];
        PlantError::new(format!("the plant diverged: {name:?} {how} at {time} s"))
    }
}
