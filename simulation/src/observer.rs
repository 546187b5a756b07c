//! How analyses, reports and debuggers watch a simulation, which knows nothing else of them.

use std::any::Any;
use std::borrow::Cow;
use std::cell::RefCell;
use std::rc::Rc;

use vpil_base::error::{Error, Result};
use vpil_platform::{Cycle, Machine};
use vpil_results::{Histogram, Report, Step};
use vpil_scenario::Scenario;

/// Watches a simulation. The methods are listed in the order of their first calls.
///
/// An observer gets the same calls however a run is cut into calls of `run_until`. It may record
/// and instrument the machine, but must change nothing that the firmware could notice. An error
/// ends the run.
pub trait Observer {
    /// Prepares for the run. The machine is at reset.
    fn start(
        &mut self,
        _scenario: &Scenario,
        _machine: &mut Machine,
        _status: &dyn Status,
    ) -> Result<()> {
        Ok(())
    }

    /// Sees the simulation each time that it has handled all events, and the machine is to run on.
    fn before_run(&mut self, _machine: &mut Machine, _status: &dyn Status) {}

    /// Sees the release of a step that will be judged, and the plant's outputs at that instant.
    /// `index` is the loop's position in the scenario.
    fn release(&mut self, _index: usize, _cycle: Cycle, _outputs: &[f64]) {}

    /// Sees the end of such a step.
    fn step(&mut self, _ended: &EndedStep) -> Result<()> {
        Ok(())
    }

    /// Sees a row of the recording: the values of [`Status::recorded_signals`] at the plant time
    /// `seconds`, which the machine has reached at `cycle`.
    fn record(&mut self, _seconds: f64, _cycle: Cycle, _values: &[f64]) -> Result<()> {
        Ok(())
    }

    /// Adds measurements of the machine to a result that has nothing on the loops or the plant yet.
    fn measure(&mut self, _machine: &mut Machine, _report: &mut Report) {}

    /// Completes the observer's work, and may add to the result. The last observer gets to own the
    /// machine, which saves a copy of it.
    fn finish(
        self: Box<Self>,
        _machine: Cow<Machine>,
        _status: &dyn Status,
        _report: &mut Report,
    ) -> Result<()> {
        Ok(())
    }

    /// Saves the observer's state. By default it refuses, as one must whose output cannot be undone.
    fn snapshot(&self) -> Result<Box<dyn Any>> {
        Err(Error::bad_input(
            "cannot take a snapshot of a run that is being recorded, profiled or debugged",
        ))
    }

    /// Returns to a state that its [`snapshot`](Self::snapshot) has saved.
    fn restore(&mut self, _saved: &dyn Any) {}
}

/// A simulation's observers. Copies of its state share them, and snapshots save them on their own.
pub(crate) type Observers<'a> = Rc<RefCell<Vec<Box<dyn Observer + 'a>>>>;

/// The present state of the loops and the plant. Asking for it does not call the plant.
pub trait Status {
    /// The state of each loop, in the scenario's order.
    fn loops(&self) -> Vec<LoopStatus<'_>>;

    /// How far the plant has been solved.
    fn plant_seconds(&self) -> f64;

    /// The names of the plant's inputs, and of its outputs.
    fn signal_names(&self) -> [&[String]; 2];

    /// The names of the recording's columns, if the run has a recording.
    fn recorded_signals(&self) -> Option<&[String]>;

    /// The inputs in force, followed by the outputs as last sampled.
    fn signals(&self) -> Vec<f64>;
}

/// The present state of one loop.
pub struct LoopStatus<'a> {
    /// The cycles of the steps that have ended. Their count is the number of the next or running one.
    pub durations: &'a Histogram,
    /// Whether the loop has done its steps, so that further ones are not judged.
    pub is_done: bool,
    /// The running step's release, and the last cycle at which it would end on time.
    pub running: Option<(Cycle, Cycle)>,
    /// The exception that releases the loop, if one does.
    pub exception: Option<u16>,
}

/// A step that has ended and been judged.
pub struct EndedStep<'a> {
    /// The loop's position in the scenario.
    pub index: usize,
    pub step: Step<'a>,
    /// The cycle at whose start the step ended.
    pub end: Cycle,
    /// The releases that the loop has skipped so far.
    pub skipped: u64,
    /// If the loop has a reference: its values for this step, and the mismatches so far.
    pub compared: Option<(&'a [f64], u64)>,
}
