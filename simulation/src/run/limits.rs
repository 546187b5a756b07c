//! Stops a run that cannot end: at an exit, a deadlock, or a limit on cycles.

use vpil_base::error::{FailureKind, Result};
use vpil_platform::{CoreActivity, Cycle};

use super::Simulation;
use crate::emulator::Pause;
use crate::loops::Rate;

impl Simulation<'_> {
    /// The cycle at which the firmware has had all the time that it gets.
    ///
    /// Loops that have done their steps are retired when a step has used half of its limit, in
    /// case that they are what keeps it from ending.
    pub(super) fn next_limit(&self) -> Cycle {
        let share = 1 + Cycle::from(self.state.loops.rates.iter().any(Rate::can_retire));
        let limit = |rate: &Rate| match rate.running() {
            Some(release) if self.state.duration.is_some() && !release.is_judged => None,
            Some(release) => Some(release.cycle + rate.step_limit() / share),
            None => self.release_limit(rate),
        };
        let limits = self.state.loops.rates.iter().filter_map(limit);
        limits.min().unwrap_or(Cycle::MAX)
    }

    /// The cycle by which the firmware must release or start a loop, if that is up to it.
    fn release_limit(&self, rate: &Rate) -> Option<Cycle> {
        let limit = match rate.is_starting {
            true => self.scenario.start_limit,
            false if self.state.duration.is_some() => return None,
            false => rate.step_limit(),
        };
        (self.state.loops.awaits_firmware(rate)).then_some(rate.idle_since + limit)
    }

    /// Whether a core that seems to spin is calling a bound function, whose sensors may yet change.
    fn spins_through_steps(&mut self) -> bool {
        let machine = &self.emulator.machine;
        let spins = |core| machine.activity(core) == CoreActivity::Spinning;
        std::mem::take(&mut self.state.has_hit_point) && (0..machine.cores()).any(spins)
    }

    /// Fails if the run's duration held nothing to judge, or too few steps of a loop.
    pub(super) fn check_step_counts(&self) -> Result<()> {
        if self
            .state
            .sampler
            .describe_wait(&self.emulator.machine, &self.state.loops)
            .is_some()
        {
            let message = "`run.duration` has ended before anything was judged";
            return Err(self.add_awaited(self.emulator.stopped(FailureKind::Limit, message)));
        }
        let is_short = |rate: &&Rate| rate.statistics.steps() < rate.control.min_steps;
        let Some(rate) = self.state.loops.rates.iter().find(is_short) else {
            return Ok(());
        };
        let lack = match rate.statistics.steps() {
            0 => "a step",
            _ => "its `steps`",
        };
        let name = &rate.control.name;
        let message = format!("`run.duration` has ended before loop `{name}` has done {lack}");
        Err(self.add_awaited(self.emulator.stopped(FailureKind::Limit, message)))
    }

    /// Fails if the run cannot go on after `pause`.
    pub(super) fn check(&mut self, pause: Pause) -> Result<()> {
        let now = self.cycles();
        if let Pause::Exit(status) = pause {
            let message = format!("the firmware exited with status {status} before the run's end");
            return Err(self.add_awaited(self.emulator.stopped(FailureKind::Exit, message)));
        }
        if now >= self.max_cycles {
            return Err(self.add_awaited(self.emulator.cycle_limit(self.max_cycles)));
        }
        let deadlock = matches!(pause, Pause::Deadlock) && !self.spins_through_steps();
        let retired =
            (deadlock || now >= self.next_limit()) && self.state.loops.retire_done(now, deadlock);
        if deadlock && !retired {
            let error = self.add_awaited(self.emulator.deadlock());
            return self.emulator.end_deadlock(error);
        }
        if now < self.next_limit() {
            return Ok(());
        }
        let overdue = |rate: &&Rate| {
            let release = rate.running();
            release.is_some_and(|release| now - release.cycle >= rate.step_limit())
        };
        let forgotten = |rate: &&Rate| {
            !rate.is_starting && self.release_limit(rate).is_some_and(|limit| limit <= now)
        };
        let rates = || self.state.loops.rates.iter();
        let (message, key) = match (rates().find(overdue), rates().find(forgotten)) {
            (
                Some(
                    rate @ Rate {
                        control,
                        statistics,
                        ..
                    },
                ),
                _,
            ) => {
                let (step, name, limit) = (statistics.steps(), &control.name, rate.step_limit());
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
        let error = self.add_awaited(self.emulator.stopped(FailureKind::Limit, message));
        Err(error.with_help(format!("if it only needs more time, raise `{key}`")))
    }
}
