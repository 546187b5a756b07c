//! Shows a watcher the outputs within the solver's steps, wherever one may have a peak.

use super::Solved;
use crate::peaks::{self, PeakWatcher};
use crate::{Point, System};

/// A step of the length that accuracy allows is looked at in this many parts.
const PARTS_PER_STEP: f64 = 4.0;

impl<S: System> Solved<S> {
    /// Looks at the part of the latest step that lies between the present and `to`.
    pub(super) fn watch_step(&mut self, to: f64, watcher: PeakWatcher) {
        let Self {
            problem,
            step,
            stepper,
            scratch: (shares, state, outputs),
            ..
        } = self;
        let rates = step.stages.iter().zip(&step.rates);
        let rates = rates.map(|(stages, &end)| (stages[0], end));
        shares.clear();
        shares.extend(peaks::shares(
            PARTS_PER_STEP * step.length / stepper.allowed_length(),
            rates,
        ));
        let (start, length) = (step.time, step.length);
        let times = shares.iter().map(|share| start + share * length);
        let times = times.chain([self.step_end]);
        let mut times = times
            .filter(|&time| self.now < time && time < to && time <= self.step_end)
            .peekable();
        if times.peek().is_none() {
            return;
        }
        stepper.fit(step);
        for time in times {
            step.interpolate(time, state);
            let inputs = &problem.inputs;
            problem.system.observe(
                Point {
                    time,
                    state,
                    inputs,
                },
                outputs,
            );
            watcher(time, outputs);
        }
    }

    /// Looks at an exact step from `from` to the present.
    pub(super) fn watch_exact_step(&mut self, from: f64, watcher: PeakWatcher) {
        let Self {
            problem,
            step,
            scratch: (.., outputs),
            ..
        } = self;
        let Some(discretisations) = &mut self.discretisations else {
            return;
        };
        let ends = [&step.start[..], &step.rates, &step.end];
        discretisations.visit_peaks(self.now - from, ends, |time, state| {
            let (time, inputs) = (from + time, &problem.inputs);
            problem.system.observe(
                Point {
                    time,
                    state,
                    inputs,
                },
                outputs,
            );
            watcher(time, outputs);
        });
    }
}
