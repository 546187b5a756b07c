//! The statistics of one loop's steps, in bounded memory.

use vpil_base::words::count;
use vpil_platform::units::Frequency;
use vpil_results::{Figures, Histogram, LoopReport, Miss, ReferenceReport, Step};
use vpil_scenario::ControlLoop;
use vpil_scenario::time::Timebase;

use super::calls::CallLengths;
use super::misses::MissHistory;
use super::releases::ReleaseTimes;

const PICOSECONDS: f64 = 1e12;

#[derive(Clone)]
pub(crate) struct Statistics {
    /// The clock now, and that of the worst step.
    timebase: Timebase,
    worst_timebase: Timebase,
    /// Whether the clock has changed between its first step and its last.
    has_two_clocks: bool,
    pub durations: Histogram,
    /// The durations in picoseconds, for a run with two clocks.
    times: Histogram,
    /// The least slack of any step, in its own cycles and as a time.
    slack: Option<(i64, f64)>,
    worst_step: Option<u64>,
    misses: u64,
    first_miss: Option<Miss>,
    /// The sum of the squares of the steps' cycles, and of the cycles themselves.
    moments: (u128, u128),
    miss_history: MissHistory,
    pub skipped: u64,
    /// The value of `skipped` when the last step ended.
    skipped_before: u64,
    /// Actuator writes that came between steps.
    pub stray_writes: u64,
    /// For each sensor, the releases at which it was out of its type's range.
    pub saturations: Vec<u64>,
    pub releases: ReleaseTimes,
    pub calls: CallLengths,
}

impl Statistics {
    pub fn new(control: &ControlLoop, timebase: Timebase) -> Self {
        Self {
            saturations: vec![0; control.sensors.len()],
            timebase,
            worst_timebase: timebase,
            has_two_clocks: false,
            durations: Histogram::default(),
            times: Histogram::default(),
            slack: None,
            worst_step: None,
            misses: 0,
            first_miss: None,
            moments: (0, 0),
            miss_history: MissHistory::new(control.allowance),
            skipped: 0,
            skipped_before: 0,
            stray_writes: 0,
            releases: ReleaseTimes::default(),
            calls: CallLengths::default(),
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

    /// `slack` is in whole cycles of the present clock.
    pub fn record(&mut self, step: &Step, seconds: f64, slack: i64) {
        self.times.record((seconds * PICOSECONDS).round() as u64);
        let slack_seconds = slack as f64 / self.timebase.clock_hz() as f64;
        if self.slack.is_none_or(|(_, least)| slack_seconds < least) {
            self.slack = Some((slack, slack_seconds));
        }
        if step.cycles > self.durations.max() {
            (self.worst_step, self.worst_timebase) = (Some(step.number), self.timebase);
        }
        self.durations.record(step.cycles);
        let cycles = u128::from(step.cycles);
        self.moments = (self.moments.0 + cycles * cycles, self.moments.1 + cycles);
        let skipped = self.skipped - std::mem::replace(&mut self.skipped_before, self.skipped);
        self.miss_history.record(step.number, step.missed, skipped);
        if step.missed {
            self.misses += 1;
            self.first_miss.get_or_insert(Miss {
                step: step.number,
                time: step.time,
                cycles: step.cycles,
            });
        }
    }

    fn deviation(&self) -> Option<f64> {
        let ((squares, sum), steps) = (self.moments, u128::from(self.steps()));
        // The variance is taken about the whole part of the mean, so that nothing cancels in floating point.
        let (whole, rest) = (sum.checked_div(steps)?, sum % steps);
        let spread = (squares - whole * (sum + rest)) as f64 / steps as f64;
        Some((spread - (rest as f64 / steps as f64).powi(2)).sqrt())
    }

    pub fn report(&self, control: &ControlLoop, reference: Option<ReferenceReport>) -> LoopReport {
        let (timebase, clock_hz) = (self.worst_timebase, self.worst_timebase.clock_hz() as f64);
        let deadline_cycles = timebase.whole_cycles(control.deadline);
        let cycles = self.durations.figures();
        let (times, per_second) = match self.has_two_clocks {
            true => (self.times.figures(), PICOSECONDS),
            false => (cycles, clock_hz),
        };
        let is_stated = control.binding.as_ref().is_none_or(|it| it.has_period);
        let stated = is_stated.then(|| timebase.seconds(timebase.ticks(control.period)));
        let measured = self.releases.period();
        let jitter_cycles = cycles.map(|cycles| cycles.max - cycles.min);
        // A run that stops early may leave a step that has only skipped releases.
        let mut miss_history = self.miss_history.clone();
        miss_history.record(self.steps(), false, self.skipped - self.skipped_before);
        LoopReport {
            steps: self.steps(),
            misses: self.misses,
            skipped: self.skipped,
            period_seconds: measured.or(stated).unwrap_or(0.0),
            deadline_cycles,
            deadline_seconds: timebase.seconds(timebase.ticks(control.deadline)),
            worst_step: self.worst_step,
            cycles,
            seconds: times.map(|times| Figures {
                min: times.min as f64 / per_second,
                mean: times.mean / per_second,
                p99: times.p99 as f64 / per_second,
                max: times.max as f64 / per_second,
            }),
            slack_cycles: self.slack.map(|(cycles, _)| cycles),
            slack_seconds: self.slack.map(|(_, seconds)| seconds),
            first_miss: self.first_miss,
            longest_miss_run: miss_history.longest,
            allowance: miss_history.allowance(),
            jitter_cycles,
            jitter_seconds: times.map(|times| (times.max - times.min) as f64 / per_second),
            deviation_cycles: self.deviation(),
            release_jitter_seconds: self.releases.jitter(),
            calls: self.calls.report(),
            reference,
            worst_breakdown: None,
            anatomy: None,
        }
    }

    /// What a reader must know about the loop's figures.
    pub fn notes(&self, control: &ControlLoop) -> Vec<String> {
        let mut notes = Vec::new();
        if !self.durations.is_exact() || self.has_two_clocks && !self.times.is_exact() {
            notes.push("its steps differ so widely that p99 is rounded up, by under 0.1 %".into());
        }
        if self.has_two_clocks {
            notes.push(format!(
                "the clock changed after its first release. Each step was timed at its own clock. \
                 The worst step is the one with the most cycles, and the deadline's cycles are at its {}",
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
                self.releases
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
