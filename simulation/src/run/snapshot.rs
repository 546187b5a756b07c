//! Saves a simulation, and returns to it.
//!
//! The state and the machine are plain data, and are cloned. The plant's model, the reference
//! controllers and the observers may be foreign code, so each is asked to save itself, and may refuse.

use std::any::Any;

use vpil_base::error::{Error, FailureKind, Result};
use vpil_plant::Controller;

use super::Simulation;
use super::state::State;
use crate::emulator::EmulatorSnapshot;

/// A moment of one [`Simulation`], to which that can return any number of times.
pub struct Snapshot<'a> {
    plant: Box<dyn Any>,
    /// A copy of each comparison's controller, if it has one.
    controllers: Vec<Option<Box<dyn Controller>>>,
    observers: Vec<Box<dyn Any>>,
    emulator: EmulatorSnapshot,
    state: State<'a>,
}

impl<'a> Simulation<'a> {
    /// Saves the present moment, which changes no result.
    ///
    /// # Errors
    ///
    /// If the run has failed, or if a part of it cannot be saved. The run is unharmed.
    pub fn snapshot(&mut self) -> Result<Snapshot<'a>> {
        let refusal = |cause: &dyn std::fmt::Display| {
            Error::bad_input(format_args!("cannot take a snapshot: {cause}"))
        };
        if let Some(Err(_)) = self.state.end {
            return Err(refusal(&"the run has failed"));
        }
        let loops = &self.state.loops;
        let comparisons = loops.comparisons.iter().flatten();
        let observers = loops.observers.borrow();
        Ok(Snapshot {
            plant: (loops.plant.harness.save_model()).map_err(|cause| refusal(&cause))?,
            controllers: comparisons
                .map(|it| it.save_controller())
                .collect::<Result<_>>()?,
            observers: observers
                .iter()
                .map(|it| it.snapshot())
                .collect::<Result<_>>()?,
            emulator: self.emulator.snapshot().map_err(|cause| refusal(&cause))?,
            state: self.state.clone(),
        })
    }

    /// Returns to a moment of this simulation, even after the run has ended or failed. What the
    /// firmware has printed stays printed.
    ///
    /// # Errors
    ///
    /// If the snapshot is another simulation's, or if the plant fails, which ends the run.
    pub fn restore(&mut self, snapshot: &Snapshot<'a>) -> Result<()> {
        let loops = &snapshot.state.loops;
        let harness = &self.state.loops.plant.harness;
        if !harness.shares_model(&loops.plant.harness) {
            return Err(Error::bad_input("the snapshot is of another simulation"));
        }
        if let Err(cause) = harness.restore_model(&*snapshot.plant) {
            let message = format!("plant failure in restoring a snapshot: {cause}");
            let error = Error::new(FailureKind::Plant, message);
            self.state.end = Some(Err(error.clone()));
            return Err(error);
        }
        let comparisons = loops.comparisons.iter().flatten();
        for (comparison, saved) in comparisons.zip(&snapshot.controllers) {
            saved
                .iter()
                .for_each(|it| comparison.restore_controller(&**it));
        }
        for (observer, saved) in loops
            .observers
            .borrow_mut()
            .iter_mut()
            .zip(&snapshot.observers)
        {
            observer.restore(&**saved);
        }
        self.emulator.restore(&snapshot.emulator);
        self.state = snapshot.state.clone();
        Ok(())
    }
}
