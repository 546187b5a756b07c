//! One control loop as it runs: when it is released, and when its outputs act.

use vpil_plant::Plant;
use vpil_platform::Cycle;

use super::comparison::Comparison;
use super::process::Process;
use super::tally::Tally;
use crate::error::{Error, Result};
use crate::input::suggest;
use crate::report::FailureKind;
use crate::report::steps::Step;
use crate::scenario::{Actuation, ControlLoop, Signal, Ticks, Timebase};

/// When a step began.
#[derive(Clone, Copy)]
pub(super) struct Release {
    pub time: Ticks,
    pub cycle: Cycle,
}

pub(super) struct Rate<'a> {
    pub control: &'a ControlLoop,
    pub tally: Tally,
    pub comparison: Option<Comparison<'a>>,
    /// The plant time of the next release.
    pub next_time: Ticks,
    /// Whether the loop has done its steps and is no longer released.
    pub retired: bool,
    /// The cycle at which its last step ended, or zero.
    pub idle_since: Cycle,
    latest: Option<Release>,
    running: bool,
    timebase: Timebase,
    period: Ticks,
    deadline: Ticks,
    /// The plant's output behind each sensor, and its input behind each actuator.
    outputs: Vec<usize>,
    inputs: Vec<usize>,
    /// The sensor registers.
    latched: Vec<u64>,
    /// What the firmware saw and wrote, in the plant's units.
    sensors: Vec<f64>,
    actuators: Vec<f64>,
}

impl<'a> Rate<'a> {
    pub fn new(control: &'a ControlLoop, plant: &dyn Plant, timebase: Timebase) -> Result<Self> {
        let (inputs, outputs) = (("input", plant.inputs()), ("output", plant.outputs()));
        Ok(Self {
            control,
            tally: Tally::new(control),
            comparison: None,
            next_time: 0,
            retired: false,
            idle_since: 0,
            latest: None,
            running: false,
            timebase,
            period: timebase.ticks(control.period),
            deadline: timebase.ticks(control.deadline),
            outputs: connect(control, "sensors", &control.sensors, outputs, inputs)?,
            inputs: connect(control, "actuators", &control.actuators, inputs, outputs)?,
            latched: vec![0; control.sensors.len()],
            sensors: vec![0.0; control.sensors.len()],
            actuators: vec![0.0; control.actuators.len()],
        })
    }

    /// Whether it has done its steps. Further ones only keep the plant and the cores' load real.
    pub fn is_done(&self) -> bool {
        self.tally.steps() == self.control.steps
    }

