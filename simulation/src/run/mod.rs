//! The [`Simulation`] and its main loop.
//!
//! One iteration of the main loop has three parts:
//!
//! 1. `plan` finds the next cycle at which something is due, such as a release or a limit.
//! 2. The machine runs to that cycle, or stops sooner for something that the firmware does.
//! 3. `resume` handles the firmware's events in order of time, checks that the run can go on, and
//!    does what is due.
//!
//! A new source of timed events gives its next cycle to `State::next_due`, and acts in
//! `State::act`. What it remembers goes into `State`, and is then a part of every snapshot.
//!
//! The invariant is that no result depends on where a caller pauses. A pause only suspends part 2,
//! and the next call continues it towards the same cycle. So the plant, the devices and the
//! observers get the same calls as in a run with no pause.

mod access;
mod awaited;
mod limits;
mod setup;
mod snapshot;
mod state;

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Instant;

use vpil_base::error::{Error, ErrorKind, FailureKind, Result};
use vpil_firmware::image::Variable;
use vpil_platform::{Cycle, Watcher};
use vpil_results::{Finding, Report};
use vpil_scenario::Scenario;
use vpil_scenario::time::Time;

pub use self::access::Signals;
pub use self::setup::Options;
pub use self::snapshot::Snapshot;

use self::state::State;
use crate::checks;
use crate::emulator::{Emulator, Pause};

/// Observers see the machine this often before the first release, and throughout a run that has a
/// duration. Replaying a step then does not mean replaying all of a long start-up.
const START_UP_INTERVAL: Cycle = 1 << 20;

/// Firmware on its platform, in closed loop with a plant.
///
/// `'a` is the lifetime of the plant, controllers and observers that the caller supplies. Without
/// borrowed ones it is `'static`.
pub struct Simulation<'a> {
    scenario: Arc<Scenario>,
    emulator: Emulator,
    state: State<'a>,
    max_cycles: Cycle,
    /// The variables that have been looked up by name, each with the core that sees it.
    variables: BTreeMap<String, (Variable, usize)>,
    created: Instant,
}

