//! Finds a signal among the plant's signals and the firmware's variables, and reads it.

use std::sync::Arc;

use vpil_base::error::Result;
use vpil_base::words::suggest;
use vpil_platform::Machine;
use vpil_scenario::Scenario;
use vpil_scenario::document::Document;
use vpil_scenario::signals::NamedVariable;

use crate::plant::Harness;
use crate::variables;

/// A position among the harness's signals, or among the scenario's variables.
#[derive(Clone, Copy)]
pub(super) enum Source {
    Plant(usize),
    Variable(usize),
}

impl Source {
    pub fn is_of_plant(self) -> bool {
        matches!(self, Self::Plant(_))
    }
}

#[derive(Clone, Copy)]
pub(super) struct Sources<'s, 'a> {
    pub scenario: &'s Arc<Scenario>,
    pub harness: &'s Harness<'a>,
    pub machine: &'s Machine,
}

impl Sources<'_, '_> {
    /// Checks that each variable lies in memory, and has a name of its own.
    pub fn check(self) -> Result<()> {
        for NamedVariable {
            signal,
            variable,
            core,
            table,
        } in &self.scenario.variables
        {
            let checked = match self.harness.signals().contains(&signal.name) {
                true => Err(format!(
                    "the plant has a signal `{}` too; choose another name",
                    signal.name
                )),
                false => variables::check_address(variable, self.machine, *core),
            };
            checked.map_err(|cause| table.error_at(&[""; 0], cause))?;
        }
        Ok(())
    }

    /// The plant's outputs, and then the variables.
    pub fn usual_names(self) -> Vec<String> {
        let outputs = &self.harness.signals()[..self.harness.plant_outputs()];
        [outputs, &self.variable_names()].concat()
    }

    fn variable_names(self) -> Vec<String> {
        let variables = self.scenario.variables.iter();
        variables.map(|it| it.signal.name.clone()).collect()
    }

    /// Finds the signal `name`. An error points at `key` of `table`.
    pub fn find(self, name: &str, table: &Document, key: &[&str]) -> Result<Source> {
        let (signals, variables) = (self.harness.signals(), self.variable_names());
        let position = |names: &[String]| names.iter().position(|it| it == name);
        let of_plant = position(signals).map(Source::Plant);
        (of_plant.or(position(&variables).map(Source::Variable))).ok_or_else(|| {
            let hint = match self.scenario.variable(name) {
                Ok(_) => "to use the firmware's variable, name it under `[variables]`".into(),
                Err(_) => suggest(name, signals.iter().chain(&variables)),
            };
            table.error_at(key, format!("there is no signal `{name}`; {hint}"))
        })
    }

    /// A variable's present value, or the plant's latest. Behind a bad pointer it is NaN.
    pub fn read(self, source: Source) -> f64 {
        match source {
            Source::Plant(index) => self.harness.values()[index],
            Source::Variable(index) => {
                let named = &self.scenario.variables[index];
                let number = variables::load(&named.variable, self.machine, named.core);
                number.map_or(f64::NAN, |number| named.signal.decode(number))
            }
        }
    }
}
