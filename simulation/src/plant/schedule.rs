//! The plant's time, its inputs, and the changes to them that lie ahead.

use std::collections::VecDeque;
use std::fmt::Display;

use vpil_base::error::{Error, FailureKind, Result};
use vpil_plant::Plant;
use vpil_scenario::time::{Ticks, Timebase};

use super::Harness;

/// A plant that moves on only when an input changes or its outputs are wanted.
#[derive(Clone)]
pub(crate) struct ScheduledPlant<'a> {
    pub harness: Harness<'a>,
    timebase: Timebase,
    time: Ticks,
    inputs: Vec<f64>,
    outputs: Vec<f64>,
    /// The changes that lie ahead, in order of time. There is at most one for each input and time.
    changes: VecDeque<Change>,
}

#[derive(Clone, Copy)]
struct Change {
    time: Ticks,
    input: usize,
    value: f64,
}

impl<'a> ScheduledPlant<'a> {
    pub fn new(harness: Harness<'a>, timebase: Timebase) -> Self {
        Self {
            inputs: harness.start_inputs(),
            outputs: vec![0.0; harness.outputs().len()],
            harness,
            timebase,
            time: 0,
            changes: VecDeque::new(),
        }
    }

    pub fn time(&self) -> Ticks {
        self.time
    }

    /// Goes over to a timebase in which a tick of the old one has `factor` ticks.
    pub fn refine(&mut self, timebase: Timebase, factor: Ticks) {
        (self.timebase, self.time) = (timebase, self.time * factor);
        self.changes
            .iter_mut()
            .for_each(|change| change.time *= factor);
    }

    /// The inputs in force, and the outputs as last sampled. The plant is not asked.
    pub fn signals(&self) -> Vec<f64> {
        [&self.inputs[..], &self.outputs].concat()
    }

    /// The outputs as last sampled.
    pub fn outputs(&self) -> &[f64] {
        &self.outputs
    }

    /// Gives an input a value from `time` on, which must not be in the plant's past.
    pub fn schedule(&mut self, time: Ticks, input: usize, value: f64) {
        let end = self.changes.partition_point(|other| other.time <= time);
        let earlier = self.changes.range_mut(..end).rev();
        let mut together = earlier.take_while(|other| other.time == time);
        match together.find(|other| other.input == input) {
            Some(superseded) => superseded.value = value,
            None => self.changes.insert(end, Change { time, input, value }),
        }
    }

    /// Makes the changes that are due by `time`. None that is scheduled later may be earlier.
    pub fn apply_changes(&mut self, time: Ticks) -> Result<()> {
        while let Some(change) = self.changes.pop_front_if(|change| change.time <= time) {
            self.advance(change.time)?;
            self.inputs[change.input] = change.value;
        }
        Ok(())
    }

    /// Reads the outputs at `time`, after any change at that very instant. All are finite.
    pub fn sample(&mut self, time: Ticks) -> Result<&[f64]> {
        self.apply_changes(time)?;
        self.advance(time)?;
        let seconds = self.timebase.seconds(time);
        let read = self.harness.read(seconds, &self.inputs, &mut self.outputs);
        read.map_err(|error| failure(seconds, error))?;
        let mut outputs = self.harness.outputs().iter().zip(&self.outputs);
        match outputs.find(|(_, value)| !value.is_finite()) {
            Some((name, value)) => Err(failure(seconds, format!("its output `{name}` is {value}"))),
            None => Ok(&self.outputs),
        }
    }

    fn advance(&mut self, time: Ticks) -> Result<()> {
        debug_assert!(time >= self.time, "plant time never goes back");
        if time > self.time {
            let [from, to] = [self.time, time].map(|time| self.timebase.seconds(time));
            self.time = time;
            let advanced = self.harness.advance(from, to, &self.inputs);
            advanced.map_err(|error| failure(to, error))?;
        }
        Ok(())
    }
}

fn failure(seconds: f64, cause: impl Display) -> Error {
    let message = format!("plant failure by {seconds} s: {cause}");
    Error::new(FailureKind::Plant, message)
}
