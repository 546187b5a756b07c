//! The solver as the rest of a run sees it.

use std::any::Any;

use super::locate::Locator;
use super::step::Step;
use super::{Solved, SolverStatistics};
use crate::error::expect_finite;
use crate::feedback::{self, Feedback};
use crate::plant::{cannot_restore, saved};
use crate::{
    Continuous, InvalidParameter, PeakWatcher, Plant, PlantError, PlantFinding, Point, System,
};

impl<S: System + 'static> Plant for Solved<S> {
    fn inputs(&self) -> &[String] {
        &self.problem.system.layout().inputs
    }

    fn outputs(&self) -> &[String] {
        &self.problem.system.layout().outputs
    }

    fn advance(&mut self, from: f64, to: f64, inputs: &[f64]) -> Result<(), PlantError> {
        self.solve(from, to, inputs, None)
    }

    fn advance_watched(
        &mut self,
        from: f64,
        to: f64,
        inputs: &[f64],
        watcher: PeakWatcher,
    ) -> Result<(), PlantError> {
        self.solve(from, to, inputs, Some(watcher))
    }

    fn findings(&self) -> Vec<PlantFinding> {
        self.problem.system.findings()
    }

    fn read(&mut self, time: f64, inputs: &[f64], outputs: &mut [f64]) -> Result<(), PlantError> {
        expect_finite("input", self.inputs(), inputs, time)?;
        let state = match self.within {
            true => &self.present,
            false => &self.step.end,
        };
        let at = Point {
            time,
            state,
            inputs,
        };
        self.problem.system.observe(at, outputs);
        expect_finite("output", self.outputs(), outputs, time)
    }

    fn set_parameter(&mut self, name: &str, value: f64) -> Result<(), InvalidParameter> {
        self.restart_at_present();
        let Self { problem, step, .. } = self;
        problem.system.retune(name, value, &mut step.end)?;
        self.discretisations = problem.discretisations();
        let guards = problem.system.layout().guards.len();
        if guards != step.guards[0].len() {
            self.locator = Locator::new(step.end.len(), guards);
            *step = Step::new(step.end.clone(), guards);
        }
        Ok(())
    }

    fn statistics(&self) -> Option<SolverStatistics> {
        Some(self.problem.statistics)
    }

    fn can_restore(&self) -> bool {
        self.copy.is_some()
    }

    fn save(&mut self) -> Result<Box<dyn Any>, PlantError> {
        Ok(Box::new(self.copy.ok_or_else(cannot_restore)?(self)))
    }

    fn restore(&mut self, state: &dyn Any) -> Result<(), PlantError> {
        // Work that is undone was still done.
        let statistics = self.problem.statistics;
        self.restore_snapshot(state)?;
        self.problem.statistics = statistics;
        Ok(())
    }

    fn restore_snapshot(&mut self, snapshot: &dyn Any) -> Result<(), PlantError> {
        *self = self.copy.ok_or_else(cannot_restore)?(saved(snapshot)?);
        Ok(())
    }
}

impl<S: System + 'static> Continuous for Solved<S> {
    fn under(self: Box<Self>, law: Box<dyn System>) -> Result<Box<dyn Continuous>, PlantError> {
        if self.now > 0.0 {
            return Err(feedback::too_late());
        }
        let closed = Feedback::new(Box::new(self.problem.system), law)?;
        Ok(Box::new(
            Solved::with_checked(closed, self.problem.options).restorable(),
        ))
    }
}
