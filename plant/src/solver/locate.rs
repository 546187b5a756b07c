//! Event location: finds where within a step a guard first turns negative.
//!
//! Comparing a guard's signs at the two ends would miss one that crosses zero and comes back. So each
//! guard is sampled at four points, which an explicit step's stages give at no cost, and [`trend`]
//! classifies the step. An ambiguous step is scanned in equal parts, and the minimum of each parabola
//! through three samples is tried too. Once a crossing is bracketed, the Illinois variant of regula
//! falsi narrows the bracket. All trial states come from the step's dense output.
//!
//! The invariant of the bracket is that no guard is negative at `before`, and one is at `after`. The
//! step is cut at `after`, so the system sees the negative guard when it changes its mode. A dip that
//! is too narrow to bend the samples can still be missed; `max_step` bounds its width.

use std::mem::swap;

use super::step::{Problem, Step};
use crate::System;

/// The parts into which an ambiguous step is cut.
const PARTS: u32 = 8;

/// What the four samples of the guards say about a step.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum GuardTrend {
    /// No guard comes near zero, or one approaches it steadily and stays above.
    Clear,
    /// A guard falls steadily through zero.
    Crossing,
    /// A guard turns round near zero, so it may have crossed and come back.
    Ambiguous,
}

/// Classifies a step by its worst guard.
pub fn trend(step: &Step) -> GuardTrend {
    let [start, early, late, end] = &step.guards;
    let samples = start.iter().zip(early).zip(late.iter().zip(end));
    let each = samples.map(|((&a, &b), (&c, &d))| {
        let (min, max) = (a.min(b).min(c.min(d)), a.max(b).max(c.max(d)));
        if min >= max - min {
            return GuardTrend::Clear;
        }
        // These are the slopes between the samples, and at both ends by parabolas through three of them.
        let (first, middle, last) = ((b - a) / 0.3, (c - b) / 0.5, (d - c) / 0.2);
        let (initial, terminal) = (
            first + (first - middle) * 0.375,
            last + (last - middle) / 3.5,
        );
        let slopes = [initial, first, middle, last, terminal];
        let steady = slopes.iter().all(|&s| s >= 0.0) || slopes.iter().all(|&s| s <= 0.0);
        match (steady, d < 0.0) {
            (true, false) => GuardTrend::Clear,
            (true, true) => GuardTrend::Crossing,
            (false, _) => GuardTrend::Ambiguous,
        }
    });
    each.max().unwrap_or(GuardTrend::Clear)
}

/// The guards at one time.
#[derive(Clone, Debug)]
struct Sample {
    time: f64,
    guards: Vec<f64>,
}

impl Sample {
    fn crossed(&self) -> bool {
        self.guards.iter().any(|&guard| guard < 0.0)
    }

    fn set(&mut self, time: f64, guards: &[f64]) {
        self.time = time;
        self.guards.copy_from_slice(guards);
    }
}

#[derive(Clone, Debug)]
pub struct Locator {
    /// No guard is negative at `before`, nor at `earlier`. At `after` one is, once found.
    earlier: Sample,
    before: Sample,
    after: Sample,
    trial: Sample,
    state: Vec<f64>,
    rates: Vec<f64>,
}

impl Locator {
    pub fn new(states: usize, guards: usize) -> Self {
        let sample = Sample {
            time: 0.0,
            guards: vec![0.0; guards],
        };
        Self {
            earlier: sample.clone(),
            before: sample.clone(),
            after: sample.clone(),
            trial: sample,
            state: vec![0.0; states],
            rates: vec![0.0; states],
        }
    }

    /// Takes the step's two inner samples of the guards from its polynomial.
    pub fn sample(&mut self, problem: &mut Problem<impl System>, step: &mut Step) {
        for (sample, node) in [(1, 0.3), (2, 0.8)] {
            self.probe(problem, step, step.time + node * step.length);
            swap(&mut step.guards[sample], &mut self.trial.guards);
        }
    }

