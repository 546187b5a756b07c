//! What has been counted of one loop's steps.

use vpil_platform::units::Frequency;

use super::pace::Pace;
use crate::report::steps::Step;
use crate::report::{Figures, Histogram, LoopReport, Miss, ReferenceReport, count};
use crate::scenario::{ControlLoop, Timebase};

pub(super) struct Tally {
    /// The clock now, and that of the worst step.
    timebase: Timebase,
    worst_timebase: Timebase,
    /// Whether the clock has changed between its first step and its last.
    has_two_clocks: bool,
    durations: Histogram,
    worst_step: Option<u64>,
    misses: u64,
    first_miss: Option<Miss>,
    pub skipped: u64,
    /// Actuator writes that came between steps.
    pub stray_writes: u64,
    /// For each sensor, the releases at which it was out of its type's range.
    pub saturations: Vec<u64>,
    pub pace: Pace,
}

impl Tally {
    pub fn new(control: &ControlLoop, timebase: Timebase) -> Self {
        Self {
            saturations: vec![0; control.sensors.len()],
            timebase,
            worst_timebase: timebase,
            has_two_clocks: false,
            durations: Histogram::default(),
            worst_step: None,
            misses: 0,
            first_miss: None,
            skipped: 0,
            stray_writes: 0,
            pace: Pace::default(),
        }
    }

    pub fn change_clock(&mut self, timebase: Timebase, between_steps: bool) {
        self.timebase = timebase;
        self.has_two_clocks |= between_steps;
        if self.worst_step.is_none() {
            self.worst_timebase = timebase;
        }
    }

    pub fn steps(&self) -> u64 {
        self.durations.count()
    }

    pub fn record(&mut self, step: &Step) {
        if step.cycles > self.durations.max() {
            (self.worst_step, self.worst_timebase) = (Some(step.number), self.timebase);
        }
        self.durations.record(step.cycles);
        if step.missed {
            self.misses += 1;
            self.first_miss.get_or_insert(Miss {
                step: step.number,
                time: step.time,
                cycles: step.cycles,
            });
        }
    }

    pub fn report(&self, control: &ControlLoop, reference: Option<ReferenceReport>) -> LoopReport {
        let (timebase, clock_hz) = (self.worst_timebase, self.worst_timebase.clock_hz() as f64);
        let deadline_cycles = timebase.whole_cycles(control.deadline);
        let cycles = self.durations.figures();
        let slack_cycles = cycles.map(|cycles| deadline_cycles as i64 - cycles.max as i64);
        let is_stated = control.binding.as_ref().is_none_or(|it| it.has_period);
        let stated = is_stated.then(|| timebase.seconds(timebase.ticks(control.period)));
        let measured = self.pace.period();
        LoopReport {
            steps: self.steps(),
            misses: self.misses,
            skipped: self.skipped,
            period_seconds: measured.or(stated).unwrap_or(0.0),
            deadline_cycles,
            deadline_seconds: timebase.seconds(timebase.ticks(control.deadline)),
            worst_step: self.worst_step,
            cycles,
            seconds: cycles.map(|cycles| Figures {
                min: cycles.min as f64 / clock_hz,
                mean: cycles.mean / clock_hz,
                p99: cycles.p99 as f64 / clock_hz,
                max: cycles.max as f64 / clock_hz,
            }),
            slack_cycles,
            slack_seconds: slack_cycles.map(|slack| slack as f64 / clock_hz),
            first_miss: self.first_miss,
            reference,
            worst_breakdown: None,
            anatomy: None,
        }
    }

    /// What a reader must know about the loop's figures.
    pub fn notes(&self, control: &ControlLoop) -> Vec<String> {
        let mut notes = Vec::new();
        if !self.durations.is_exact() {
            notes.push("its steps differ so widely that p99 is rounded up, by under 0.1 %".into());
        }
        if self.has_two_clocks {
            notes.push(format!(
                "the clock changed after its first release. Each step was judged in time, and the \
                 figures in seconds are cycles at {}, the clock of the worst step",
                Frequency(self.worst_timebase.clock_hz())
            ));
        }
        if self.stray_writes > 0 {
            notes.push(format!(
                "{} came after a step had ended. The plant feels such a write, but it is neither \
                 timed, recorded nor compared: a step ends once each actuator has been written",
                count(self.stray_writes, "actuator write")
            ));
        }
        if let Some(binding) = &control.binding {
            notes.extend(
                self.pace
                    .notes(control, binding, self.skipped, self.worst_timebase),
            );
        }
        for (sensor, &releases) in control.sensors.iter().zip(&self.saturations) {
            if releases > 0 {
                notes.push(format!(
                    "sensor `{}` was beyond the range of its type at {}, and saturated",
                    sensor.name,
                    count(releases, "release")
                ));
            }
        }
        let named = |note| format!("loop `{}`: {note}", control.name);
        notes.into_iter().map(named).collect()
    }
}
