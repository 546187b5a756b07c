//! Builds a harness, and finds the signals that its sensor models and assertions name.

use std::sync::Arc;

use vpil_base::error::Result;
use vpil_base::words::suggest;
use vpil_plant::Plant;
use vpil_scenario::signals::Experiment;

use super::{Harness, make};
use crate::plant::assembly::{Assembly, position};
use crate::plant::assertion::Judge;
use crate::plant::sensor::Sensor;

impl<'a> Harness<'a> {
    /// Wraps the scenario's own plant, unless one is `supplied`.
    pub fn new(
        experiment: &Arc<Experiment>,
        supplied: Option<Box<dyn Plant + 'a>>,
    ) -> Result<Self> {
        let assembly = Assembly::new(experiment, supplied)?;
        if assembly.is_open && !experiment.changes.is_empty() {
            // Such a plant is cheap to build, so a mistake is found before the run.
            let trial = Assembly::new(experiment, None)?;
            (experiment.changes.iter())
                .try_for_each(|change| make(change, &mut **trial.plant.borrow_mut()))?;
        }
        let signals = [&assembly.outputs[..], &assembly.drives].concat();
        let first_drive = assembly.outputs.len();
        let mut shown: Vec<_> = (0..first_drive).collect();
        shown.extend(assembly.sources.iter().map(|it| first_drive + it.drive));
        shown.sort_unstable();
        shown.dedup();
        let route = |name: &String| position(&assembly.drives, name).expect("all were checked");
        let routes: Vec<_> = match assembly.is_open {
            true => assembly.plant.borrow().inputs().iter().map(route).collect(),
            false => (0..assembly.inputs).collect(),
        };
        let raw_outputs = assembly.plant.borrow().outputs().len();
        let mut harness = Self {
            experiment: experiment.clone(),
            values: vec![0.0; signals.len()],
            outputs: shown.iter().map(|&at| signals[at].clone()).collect(),
            signals,
            shown,
            sensors: Vec::new(),
            assertions: Vec::new(),
            changes_made: 0,
            is_watched: false,
            observed: (f64::NAN, vec![0.0; assembly.inputs]),
            has_moved: false,
            now: 0.0,
            planned_stop: 0.0,
            drives: vec![0.0; assembly.drives.len()],
            applied: vec![0.0; routes.len()],
            raw: vec![0.0; raw_outputs],
            routes,
            assembly,
            refusal: None,
        };
        harness.attach_sensors()?;
        harness.attach_assertions()?;
        Ok(harness)
    }

    fn attach_sensors(&mut self) -> Result<()> {
        if self.experiment.law().is_some() {
            return Ok(());
        }
        for sampling in &self.experiment.loops {
            let slots = sampling.sensors.iter().enumerate();
            for (slot, keys) in slots.filter(|(_, keys)| keys.is_modelled()) {
                let (name, known) = (&keys.name, &self.outputs[..self.shown.len()]);
                let Some(output) = position(known, name) else {
                    let cause =
                        format!("the plant has no output `{name}`; {}", suggest(name, known));
                    return Err((sampling.table).error_at(&["sensors", &slot.to_string()], cause));
                };
                let sensor = Sensor::new(sampling, slot)?;
                self.is_watched |= sensor.has_memory();
                self.sensors.push((sensor, self.shown[output], 0.0));
                self.outputs.push(keys.source(&sampling.name, slot));
            }
        }
        Ok(())
    }

    fn attach_assertions(&mut self) -> Result<()> {
        let assertions = self.experiment.assertions.iter();
        for assertion in assertions.filter(|it| !self.experiment.is_on_firmware(it)) {
            self.is_watched = true;
            let find = |key, name: &String| {
                position(&self.signals, name).ok_or_else(|| {
                    let hint = suggest(name, self.signals.iter().chain(&self.experiment.variables));
                    let cause = format!("there is no signal `{name}`; {hint}");
                    assertion.table.error_at(&[key], cause)
                })
            };
            let signal = find("signal", &assertion.keys.signal)?;
            let minus = assertion.keys.minus.as_ref().map(|it| find("minus", it));
            (self.assertions).push((Judge::new(assertion), signal, minus.transpose()?));
        }
        Ok(())
    }
}
