//! Equations in continuous time, with modes that change at events.

use dyn_clone::DynClone;

use crate::{InvalidParameter, Plant, PlantError};

/// The names and sizes of a [`System`].
#[derive(Clone, Debug, Default)]
pub struct Layout {
    /// The names of the inputs.
    pub inputs: Vec<String>,
    /// The names of the outputs.
    pub outputs: Vec<String>,
    /// The positions of the outputs that may change at once with an input.
    pub direct: Vec<usize>,
    /// The name of each state, for errors, and its value at time zero.
    pub states: Vec<(String, f64)>,
    /// What each guard watches, for errors.
    pub guards: Vec<String>,
}

/// Where a [`System`] is evaluated.
#[derive(Clone, Copy, Debug)]
pub struct Point<'a> {
    /// The time in seconds.
    pub time: f64,
    /// The states, in the order of [`Layout::states`].
    pub state: &'a [f64],
    /// The inputs, in the order of [`Layout::inputs`].
    pub inputs: &'a [f64],
}

/// An instant at which a [`System`] may change its mode and its state.
#[derive(Debug)]
pub struct Event<'a> {
    /// The time in seconds.
    pub time: f64,
    /// The states, in the order of [`Layout::states`].
    pub state: &'a mut [f64],
    /// The inputs, in the order of [`Layout::inputs`].
    pub inputs: &'a [f64],
}

/// A plant, a continuous controller or a stimulus, as equations that [`Solved`](crate::Solved) integrates.
///
/// Within a mode the rates are continuous, also a little beyond the mode's end. A mode lasts while
/// no guard is negative and its next stop has not come. The solver evaluates trial points in any
/// order, so only [`settle`](Self::settle) and [`cross`](Self::cross) may change the mode.
/// A system must be `Clone`, which is how a snapshot saves it.
pub trait System: DynClone {
    /// Only the guards may ever change, and only in [`retune`](Self::retune).
    fn layout(&self) -> &Layout;

    /// Writes every output.
    fn observe(&mut self, at: Point, outputs: &mut [f64]);

    /// Writes the rate of every state and the value of every guard, if it has any.
    fn evaluate(&mut self, _at: Point, _rates: &mut [f64], _guards: &mut [f64]) {}

    /// Whether, under constant inputs, the rates are a constant matrix times the state plus a
    /// constant, with no guards or stops. Recurring intervals are then solved exactly, and faster.
    fn is_linear(&self) -> bool {
        false
    }

    /// The next time at which the mode is known to change. No step passes it.
    fn next_stop(&self) -> f64 {
        f64::INFINITY
    }

    /// Brings the mode up to date with the time and the inputs.
    ///
    /// It is called at the start, at each stop (never early), after each crossing and whenever
    /// inputs or parameters have jumped, perhaps several times at one instant.
    fn settle(&mut self, _event: Event) -> Result<(), PlantError> {
        Ok(())
    }

    /// Leaves the mode whose `guard` is negative. The latest evaluation was at this very point.
    fn cross(&mut self, _guard: usize, _event: Event) -> Result<(), PlantError> {
        Ok(())
    }

    /// As [`Plant::findings`].
    fn findings(&self) -> Vec<crate::PlantFinding> {
        Vec::new()
    }

    /// Changes a parameter, as [`Plant::set_parameter`] does.
    fn retune(
        &mut self,
        name: &str,
        _value: f64,
        _state: &mut [f64],
    ) -> Result<(), InvalidParameter> {
        Err(InvalidParameter::unchangeable(name))
    }
}

dyn_clone::clone_trait_object!(System);

/// A plant whose equations are open, so that its inputs can vary within a step.
pub trait Continuous: Plant {
    /// This plant, not yet advanced, with `law` solved as a part of it.
    ///
    /// Each output of the law drives the plant's input of that name. Each input of the law reads
    /// the plant's output of that name, or else is an input of the result, as are the plant's
    /// other inputs. The result has the outputs of both, and the law's parameters under `law.`.
    fn under(self: Box<Self>, law: Box<dyn System>) -> Result<Box<dyn Continuous>, PlantError>;
}

pub(crate) fn names(names: &[&str]) -> Vec<String> {
    names.iter().map(|&name| name.to_owned()).collect()
}
