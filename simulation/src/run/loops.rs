//! All control loops around the plant. Nothing here knows of processors: the firmware is a log.

use vpil_analysis::explain::Chronicle;
use vpil_base::error::{Error, FailureKind, Result};
use vpil_base::words::count;
use vpil_devices::environment::{Action, Entry};
use vpil_devices::stm32f4::Written;
use vpil_platform::{Cycle, Machine};
use vpil_results::{Report, Verdict};
use vpil_scenario::time::{Ticks, Timebase};
use vpil_scenario::{Actuation, Scenario};

use super::process::Process;
use super::rate::Rate;
use super::rows::StepWriter;
use crate::emulator::{LoopStatus, Status};

pub(super) struct Loops<'a> {
    scenario: &'a Scenario,
    timebase: Timebase,
    pub process: Process<'a>,
    /// That of the `[wiring]`.
    pub interval: Ticks,
    pub rates: Vec<Rate<'a>>,
    pub chronicle: Option<Chronicle>,
    csv: Option<StepWriter<'a>>,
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
    pub fn new(
        scenario: &'a Scenario,
        process: Process<'a>,
        rates: Vec<Rate<'a>>,
        csv: Option<StepWriter<'a>>,
    ) -> Self {
        Self {
            scenario,
            timebase: scenario.timebase(),
            interval: interval(scenario, scenario.timebase()),
            process,
            ideal: (rates.iter()).any(|rate| rate.control.actuation == Actuation::Ideal),
            rates,
            chronicle: None,
            csv,
            origin: None,
            started: false,
            waits: 0,
            notes: Vec::new(),
        }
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

    /// The first cycle that starts at or after a plant time, once that time has begun.
    pub fn cycle_at(&self, time: Ticks) -> Option<Cycle> {
        Some(self.origin? + self.timebase.cycle_at(time))
    }

    /// Gives the cores another clock from `cycle` on, once all before it has been absorbed.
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
        (self.timebase, self.interval) = (timebase, interval(self.scenario, timebase));
        self.process.refine(timebase, factor);
        for rate in &mut self.rates {
            rate.change_clock(cycle, timebase, factor);
        }
        Ok(())
    }

    /// Takes in a write to a chip's register that is an actuator.
    pub fn take_write(&mut self, Written { at, address, value }: Written) -> Result<()> {
        for index in 0..self.rates.len() {
            if self.rates[index].take_write(address, value) {
                self.end_step(index, at)?;
            }
        }
        Ok(())
    }

    /// Lets the chronicle take a snapshot, if one is due.
    pub fn keep_chronicle(&mut self, machine: &mut Machine) {
        if let Some(chronicle) = self.chronicle.as_mut().filter(|it| it.is_full(machine)) {
            let release = |rate: &Rate| {
                rate.running()
                    .filter(|_| !rate.is_done())
                    .map(|it| it.cycle)
            };
            chronicle.turn_page(
                machine,
                self.rates
                    .iter()
                    .map(|it| (&it.tally.durations, release(it))),
            );
        }
    }

    pub fn are_done(&self) -> bool {
        self.rates.iter().all(Rate::is_done)
    }

    /// What a debugger shows of the loops and the plant.
    pub fn status(&self) -> Status {
        let status = |rate: &Rate| LoopStatus {
            done: rate.tally.steps(),
            running: (rate.running()).map(|it| (it.cycle, rate.last_cycle_on_time(it))),
        };
        Status {
            loops: self.rates.iter().map(status).collect(),
            plant_seconds: self.timebase.seconds(self.process.time()),
            signals: self.process.signals(),
        }
    }

    /// Takes in something that the firmware did.
    pub fn absorb(&mut self, Entry { at, action }: Entry) -> Result<()> {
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
            } => self.actuate(index(channel), slot, value, at),
            Action::EndStep { channel } => self.end_step(index(channel), at),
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
    pub fn fire(&mut self, index: usize, cycle: Cycle) -> Result<bool> {
        let origin = self.begin(cycle);
        self.rates[index].fire(cycle, origin, &mut self.process)
    }

    /// Takes the number that an actuator has from the start of cycle `at`.
    pub fn actuate(&mut self, index: usize, slot: usize, number: f64, at: Cycle) -> Result<()> {
        let written = self.time_at(at);
        self.rates[index].actuate(slot, number, written, &mut self.process)
    }

    /// Ends a loop's running step at the start of cycle `at`.
    pub fn end_step(&mut self, index: usize, at: Cycle) -> Result<()> {
        let step = self.rates[index].end_step(at, self.origin.unwrap_or(at))?;
        if let Some((step, chronicle)) = step.as_ref().zip(self.chronicle.as_mut()) {
            chronicle.record(index, step, at);
        }
        match step.zip(self.csv.as_mut()) {
            Some((step, csv)) => csv.write(index, &step),
            None => Ok(()),
        }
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
    /// been absorbed. `latch` gets each one's channel and sensors.
    pub fn release_due(&mut self, now: Cycle, mut latch: impl FnMut(usize, &[u64])) -> Result<()> {
        while let Some((index, due)) = self.next_release().filter(|&(_, due)| due <= now) {
            debug_assert!(self.ideal || due == now, "only a plant that waits is late");
            self.origin = self.origin.map(|origin| origin + (now - due));
            self.waits += u64::from(due < now);
            let rate = &mut self.rates[index];
            latch(rate.control.channel, rate.release(now, &mut self.process)?);
        }
        // Without this, the writes of a step that never ends would pile up.
        self.process.apply_changes(self.time_at(now))
    }

    /// Stops releasing the loops that have done their steps, and says whether there were any.
    pub fn retire_done(&mut self, now: Cycle) -> bool {
        let before = self.notes.len();
        for rate in self.rates.iter_mut().filter(|rate| rate.is_spare()) {
            rate.retire();
            self.notes.push(format!(
                "loop `{}` had done its steps, and was not released after cycle {now}, \
                 so that the others could end theirs",
                rate.control.name
            ));
        }
        self.notes.len() > before
    }

    /// Completes the CSV file, and adds the loops' figures, notes and verdict to `report`.
    pub fn finish(mut self, report: &mut Report) -> Result<()> {
        self.csv.as_mut().map_or(Ok(()), StepWriter::flush)?;
        report.notes.extend(self.note_on_ideal());
        for mut rate in self.rates {
            if let Some(origin) = self.origin {
                rate.skip_releases(report.cycles, origin);
            }
            let reference = rate.comparison.map(|comparison| comparison.finish());
            let figures = rate.tally.report(rate.control, reference);
            if !figures.passed() {
                report.verdict = Verdict::Fail;
            }
            report.loops.insert(rate.control.name.clone(), figures);
            report.notes.extend(rate.tally.notes(rate.control));
        }
        report.notes.append(&mut self.notes);
        Ok(())
    }

    fn note_on_ideal(&self) -> Option<String> {
        let differ = |pair: &[Rate]| {
            self.timebase.ticks(pair[0].control.period)
                != self.timebase.ticks(pair[1].control.period)
        };
        let waits = count(self.waits, "time");
        if self.ideal && self.rates.windows(2).any(differ) {
            Some(format!(
                "under `ideal` actuation no step is pre-empted by a later release, so a slow \
                 loop's cycles may be too low: use `timed` or `let` to judge them. \
                 The plant waited for a step {waits}"
            ))
        } else if self.waits > 0 {
            Some(format!(
                "under `ideal` actuation the plant waited {waits} for a step that was longer \
                 than its period, so the signals do not show the overrun"
            ))
        } else {
            None
        }
    }
}

fn interval(scenario: &Scenario, timebase: Timebase) -> Ticks {
    let wiring = scenario.wiring.as_ref();
    wiring.map_or(1, |wiring| timebase.ticks(wiring.interval).max(1))
}