    /// Whether it has done its steps and is still released, though it need not be.
    pub fn is_spare(&self) -> bool {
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
    pub fn fire(&mut self, cycle: Cycle, origin: Cycle, process: &mut Process) -> Result<bool> {
        if !self.is_done() {
            self.tally.pace.record(cycle);
            self.tally.skipped += u64::from(self.running);
        }
        if self.running {
            return Ok(false);
        }
        // Under `ideal`, a stated period keeps the firmware's jitter out of the signals.
        let has_period = self
            .control
            .binding
            .as_ref()
            .is_some_and(|it| it.has_period);
        if !(has_period && self.control.actuation == Actuation::Ideal) {
            self.next_time = self.timebase.ticks_in(cycle - origin);
        }
        self.release(cycle, process).map(|_| true)
    }

    /// Counts a call of a bound function that served no release. Says whether the plant feels it.
    pub fn admit_stray_call(&mut self) -> bool {
        self.tally.pace.stray_calls += u64::from(!self.is_done());
        self.control.actuation != Actuation::Ideal
    }

    /// The step under way.
    pub fn running(&self) -> Option<Release> {
        self.latest.filter(|_| self.running)
    }

    /// Begins the next step at `cycle`, and gives the bits of its sensors.
    pub fn release(&mut self, cycle: Cycle, process: &mut Process) -> Result<&[u64]> {
        let time = self.next_time;
        let outputs = process.sample(time)?;
        let judged = !self.is_done();
        for (slot, signal) in self.control.sensors.iter().enumerate() {
            let (bits, saturated) = signal.encode(outputs[self.outputs[slot]]);
            self.latched[slot] = bits;
            self.sensors[slot] = signal.decode(signal.encoding().value(bits));
            self.tally.saturations[slot] += u64::from(saturated && judged);
        }
        self.latest = Some(Release { time, cycle });
        self.running = true;
        self.next_time += self.period;
        Ok(&self.latched)
    }

    /// Passes on a write of `number` to an actuator, which was complete at plant time `written`.
    pub fn actuate(
        &mut self,
        slot: usize,
        number: f64,
        written: Ticks,
        process: &mut Process,
    ) -> Result<()> {
        let signal = &self.control.actuators[slot];
        let value = signal.decode(number);
        if !value.is_finite() {
            let (actuator, name) = (&signal.name, &self.control.name);
            let message = format!("`{actuator}` of loop `{name}` is {value} once it is scaled");
            return Err(Error::new(FailureKind::Plant, message));
        }
        self.actuators[slot] = value;
        let stray = self.latest.is_some() && !self.running && !self.is_done();
        self.tally.stray_writes += u64::from(stray && !self.is_bound());
        let time = match (self.control.actuation, self.latest) {
            (Actuation::Ideal, _) => process.time(),
            (Actuation::Let, Some(release)) if written <= self.last_on_time(release) => {
                release.time + self.deadline
            }
            (Actuation::Let, Some(release)) => written.max(release.time + self.deadline),
            (Actuation::Timed | Actuation::Let, _) => written,
        };
        process.schedule(time, self.inputs[slot], value);
        Ok(())
    }

    /// The plant time of the last write that is on time. It is a part of a cycle after the
    /// deadline's instant if the release had to wait that long for a clock edge.
    fn last_on_time(&self, release: Release) -> Ticks {
        let cycle = self.timebase.cycle_at(release.time) + self.control.deadline.whole_cycles();
        self.timebase.ticks_in(cycle)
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
            if !self.is_done() {
                self.tally.skipped += releases as u64;
            }
        }
    }

    /// Ends the running step at the start of cycle `now`, and gives it if it is judged.
    pub fn end_step(&mut self, now: Cycle, origin: Cycle) -> Result<Option<Step<'_>>> {
        self.skip_releases(now, origin);
        let judged = self.running().filter(|_| !self.is_done());
        (self.running, self.idle_since) = (false, now);
        let Some(release) = judged else {
            return Ok(None);
        };
        let cycles = now - release.cycle;
        let step = Step {
            number: self.tally.steps(),
            time: self.timebase.seconds(release.time),
            cycles,
            missed: cycles > self.control.deadline.whole_cycles(),
            sensors: &self.sensors,
            actuators: &self.actuators,
        };
        self.tally.record(&step);
        if let Some(comparison) = &mut self.comparison {
            comparison.compare(&step)?;
        }
        Ok(Some(step))
    }

    /// Gives up a loop that has done its steps, along with any step under way.
    pub fn retire(&mut self) {
        (self.retired, self.running) = (true, false);
    }
}

/// Finds each of `signals`, the loop's `list`, on one side of the plant.
fn connect(
    control: &ControlLoop,
    list: &str,
    signals: &[Signal],
    (side, names): (&str, &[String]),
    (other_side, other_names): (&str, &[String]),
) -> Result<Vec<usize>> {
    let find = |(slot, signal): (usize, &Signal)| {
        let name = &signal.source(&control.name, slot);
        let mut found = (0..names.len()).filter(|&index| names[index] == *name);
        let cause = match (found.next(), found.next()) {
            (Some(index), None) => return Ok(index),
            (Some(_), Some(_)) => format!("the plant has several {side}s named `{name}`"),
            _ if other_names.contains(name) => {
                format!("`{name}` is an {other_side} of the plant, and {list} take its {side}s")
            }
            _ => format!("the plant has no {side} `{name}`; {}", suggest(name, names)),
        };
        Err(control.signal_error(list, slot, cause))
    };
    signals.iter().enumerate().map(find).collect()
}
