//! A run that a program drives step by step.

use std::collections::BTreeMap;
use std::fmt;

use vpil_analysis::explain::Explainer;
use vpil_base::error::Error;
use vpil_simulation::Options;

use super::models::Supplied;
use super::{Plant, Report, Scenario};

/// A run of a [`Scenario`] that can be paused, inspected, changed and taken back.
///
/// Pausing, reading and taking snapshots change no result: [`finish`](Self::finish) gives the report
/// that a [`Run`](crate::Run) gives. Times are seconds of plant time, which begins when the firmware
/// starts its loops. Reading or writing before then first runs the firmware up to that point, since
/// its start-up code initialises the variables. What the firmware prints is discarded.
///
/// ```
/// use vpil::{Scenario, Simulation, Verdict};
///
/// let scenario = Scenario::load_with("examples/ignition/scenario.toml", ["loop.main.steps=400"])?;
/// let mut simulation = Simulation::new(&scenario)?;
///
/// simulation.run_until(0.5e-3)?;
/// let saved = simulation.snapshot()?;
/// simulation.run_for(1e-3)?;
/// let later = simulation.signals()?;
///
/// simulation.restore(&saved)?;
/// assert_eq!(simulation.time(), 0.5e-3);
/// simulation.run_for(1e-3)?;
/// assert_eq!(simulation.signals()?, later);
/// assert_eq!(simulation.finish()?.verdict, Verdict::Pass);
/// # Ok::<(), vpil::Error>(())
/// ```
pub struct Simulation(vpil_simulation::Simulation<'static>);

/// A moment of one [`Simulation`], to which that can return any number of times.
pub struct Snapshot(vpil_simulation::Snapshot<'static>);

/// The true values of the plant's outputs, its inputs and the stimuli, at one instant.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Signals {
    /// The instant, in seconds.
    pub time: f64,
    /// The value of each signal, by name.
    pub values: BTreeMap<String, f64>,
}

impl Simulation {
    /// Builds the scenario's plant and its platform, which is then at reset.
    ///
    /// # Errors
    ///
    /// Bad input, such as a signal that the plant lacks.
    pub fn new(scenario: &Scenario) -> Result<Self, Error> {
        Self::build(scenario, Options::default())
    }

    /// Like [`new`](Self::new), with `plant` in place of any `[plant]` table. Such a simulation
    /// cannot take snapshots.
    pub fn with_plant(scenario: &Scenario, plant: impl Plant + 'static) -> Result<Self, Error> {
        let options = Options {
            plant: Some(Box::new(Supplied::plant(Box::new(plant))?)),
            ..Options::default()
        };
        Self::build(scenario, options)
    }

    fn build(Scenario(scenario): &Scenario, mut options: Options<'static>) -> Result<Self, Error> {
        options.observe(Explainer::new(scenario, Default::default()));
        vpil_simulation::Simulation::new(scenario.clone(), options).map(Self)
    }

    /// Runs to the first cycle at or after the time `seconds`, and makes the releases that are due
    /// there. It returns sooner if the run [ends](Self::has_ended), and at once if that time has passed.
    ///
    /// # Errors
    ///
    /// A time that is negative or not finite, or whatever has stopped the run, such as a fault.
    /// [`finish`](Self::finish) then still reports the steps so far.
    pub fn run_until(&mut self, seconds: f64) -> Result<(), Error> {
        self.0.run_until(seconds)
    }

    /// Runs until `seconds` after the latest time that was asked for, so that rounding does not add up.
    pub fn run_for(&mut self, seconds: f64) -> Result<(), Error> {
        self.0.run_for(seconds)
    }

    /// The present time, in seconds.
    pub fn time(&self) -> f64 {
        self.0.time()
    }

    /// Whether every loop has done its steps, or something has stopped the run.
    pub fn has_ended(&self) -> bool {
        self.0.has_ended()
    }

    /// Reads the signals at the present time.
    ///
    /// A plant that cannot take snapshots is not advanced for this, nor is any after the run has
    /// failed. The signals are then those of the latest sample, whose instant is [`Signals::time`].
    pub fn signals(&mut self) -> Result<Signals, Error> {
        let vpil_simulation::Signals { time, values } = self.0.signals()?;
        Ok(Signals { time, values })
    }

    /// Gives an input of the plant a value from now on, until an actuator or a pin writes that input.
    /// Stimuli are added to the value.
    pub fn set_signal(&mut self, name: &str, value: f64) -> Result<(), Error> {
        self.0.set_signal(name, value)
    }

    /// Reads a variable of the firmware. Its name is spelt as a scenario's `symbol` is, such as
    /// `gain` or `inputs.phase[2]`.
    pub fn variable(&mut self, name: &str) -> Result<f64, Error> {
        self.0.variable(name)
    }

    /// Writes a variable of the firmware in no simulated time, rounding `value` to its type.
    ///
    /// # Errors
    ///
    /// The variable is unknown or constant, its type cannot hold the value, or the run has ended.
    pub fn set_variable(&mut self, name: &str, value: f64) -> Result<(), Error> {
        self.0.set_variable(name, value)
    }

    /// Saves the present moment.
    ///
    /// # Errors
    ///
    /// The run has failed, or its plant cannot save its state. Built-in plants can, and so can an FMU
    /// that declares `canGetAndSetFMUState`, once it has been started. The run is unharmed.
    pub fn snapshot(&mut self) -> Result<Snapshot, Error> {
        self.0.snapshot().map(Snapshot)
    }

    /// Returns to an earlier or a later moment of this simulation, even after the run has ended.
    pub fn restore(&mut self, snapshot: &Snapshot) -> Result<(), Error> {
        self.0.restore(&snapshot.0)
    }

    /// Runs to the end and reports on the whole run, as [`Run::run`](crate::Run::run) does.
    pub fn finish(self) -> Result<Report, Error> {
        let scenario = self.0.scenario().clone();
        Ok(Report::new(self.0.finish()?, &scenario.platform.name))
    }
}

impl fmt::Debug for Simulation {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let mut fields = formatter.debug_struct("Simulation");
        fields.field("time", &self.time()).finish_non_exhaustive()
    }
}

impl fmt::Debug for Snapshot {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.debug_struct("Snapshot").finish_non_exhaustive()
    }
}