    /// Cuts the step just past its first crossing, if it has one, and returns that time.
    pub fn cut(
        &mut self,
        problem: &mut Problem<impl System>,
        step: &mut Step,
        trend: GuardTrend,
    ) -> Option<f64> {
        let end = step.time + step.length;
        self.before.set(step.time, &step.guards[0]);
        self.after.set(end, &step.guards[3]);
        if trend == GuardTrend::Ambiguous {
            self.scan(problem, step);
        }
        if !self.after.crossed() {
            return None;
        }
        self.narrow(problem, step);
        if self.after.time < end {
            step.interpolate(self.after.time, &mut self.state);
            swap(&mut step.end, &mut self.state);
        }
        Some(self.after.time)
    }

    fn probe(&mut self, problem: &mut Problem<impl System>, step: &Step, time: f64) {
        step.interpolate(time, &mut self.state);
        self.trial.time = time;
        problem.evaluate(time, &self.state, &mut self.rates, &mut self.trial.guards);
    }

    /// Samples the step in order until `after` has crossed, and also tries each minimum on the way.
    fn scan(&mut self, problem: &mut Problem<impl System>, step: &Step) {
        let part = step.length / f64::from(PARTS);
        for index in 1..=PARTS {
            if index < PARTS {
                self.probe(problem, step, step.time + f64::from(index) * part);
                swap(&mut self.after, &mut self.trial);
            } else {
                self.after.set(step.time + step.length, &step.guards[3]);
            }
            if let Some(offset) = self.dip().filter(|_| index > 1) {
                self.probe(problem, step, self.before.time + offset * part);
                if self.trial.crossed() {
                    swap(&mut self.after, &mut self.trial);
                    if offset <= 0.0 {
                        swap(&mut self.before, &mut self.earlier);
                    }
                }
            }
            if self.after.crossed() || index == PARTS {
                return;
            }
            swap(&mut self.earlier, &mut self.before);
            self.before.set(self.after.time, &self.after.guards);
        }
    }

    /// Returns the first minimum of a parabola through three samples, in parts from the middle one.
    fn dip(&self) -> Option<f64> {
        let samples = self.earlier.guards.iter().zip(&self.before.guards);
        let dips = samples.zip(&self.after.guards).filter_map(|((a, b), c)| {
            let (slope, curvature) = ((c - a) / 2.0, a - 2.0 * b + c);
            let offset = -slope / curvature;
            let lowest = b + slope * offset / 2.0;
            (curvature > 0.0 && offset.abs() < 1.0 && lowest < curvature / 2.0).then_some(offset)
        });
        dips.reduce(f64::min)
    }

    /// Narrows the bracket by the Illinois method on whichever guard crosses first, with bisection when that stalls.
    fn narrow(&mut self, problem: &mut Problem<impl System>, step: &Step) {
        let resolution = (4.0 * f64::EPSILON * self.after.time).max(1e-13 * step.length);
        let (mut weight, mut crossed_last) = (1.0_f64, None);
        let (mut goal, mut stalls) = (f64::INFINITY, 0);
        loop {
            let width = self.after.time - self.before.time;
            if width <= resolution {
                return;
            }
            (goal, stalls) = match width <= goal {
                true => (width / 2.0, 0),
                false => (goal, stalls + 1),
            };
            let pairs = self.before.guards.iter().zip(&self.after.guards);
            let secants = pairs.filter(|(_, after)| **after < 0.0);
            let secants = secants.map(|(before, after)| before / (before - weight * after));
            let share = match stalls < 3 {
                true => secants.fold(1.0, f64::min),
                false => 0.5,
            };
            let offset = (share * width).clamp(resolution / 2.0, width - resolution / 2.0);
            self.probe(problem, step, self.before.time + offset);
            let crossed = self.trial.crossed();
            weight = match (crossed_last == Some(crossed), crossed) {
                (true, true) => weight * 2.0,
                (true, false) => weight / 2.0,
                (false, _) => 1.0,
            };
            crossed_last = Some(crossed);
            match crossed {
                true => swap(&mut self.after, &mut self.trial),
                false => swap(&mut self.before, &mut self.trial),
            }
        }
    }
}
