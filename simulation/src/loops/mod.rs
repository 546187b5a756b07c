//! The control loops around the plant.
//!
//! A loop is *released* once in each period: its sensors are sampled, and a *step* of the firmware
//! begins. The step ends when it has written every actuator, and is judged against the deadline.
//! The simulation releases a loop of the environment interface. Firmware releases a *bound* loop
//! itself, with an interrupt or a call.
//!
//! Plant time begins at the *origin*: the cycle of the first release, or reset in a run that has a
//! duration. The plant is never ahead of the machine, and advances only when an input changes or an
//! output is wanted. So events must be handed to [`Loops`] in order of time.
//!
//! `rate` judges each step against its deadline, `statistics` sums up the steps, and `misses` checks
//! them against the loop's allowance of misses.

mod bound;
mod calls;
mod comparison;
mod controllers;
mod interrupts;
mod misses;
mod rate;
mod releases;
mod report;
mod statistics;
mod writes;

use std::collections::BTreeMap;
use std::ops::Range;
use std::rc::Rc;
use std::sync::Arc;

use vpil_base::error::{Error, FailureKind, Result};
use vpil_devices::environment::{Action, Entry};
use vpil_plant::{Controller, Plant};
use vpil_platform::{Cycle, Machine, RegisterWrite};
use vpil_scenario::recording::Recording;
use vpil_scenario::time::{Ticks, Time, Timebase};
use vpil_scenario::{Actuation, Scenario, Source};

pub(crate) use self::bound::Monitor;
pub(crate) use self::interrupts::exception_of;
pub(crate) use self::rate::Rate;

use self::comparison::{Comparison, Model, Oracle};
use self::controllers::Controllers;
use crate::observer::{EndedStep, Observers};
use crate::plant::{Harness, ScheduledPlant};

#[derive(Clone)]
pub(crate) struct Loops<'a> {
    scenario: Arc<Scenario>,
    timebase: Timebase,
    pub plant: ScheduledPlant<'a>,
    /// The interval at which the `[wiring]` polls the plant.
    pub interval: Ticks,
    /// The state of each loop, in the scenario's order.
    pub rates: Vec<Rate>,
    /// For each loop, the comparison with its reference, if it has one.
    pub comparisons: Vec<Option<Comparison<'a>>>,
    pub observers: Observers<'a>,
    /// The names of the recording's columns, if there is one.
    pub recorded: Option<Rc<[String]>>,
    /// How many steps have ended, judged or not.
    pub ended_steps: u64,
    /// The cycles that `run.judge_from` and `run.judge_until` bound. An end that has not come is
    /// `Cycle::MAX`.
    judged: Range<Cycle>,
    /// Whether the plant waits for every step.
    ideal: bool,
    /// The cycle of plant time zero, once a loop has begun. It moves on while the plant waits.
    origin: Option<Cycle>,
    /// Whether START has been written.
    started: bool,
    /// How often the plant has waited.
    waits: u64,
    notes: Vec<String>,
}

impl<'a> Loops<'a> {
    /// Connects the scenario's loops to the plant and to their references. A controller in `supplied`
    /// takes precedence over the built-in one of its name.
    pub fn new(
        scenario: &Arc<Scenario>,
        harness: Harness<'a>,
        supplied: BTreeMap<String, Box<dyn Controller + 'a>>,
        observers: Observers<'a>,
    ) -> Result<Self> {
        let timebase = scenario.timebase();
        let signals = [harness.inputs(), harness.outputs()].concat();
        let waits_to_judge = scenario.experiment.schedule.judge_from.is_some();
        let mut controllers = Controllers::new(supplied);
        let (mut rates, mut comparisons) = (Vec::new(), Vec::new());
        for control in &scenario.loops {
            let mut rate = Rate::new(control, &harness, timebase)?;
            rate.is_in_window = !waits_to_judge;
            let oracle = match control.reference.as_ref().map(|it| &it.source) {
                None => None,
                Some(Source::Controller(name)) => {
                    let controller = controllers.take(control, name)?;
                    Some(Oracle::Model(Model::new(control, controller)?))
                }
                Some(Source::Csv(path)) => {
                    let names: Vec<_> = control.actuators.iter().map(|it| &*it.name).collect();
                    let recording =
                        Recording::open(path, &control.name, &names, &signals, control.steps)?;
                    Some(Oracle::Recording(Box::new(recording)))
                }
            };
            comparisons.push(oracle.map(|oracle| Comparison::new(rate.control.clone(), oracle)));
            rates.push(rate);
        }
        controllers.check_all_taken(scenario)?;
        Ok(Self {
            scenario: scenario.clone(),
            timebase,
            interval: interval(scenario, timebase),
            plant: ScheduledPlant::new(harness, timebase),
            ideal: (rates.iter()).any(|rate| rate.control.actuation == Actuation::Ideal),
            rates,
            comparisons,
            observers,
            recorded: None,
            ended_steps: 0,
            judged: if waits_to_judge { Cycle::MAX } else { 0 }..Cycle::MAX,
            origin: scenario.duration.map(|_| 0),
            started: false,
            waits: 0,
            notes: Vec::new(),
        })
    }

