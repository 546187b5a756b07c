//! The physical side of the loop.

use std::any::Any;

use crate::{InvalidParameter, PlantError, SolverStatistics};

/// A physical system, with named inputs that actuators drive and named outputs that sensors measure.
///
/// A plant starts at time zero in its initial state. Times are in seconds and never go back. The
/// caller cuts time at every instant where an input changes or an output is wanted, so intervals
/// differ in length, and a plant must not count calls to tell the time. After an error the run
/// ends and the plant is not called again.
///
/// Runs are repeatable only if the plant is: the same calls must give the same values.
pub trait Plant {
    /// The names of the inputs, in the order of every `inputs` slice. They never change.
    fn inputs(&self) -> &[String];

    /// The names of the outputs, in the order of every `outputs` slice. They never change.
    fn outputs(&self) -> &[String];

    /// The value of each input while nothing drives it. By default all are zero.
    fn start_inputs(&self) -> Vec<f64> {
        vec![0.0; self.inputs().len()]
    }

    /// Moves the state on from time `from` to time `to`, with `inputs` held constant throughout.
    ///
    /// `from` is zero in the first call and the previous `to` in every other; `to` is not earlier.
    /// Both are rounded from exact times, so `to - from` wavers in its last digits even at a
    /// fixed rate.
    fn advance(&mut self, from: f64, to: f64, inputs: &[f64]) -> Result<(), PlantError>;

    /// Like [`advance`](Self::advance), but also shows `watcher` the outputs at instants in between
    /// at which one may have a peak. It changes no state. By default there are no such instants.
    fn advance_watched(
        &mut self,
        from: f64,
        to: f64,
        inputs: &[f64],
        _watcher: crate::PeakWatcher,
    ) -> Result<(), PlantError> {
        self.advance(from, to, inputs)
    }

    /// Writes every output for the present state.
    ///
    /// `time` is the `to` of the latest [`advance`](Self::advance), or zero before the first.
    /// `inputs` are the values in force, for outputs that depend on them directly. It may be
    /// called any number of times at one instant, and must not alter the plant's future.
    fn read(&mut self, time: f64, inputs: &[f64], outputs: &mut [f64]) -> Result<(), PlantError>;

    /// Gives a parameter a new value from the present time on. The state carries over.
    ///
    /// `name` is a path with dots, such as `load.inertia` or `a.1.0`. After an error the
    /// parameters are as before. By default none can change.
    fn set_parameter(&mut self, name: &str, _value: f64) -> Result<(), InvalidParameter> {
        Err(InvalidParameter::unchangeable(name))
    }

    /// The work done so far, if vpil's own solver integrates the plant.
    fn statistics(&self) -> Option<SolverStatistics> {
        None
    }

    /// Remarks for the report at the end of a run, such as on what limits its accuracy.
    fn notes(&self) -> Vec<String> {
        Vec::new()
    }

    /// What it has seen so far that would harm the real plant.
    fn findings(&self) -> Vec<crate::PlantFinding> {
        Vec::new()
    }

    /// Ends a run, after which the plant is not advanced or read again. An error fails the run.
    fn terminate(&mut self) -> Result<(), PlantError> {
        Ok(())
    }

    /// Whether [`save`](Self::save) and [`restore`](Self::restore) work. By default they do not.
    fn can_restore(&self) -> bool {
        false
    }

    /// Records the present state, so that coupled plants can repeat a step.
    fn save(&mut self) -> Result<Box<dyn Any>, PlantError> {
        Err(cannot_restore())
    }

    /// Goes back to a state that this plant has saved, and so to the time of it. One state may be
    /// restored many times.
    fn restore(&mut self, _state: &dyn Any) -> Result<(), PlantError> {
        Err(cannot_restore())
    }

    /// Records all that a snapshot of a whole run needs. Beyond the state that [`save`](Self::save)
    /// records, that is the parameters, the statistics, and any cache that affects rounding.
    fn snapshot(&mut self) -> Result<Box<dyn Any>, PlantError> {
        self.save()
    }

    /// Makes the plant exactly what it was at one of its snapshots.
    fn restore_snapshot(&mut self, snapshot: &dyn Any) -> Result<(), PlantError> {
        self.restore(snapshot)
    }
}

pub(crate) fn cannot_restore() -> PlantError {
    PlantError::new("the plant cannot save and restore its state")
}

/// What a plant's `save` put into `state`.
pub(crate) fn saved<T: Any>(state: &dyn Any) -> Result<&T, PlantError> {
    let foreign = || PlantError::new("the state to restore is another plant's");
    state.downcast_ref().ok_or_else(foreign)
}
