//! The plant within its experiment. To control loops, the whole is just another plant.

mod setup;

use std::any::Any;
use std::rc::Rc;
use std::sync::Arc;

use vpil_base::error::{Error, FailureKind, Result};
use vpil_base::words::suggest;
use vpil_plant::{InvalidParameter, Plant, PlantError};
use vpil_results::{Finding, Report, Verdict};
use vpil_scenario::signals::{Change, Command, Experiment, Write};
use vpil_scenario::time::has_come;

use super::assembly::{Assembly, position};
use super::assertion::Judge;
use super::findings;
use super::sensor::Sensor;

/// A plant that takes only held inputs gets a ramp, or a sine's period, in at least so many stairs.
const STAIRS: f64 = 64.0;

/// A plant with its stimuli, sensor models and assertions.
///
/// Its outputs are the plant's, then the stimulated signals, then the sensors that have a model.
#[derive(Clone)]
pub struct Harness<'a> {
    experiment: Arc<Experiment>,
    assembly: Assembly<'a>,
    /// The plant's outputs and then the drives, and their true values when last observed.
    signals: Vec<String>,
    values: Vec<f64>,
    outputs: Vec<String>,
    /// The signal behind each output that is not a sensor's.
    shown: Vec<usize>,
    /// Each sensor model, with the signal that it measures, and its latest reading.
    sensors: Vec<(Sensor, usize, f64)>,
    /// Each assertion, with the signal that it judges, and any that it subtracts.
    assertions: Vec<(Judge, usize, Option<usize>)>,
    /// How many of the experiment's parameter changes have been made.
    changes_made: usize,
    /// Whether signals are observed at the start of every interval, and not only when read.
    is_watched: bool,
    /// The time and the inputs of the latest observation.
    observed: (f64, Vec<f64>),
    /// Whether any of the plant's outputs has been seen to change.
    has_moved: bool,
    now: f64,
    /// The next instant at which a stimulus, a change or an assertion needs a stop, until it comes.
    planned_stop: f64,
    /// The drive behind each input of the assembled plant.
    routes: Vec<usize>,
    /// Buffers for the drives, and for the assembled plant's inputs and outputs.
    drives: Vec<f64>,
    applied: Vec<f64>,
    raw: Vec<f64>,
    /// A change that the plant turned down. That is bad input, not a failure of the plant.
    refusal: Option<Error>,
}

