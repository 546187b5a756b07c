//! Runs the machine from release to release, and stops a run that cannot end.

mod awaited;

use vpil_base::error::{Error, ErrorKind, FailureKind, Result};
use vpil_devices::environment::{Entry, Environment, Slot, Wiring};
use vpil_platform::{Context, CoreActivity, Cycle, DeviceId, Machine, Sighting, Watcher};
use vpil_scenario::signals::Signal;
use vpil_scenario::{ControlLoop, FIRST_IRQ, Scenario};

use super::bound::Follower;
use super::disturber::Disturber;
use super::loops::Loops;
use super::rate::Rate;
use super::wires::Wires;
use crate::emulator::{Emulator, Pause};

/// The NVIC's first Interrupt Set-Enable Register.
/// Progress is reported after this many cycles or this many pauses, whichever come first.
const PROGRESS_CYCLES: Cycle = 1 << 22;
const PROGRESS_PAUSES: u32 = 512;

/// The chronicle gets a look this often before the first release, so that replaying the first step
/// does not mean replaying all of a long start-up.
const START_UP_STRETCH: Cycle = 1 << 20;

pub(super) struct Driver<'a> {
    scenario: &'a Scenario,
    pub emulator: Emulator,
    pub loops: Loops<'a>,
    environment: DeviceId,
    log: Vec<Entry>,
    followers: Vec<Follower<'a>>,
    wires: Option<Wires<'a>>,
    disturber: Option<Disturber<'a>>,
    /// Whether a bound loop has met a point since the machine last seemed to be stuck.
    stirred: bool,
    max_cycles: Cycle,
}

impl<'a> Driver<'a> {
    pub fn new(
        scenario: &'a Scenario,
        emulator: Emulator,
        loops: Loops<'a>,
        wires: Option<Wires<'a>>,
        max_cycles: Cycle,
    ) -> Result<Self> {
        let environment = vpil_devices::find(&scenario.platform.description, Environment::KIND);
        let mut driver = Self {
            scenario,
            emulator,
            loops,
            environment: environment.last().expect("every platform has one"),
            log: Vec::new(),
            followers: Vec::new(),
            wires,
            disturber: Disturber::new(&scenario.disturbance),
            stirred: false,
            max_cycles,
        };
        for (index, control) in scenario.loops.iter().enumerate() {
            if let Some(binding) = &control.binding {
                let (machine, images) = (&mut driver.emulator.machine, &scenario.images);
                let follower = Follower::new(index, control, binding, machine, images)?;
                driver.followers.push(follower);
                continue;
            }
            with_environment(
                &mut driver.emulator.machine,
                driver.environment,
                |device, _| {
                    device.connect(control.channel, wiring(control));
                },
            );
        }
        Ok(driver)
    }

    /// Runs until every loop has done its steps. `progress` gets the steps done so far.
    pub fn run(&mut self, progress: &dyn Fn(u64)) -> Result<()> {
        let (mut report_at, mut pauses) = (PROGRESS_CYCLES, 0);
        self.follow_clock()?;
        self.with_wires(Wires::attach)
            .map_err(|error| self.locate(error))?;
        loop {
            let look = self.wires.as_ref().and_then(|it| it.next_look(&self.loops));
            let release = self.loops.next_release().map(|(_, cycle)| cycle);
            let release = release.into_iter().chain(look).min();
            let limit = self.next_limit().min(self.max_cycles);
            self.emulator.machine.expect_host(release.is_some());
            if let Some(debugger) = &self.emulator.debugger {
                debugger.observe(&mut self.emulator.machine, self.loops.status());
            }
            self.loops.keep_chronicle(&mut self.emulator.machine);
            let limit = match self.loops.have_begun() {
                true => limit,
                false => limit.min(self.now() + START_UP_STRETCH),
            };
            let pause = self.emulator.run_until(release.unwrap_or(limit).min(limit));
            let seen = match pause {
                Ok(Pause::Seen(seen)) if seen.watcher == Watcher::Loops => Some(seen),
                _ => None,
            };
            let was_starting = !self.loops.have_begun();
            self.absorb(seen).map_err(|error| self.locate(error))?;
            if was_starting && self.loops.have_begun() {
                self.emulator.end_startup();
            }
            let pause = pause?;
            if self.loops.are_done() {
                return Ok(());
            }
            self.check(pause)?;
            self.release_due().map_err(|error| self.locate(error))?;
            if let Some(disturber) = &mut self.disturber {
                disturber.act(&self.loops.rates, &mut self.emulator.machine);
            }

            pauses += 1;
            if pauses == PROGRESS_PAUSES || self.now() >= report_at {
                (report_at, pauses) = (self.now() + PROGRESS_CYCLES, 0);
                progress(self.loops.rates.iter().map(|rate| rate.tally.steps()).sum());
            }
        }
    }

