//! Compares a loop's outputs with its reference, step by step.

use std::cell::RefCell;
use std::rc::Rc;

use vpil_base::error::{Error, Result};
use vpil_base::words::suggest;
use vpil_plant::Controller;
use vpil_results::{Mismatch, ReferenceReport, Step};
use vpil_scenario::ControlLoop;
use vpil_scenario::recording::Recording;

#[derive(Clone)]
pub(crate) struct Comparison<'a> {
    control: Rc<ControlLoop>,
    /// Copies of a simulation's state share it, and snapshots save a controller on its own.
    oracle: Rc<RefCell<Oracle<'a>>>,
    /// The reference's value for each actuator.
    expected: Vec<f64>,
    found: ReferenceReport,
}

/// Where expected values come from.
pub(crate) enum Oracle<'a> {
    Model(Model<'a>),
    Recording(Box<Recording>),
}

/// A reference controller, wired to a loop.
pub(crate) struct Model<'a> {
    controller: Box<dyn Controller + 'a>,
    /// The sensor behind each of its inputs.
    sensors: Vec<usize>,
    /// Its output behind each actuator.
    actuators: Vec<usize>,
    inputs: Vec<f64>,
    outputs: Vec<f64>,
}

impl<'a> Model<'a> {
    pub fn new(control: &ControlLoop, controller: Box<dyn Controller + 'a>) -> Result<Self> {
        let (inputs, outputs) = (controller.inputs(), controller.outputs());
        let sensed = || control.sensors.iter().map(|signal| &signal.name);
        let sensor = |input: &String| {
            sensed().position(|name| name == input).ok_or_else(|| {
                let hint = suggest(input, sensed());
                let cause =
                    format!("it reads `{input}`, which is not among the loop's `sensors`; {hint}");
                control.table.error_at(&["reference", "controller"], cause)
            })
        };
        let output = |slot: usize| {
            let name = &control.actuators[slot].name;
            outputs
                .iter()
                .position(|output| output == name)
                .ok_or_else(|| {
                    let hint = suggest(name, outputs);
                    let cause = format!("the reference controller has no output `{name}`; {hint}");
                    control.signal_error("actuators", slot, cause)
                })
        };
        Ok(Self {
            sensors: inputs.iter().map(sensor).collect::<Result<_>>()?,
            actuators: (0..control.actuators.len())
                .map(output)
                .collect::<Result<_>>()?,
            inputs: vec![0.0; inputs.len()],
            outputs: vec![0.0; outputs.len()],
            controller,
        })
    }

    fn step(&mut self, time: f64, sensors: &[f64], expected: &mut [f64]) {
        gather(&mut self.inputs, sensors, &self.sensors);
        (self.controller).step(time, &self.inputs, &mut self.outputs);
        gather(expected, &self.outputs, &self.actuators);
    }
}

fn gather(target: &mut [f64], source: &[f64], positions: &[usize]) {
    for (value, &position) in target.iter_mut().zip(positions) {
        *value = source[position];
    }
}

impl<'a> Comparison<'a> {
    pub fn new(control: Rc<ControlLoop>, oracle: Oracle<'a>) -> Self {
        Self {
            expected: vec![0.0; control.actuators.len()],
            control,
            oracle: Rc::new(RefCell::new(oracle)),
            found: ReferenceReport {
                steps: 0,
                mismatches: 0,
                first_mismatch: None,
                largest_error: None,
            },
        }
    }

    /// Takes a step that is not judged, so that a controller's state keeps up with the firmware's.
    pub fn follow(&mut self, time: f64, sensors: &[f64]) {
        if let Oracle::Model(model) = &mut *self.oracle.borrow_mut() {
            model.step(time, sensors, &mut self.expected);
        }
    }

    pub fn compare(&mut self, step: &Step) -> Result<()> {
        match &mut *self.oracle.borrow_mut() {
            Oracle::Model(model) => model.step(step.time, step.sensors, &mut self.expected),
            Oracle::Recording(recording) => {
                recording.seek(step.number)?;
                recording.read_step(&mut self.expected)?;
            }
        }
        let found = &mut self.found;
        let reference = self
            .control
            .reference
            .as_ref()
            .expect("the loop is compared");
        let mut all_match = true;
        for (slot, (&expected, &actual)) in self.expected.iter().zip(step.actuators).enumerate() {
            let error = (actual - expected).abs();
            let describe = |mut signal: String| {
                signal.clone_from(&self.control.actuators[slot].name);
                Mismatch {
                    step: step.number,
                    signal,
                    expected,
                    actual,
                    error,
                }
            };
            let allowed = reference.tolerance + reference.relative_tolerance * expected.abs();
            if !(expected.is_finite() && error <= allowed) {
                all_match = false;
                (found.first_mismatch).get_or_insert_with(|| describe(String::new()));
            }
            // In the total order, NaN is larger than any number.
            let largest = found.largest_error.as_ref().map_or(0.0, |it| it.error);
            if error.total_cmp(&largest).is_gt() {
                let reused = found.largest_error.take().map(|it| it.signal);
                found.largest_error = Some(describe(reused.unwrap_or_default()));
            }
        }
        found.steps += 1;
        found.mismatches += u64::from(!all_match);
        Ok(())
    }

    /// What the latest step was compared with, and the mismatches so far.
    pub fn latest(&self) -> (&[f64], u64) {
        (&self.expected, self.found.mismatches)
    }

    pub fn report(&self) -> ReferenceReport {
        self.found.clone()
    }

    /// Copies the reference controller, if there is one. A recording needs no copy, since it seeks.
    pub fn save_controller(&self) -> Result<Option<Box<dyn Controller>>> {
        let Oracle::Model(model) = &*self.oracle.borrow() else {
            return Ok(None);
        };
        model.controller.duplicate().map(Some).ok_or_else(|| {
            Error::bad_input(format_args!(
                "cannot take a snapshot: the reference controller of loop `{}` cannot be copied",
                self.control.name
            ))
        })
    }

    pub fn restore_controller(&self, saved: &dyn Controller) {
        if let Oracle::Model(model) = &mut *self.oracle.borrow_mut() {
            model.controller = saved.duplicate().expect("it has been copied before");
        }
    }
}