impl Harness<'_> {
    /// The names of the plant's outputs, its inputs and the other stimulated signals.
    pub fn signals(&self) -> &[String] {
        &self.signals
    }

    /// How many of the [`signals`](Self::signals) are the plant's own outputs.
    pub fn plant_outputs(&self) -> usize {
        self.assembly.outputs.len()
    }

    /// Finds the input that a `[[write]]` names.
    pub fn written_input(&self, write: &Write) -> Result<usize> {
        let name = &write.keys.signal;
        position(self.inputs(), name).ok_or_else(|| {
            let hint = suggest(name, self.inputs().iter().chain(&self.experiment.variables));
            let cause = format!(
                "`{name}` is neither one of the `[variables]` nor an input of the plant; {hint}"
            );
            write.table.error_at(&["signal"], cause)
        })
    }

    /// The true value of each of the [`signals`](Self::signals) at the latest `read`.
    pub fn values(&self) -> &[f64] {
        &self.values
    }

    /// Whether a stimulus or the continuous law drives the signal of that name.
    pub fn is_driven(&self, name: &str) -> bool {
        let stimulated = self.assembly.sources.iter().map(|source| source.drive);
        let mut drives = stimulated.chain(self.assembly.controlled.iter().map(|&(drive, _)| drive));
        drives.any(|drive| self.assembly.drives[drive] == name)
    }

    /// Terminates the plant, adds the assertions' judgement and the solver's work to `report`, and
    /// returns the checks' findings, with their plant times.
    ///
    /// # Errors
    ///
    /// If the plant turned down a change, which ended the run.
    pub fn finish(&mut self, report: &mut Report) -> Result<Vec<Finding>> {
        if let Some(error) = self.refusal.take() {
            return Err(error);
        }
        if report.verdict != Verdict::Error
            && let Err(cause) = self.assembly.plant.borrow_mut().terminate()
        {
            let error = Error::new(
                FailureKind::Plant,
                format_args!("plant failure at the end: {cause}"),
            );
            report.set_error((&error).into());
        }
        report.solver = self.assembly.plant.borrow().statistics().map(Into::into);
        report.notes.extend(self.assembly.plant.borrow().notes());
        let end = self.observed.0.max(0.0);
        // A run ends with its last step, which stands for the period that it begins.
        let periods = self.experiment.loops.iter().filter_map(|it| it.period);
        let reach = end + periods.max().unwrap_or_default().seconds();
        for (assertion, ..) in &self.assertions {
            assertion.finish(end, reach, report);
        }
        let of_model = self.assembly.plant.borrow().findings();
        let mut found: Vec<_> = of_model.into_iter().map(findings::of_model).collect();
        if report.verdict != Verdict::Error {
            found.extend(findings::unreached(&self.experiment, end));
            let can_move = end > 0.0 && !self.assembly.outputs.is_empty();
            found.extend((can_move && !self.has_moved).then(findings::at_rest));
        }
        Ok(found)
    }

    /// The time of the [`values`](Self::values), unless the plant has never been read.
    pub fn observed_at(&self) -> Option<f64> {
        Some(self.observed.0).filter(|time| !time.is_nan())
    }

    /// Whether `other` is a copy of this harness, and so has the same model.
    pub fn shares_model(&self, other: &Self) -> bool {
        Rc::ptr_eq(&self.assembly.plant, &other.assembly.plant)
    }

    /// Saves the model's state, which a clone of the harness does not copy.
    pub fn save_model(&self) -> Result<Box<dyn Any>, PlantError> {
        self.assembly.plant.borrow_mut().snapshot()
    }

    pub fn restore_model(&self, saved: &dyn Any) -> Result<(), PlantError> {
        self.assembly.plant.borrow_mut().restore_snapshot(saved)
    }

    fn changes_ahead(&self) -> &[Change] {
        &self.experiment.changes[self.changes_made..]
    }

    fn make_changes(&mut self) -> Result<(), PlantError> {
        while let Some(change) = self.experiment.changes.get(self.changes_made)
            && has_come(change.keys.at.seconds(), self.now)
        {
            self.changes_made += 1;
            if let Err(error) = make(change, &mut **self.assembly.plant.borrow_mut()) {
                return Err(PlantError::new(self.refusal.insert(error).to_string()));
            }
        }
        Ok(())
    }

    /// The next instant at which something changes, or something must see the signals.
    fn next_stop(&mut self) -> f64 {
        let now = self.now;
        if has_come(self.planned_stop, now) {
            self.planned_stop = self.plan_stop();
        }
        let grid = (self.experiment.interval).filter(|_| self.is_watched);
        let stops = (self.sensors.iter().map(|(it, ..)| it.next_stop(now)))
            .chain(grid.map(|interval| interval.next_multiple(now)));
        vpil_scenario::time::next_of(stops, now).min(self.planned_stop)
    }

    fn plan_stop(&self) -> f64 {
        let (now, assembly) = (self.now, &self.assembly);
        let held = assembly.sources.iter().filter(|source| source.is_held);
        let stairs = held.filter(|it| it.wave.is_stepped() || it.drive < assembly.inputs);
        let stops = (stairs.map(|source| source.wave.next_cut(now, STAIRS)))
            .chain(
                self.changes_ahead()
                    .first()
                    .map(|change| change.keys.at.seconds()),
            )
            .chain(self.assertions.iter().map(|(it, ..)| it.next_stop(now)));
        vpil_scenario::time::next_of(stops, now)
    }

    /// Sets the assembled plant's inputs, with the held stimuli as they are at `time`.
    fn apply(&mut self, inputs: &[f64], time: f64) {
        self.drives[..inputs.len()].copy_from_slice(inputs);
        self.drives[inputs.len()..].fill(0.0);
        for source in self.assembly.sources.iter().filter(|source| source.is_held) {
            self.drives[source.drive] += source.wave.value(time, self.now);
        }
        for (applied, &drive) in self.applied.iter_mut().zip(&self.routes) {
            *applied = self.drives[drive];
        }
    }

    /// Moves the plant on to `end`. The assertions see the peaks on the way, where it can find them.
    fn solve(&mut self, end: f64, inputs: &[f64]) -> Result<(), PlantError> {
        let (assembly, now) = (&self.assembly, self.now);
        let mut plant = assembly.plant.borrow_mut();
        if !self.assertions.iter().any(|(it, ..)| it.is_open(now)) {
            return plant.advance(now, end, &self.applied);
        }
        plant.advance_watched(now, end, &self.applied, &mut |time, raw| {
            let value = |signal| assembly.value(signal, (time, now), inputs, raw);
            for (assertion, signal, minus) in &mut self.assertions {
                assertion.observe_between(time, value(*signal) - minus.map_or(0.0, value));
            }
        })
    }

    /// Shows the present signals to the sensors and the assertions.
    fn observe(&mut self, inputs: &[f64]) -> Result<(), PlantError> {
        let now = self.now;
        self.apply(inputs, now);
        self.assembly
            .plant
            .borrow_mut()
            .read(now, &self.applied, &mut self.raw)?;
        let (outputs, drives) = self.values.split_at_mut(self.assembly.outputs.len());
        let raw = &self.raw[..outputs.len()];
        self.has_moved = self.has_moved || !self.observed.0.is_nan() && outputs != raw;
        outputs.copy_from_slice(raw);
        drives.copy_from_slice(&self.drives);
        for source in self
            .assembly
            .sources
            .iter()
            .filter(|source| !source.is_held)
        {
            drives[source.drive] += source.wave.value(now, now);
        }
        for &(drive, output) in &self.assembly.controlled {
            drives[drive] += self.raw[output];
        }
        if let Some(at) = self.values.iter().position(|value| !value.is_finite()) {
            let role = if at < self.assembly.outputs.len() {
                "output"
            } else {
                "input"
            };
            let (name, value) = (&self.signals[at], self.values[at]);
            return Err(PlantError::new(format!("its {role} `{name}` is {value}")));
        }

        for (sensor, signal, reading) in &mut self.sensors {
            *reading = sensor.measure(now, self.values[*signal]);
        }
        for (assertion, signal, minus) in &mut self.assertions {
            let subtracted = minus.map_or(0.0, |other| self.values[other]);
            assertion.observe(now, self.values[*signal] - subtracted);
        }
        self.observed.0 = now;
        self.observed.1.copy_from_slice(inputs);
        Ok(())
    }
}

