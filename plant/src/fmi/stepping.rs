//! Initialises an FMU and takes it through its communication steps.

use std::rc::Weak;

use super::native::Stepped;
use super::{Fmu, Phase, Progress};
use crate::PlantError;
use crate::error::expect_finite;
use crate::grid::has_reached;

/// Calls in a row that may bring no progress: events at one instant, or halvings of the step.
const MAX_STALLS: u32 = 100;
/// Calls that one communication step may take.
const MAX_CALLS: u32 = 1_000_000;

/// An FMU's own time may be off by this part of a step through rounding alone.
const TIME_TOLERANCE: f64 = 1e-3;

impl Fmu {
    /// Sets the inputs in initialisation mode.
    pub(super) fn offer(&mut self, inputs: &[f64]) -> Result<(), String> {
        self.hold(inputs);
        if self.progress.phase == Phase::Instantiated {
            let entered = self
                .instance
                .enter_initialisation(self.tolerance, self.grid.stop);
            entered.map_err(|cause| match self.grid.stop {
                None => format!("{cause}; if it needs a stop time, set `stop_time`"),
                Some(_) => cause,
            })?;
            self.progress.phase = Phase::Initialising;
        }
        self.send()
    }

    pub(super) fn initialise(&mut self, inputs: &[f64]) -> Result<(), String> {
        if self.progress.phase == Phase::Stepping {
            return Ok(());
        }
        self.offer(inputs)?;
        self.instance.exit_initialisation()?;
        self.progress.phase = Phase::Stepping;
        self.fetch()
    }

    /// Takes the inputs and the parameters for the step that begins at the FMU's time.
    fn hold(&mut self, inputs: &[f64]) {
        let progress = &mut self.progress;
        inputs.clone_into(&mut progress.inputs);
        for (index, element, value) in progress.changes.drain(..) {
            let start = || self.variables[index].values.clone();
            progress.tuned.entry(index).or_insert_with(start)[element] = value;
            progress.unsent.insert(index);
        }
    }

    /// Sets the parameters and the inputs that have changed.
    fn send(&mut self) -> Result<(), String> {
        while let Some(index) = self.progress.unsent.pop_first() {
            let variable = &self.variables[index];
            let values = self.progress.tuned.get(&index).unwrap_or(&variable.values);
            self.instance.set(variable, values)?;
        }
        let Progress { inputs, sent, .. } = &mut self.progress;
        let mut span = 0..0;
        for variable in self.inputs.variables.iter().map(|&it| &self.variables[it]) {
            span = span.end..span.end + variable.elements();
            if inputs[span.clone()] == sent[span.clone()] {
                continue;
            }
            let convert = |at: usize| {
                let (name, kind, value) = (&self.inputs.names[at], variable.kind, inputs[at]);
                let misfit = || format!("its input {name:?}, of type {kind:?}, cannot be {value}");
                kind.nearest(value).ok_or_else(misfit)
            };
            let values: Vec<_> = span.clone().map(convert).collect::<Result<_, _>>()?;
            let (name, min, max) = (&variable.name, variable.min, variable.max);
            // The limits tell where the model is valid, and an FMU need not check them.
            if values.iter().any(|value| !(min..=max).contains(value)) {
                self.instance.log.warn(format!(
                    "its input {name:?} left the range from {min} to {max} that it declares"
                ));
            }
            self.instance.set(variable, &values)?;
        }
        sent.clone_from(inputs);
        Ok(())
    }

    /// Outputs may be read only before anything is set again, so they are read at once and kept.
    pub(super) fn fetch(&mut self) -> Result<(), String> {
        let mut rest = &mut self.progress.outputs[..];
        for variable in self.outputs.variables.iter().map(|&it| &self.variables[it]) {
            let (values, others) = rest.split_at_mut(variable.elements());
            if self.progress.phase == Phase::Stepping || variable.readable_in_initialisation {
                self.instance.get(variable, values)?;
            } else if variable.values.len() == values.len() {
                values.copy_from_slice(&variable.values);
            }
            rest = others;
        }
        Ok(())
    }

    pub(super) fn deliver(&self, time: f64, outputs: &mut [f64]) -> Result<(), PlantError> {
        outputs.copy_from_slice(&self.progress.outputs);
        expect_finite("output", &self.outputs.names, outputs, time)
    }

