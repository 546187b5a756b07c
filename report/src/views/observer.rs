//! Fills the step log while a simulation runs.

use std::borrow::Cow;

use vpil_base::error::Result;
use vpil_platform::{Cycle, Machine};
use vpil_results::Report;
use vpil_scenario::Scenario;
use vpil_simulation::{EndedStep, Observer, Status};

use super::StepLog;
use super::record_log::RecordLog;
use super::step_log::spool_failure;

impl Observer for &mut StepLog {
    fn start(&mut self, scenario: &Scenario, _: &mut Machine, status: &dyn Status) -> Result<()> {
        let [_, outputs] = status.signal_names();
        let recorded = status.recorded_signals().filter(|it| !it.is_empty());
        self.recording = (recorded.map(RecordLog::new).transpose()).map_err(spool_failure)?;
        self.begin(scenario, outputs).map(drop)
    }

    fn release(&mut self, index: usize, cycle: Cycle, outputs: &[f64]) {
        self.loops[index].release(cycle, outputs);
    }

    fn step(&mut self, ended: &EndedStep) -> Result<()> {
        self.loops[ended.index].record(&ended.step, ended.skipped, ended.compared)
    }

    fn record(&mut self, seconds: f64, cycle: Cycle, values: &[f64]) -> Result<()> {
        let mut logs = self.recording.iter_mut();
        logs.try_for_each(|log| log.push(seconds, cycle, values))
            .map_err(spool_failure)
    }

    fn finish(
        self: Box<Self>,
        machine: Cow<Machine>,
        _: &dyn Status,
        _: &mut Report,
    ) -> Result<()> {
        self.end(&machine)
    }
}
