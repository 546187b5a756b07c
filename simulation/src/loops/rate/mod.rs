//! One control loop as it runs: when it is released, whether each step meets its deadline, and when
//! its outputs act.

mod registers;

use std::rc::Rc;

use vpil_base::error::{Error, FailureKind, Result};
use vpil_plant::Plant;
use vpil_platform::Cycle;
use vpil_results::Step;
use vpil_scenario::time::{Ticks, Timebase};
use vpil_scenario::{Actuation, ControlLoop, FIRST_IRQ};

use super::statistics::Statistics;
use super::writes::WriteChecks;
use crate::plant::{Ports, ScheduledPlant, connect};

/// When a step began.
#[derive(Clone, Copy)]
pub(crate) struct Release {
    pub time: Ticks,
    pub cycle: Cycle,
    /// Whether the step is one of the loop's `steps`, and so has a part in its figures.
    pub is_judged: bool,
    /// Whether its deadline counts. It does for a step beyond the loop's `steps` too.
    pub is_in_window: bool,
    /// The cycle of the timer's update, if that is its deadline.
    update: Option<Cycle>,
    /// How long the step had run at the latest change of clock, and the cycle of that.
    before: (Ticks, Cycle),
}

impl Release {
    /// How long the step has run at the start of `cycle`.
    fn elapsed(self, cycle: Cycle, timebase: Timebase) -> Ticks {
        let (earlier, since) = self.before;
        earlier + Ticks::from(cycle.saturating_sub(since)) * timebase.per_cycle()
    }
}

/// The state of one control loop.
#[derive(Clone)]
pub(crate) struct Rate {
    pub control: Rc<ControlLoop>,
    /// The exception that releases it, if one does.
    pub exception: Option<u16>,
    pub statistics: Statistics,
    pub writes: WriteChecks,
    /// The plant time of the next release.
    pub next_time: Ticks,
    /// Whether the loop has done its steps and is no longer released.
    pub retired: bool,
    /// The cycle at which its last step ended, or zero.
    pub idle_since: Cycle,
    /// Whether the run is between `run.judge_from` and `run.judge_until`.
    pub is_in_window: bool,
    /// Whether it has not been released since the latest reset.
    pub is_starting: bool,
    latest: Option<Release>,
    running: bool,
    timebase: Timebase,
    step_limit: Cycle,
    period: Ticks,
    deadline: Ticks,
    /// The plant's output behind each sensor, and its input behind each actuator. A chip's
    /// register has none: pins join it to the plant.
    outputs: Vec<Option<usize>>,
    inputs: Vec<Option<usize>>,
    /// For each actuator, whether the running step has yet to write its register.
    unwritten: Vec<bool>,
    /// The bits of the sensors at the latest release.
    latched: Vec<u64>,
    /// What the firmware saw and wrote, in the plant's units.
    sensors: Vec<f64>,
    actuators: Vec<f64>,
}

impl Rate {
    pub fn new(control: &ControlLoop, plant: &dyn Plant, timebase: Timebase) -> Result<Self> {
        let Ports { inputs, outputs } = Ports::of(plant);
        let owner = (&*control.name, &control.table);
        let shared = Rc::new(control.clone());
        Ok(Self {
            writes: WriteChecks::new(shared.clone()),
            control: shared,
            exception: control.binding.is_none().then(|| FIRST_IRQ + control.irq),
            statistics: Statistics::new(control, timebase),
            next_time: 0,
            retired: false,
            idle_since: 0,
            is_in_window: true,
            is_starting: true,
            latest: None,
            running: false,
            timebase,
            step_limit: timebase.whole_cycles(control.step_limit),
            period: timebase.ticks(control.period),
            deadline: timebase.ticks(control.deadline),
            outputs: connect(owner, "sensors", &control.sensors, outputs, inputs)?,
            inputs: connect(owner, "actuators", &control.actuators, inputs, outputs)?,
            unwritten: vec![false; control.actuators.len()],
            latched: vec![0; control.sensors.len()],
            sensors: vec![0.0; control.sensors.len()],
            actuators: vec![0.0; control.actuators.len()],
        })
    }

    /// Switches to another clock at `cycle`. A tick of the old timebase has `factor` of the new.
    pub fn change_clock(&mut self, cycle: Cycle, timebase: Timebase, factor: Ticks) {
        if let Some(release) = &mut self.latest {
            release.before = (release.elapsed(cycle, self.timebase) * factor, cycle);
            release.time *= factor;
        }
        (self.timebase, self.next_time) = (timebase, self.next_time * factor);
        self.step_limit = timebase.whole_cycles(self.control.step_limit);
        self.period = timebase.ticks(self.control.period);
        self.deadline = timebase.ticks(self.control.deadline);
        self.statistics.change_clock(
            timebase,
            self.is_judged() && (self.statistics.steps() > 0 || self.running),
        );
    }

