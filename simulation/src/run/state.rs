//! The state of a simulation outside the machine, and the events that pass between the two.

use vpil_base::error::Result;
use vpil_devices::environment::{Entry, Environment};
use vpil_platform::{Context, Cycle, DeviceId, Machine, TracepointHit, Watcher};
use vpil_scenario::time::Time;

use crate::checks::{Gates, MachineChecks};
use crate::disturbance::Disturber;
use crate::emulator::Emulator;
use crate::loops::{Loops, Monitor};
use crate::messages::Messenger;
use crate::sampler::Sampler;
use crate::wires::Wires;

/// All that changes during a run, apart from the emulator. A snapshot holds a clone of it.
#[derive(Clone)]
pub(super) struct State<'a> {
    pub loops: Loops<'a>,
    pub duration: Option<Time>,
    /// The device of the environment interface, and its accesses that have yet to be handled.
    pub environment: DeviceId,
    pub accesses: Vec<Entry>,
    pub monitors: Vec<Monitor>,
    pub wires: Option<Wires>,
    pub sampler: Sampler,
    pub checks: MachineChecks,
    pub gates: Gates,
    pub messenger: Option<Messenger>,
    pub disturber: Option<Disturber>,
    /// Whether a bound loop has hit one of its points since the machine last seemed to be stuck.
    pub has_hit_point: bool,
    /// Whether the firmware is still starting up, which the cores' figures leave out.
    pub is_starting: bool,
    /// While the caller has paused the machine, the cycle that it was running to.
    pub suspended: Option<Cycle>,
    /// The latest time that the caller has asked to run to.
    pub requested: Time,
    /// How the run has ended, once it has.
    pub end: Option<Result<()>>,
}

impl State<'_> {
    /// Whether the run has done all that the scenario asks for by cycle `now`. A step that is
    /// already late at the end of the duration runs to its end, so that its miss counts.
    pub fn is_complete(&self, now: Cycle) -> bool {
        match self.end_cycle() {
            Some(end) => now >= end && !self.loops.has_late_step(end, now),
            None => self.loops.are_done(),
        }
    }

    /// The cycle at which the run's duration ends, if the clock stays as it is.
    pub fn end_cycle(&self) -> Option<Cycle> {
        self.loops.cycle_of(self.duration?)
    }

    /// The next cycle at which [`act`](Self::act) has something to do, and whether the firmware may
    /// notice anything that lies ahead. While it may, or until the end of the run's duration,
    /// firmware that only waits is not deadlocked.
    pub fn next_due(&self, now: Cycle) -> (Option<Cycle>, bool) {
        let poll = self.wires.as_ref().and_then(|it| it.next_poll(&self.loops));
        let release = self.loops.next_release().map(|(_, cycle)| cycle);
        let end = self.end_cycle().filter(|&end| end > now);
        let message = self
            .messenger
            .as_ref()
            .and_then(|it| it.next_due(&self.loops));
        let input = [poll, release, end, message].into_iter().flatten().min();
        let sample = self.sampler.next_due(&self.loops);
        let will_write = sample.is_some() && !self.sampler.writes_ahead().is_empty();
        (
            input.into_iter().chain(sample).min(),
            input.is_some() || will_write,
        )
    }

    /// Does what is due at the machine's present cycle, once every earlier event has been handled.
    pub fn act(&mut self, machine: &mut Machine) -> Result<()> {
        self.sampler.act(machine, &mut self.loops)?;
        self.loops.release_due(machine.now(), |channel, sensors| {
            let place = [self.environment.0 as u64, channel as u64];
            machine.log_call(&[&place, sensors], |machine, words| {
                with_environment(machine, DeviceId(words[0] as usize), |device, context| {
                    device.release(words[1] as usize, &words[2..], context);
                });
            });
        })?;
        // A release may lie a part of a cycle in the past, so what samples the present comes after it.
        if let Some(wires) = &mut self.wires {
            wires.poll(machine, &mut self.loops)?;
        }
        if let Some(messenger) = &mut self.messenger {
            messenger.send_due(machine, &self.loops)?;
        }
        if let Some(disturber) = &mut self.disturber {
            disturber.act(&self.loops.rates, machine);
        }
        Ok(())
    }

    /// Handles what the firmware has done, in order of time. `first` is the hit that stopped it.
    pub fn handle_events(
        &mut self,
        mut first: Option<TracepointHit>,
        emulator: &mut Emulator,
    ) -> Result<()> {
        if let Some(cycle) = self
            .checks
            .follow_resets(&emulator.machine, !self.is_starting)
        {
            for monitor in &mut self.monitors {
                monitor.reset(cycle, &mut self.loops);
            }
        }
        self.collect_events(&mut emulator.machine)?;
        while let Some(hit) = (first.take()).or_else(|| emulator.machine.take_hit(Watcher::Loops)) {
            self.handle_until(hit.at, &mut emulator.machine)?;
            self.has_hit_point = true;
            for monitor in &mut self.monitors {
                monitor.see(hit, emulator, &mut self.loops)?;
            }
        }
        // A hit stops the machine within a cycle, whose writes are complete only at its end.
        self.handle_until(emulator.machine.now(), &mut emulator.machine)
    }

    /// Fetches the events that the devices have logged.
    pub fn collect_events(&mut self, machine: &mut Machine) -> Result<()> {
        machine.unlogged(|machine| {
            with_environment(machine, self.environment, |device, _| {
                device.drain_log(&mut self.accesses)
            });
        });
        if let Some(wires) = &mut self.wires {
            wires.drain(machine);
            self.follow_clock(machine)?;
        }
        Ok(())
    }

    /// Handles the collected events up to the start of cycle `until`.
    pub fn handle_until(&mut self, until: Cycle, machine: &mut Machine) -> Result<()> {
        let due = self.accesses.partition_point(|entry| entry.at <= until);
        (self.accesses.drain(..due)).try_for_each(|entry| self.loops.handle(entry, machine))?;
        if let Some(messenger) = &mut self.messenger {
            messenger.judge_until(until, machine, &self.loops);
        }
        match &mut self.wires {
            Some(wires) => wires.handle_events(until, machine, &mut self.loops),
            None => Ok(()),
        }
    }

    /// Gives the loops the machine's clock. A change stops the machine, so it was in the last cycle.
    pub fn follow_clock(&mut self, machine: &mut Machine) -> Result<()> {
        let (since, clock_hz) = (machine.clock_since(), machine.clock_hz());
        if clock_hz == self.loops.timebase().clock_hz() {
            return Ok(());
        }
        self.handle_until(since, machine)?;
        self.loops.change_clock(since, clock_hz)
    }
}

pub(super) fn with_environment(
    machine: &mut Machine,
    id: DeviceId,
    act: impl FnOnce(&mut Environment, &mut Context),
) {
    let done = machine.with_device(id, act);
    done.expect("the device was found by its kind");
}
