//! The statistics of one loop's steps, in bounded memory.

use vpil_base::words::{count, percent};
use vpil_platform::Cycle;
use vpil_platform::units::Frequency;
use vpil_results::{
    Figures, Finding, Histogram, LaterSteps, LoopReport, Miss, ReferenceReport, Step,
};
use vpil_scenario::platform::Platform;
use vpil_scenario::time::Timebase;
use vpil_scenario::{Binding, ControlLoop};

use super::calls::CallLengths;
use super::misses::MissHistory;
use super::releases::ReleaseTimes;

const PICOSECONDS: f64 = 1e12;

#[derive(Clone, Copy)]
struct Tightest {
    release: Cycle,
    cycles: u64,
    /// Its slack, in its own cycles and as a time.
    slack: (i64, f64),
}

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
    /// The first step with the least slack.
    tightest: Option<Tightest>,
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
    /// Calls of a bound function that served no release.
    pub stray_calls: u64,
    /// For each sensor, the releases at which it was out of its type's range.
    pub saturations: Vec<u64>,
    /// The releases of the loop's `steps`, and those of the later steps as well.
    pub releases: ReleaseTimes,
    pub all_releases: ReleaseTimes,
    later: LaterSteps,
    /// The releases that later steps have skipped.
    later_skips: u64,
    /// How many steps have skipped a release, and whether the first did.
    skipping_steps: (u64, bool),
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
            tightest: None,
            worst_step: None,
            misses: 0,
            first_miss: None,
            moments: (0, 0),
            miss_history: MissHistory::new(control.allowance),
            skipped: 0,
            skipped_before: 0,
            stray_writes: 0,
            stray_calls: 0,
            releases: ReleaseTimes::default(),
            all_releases: ReleaseTimes::default(),
            later: LaterSteps::default(),
            later_skips: 0,
            skipping_steps: (0, false),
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
    pub fn record(&mut self, step: &Step, release: Cycle, seconds: f64, slack: i64) {
        self.times.record((seconds * PICOSECONDS).round() as u64);
        let slack_seconds = slack as f64 / self.timebase.clock_hz() as f64;
        if self
            .tightest
            .is_none_or(|least| slack_seconds < least.slack.1)
        {
            let (cycles, slack) = (step.cycles, (slack, slack_seconds));
            self.tightest = Some(Tightest {
                release,
                cycles,
                slack,
            });
        }
        if step.cycles > self.durations.max() {
            (self.worst_step, self.worst_timebase) = (Some(step.number), self.timebase);
        }
        self.durations.record(step.cycles);
        let cycles = u128::from(step.cycles);
        self.moments = (self.moments.0 + cycles * cycles, self.moments.1 + cycles);
        let miss = Miss {
            step: step.number,
            time: step.time,
            cycles: step.cycles,
        };
        if self.judge(miss, step.missed) > 0 {
            self.skipping_steps.0 += 1;
            self.skipping_steps.1 |= step.number == 0;
        }
    }

    /// Takes a step that came after the loop's `steps`.
    pub fn record_later(&mut self, time: f64, cycles: u64, missed: bool) {
        let step = self.steps() + self.later.steps;
        self.later_skips += self.judge(Miss { step, time, cycles }, missed);
        self.later.steps += 1;
        self.later.misses += u64::from(missed);
        self.later.max_cycles = self.later.max_cycles.max(cycles);
    }

    /// Counts a step that may have `missed`, and returns the releases that it skipped.
    fn judge(&mut self, step: Miss, missed: bool) -> u64 {
        let skipped = self.skipped - std::mem::replace(&mut self.skipped_before, self.skipped);
        self.miss_history.record(step.step, missed, skipped);
        if missed {
            self.misses += 1;
            self.first_miss.get_or_insert(step);
        }
        skipped
    }

    /// The finding if the tightest step, though on time, might miss on the real chip.
    pub fn margin_finding(&self, control: &ControlLoop, platform: &Platform) -> Option<Finding> {
        let Tightest {
            release,
            cycles,
            slack: (slack, _),
        } = self.tightest?;
        // Finding the platform's error takes time, and no model is out by half.
        let slack = u64::try_from(slack).ok().filter(|&slack| slack < cycles)?;
        let error = platform.measured_error()?;
        (cycles as f64 / (1.0 - error) > (cycles + slack) as f64).then(|| {
            let message = format!(
                "loop `{}` has only {} to spare in a step of {cycles}, and counts on this platform \
                 have been up to {} below those of the real chip",
                control.name,
                count(slack, "cycle"),
                percent(error)
            );
            Finding::new("timing-margin", release, message)
        })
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
        let (deadline_cycles, deadline_seconds) =
            match self.tightest.filter(|_| control.ends_at_update) {
                Some(Tightest { cycles, slack, .. }) => {
                    let cycles = cycles.saturating_add_signed(slack.0);
                    (cycles, cycles as f64 / clock_hz)
                }
                None => (
                    timebase.whole_cycles(control.deadline),
                    timebase.seconds(timebase.ticks(control.deadline)),
                ),
            };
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
        miss_history.record(
            self.steps() + self.later.steps,
            false,
            self.skipped - self.skipped_before,
        );
        LoopReport {
            steps: self.steps(),
            misses: self.misses,
            skipped: self.skipped,
            period_seconds: measured.or(stated).unwrap_or(0.0),
            deadline_cycles,
            deadline_seconds,
            worst_step: self.worst_step,
            cycles,
            seconds: times.map(|times| Figures {
                min: times.min as f64 / per_second,
                mean: times.mean / per_second,
                p99: times.p99 as f64 / per_second,
                max: times.max as f64 / per_second,
            }),
            slack_cycles: self.tightest.map(|it| it.slack.0),
            slack_seconds: self.tightest.map(|it| it.slack.1),
            first_miss: self.first_miss,
            longest_miss_run: miss_history.longest,
            allowance: miss_history.allowance(),
            jitter_cycles,
            jitter_seconds: times.map(|times| (times.max - times.min) as f64 / per_second),
            deviation_cycles: self.deviation(),
            release_jitter_seconds: self.releases.jitter(),
            later: (self.later.misses + self.later_skips > 0).then_some(self.later),
            calls: self.calls.report(),
            reference,
            worst_breakdown: None,
            anatomy: None,
        }
    }

    fn notes_on_calls(&self, binding: &Binding) -> impl Iterator<Item = String> {
        let (skipping, first_skips) = self.skipping_steps;
        let may_count = binding.interrupt.is_some() && binding.every == 1;
        let note = if self.stray_calls > 0 {
            Some(format!(
                "{} of its function had no release, or a skipped one. Such a call finds the \
                 sensors unchanged, and is neither timed, recorded nor compared",
                count(self.stray_calls, "call")
            ))
        } else if may_count && skipping > 1 && skipping + 1 >= self.steps() {
            Some("its function ran less often than its interrupt came; if the firmware means it to, set `every`".into())
        } else if may_count && skipping == 1 && first_skips {
            Some("its interrupt came several times before its first step ended; if the firmware was still \
                  starting up, set `after` or `run.judge_from`".into())
        } else {
            None
        };
        let inlining = binding.function.as_ref().and_then(|it| it.inlining.clone());
        note.into_iter().chain(inlining)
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
            notes.extend(self.notes_on_calls(binding));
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