    /// Whether the judged part of the run has begun. What comes before is the firmware's start-up.
    pub fn are_started(&self) -> bool {
        let has_steps = self.started || self.rates.iter().any(Rate::has_been_released);
        self.judged.start != Cycle::MAX && (has_steps || self.rates.is_empty())
    }

    /// Opens or closes the part of the run that is judged, and says whether that is a change.
    pub fn judge(&mut self, is_judged: bool, now: Cycle) -> bool {
        if is_judged == self.judged.contains(&now) {
            return false;
        }
        self.judged = if is_judged {
            now..Cycle::MAX
        } else {
            self.judged.start..now
        };
        for rate in &mut self.rates {
            rate.is_in_window = is_judged;
        }
        true
    }

    /// The cycle at which the plant can be sampled at `time`. It is `None` while an earlier release
    /// has yet to be made, or the plant waits for a step, since plant time never goes back.
    pub fn cycle_to_sample(&self, time: Ticks) -> Option<Cycle> {
        let is_held = |rate: &Rate| match rate.running() {
            Some(step) => self.ideal && step.time < time,
            None if rate.is_bound() => rate.ignores_jitter() && rate.next_time < time,
            None => self.started && !rate.retired && rate.next_time < time,
        };
        self.cycle_at(time)
            .filter(|_| !self.rates.iter().any(is_held))
    }

    /// The first cycle that starts at or after a time of the scenario, once plant time has begun.
    pub fn cycle_of(&self, time: Time) -> Option<Cycle> {
        self.cycle_at(self.timebase.ticks_at(time.seconds()))
    }

    /// Whether a step that was released before cycle `end` is still running past its deadline.
    pub fn has_late_step(&self, end: Cycle, now: Cycle) -> bool {
        self.rates.iter().any(|rate| {
            let release = rate.running().filter(|it| it.is_judged && it.cycle < end);
            release.is_some_and(|it| rate.last_cycle_on_time(it) < now)
        })
    }

    /// Whether a loop can go on only when the firmware releases it, or writes START.
    pub fn awaits_firmware(&self, rate: &Rate) -> bool {
        !rate.is_done() && rate.running().is_none() && (rate.is_bound() || !self.started)
    }

    /// The cycle of plant time zero, which is `now` if no loop has begun before.
    fn begin(&mut self, now: Cycle) -> Cycle {
        *self.origin.get_or_insert(now)
    }

    pub fn have_begun(&self) -> bool {
        self.origin.is_some()
    }

    pub fn timebase(&self) -> Timebase {
        self.timebase
    }

    /// The plant time at the start of a cycle; zero until that time has begun.
    pub fn time_at(&self, cycle: Cycle) -> Ticks {
        let cycles = self.origin.map(|origin| cycle.saturating_sub(origin));
        self.timebase.ticks_in(cycles.unwrap_or(0))
    }

