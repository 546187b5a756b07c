//! Finds the reference controller that a loop names.

use std::collections::BTreeMap;

use vpil_base::error::Result;
use vpil_plant::Controller;
use vpil_scenario::models::build_controller;
use vpil_scenario::{ControlLoop, Scenario};

/// The controllers that the caller supplied. Each has a state, so it can serve only one loop.
pub(super) struct Controllers<'a> {
    names: Vec<&'a str>,
    free: BTreeMap<&'a str, &'a mut dyn Controller>,
}

impl<'a> Controllers<'a> {
    pub fn new(free: BTreeMap<&'a str, &'a mut dyn Controller>) -> Self {
        let names = free.keys().copied().collect();
        Self { names, free }
    }

    /// The supplied controller of that name, or else the built-in one, which `storage` then holds.
    pub fn take<'b>(
        &mut self,
        control: &ControlLoop,
        name: &str,
        storage: &'b mut Option<Box<dyn Controller>>,
    ) -> Result<&'b mut dyn Controller>
    where
        'a: 'b,
    {
        if !self.names.contains(&name) {
            return Ok(storage
                .insert(build_controller(&control.table, name, &self.names)?)
                .as_mut());
        }
        let refuse = |key, cause| Err(control.table.error_at(&["reference", key], cause));
        if control.table.contains(&["reference", "parameters"]) {
            return refuse("parameters", "only a built-in controller takes parameters");
        }
        match self.free.remove(name) {
            Some(controller) => Ok(controller),
            None => refuse("controller", "another loop uses this controller already"),
        }
    }

    /// A controller that nothing is compared with would give a false sense of a check.
    pub fn check_all_taken(&self, scenario: &Scenario) -> Result<()> {
        self.free.keys().next().map_or(Ok(()), |name| {
            let cause = format!("no loop's `reference` names the supplied controller `{name}`");
            Err(scenario.document.error_at(&[""; 0], cause))
        })
    }
}