    /// The cycles that a step, or the wait for a release, may take.
    pub fn step_limit(&self) -> Cycle {
        self.step_limit
    }

    /// Whether it has done its steps. Further ones count only if they miss.
    pub fn is_done(&self) -> bool {
        self.statistics.steps() == self.control.steps
    }

    /// Whether a release that comes now is judged.
    pub fn is_judged(&self) -> bool {
        self.is_in_window && !self.is_done()
    }

    /// Whether it has done its steps and is still released, though it need not be.
    pub fn can_retire(&self) -> bool {
        self.is_done() && !self.retired && !self.is_bound()
    }

    /// Whether the firmware makes its releases.
    pub fn is_bound(&self) -> bool {
        self.control.binding.is_some()
    }

    pub fn has_been_released(&self) -> bool {
        self.latest.is_some()
    }

    /// The bits of the sensors at the latest release.
    pub fn latched(&self) -> &[u64] {
        &self.latched
    }

    /// Takes a release that the firmware made at `cycle`, and says whether it begins a step.
    pub fn take_release(
        &mut self,
        cycle: Cycle,
        origin: Cycle,
        plant: &mut ScheduledPlant,
    ) -> Result<bool> {
        if self.is_in_window {
            let seconds = self
                .timebase
                .seconds(self.timebase.ticks_in(cycle - origin));
            let period = self.stated_period();
            if !self.is_done() {
                self.statistics.releases.record(seconds, cycle, period);
            }
            self.statistics.all_releases.record(seconds, cycle, period);
            self.statistics.skipped += u64::from(self.running);
        }
        if self.running {
            return Ok(false);
        }
        if !self.ignores_jitter() {
            self.next_time = self.timebase.ticks_in(cycle - origin);
        }
        self.release(cycle, plant).map(|_| true)
    }

    /// The seconds that the firmware is meant to keep between its releases, if the scenario says.
    pub fn stated_period(&self) -> Option<f64> {
        let binding = self.control.binding.as_ref();
        (binding.is_some_and(|it| it.has_period)).then(|| self.timebase.seconds(self.period))
    }

    /// Counts a call of a bound function that served no release. Says whether the plant feels it.
    pub fn admit_stray_call(&mut self) -> bool {
        self.statistics.stray_calls += u64::from(self.is_judged());
        self.control.actuation != Actuation::Ideal
    }

    /// Whether its releases are at multiples of its stated period in plant time, whenever the
    /// firmware makes them. Under `ideal`, that keeps the firmware's jitter out of the signals.
    pub fn ignores_jitter(&self) -> bool {
        let binding = self.control.binding.as_ref();
        binding.is_some_and(|it| it.has_period) && self.control.actuation == Actuation::Ideal
    }

    /// The release of the step under way.
    pub fn running(&self) -> Option<Release> {
        self.latest.filter(|_| self.running)
    }

    /// The time and the sensors of the step under way, if it is outside the judged part of the run.
    pub fn sample_outside_window(&self) -> Option<(f64, &[f64])> {
        let release = self.running().filter(|it| !it.is_in_window)?;
        Some((self.timebase.seconds(release.time), &self.sensors))
    }

    /// Begins the next step at `cycle`, and gives the bits of its sensors.
    pub fn release(&mut self, cycle: Cycle, plant: &mut ScheduledPlant) -> Result<&[u64]> {
        let time = self.next_time;
        let outputs = plant.sample(time)?;
        let judged = self.is_judged();
        for (slot, signal) in self.control.sensors.iter().enumerate() {
            let Some(output) = self.outputs[slot] else {
                continue;
            };
            let (bits, saturated) = signal.encode(outputs[output]);
            self.latched[slot] = bits;
            self.sensors[slot] = signal.decode(signal.encoding().value(bits));
            self.statistics.saturations[slot] += u64::from(saturated && judged);
        }
        let before = (0, cycle);
        self.latest = Some(Release {
            time,
            cycle,
            is_judged: judged,
            is_in_window: self.is_in_window,
            update: None,
            before,
        });
        (self.running, self.is_starting) = (true, false);
        self.next_time += self.period;
        Ok(&self.latched)
    }