    /// The plant time that has been reached at the start of cycle `now`. Unlike
    /// [`time_at`](Self::time_at), it stands still while the plant waits for the firmware.
    pub fn present(&self, now: Cycle) -> Ticks {
        if self.ideal && self.rates.iter().any(|rate| rate.running().is_some()) {
            return self.plant.time();
        }
        let awaited = self.rates.iter().filter(|rate| rate.ignores_jitter());
        let time = awaited.fold(self.time_at(now), |time, rate| time.min(rate.next_time));
        time.max(self.plant.time())
    }

    /// The first cycle that starts at or after a plant time, once that time has begun.
    pub fn cycle_at(&self, time: Ticks) -> Option<Cycle> {
        Some(self.origin? + self.timebase.cycle_at(time))
    }

    /// Gives the cores another clock from `cycle` on, once every earlier event has been handled.
    pub fn change_clock(&mut self, cycle: Cycle, core_hz: u64) -> Result<()> {
        let cycles = self.origin.map_or(0, |origin| cycle.saturating_sub(origin));
        let timer_hz = self
            .scenario
            .platform
            .description
            .core_speed
            .tick_at(core_hz);
        let Some((timebase, factor)) = self.timebase.changed(cycles, core_hz, timer_hz) else {
            let cause = format!("with {core_hz} Hz, the run's clocks have no common unit of time");
            return Err(Error::new(FailureKind::Gap, cause));
        };
        (self.timebase, self.interval) = (timebase, interval(&self.scenario, timebase));
        self.plant.refine(timebase, factor);
        for rate in &mut self.rates {
            rate.change_clock(cycle, timebase, factor);
        }
        Ok(())
    }

    /// Handles a write to a chip's register that is an actuator.
    pub fn take_write(&mut self, write: RegisterWrite, machine: &Machine) -> Result<()> {
        for index in 0..self.rates.len() {
            if self.rates[index].take_write(write, machine) {
                self.end_step(index, write.at)?;
            }
        }
        Ok(())
    }

    pub fn are_done(&self) -> bool {
        self.rates.iter().all(Rate::is_done)
    }

    /// Handles an access of the firmware to the environment interface.
    pub fn handle(&mut self, Entry { at, action }: Entry, machine: &Machine) -> Result<()> {
        let index = |channel| {
            let on_channel = |rate: &Rate| rate.control.own_channel() == Some(channel);
            let index = self.rates.iter().position(on_channel);
            index.expect("only connected channels are logged")
        };
        match action {
            Action::Start => {
                self.start(at);
                Ok(())
            }
            Action::Actuate {
                channel,
                slot,
                value,
            } => {
                let index = index(channel);
                self.rates[index].check_write(slot, at, machine);
                self.actuate(index, slot, value, at)
            }
            Action::EndStep { channel } => {
                let index = index(channel);
                let exception = self.rates[index].exception;
                let sharing = self.rates.iter().filter(|it| it.exception == exception);
                let is_shared = sharing.count() > 1;
                self.rates[index].check_end(at, is_shared, machine);
                self.end_step(index, at)
            }
        }
    }

    /// Starts the loops of the environment interface. A bound one may have begun earlier.
    fn start(&mut self, now: Cycle) {
        if !self.rates.iter().all(Rate::is_bound) {
            // Plant time waits for a delay, unless a bound loop may be released meanwhile.
            let first = now + self.scenario.disturbance.delay;
            let is_alone = !self.rates.iter().any(Rate::is_bound);
            let elapsed = first - self.begin(if is_alone { first } else { now });
            for rate in self.rates.iter_mut().filter(|rate| !rate.is_bound()) {
                let phase = rate.control.phase.map_or(0, |it| self.timebase.ticks(it));
                rate.next_time = self.timebase.ticks_in(elapsed) + phase;
            }
            self.started = true;
        }
    }

    /// Takes a release that the firmware made at `cycle`. Says whether it begins a step.
    pub fn take_release(&mut self, index: usize, cycle: Cycle) -> Result<bool> {
        let origin = self.begin(cycle);
        let begins = self.rates[index].take_release(cycle, origin, &mut self.plant)?;
        if begins {
            self.announce_release(index, cycle);
        }
        Ok(begins)
    }

