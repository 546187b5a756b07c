//! Decides where an FMU's communication steps may end.

use super::description::Description;
use crate::grid::{has_reached, multiple, next_point, slack, steps_by};

/// The longest that anything has waited for a point at which a step may end, in seconds.
#[derive(Clone, Copy, Debug, Default)]
pub struct Lateness {
    pub inputs: f64,
    pub outputs: f64,
    /// The furthest that the FMU's own time was from the end of a step.
    pub own_time: f64,
}

/// The steps that an FMU takes.
#[derive(Clone, Copy, Debug)]
pub struct StepGrid {
    /// The longest step.
    step: f64,
    /// What every step must be a multiple of, if anything.
    pub quantum: Option<f64>,
    pub varies: bool,
    /// The time past which the FMU must not be stepped.
    pub stop: Option<f64>,
}

impl StepGrid {
    /// Makes the grid. A `chosen` step must suit the FMU. The `usual` one gives way to its internal step.
    pub fn new(
        about: &Description,
        chosen: Option<f64>,
        usual: Option<f64>,
        stop: Option<f64>,
    ) -> Result<Self, String> {
        let mut step = chosen.or(usual).unwrap_or(f64::INFINITY);
        if let Some(internal) = about
            .internal_step
            .filter(|&it| multiple(step, it).is_none())
        {
            if chosen.is_some() {
                return Err(format!(
                    "must be a multiple of the FMU's fixed internal step, {internal} s"
                ));
            }
            step = internal;
        }
        let varies = about.varies_step;
        if !varies && step.is_infinite() {
            return Err(
                "must be given: the FMU cannot vary it, and no loop has a period".to_owned(),
            );
        }
        // The last communication point may lie past the stop time by rounding, as 3 × 0.1 does.
        let with_room = |stop: f64| match varies {
            true => [Some(step), about.internal_step]
                .into_iter()
                .flatten()
                .fold(stop, |latest, step| latest.max(steps_by(stop, step) * step)),
            false => stop + 2.0 * slack(stop),
        };
        Ok(Self {
            step,
            quantum: if varies {
                about.internal_step
            } else {
                Some(step)
            },
            varies,
            stop: stop.map(with_room),
        })
    }

    /// The end of the next step from `time` towards `to`, unless none fits.
    pub fn next(self, time: f64, to: f64, shortest: bool) -> Option<f64> {
        let end = match self.quantum {
            Some(quantum) if shortest => next_point(time, quantum, to),
            _ => next_point(time, self.step, to),
        };
        Some(self.round_down(end)).filter(|&end| !has_reached(time, end))
    }

    /// The latest time by `time` at which a step may end.
    pub fn round_down(self, time: f64) -> f64 {
        (self.quantum).map_or(time, |quantum| steps_by(time, quantum) * quantum)
    }

    /// How long it is from `time` to the next point at which a step may end.
    pub fn wait(self, time: f64) -> f64 {
        let point = |quantum| next_point(time, quantum, f64::INFINITY);
        self.quantum.map_or(time, point) - time
    }

    /// Tells the user what the FMU called `name` did late, if anything.
    pub fn note(self, name: &str, late: Lateness) -> Option<String> {
        let effects = [
            (late.inputs, "it felt changes up to", "late"),
            (late.outputs, "its outputs were up to", "old"),
        ];
        let effects: Vec<_> = (effects.iter().filter(|it| it.0 > 0.0))
            .map(|(seconds, before, after)| format!("{before} {seconds:.2e} s {after}"))
            .collect();
        let quantum = self.quantum.filter(|_| !effects.is_empty())?;
        let (cause, advice) = match self.varies {
            true => ("has a fixed internal step of", ""),
            false => ("cannot vary its step of", "; set a shorter `step`"),
        };
        let effects = effects.join(", and ");
        Some(format!(
            "the FMU {name} {cause} {quantum} s, so {effects}{advice}"
        ))
    }

    /// The length to ask for. An FMU that cannot vary its step gets the very same number each time.
    /// For others, rounding never takes `time + length` past the stop time.
    pub fn length(self, time: f64, end: f64) -> f64 {
        if !self.varies {
            return self.step;
        }
        let stop = self.stop.unwrap_or(f64::INFINITY);
        let length = end.min(stop) - time;
        if time + length > stop {
            length.next_down()
        } else {
            length
        }
    }
}
