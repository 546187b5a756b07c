//! A loop's reference controller in the place of its firmware. It takes no time.

use vpil_base::error::{Error, FailureKind, Result};
use vpil_base::words::suggest;
use vpil_plant::{Controller, Plant};
use vpil_scenario::models::build_controller;
use vpil_scenario::signals::{Sampling, Signal};
use vpil_scenario::time::Time;

pub(super) struct Reference<'a> {
    sampling: &'a Sampling,
    controller: Box<dyn Controller>,
    period: Time,
    pub next_release: Time,
    /// For each of the controller's inputs, its sensor and the plant's output behind that.
    sensors: Vec<(&'a Signal, usize)>,
    /// For each actuator, the controller's output and the plant's input.
    actuators: Vec<(usize, usize)>,
    sensed: Vec<f64>,
    commanded: Vec<f64>,
}

impl<'a> Reference<'a> {
    /// `None` for a loop that has no controller. If it has actuators, `notes` say so.
    pub fn new(
        sampling: &'a Sampling,
        plant: &dyn Plant,
        notes: &mut Vec<String>,
    ) -> Result<Option<Self>> {
        let (name, table) = (&sampling.name, &sampling.table);
        let Some(wanted) = &sampling.controller else {
            if !sampling.actuators.is_empty() {
                notes.push(format!(
                    "loop `{name}` has no reference controller, so only stimuli drive its actuators"
                ));
            }
            return Ok(None);
        };
        let Some(period) = sampling.period else {
            let cause = "without firmware to pace it, the reference controller needs a period";
            return Err(table.error_at(&["period"], cause));
        };
        let controller = build_controller(table, wanted, &[])?;
        let find = |key: &[&str], what: &str, names: &[String], name: &str| {
            let cause = || format!("{what} `{name}`; {}", suggest(name, names));
            let found = names.iter().position(|other| other == name);
            found.ok_or_else(|| table.error_at(key, cause()))
        };
        let listed: Vec<_> = sampling.sensors.iter().map(|it| it.name.clone()).collect();
        let sensor = |input: &String| {
            let key = ["reference", "controller"];
            let slot = find(&key, "the loop has no sensor", &listed, input)?;
            let (signal, key) = (&sampling.sensors[slot], ["sensors", &slot.to_string()]);
            let source = signal.source(name, slot);
            let output = find(&key, "the plant has no output", plant.outputs(), &source)?;
            Ok((signal, output))
        };
        let actuator = |(slot, Signal { name, .. }): (usize, &Signal)| {
            let key = ["actuators", &slot.to_string()];
            let lacking = "the reference controller has no output";
            let output = find(&key, lacking, controller.outputs(), name)?;
            Ok((
                output,
                find(&key, "the plant has no input", plant.inputs(), name)?,
            ))
        };
        let actuators = sampling.actuators.iter().enumerate().map(actuator);
        Ok(Some(Self {
            sampling,
            period,
            next_release: Time(0),
            sensors: (controller.inputs().iter().map(sensor)).collect::<Result<_>>()?,
            actuators: actuators.collect::<Result<_>>()?,
            sensed: vec![0.0; controller.inputs().len()],
            commanded: vec![0.0; controller.outputs().len()],
            controller,
        }))
    }

    pub fn actuates(&self, name: &str) -> bool {
        self.sampling.actuators.iter().any(|it| it.name == name)
    }

    /// Sets the plant's `inputs` from its `outputs`, as the firmware's registers would show those.
    pub fn step(&mut self, outputs: &[f64], inputs: &mut [f64]) -> Result<()> {
        for (sensed, &(signal, output)) in self.sensed.iter_mut().zip(&self.sensors) {
            let (bits, _) = signal.encode(outputs[output]);
            *sensed = signal.decode(signal.encoding().value(bits));
        }
        let time = self.next_release.seconds();
        (self.controller).step(time, &self.sensed, &mut self.commanded);
        for (&(output, input), signal) in self.actuators.iter().zip(&self.sampling.actuators) {
            let (name, value) = (&signal.name, self.commanded[output]);
            if !value.is_finite() {
                let message = format!("the reference controller's `{name}` is {value} at {time} s");
                return Err(Error::new(FailureKind::Plant, message));
            }
            inputs[input] = value;
        }
        self.next_release = Time(self.next_release.0.saturating_add(self.period.0));
        Ok(())
    }
}
