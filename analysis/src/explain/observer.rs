//! Attaches the explanation of steps to a simulation.

use std::any::Any;
use std::borrow::Cow;
use std::sync::Arc;

use vpil_base::error::Result;
use vpil_platform::Machine;
use vpil_results::Report;
use vpil_scenario::Scenario;
use vpil_simulation::{EndedStep, LoopStatus, Observer, Status};

use super::Options;
use super::checkpoints::Checkpoints;

/// Takes checkpoints during a run, and replays the chosen steps at its end. As the last observer it
/// needs no copy of the machine for that.
pub struct Explainer {
    scenario: Arc<Scenario>,
    checkpoints: Checkpoints,
}

impl Explainer {
    pub fn new(scenario: &Arc<Scenario>, options: Options) -> Self {
        Self {
            scenario: scenario.clone(),
            checkpoints: Checkpoints::new(scenario, options),
        }
    }
}

impl Observer for Explainer {
    fn before_run(&mut self, machine: &mut Machine, status: &dyn Status) {
        if self.checkpoints.is_due(machine) {
            let release = |it: &LoopStatus| it.running.filter(|_| !it.is_done).map(|it| it.0);
            let loops = status.loops();
            let loops = loops.iter().map(|it| (it.durations, release(it)));
            self.checkpoints.open_interval(machine, loops);
        }
    }

    fn step(&mut self, ended: &EndedStep) -> Result<()> {
        self.checkpoints.record(ended.index, &ended.step, ended.end);
        Ok(())
    }

    fn finish(
        self: Box<Self>,
        machine: Cow<Machine>,
        status: &dyn Status,
        report: &mut Report,
    ) -> Result<()> {
        let loops = status.loops().into_iter();
        let loops: Vec<_> = loops
            .map(|it| (it.durations.median(), it.exception))
            .collect();
        (self.checkpoints).explain(machine.into_owned(), &self.scenario, &loops, report);
        Ok(())
    }

    fn snapshot(&self) -> Result<Box<dyn Any>> {
        Ok(Box::new(self.checkpoints.clone()))
    }

    fn restore(&mut self, saved: &dyn Any) {
        self.checkpoints.clone_from(
            saved
                .downcast_ref()
                .expect("it is this observer's snapshot"),
        );
    }
}
