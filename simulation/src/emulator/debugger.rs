//! What a debugger needs of a run, and what the run needs of it.

use vpil_base::error::Result;
use vpil_platform::{Cycle, Machine, Stop};

/// Runs the machine in place of the emulator, so that it can halt it anywhere.
pub trait Debugger {
    /// Names the values in [`Status::signals`].
    fn name_signals(&self, signals: Vec<String>);

    /// Tells the debugger how the loops and the plant stand now.
    fn observe(&self, machine: &mut Machine, status: Status);

    /// Does the work of [`Machine::run_until`]. An error ends the run at once.
    fn run_until(&self, machine: &mut Machine, cycle: Cycle) -> Result<Stop>;

    /// Lists what a reader of the result must know.
    fn notes(&self) -> Vec<String>;
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct LoopStatus {
    /// How many steps have ended, which is also the number of the next or running one.
    pub done: u64,
    /// The running step's release, and the last cycle at which it would end on time.
    pub running: Option<(Cycle, Cycle)>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Status {
    pub loops: Vec<LoopStatus>,
    /// How far the plant has been solved.
    pub plant_seconds: f64,
    pub signals: Vec<f64>,
}