    /// For each loop, the median of its steps' cycles and the exception that releases it.
    pub fn medians_and_exceptions(&self) -> Vec<(u64, Option<u16>)> {
        let mut followers = self.followers.iter();
        let mut exception = |rate: &Rate| match rate.is_bound() {
            true => followers.next()?.exception,
            false => Some(FIRST_IRQ + rate.control.irq),
        };
        let rates = self.loops.rates.iter();
        rates
            .map(|rate| (rate.tally.durations.median(), exception(rate)))
            .collect()
    }

    fn now(&self) -> Cycle {
        self.emulator.machine.now()
    }

    fn with_wires(
        &mut self,
        act: impl FnOnce(&mut Wires<'a>, &mut Machine, &mut Loops) -> Result<()>,
    ) -> Result<()> {
        let (machine, loops) = (&mut self.emulator.machine, &mut self.loops);
        self.wires
            .as_mut()
            .map_or(Ok(()), |wires| act(wires, machine, loops))
    }

    /// A change of clock stops the machine, so it was in the last cycle.
    fn follow_clock(&mut self) -> Result<()> {
        let machine = &self.emulator.machine;
        let (since, clock_hz) = (machine.clock_since(), machine.clock_hz());
        if clock_hz == self.loops.timebase().clock_hz() {
            return Ok(());
        }
        self.absorb_log(since)?;
        self.loops.change_clock(since, clock_hz)
    }

    /// Takes in what the firmware has done, in order of time, starting with the `first` sighting.
    fn absorb(&mut self, mut first: Option<Sighting>) -> Result<()> {
        self.emulator.machine.unjournalled(|machine| {
            with_environment(machine, self.environment, |device, _| {
                device.drain_log(&mut self.log)
            });
        });
        if let Some(wires) = &mut self.wires {
            wires.drain(&mut self.emulator.machine);
            self.follow_clock()?;
        }
        while let Some(seen) =
            (first.take()).or_else(|| self.emulator.machine.take_sighting(Watcher::Loops))
        {
            self.absorb_log(seen.at)?;
            self.stirred = true;
            for follower in &mut self.followers {
                follower.see(seen, &mut self.emulator, &mut self.loops)?;
            }
            for rate in &mut self.loops.rates {
                rate.latch_registers(seen.at, |address| {
                    let mut word = [0; 4];
                    let read = self.emulator.machine.peek(seen.core, address, &mut word);
                    read.map_or(0, |()| u32::from_le_bytes(word))
                });
            }
        }
        // A sighting stops the machine within a cycle, whose writes are complete only at its end.
        self.absorb_log(self.now())
    }

    fn absorb_log(&mut self, until: Cycle) -> Result<()> {
        let due = self.log.partition_point(|entry| entry.at <= until);
        (self.log.drain(..due)).try_for_each(|entry| self.loops.absorb(entry))?;
        self.with_wires(|wires, machine, loops| wires.absorb(until, machine, loops))
    }

    fn release_due(&mut self) -> Result<()> {
        self.with_wires(Wires::look)?;
        self.loops.release_due(self.now(), |channel, sensors| {
            let place = [self.environment.0 as u64, channel as u64];
            (self.emulator.machine).journal_call(&[&place, sensors], |machine, words| {
                with_environment(machine, DeviceId(words[0] as usize), |device, context| {
                    device.release(words[1] as usize, &words[2..], context);
                });
            });
        })
    }

    /// The cycle at which the firmware has had all the time that it gets.
    ///
    /// Loops that have done their steps are retired when a step has used half of its limit, in
    /// case that they are what keeps it from ending.
    fn next_limit(&self) -> Cycle {
        let share = 1 + Cycle::from(self.loops.rates.iter().any(Rate::is_spare));
        let limit = |rate: &Rate| match rate.running() {
            Some(release) => Some(release.cycle + rate.step_limit() / share),
            None => self.release_limit(rate),
        };
        let limits = self.loops.rates.iter().filter_map(limit);
        limits.min().unwrap_or(Cycle::MAX)
    }

    /// The cycle by which the firmware must release or start a loop, if that is up to it.
    fn release_limit(&self, rate: &Rate) -> Option<Cycle> {
        let patience = match rate.has_been_released() {
            true => rate.step_limit(),
            false => self.scenario.start_limit,
        };
        (self.loops.awaits_firmware(rate)).then_some(rate.idle_since + patience)
    }

    /// Whether a core that seems to spin is calling a bound function, whose sensors may yet change.
    fn spins_through_steps(&mut self) -> bool {
        let machine = &self.emulator.machine;
        let spins = |core| machine.activity(core) == CoreActivity::Spinning;
        std::mem::take(&mut self.stirred) && (0..machine.cores()).any(spins)
    }

    /// Fails if the run cannot go on after `pause`.
    fn check(&mut self, pause: Pause) -> Result<()> {
        let now = self.now();
        if let Pause::Exit(status) = pause {
            let message = format!("the firmware exited with status {status} before the run's end");
            return Err(self.explain(self.emulator.stopped(FailureKind::Exit, message)));
        }
        if now >= self.max_cycles {
            return Err(self.explain(self.emulator.cycle_limit(self.max_cycles)));
        }
        let deadlock = matches!(pause, Pause::Deadlock) && !self.spins_through_steps();
        let retired = (deadlock || now >= self.next_limit()) && self.loops.retire_done(now);
        if deadlock && !retired {
            return Err(self.explain(self.emulator.deadlock()));
        }
        if now < self.next_limit() {
            return Ok(());
        }
        let overdue = |rate: &&Rate| {
            let release = rate.running();
            release.is_some_and(|release| now - release.cycle >= rate.step_limit())
        };
        let forgotten = |rate: &&Rate| {
            rate.has_been_released() && self.release_limit(rate).is_some_and(|limit| limit <= now)
        };
        let rates = || self.loops.rates.iter();
        let (message, key) = match (rates().find(overdue), rates().find(forgotten)) {
            (Some(rate @ Rate { control, tally, .. }), _) => {
                let (step, name, limit) = (tally.steps(), &control.name, rate.step_limit());
                let message =
                    format!("step {step} of loop `{name}` has not ended in {limit} cycles");
                (message, format!("loop.{name}.step_limit"))
            }
            (None, Some(rate @ Rate { control, .. })) => {
                let (name, limit) = (&control.name, rate.step_limit());
                let message =
                    format!("loop `{name}` has not been released again in {limit} cycles");
                (message, format!("loop.{name}.step_limit"))
            }
            (None, None) => {
                let message = format!("the firmware has not started the loops in {now} cycles");
                (message, "run.start_limit".into())
            }
        };
        let error = self.explain(self.emulator.stopped(FailureKind::Limit, message));
        Err(error.with_help(format!("if it only needs more time, raise `{key}`")))
    }

    /// Adds where the cores stand to a failure of the plant.
    fn locate(&self, error: Error) -> Error {
        match error.kind() {
            ErrorKind::PlantFailure => self.emulator.stopped(FailureKind::Plant, error),
            _ => error,
        }
    }
}

fn with_environment(
    machine: &mut Machine,
    id: DeviceId,
    act: impl FnOnce(&mut Environment, &mut Context),
) {
    let done = machine.with_device(id, act);
    done.expect("the device was found by its kind");
}

fn wiring(control: &ControlLoop) -> Wiring {
    let slot = |signal: &Signal| Slot {
        signal: signal.name.clone(),
        format: signal.register_format().unwrap_or_default(),
    };
    Wiring {
        name: control.name.clone(),
        irq: control.irq,
        io_core: control.io_core,
        sensors: control.sensors.iter().map(slot).collect(),
        actuators: control.actuators.iter().map(slot).collect(),
    }
}
