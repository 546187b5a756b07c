//! Tells the debugger how the loops and the plant stand.

use vpil_base::error::Result;
use vpil_platform::Machine;
use vpil_scenario::Scenario;
use vpil_simulation::{Observer, Status};

use super::{Debugger, steps};

impl Observer for Debugger {
    fn start(&mut self, _: &Scenario, _: &mut Machine, status: &dyn Status) -> Result<()> {
        self.0.borrow_mut().names.signals = status.signal_names().concat();
        Ok(())
    }

    fn before_run(&mut self, machine: &mut Machine, status: &dyn Status) {
        let loops = status.loops().into_iter().map(|it| steps::LoopStatus {
            done: it.durations.count(),
            running: it.running,
        });
        let status = steps::Status {
            loops: loops.collect(),
            plant_seconds: status.plant_seconds(),
            signals: status.signals(),
        };
        let (state, instant) = (&mut *self.0.borrow_mut(), machine.instant());
        state.server(machine).0.target.steps.record(instant, status);
    }
}