    pub(super) fn step_towards(
        &mut self,
        from: f64,
        to: f64,
        inputs: &[f64],
    ) -> Result<(), String> {
        self.initialise(inputs)?;
        let start = self.progress.time;
        if has_reached(start, from) && !has_reached(start, to) {
            self.hold(inputs);
        } else if !has_reached(start, from) && self.progress.differs_from(inputs) {
            let late = &mut self.progress.late.inputs;
            *late = late.max(self.grid.wait(from));
        }
        loop {
            // What has changed within a step of fixed length acts from its end.
            let overdue = self.progress.differs_from(inputs);
            let Some(end) = self.grid.next(self.progress.time, to, overdue) else {
                return Ok(());
            };
            self.step(end)?;
            if self.grid.next(end, to, false).is_none() {
                self.fetch()?;
            }
            if !has_reached(end, to) {
                self.hold(inputs);
            }
        }
    }

    /// Takes one communication step, in as many calls as the FMU needs.
    fn step(&mut self, end: f64) -> Result<(), String> {
        if let Some(cause) = &self.progress.ended {
            return Err(cause.clone());
        }
        if let Some(stop) = self.grid.stop.filter(|&stop| !has_reached(stop, end)) {
            return Err(format!(
                "the simulation goes on past its `stop_time` of {} s",
                stop as f32
            ));
        }
        let instance = self.instance.clone();
        let log = &instance.log;
        log.begin(self.progress.time);
        self.send()?;
        let (mut goal, mut stalls) = (end, 0);
        for _ in 0..MAX_CALLS {
            let time = self.progress.time;
            let length = self.grid.length(time, goal);
            self.progress.longest_step = self.progress.longest_step.max(length);
            let is_final =
                (self.saved_times.iter().filter_map(Weak::upgrade)).all(|it| *it >= time);
            let before = self.saves_each_step.then(|| instance.save()).transpose();
            let before = before
                .map_err(|cause| format!("{cause}; with `retry = false` its state is not saved"))?;
            let reached = match instance.step(time, length, is_final)? {
                Stepped::Complete(own_time) => {
                    let offset = own_time.map_or(0.0, |it| (it - goal).abs());
                    if offset > TIME_TOLERANCE * self.progress.longest_step {
                        self.progress.late.own_time = self.progress.late.own_time.max(offset);
                    }
                    goal
                }
                Stepped::Early(reached) if has_reached(reached, goal) => goal,
                Stepped::Ended(reached) => {
                    let cause = log.explain("it has ended the simulation");
                    self.progress.ended = Some(cause.clone());
                    if !has_reached(reached, end) {
                        self.progress.time = reached.max(time);
                        return Err(cause);
                    }
                    end
                }
                _ if !self.grid.varies => {
                    return Err(log.explain(
                        "it discarded a step or cut it short, and cannot take a shorter one",
                    ));
                }
                Stepped::Early(reached) => reached.max(time),
                discard @ (Stepped::Discarded | Stepped::Failed(_)) => {
                    let mut shorter = time + length / 2.0;
                    if let Stepped::Failed(reached) = discard {
                        instance.restore(&before.ok_or_else(|| self.cannot_retry())?)?;
                        let is_within =
                            |&it: &f64| !has_reached(time, it) && !has_reached(it, goal);
                        shorter = reached.filter(is_within).unwrap_or(shorter);
                    }
                    goal = self.grid.round_down(shorter);
                    stalls += 1;
                    if has_reached(time, goal) || stalls > MAX_STALLS {
                        return Err(log.explain("it discards every step, however short"));
                    }
                    continue;
                }
            };
            (self.progress.time, goal) = (reached, end);
            if reached == end {
                return Ok(());
            }
            stalls = if reached > time { 0 } else { stalls + 1 };
            if stalls > MAX_STALLS {
                break;
            }
        }
        Err(log.explain("it keeps returning early and makes no progress"))
    }

    fn cannot_retry(&self) -> String {
        let why = match self.restores {
            true => "`retry` is off",
            false => "it cannot restore its state to try again",
        };
        self.instance.log.explain(&format!(
            "it discarded a step, and {why}; try a shorter `step`"
        ))
    }
}
