//! The way in which a debugger takes control of the machine.

use vpil_base::error::{Error, Result};
use vpil_platform::{Cycle, Machine, Stop};

/// Runs the machine in place of the emulator, so that it can halt it anywhere. To know of the loops
/// and the plant, a debugger must also be an [`Observer`](crate::Observer).
pub trait Debugger {
    /// Does the work of [`Machine::run_until`]. An error ends the run at once.
    fn run_until(&self, machine: &mut Machine, cycle: Cycle) -> Result<Stop>;

    /// Halts at a deadlock. Returns whether the user has changed the machine, so that it may go on.
    fn revives(&self, machine: &mut Machine, deadlock: &Error) -> Result<bool>;

    /// Lists what a reader of the result must know.
    fn notes(&self) -> Vec<String>;
}
