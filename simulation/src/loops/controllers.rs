//! Finds the reference controller that a loop names.

use std::collections::BTreeMap;

use vpil_base::error::Result;
use vpil_plant::Controller;
use vpil_scenario::models::build_controller;
use vpil_scenario::{ControlLoop, Scenario};

/// The controllers that the caller supplied. Each has a state, so it can serve only one loop.
pub(crate) struct Controllers<'a> {
    names: Vec<String>,
    free: BTreeMap<String, Box<dyn Controller + 'a>>,
}

impl<'a> Controllers<'a> {
    pub fn new(free: BTreeMap<String, Box<dyn Controller + 'a>>) -> Self {
        let names = free.keys().cloned().collect();
        Self { names, free }
    }

    /// Takes the supplied controller of that name, or else builds the built-in one.
    pub fn take(&mut self, control: &ControlLoop, name: &str) -> Result<Box<dyn Controller + 'a>> {
        let names: Vec<_> = self.names.iter().map(String::as_str).collect();
        if !names.contains(&name) {
            return build_controller(&control.table, name, &names);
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