    fn announce_release(&self, index: usize, cycle: Cycle) {
        if self.rates[index].is_judged() {
            for observer in self.observers.borrow_mut().iter_mut() {
                observer.release(index, cycle, self.plant.outputs());
            }
        }
    }

    /// Takes the number that an actuator has from the start of cycle `at`.
    pub fn actuate(&mut self, index: usize, slot: usize, number: f64, at: Cycle) -> Result<()> {
        let written = self.time_at(at);
        self.rates[index].actuate(slot, number, written, &mut self.plant)
    }

    /// Ends a loop's running step at the start of cycle `at`.
    pub fn end_step(&mut self, index: usize, at: Cycle) -> Result<()> {
        let origin = self.origin.unwrap_or(at);
        self.ended_steps += 1;
        if let Some(comparison) = &mut self.comparisons[index]
            && let Some((time, sensors)) = self.rates[index].sample_outside_window()
        {
            comparison.follow(time, sensors);
        }
        let Some((step, skipped)) = self.rates[index].end_step(at, origin) else {
            return Ok(());
        };
        if let Some(comparison) = &mut self.comparisons[index] {
            comparison.compare(&step)?;
        }
        let ended = EndedStep {
            index,
            step,
            end: at,
            skipped,
            compared: self.comparisons[index].as_ref().map(Comparison::latest),
        };
        let mut observers = self.observers.borrow_mut();
        observers.iter_mut().try_for_each(|it| it.step(&ended))
    }

    /// The loop that is released next and the cycle at which that is due, unless a step ends
    /// first. `None` if no release can come until one does.
    pub fn next_release(&self) -> Option<(usize, Cycle)> {
        let origin = self.origin.filter(|_| self.started)?;
        let idle = |(_, rate): &(usize, &Rate)| {
            !rate.is_bound() && !rate.retired && rate.running().is_none()
        };
        let idle = self.rates.iter().enumerate().filter(idle);
        let (index, rate) = idle.min_by_key(|(_, rate)| rate.next_time)?;
        let mut steps = self.rates.iter().filter_map(Rate::running);
        let waits = self.ideal && steps.any(|step| step.time < rate.next_time);
        (!waits).then(|| (index, origin + self.timebase.cycle_at(rate.next_time)))
    }

    /// Makes the releases that are due at the start of cycle `now`, once every write before it has
    /// been handled. `latch` gets each one's channel and sensors.
    pub fn release_due(&mut self, now: Cycle, mut latch: impl FnMut(usize, &[u64])) -> Result<()> {
        while let Some((index, due)) = self.next_release().filter(|&(_, due)| due <= now) {
            debug_assert!(self.ideal || due == now, "only a plant that waits is late");
            self.origin = self.origin.map(|origin| origin + (now - due));
            self.waits += u64::from(due < now);
            let rate = &mut self.rates[index];
            latch(rate.control.channel, rate.release(now, &mut self.plant)?);
            self.announce_release(index, now);
        }
        // Without this, the writes of a step that never ends would pile up.
        self.plant.apply_changes(self.time_at(now))
    }

    /// Stops releasing the loops that have done their steps, and says whether there were any.
    pub fn retire_done(&mut self, now: Cycle, is_deadlock: bool) -> bool {
        let before = self.notes.len();
        for rate in self.rates.iter_mut().filter(|rate| rate.can_retire()) {
            rate.retire(now, is_deadlock);
            self.notes.push(format!(
                "loop `{}` had done its steps, and was not released after cycle {now}, \
                 so that the others could end theirs",
                rate.control.name
            ));
        }
        self.notes.len() > before
    }

    /// The cycle of plant time zero.
    pub fn origin(&self) -> Cycle {
        self.origin.unwrap_or(0)
    }

    /// Whether the part of the run that is judged has ended.
    pub fn have_closed(&self) -> bool {
        self.judged.end != Cycle::MAX
    }
}

fn interval(scenario: &Scenario, timebase: Timebase) -> Ticks {
    let wiring = scenario.wiring.as_ref();
    wiring.map_or(1, |wiring| timebase.ticks(wiring.interval).max(1))
}
