//! Attaches the profiler to a simulation.

use vpil_base::error::Result;
use vpil_platform::Machine;
use vpil_results::Report;
use vpil_scenario::Scenario;
use vpil_simulation::{Observer, Status};

use super::Measurements;

impl Observer for Measurements {
    fn start(&mut self, scenario: &Scenario, machine: &mut Machine, _: &dyn Status) -> Result<()> {
        super::begin(
            *self,
            machine,
            &scenario.platform.description,
            &scenario.images,
        )
    }

    fn measure(&mut self, machine: &mut Machine, report: &mut Report) {
        super::finish(machine, report);
    }
}
