//! Reads and writes the plant's signals and the firmware's variables while a run is paused.
//!
//! Each of these first runs the firmware's start-up code, if the loops have not begun. That code
//! initialises the variables, and would undo a write.

use std::collections::BTreeMap;

use vpil_base::error::{Error, FailureKind, Result};
use vpil_base::words::suggest;
use vpil_firmware::image::Variable;
use vpil_plant::Plant;
use vpil_scenario::time::Time;

use super::Simulation;
use crate::plant::Harness;
use crate::variables;

/// The true values of the plant's outputs, its inputs and the stimuli, at one instant.
#[derive(Clone, Debug, PartialEq)]
pub struct Signals {
    /// The plant time in seconds.
    pub time: f64,
    pub values: BTreeMap<String, f64>,
}

impl Signals {
    fn of(harness: &Harness) -> Result<Self> {
        let unread =
            || Error::bad_input("the plant has not been sampled yet, so it has no signals");
        let names = harness.signals().iter().cloned();
        Ok(Self {
            time: harness.observed_at().ok_or_else(unread)?,
            values: names.zip(harness.values().iter().copied()).collect(),
        })
    }
}

impl Simulation<'_> {
    /// Reads the signals, which changes no result.
    ///
    /// A further stop would change the solver's steps. So the plant is solved up to the present on
    /// trial, and then restored. If it cannot be restored, or if the run has failed, the signals are
    /// those of the latest sample, and [`Signals::time`] is earlier than the present.
    pub fn signals(&mut self) -> Result<Signals> {
        let has_failed = self.run_to(Time(0)).is_err();
        let harness = &self.state.loops.plant.harness;
        let saved = (!has_failed).then(|| harness.save_model().ok());
        let Some(saved) = saved.flatten() else {
            return Signals::of(harness);
        };
        let signals = self.solve_on_trial();
        if let Err(error) = harness.restore_model(&*saved) {
            let error = Error::new(FailureKind::Plant, format_args!("plant failure: {error}"));
            self.state.end = Some(Err(error.clone()));
            return Err(error);
        }
        signals
    }

    /// Brings a copy of the state up to the present. Only the plant's model is not a copy.
    fn solve_on_trial(&self) -> Result<Signals> {
        let (mut state, mut machine) = (self.state.clone(), self.emulator.machine.clone());
        state.loops.observers = Default::default();
        state.loops.comparisons.fill(None);
        state.collect_events(&mut machine)?;
        state.handle_until(machine.now(), &mut machine)?;
        let present = state.loops.present(machine.now());
        state.loops.plant.sample(present)?;
        Signals::of(&state.loops.plant.harness)
    }

    /// Gives an input of the plant a value from now on, until an actuator or a pin writes that input.
    /// Stimuli are added to the value.
    pub fn set_signal(&mut self, name: &str, value: f64) -> Result<()> {
        let harness = &self.state.loops.plant.harness;
        let inputs = harness.inputs();
        let Some(input) = inputs.iter().position(|input| input == name) else {
            return Err(Error::bad_input(
                match harness.signals().iter().any(|it| it == name) {
                    true => format!("`{name}` is not an input of the plant, so it cannot be set"),
                    false => format!("the plant has no input `{name}`; {}", suggest(name, inputs)),
                },
            ));
        };
        self.prepare_write(name, value)?;
        let present = self.state.loops.present(self.cycles());
        self.state.loops.plant.schedule(present, input, value);
        Ok(())
    }

    /// Reads a variable of the firmware, whose name is spelt as a scenario's `symbol` is.
    pub fn variable(&mut self, name: &str) -> Result<f64> {
        let (variable, core) = self.find_variable(name)?;
        // The variables of firmware that has failed can still be read.
        _ = self.run_to(Time(0));
        variables::load(&variable, &self.emulator.machine, core).map_err(refusal(name))
    }

    /// Writes a variable of the firmware in no simulated time, rounding `value` to its type.
    pub fn set_variable(&mut self, name: &str, value: f64) -> Result<()> {
        let (variable, core) = self.find_variable(name)?;
        if variable.is_constant {
            let cause = "is a constant, so the code need not read it; declare it `volatile`";
            return Err(refusal(name)(cause.into()));
        }
        self.prepare_write(name, value)?;
        let (bits, is_saturated) = variable.encoding.encode(value);
        if is_saturated {
            return Err(refusal(name)(format!(
                "has a type that cannot hold {value:?}"
            )));
        }
        variables::store(&variable, bits, &mut self.emulator.machine, core).map_err(refusal(name))
    }

    fn prepare_write(&mut self, name: &str, value: f64) -> Result<()> {
        if !value.is_finite() {
            return Err(refusal(name)(format!(
                "must be finite, and this is {value}"
            )));
        }
        self.run_to(Time(0))?;
        match self.has_ended() {
            true => Err(refusal(name)(
                "cannot be set, since the run has ended".into(),
            )),
            false => Ok(()),
        }
    }

    /// Looking up a name reads all debug information, so each is looked up only once.
    fn find_variable(&mut self, name: &str) -> Result<(Variable, usize)> {
        if !self.variables.contains_key(name) {
            let found = self.scenario.variable(name).map_err(Error::bad_input)?;
            self.variables.insert(name.to_owned(), found);
        }
        Ok(self.variables[name].clone())
    }
}

fn refusal(name: &str) -> impl Fn(String) -> Error {
    move |cause| Error::bad_input(format_args!("`{name}` {cause}"))
}