impl Plant for Harness<'_> {
    fn inputs(&self) -> &[String] {
        &self.assembly.drives[..self.assembly.inputs]
    }

    fn outputs(&self) -> &[String] {
        &self.outputs
    }

    /// An input that anything drives starts from zero, and not from the plant's own value.
    fn start_inputs(&self) -> Vec<f64> {
        let has_firmware = self.experiment.command == Command::Run;
        let loops = self.experiment.loops.iter();
        let acting = loops.filter(|it| has_firmware || it.controller.is_some());
        let actuators = || acting.clone().flat_map(|it| &it.actuators);
        let is_actuated = |name: &String| actuators().any(|signal| signal.name == *name);
        let mut inputs = vec![0.0; self.assembly.inputs];
        for (&drive, start) in self
            .routes
            .iter()
            .zip(self.assembly.plant.borrow().start_inputs())
        {
            let name = &self.assembly.drives[drive];
            if !self.is_driven(name) && !is_actuated(name) {
                inputs[drive] = start;
            }
        }
        inputs
    }

    fn advance(&mut self, _from: f64, to: f64, inputs: &[f64]) -> Result<(), PlantError> {
        while self.now < to {
            self.make_changes()?;
            let observes =
                self.is_watched && (self.observed.0 != self.now || self.observed.1 != inputs);
            if observes {
                self.observe(inputs)?;
            }
            let stop = self.next_stop();
            let end = if has_come(to, stop) { to } else { stop };
            if !(observes && self.assembly.sources.iter().all(|it| it.wave.is_stepped())) {
                // The value in the middle of a stair has the same integral as a slope.
                self.apply(inputs, self.now.midpoint(end));
            }
            self.solve(end, inputs)?;
            self.now = end;
        }
        Ok(())
    }

    fn read(&mut self, _time: f64, inputs: &[f64], outputs: &mut [f64]) -> Result<(), PlantError> {
        self.make_changes()?;
        self.observe(inputs)?;
        let signals = self.shown.iter().map(|&signal| self.values[signal]);
        let readings = self.sensors.iter().map(|&(.., reading)| reading);
        for (output, value) in outputs.iter_mut().zip(signals.chain(readings)) {
            *output = value;
        }
        Ok(())
    }
}

fn make(change: &Change, plant: &mut dyn Plant) -> Result<()> {
    let name = &change.keys.parameter;
    let refusal = |InvalidParameter { cause, .. }| {
        change
            .table
            .error_at(&["parameter"], format!("`{name}`: {cause}"))
    };
    plant
        .set_parameter(name, change.keys.value)
        .map_err(refusal)
}