impl Simulation<'_> {
    pub fn scenario(&self) -> &Arc<Scenario> {
        &self.scenario
    }

    /// The cycles since reset.
    pub fn cycles(&self) -> Cycle {
        self.emulator.machine.now()
    }

    /// The plant time in seconds. In a run with no duration, it is zero until the loops start.
    pub fn time(&self) -> f64 {
        let loops = &self.state.loops;
        loops.timebase().seconds(loops.present(self.cycles()))
    }

    /// Whether the run has done its steps or its duration, or something has stopped it.
    pub fn has_ended(&self) -> bool {
        self.state.end.is_some()
    }

    /// Runs to the first cycle at or after the plant time `seconds`, and makes the releases that are
    /// due there. It returns sooner if the run ends, and at once if that time has passed.
    ///
    /// # Errors
    ///
    /// Whatever has stopped the run. [`finish`](Self::finish) still reports the steps so far.
    pub fn run_until(&mut self, seconds: f64) -> Result<()> {
        self.run_to(time_of(seconds)?)
    }

    /// Runs until `seconds` after the time of the previous call, so that rounding does not add up.
    pub fn run_for(&mut self, seconds: f64) -> Result<()> {
        self.run_to(Time(self.state.requested.0 + time_of(seconds)?.0))
    }

    fn run_to(&mut self, time: Time) -> Result<()> {
        self.state.requested = self.state.requested.max(time);
        while !self.has_ended() {
            // The firmware may change the clock, and with it the ticks and the cycle of `time`.
            let (loops, now) = (&self.state.loops, self.cycles());
            let ticks = loops.timebase().ticks_at(time.seconds());
            if loops.have_begun() && loops.present(now) >= ticks && loops.cycle_at(0) <= Some(now) {
                break;
            }
            let pause_at = loops.cycle_at(ticks).filter(|&cycle| cycle > now);
            self.iterate(pause_at.unwrap_or(Cycle::MAX));
        }
        self.state.end.clone().unwrap_or(Ok(()))
    }

    /// Runs to the end, and returns the result.
    ///
    /// # Errors
    ///
    /// Only bad input is an error. Whatever else stops the run is in the result.
    pub fn finish(mut self) -> Result<Report> {
        while !self.has_ended() {
            self.iterate(Cycle::MAX);
        }
        self.report()
    }

    /// Makes one iteration of the main loop, or the part of it that lies before cycle `pause_at`.
    fn iterate(&mut self, pause_at: Cycle) {
        let goal = self.state.suspended.take().unwrap_or_else(|| self.plan());
        let Some(pause) = self.emulator.run_or_suspend(goal, pause_at).transpose() else {
            self.state.suspended = Some(goal);
            return;
        };
        if let Err(error) = self.resume(pause) {
            self.state.end = Some(Err(error));
        }
    }

    /// Shows the simulation to its observers, and returns the cycle that the machine is to run to.
    fn plan(&mut self) -> Cycle {
        let (due, wakes) = self.state.next_due(self.cycles());
        let mut limit = self.next_limit().min(self.max_cycles);
        let (machine, loops) = (&mut self.emulator.machine, &self.state.loops);
        machine.expect_host(wakes);
        for observer in loops.observers.borrow_mut().iter_mut() {
            observer.before_run(machine, loops);
        }
        if !loops.are_started() || self.state.duration.is_some() {
            limit = limit.min(machine.now() + START_UP_INTERVAL);
        }
        due.map_or(limit, |due| due.min(limit))
    }

    /// Does all that follows a pause of the machine. Events before a failure are still handled.
    fn resume(&mut self, pause: Result<Pause>) -> Result<()> {
        let hit = match pause {
            Ok(Pause::Seen(hit)) if hit.watcher == Watcher::Loops => Some(hit),
            _ => None,
        };
        let handled = self.state.handle_events(hit, &mut self.emulator);
        handled.map_err(|error| self.locate(error))?;
        self.follow_judging();
        let pause = pause?;
        if self.state.is_complete(self.cycles()) {
            let sampled =
                (self.state.sampler).act(&mut self.emulator.machine, &mut self.state.loops);
            sampled.map_err(|error| self.locate(error))?;
            self.end_duration()?;
            self.state.end = Some(Ok(()));
            return Ok(());
        }
        self.check(pause)?;
        let acted = self.state.act(&mut self.emulator.machine);
        self.follow_judging();
        acted.map_err(|error| self.locate(error))
    }

    /// Marks the start and the end of the part of the run that is judged.
    fn follow_judging(&mut self) {
        if self.state.is_starting && self.state.loops.are_started() {
            self.state.is_starting = false;
            self.emulator.end_startup();
        }
        if self.state.loops.have_closed() {
            self.state.checks.close(&self.emulator);
        }
    }

    /// Brings the plant to the end of a run that has a duration.
    fn end_duration(&mut self) -> Result<()> {
        let Some(end) = self.state.end_cycle() else {
            return Ok(());
        };
        let loops = &mut self.state.loops;
        let time = loops.time_at(end).max(loops.plant.time());
        let sampled = loops.plant.sample(time).map(drop);
        sampled.map_err(|error| self.locate(error))?;
        self.check_step_counts()
    }

    /// Adds where the cores stand to a failure of the plant.
    fn locate(&self, error: Error) -> Error {
        match error.kind() {
            ErrorKind::PlantFailure => self.emulator.stopped(FailureKind::Plant, error),
            _ => error,
        }
    }

    /// Gathers the result of a run that has ended.
    fn report(self) -> Result<Report> {
        let Self {
            scenario,
            mut emulator,
            state,
            created,
            ..
        } = self;
        let (mut observers, mut loops) = (state.loops.observers.take(), state.loops);
        emulator.finish()?;
        emulator.console.end_line()?;
        let mut report = emulator.report(0.0);
        for observer in &mut observers {
            observer.measure(&mut emulator.machine, &mut report);
        }
        let is_complete = matches!(state.end, Some(Ok(())));
        let mut findings = loops.finish(&emulator.machine, is_complete, &mut report);
        findings.extend(
            state
                .checks
                .finish(&emulator, !state.is_starting, &mut report),
        );
        if is_complete {
            findings.extend(state.wires.iter().flat_map(|wires| wires.findings()));
            let end = emulator.machine.now();
            findings.extend((state.messenger.as_ref()).and_then(|it| it.unsent(end, &loops)));
            findings.extend(state.gates.findings(&scenario.limits, &report));
        }
        (report.notes).extend(scenario.disturbance.notes(&scenario.platform.description));
        match state.end {
            Some(Err(error)) if error.kind() == ErrorKind::BadInput => return Err(error),
            Some(Err(error)) => report.set_error((&error).into()),
            _ => {}
        }
        let origin = emulator.machine.seconds_at(loops.origin());
        for finding in loops.plant.harness.finish(&mut report)? {
            let cycle = checks::cycle_at(&emulator.machine, origin + finding.seconds);
            findings.push(Finding { cycle, ..finding });
        }
        checks::conclude(
            findings,
            &emulator,
            &scenario.experiment.levels,
            &mut report,
        );
        state.sampler.finish(&mut report);
        if let Some(messenger) = state.messenger {
            messenger.finish(emulator.machine.now(), &loops, &mut report);
        }
        let last = observers.pop();
        for observer in observers {
            observer.finish(Cow::Borrowed(&emulator.machine), &loops, &mut report)?;
        }
        if let Some(observer) = last {
            observer.finish(Cow::Owned(emulator.machine), &loops, &mut report)?;
        }
        report.host.seconds = created.elapsed().as_secs_f64();
        Ok(report)
    }
}

fn time_of(seconds: f64) -> Result<Time> {
    Time::from_seconds(seconds).ok_or_else(|| {
        Error::bad_input(format_args!(
            "a time must be from 0 to 1e9 s, and this is {seconds:?}"
        ))
    })
}