    /// Passes on a write of `number` to an actuator, which was complete at plant time `written`.
    pub fn actuate(
        &mut self,
        slot: usize,
        number: f64,
        written: Ticks,
        plant: &mut ScheduledPlant,
    ) -> Result<()> {
        let signal = &self.control.actuators[slot];
        let value = signal.decode(number);
        if !value.is_finite() {
            let (actuator, name) = (&signal.name, &self.control.name);
            let message = format!("`{actuator}` of loop `{name}` is {value} once it is scaled");
            return Err(Error::new(FailureKind::Plant, message));
        }
        self.actuators[slot] = value;
        let stray = self.latest.is_some() && !self.running && self.is_judged();
        self.statistics.stray_writes += u64::from(stray && !self.is_bound());
        let time = match (self.control.actuation, self.latest) {
            (Actuation::Ideal, _) => plant.time(),
            (Actuation::Let, Some(release)) if written <= self.last_on_time(release) => {
                release.time + self.deadline
            }
            (Actuation::Let, Some(release)) => written.max(release.time + self.deadline),
            (Actuation::Timed | Actuation::Let, _) => written,
        };
        if let Some(input) = self.inputs[slot] {
            plant.schedule(time, input, value);
        }
        Ok(())
    }

    /// The plant time of the last write that is on time. It is a part of a cycle after the
    /// deadline's instant if the release had to wait that long for a clock edge.
    fn last_on_time(&self, release: Release) -> Ticks {
        let cycle = self.timebase.cycle_at(release.time)
            + self.timebase.whole_cycles(self.control.deadline);
        self.timebase.ticks_in(cycle)
    }

    /// The latest cycle at whose start a step can end on time, if the clock stays as it is.
    pub fn last_cycle_on_time(&self, release: Release) -> Cycle {
        if let Some(update) = release.update {
            return update;
        }
        if self.control.deadline.is_in_cycles() {
            return release.cycle + self.control.deadline.whole_cycles();
        }
        let (earlier, since) = release.before;
        since + (self.deadline.saturating_sub(earlier) / self.timebase.per_cycle()) as Cycle
    }

    /// Skips the releases that found the running step before the start of cycle `now`.
    pub fn skip_releases(&mut self, now: Cycle, origin: Cycle) {
        let Some(last_cycle) = (now.checked_sub(origin + 1)).filter(|_| !self.is_bound()) else {
            return;
        };
        let last = self.timebase.ticks_in(last_cycle);
        if self.running && self.control.actuation != Actuation::Ideal && self.next_time <= last {
            let releases = (last - self.next_time) / self.period + 1;
            self.next_time += releases * self.period;
            if self.is_in_window {
                self.statistics.skipped += releases as u64;
            }
        }
    }

    /// Ends the running step at the start of cycle `now`. If the step is judged, this returns it and
    /// the number of releases that have been skipped so far.
    pub fn end_step(&mut self, now: Cycle, origin: Cycle) -> Option<(Step<'_>, u64)> {
        self.skip_releases(now, origin);
        let judged = self.running().filter(|release| release.is_in_window);
        (self.running, self.idle_since) = (false, now);
        let release = judged?;
        let (cycles, elapsed) = (now - release.cycle, release.elapsed(now, self.timebase));
        let slack = match self.control.deadline.is_in_cycles() || release.update.is_some() {
            true => i128::from(self.last_cycle_on_time(release)) - i128::from(now),
            false => (self.deadline as i128 - elapsed as i128)
                .div_euclid(self.timebase.per_cycle() as i128),
        };
        let step = Step {
            number: self.statistics.steps(),
            time: self.timebase.seconds(release.time),
            cycles,
            missed: slack < 0,
            sensors: &self.sensors,
            actuators: &self.actuators,
        };
        if !release.is_judged {
            self.statistics.record_later(step.time, cycles, step.missed);
            return None;
        }
        let seconds = self.timebase.seconds(elapsed);
        (self.statistics).record(&step, release.cycle, seconds, slack as i64);
        Some((step, self.statistics.skipped))
    }

    /// Drops the step under way, which a reset of the chip has cut off.
    pub fn reset(&mut self, now: Cycle) {
        (self.running, self.idle_since, self.is_starting) = (false, now, true);
        self.unwritten.fill(false);
        self.writes.end();
        self.statistics.releases.pause();
        self.statistics.all_releases.pause();
    }

    /// Gives up a running step that is beyond the loop's `steps`. It has missed if it is late at
    /// `now`, or if it `never_ends`.
    pub fn abandon_later_step(&mut self, now: Cycle, never_ends: bool) {
        let later = self.running().filter(|it| it.is_in_window && !it.is_judged);
        if let Some(release) = later.filter(|&it| never_ends || self.last_cycle_on_time(it) < now) {
            let time = self.timebase.seconds(release.time);
            self.statistics
                .record_later(time, now - release.cycle, true);
        }
    }

    /// Stops releasing a loop that has done its steps, along with any step under way.
    pub fn retire(&mut self, now: Cycle, is_deadlock: bool) {
        self.abandon_later_step(now, is_deadlock);
        (self.retired, self.running) = (true, false);
    }
}
