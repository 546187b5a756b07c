//! The way in which a debugger takes control of the machine.

use std::collections::BTreeSet;
use std::sync::Arc;

use vpil_base::error::{Error, Result};
use vpil_firmware::rtos::Kernel;
use vpil_platform::{Cycle, Machine, Stop, Tracepoint};

/// The firmware's kernel, and the tracepoints that follow its tasks. They have the debugger's watcher,
/// so a debugger must leave them set, and return their hits.
pub type FollowedKernel<'a> = (&'a Arc<Kernel>, &'a BTreeSet<Tracepoint>);

/// Runs the machine in place of the emulator, so that it can halt it anywhere. To know of the loops
/// and the plant, a debugger must also be an [`Observer`](crate::Observer).
pub trait Debugger {
    /// Does the work of [`Machine::run_until`]. An error ends the run at once.
    fn run_until(
        &self,
        machine: &mut Machine,
        cycle: Cycle,
        kernel: Option<FollowedKernel>,
    ) -> Result<Stop>;

    /// Halts at a deadlock. Returns whether the user has changed the machine, so that it may go on.
    fn revives(&self, machine: &mut Machine, deadlock: &Error) -> Result<bool>;

    /// Lists what a reader of the result must know.
    fn notes(&self) -> Vec<String>;
}
