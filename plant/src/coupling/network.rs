//! Plants, the wires between them, and one pass through them all.

use std::any::Any;
use std::ops::Range;

use super::options::{CouplingOptions, Method};
use super::{Connection, Member, graph, iterate};
use crate::{InvalidParameter, PlantError};

/// Where an input comes from.
#[derive(Clone, Copy)]
enum Wire {
    /// An input of the whole.
    Outside(usize),
    /// An output of the whole.
    Inside(usize),
}

pub struct Part {
    pub name: String,
    pub member: Member,
    wires: Vec<Wire>,
    inputs: Vec<f64>,
    /// Its share of the outputs of the whole.
    outputs: Range<usize>,
}

/// A cycle of parts, or one part that is in none.
pub struct Group {
    pub parts: Vec<usize>,
    /// The outputs that go backwards: a pass needs them before it has found them.
    pub torn: Vec<usize>,
}

/// What a pass has each part do before it gives its outputs.
#[derive(Clone, Copy)]
pub enum Action {
    /// The part stays at time zero. An FMU in a cycle stays in initialisation mode, to take other inputs.
    Probe,
    /// The part stays at this time.
    Rest(f64),
    /// The part advances from the first time to the second.
    Step(f64, f64),
}

pub struct Network {
    pub parts: Vec<Part>,
    pub groups: Vec<Group>,
    pub options: CouplingOptions,
    pub inputs: Vec<String>,
    pub outputs: Vec<String>,
    pub start_inputs: Vec<f64>,
    /// The start value of an input that each output drives: the first guess in a cycle.
    pub guesses: Vec<f64>,
}

impl Part {
    fn with_name(&self, error: PlantError) -> PlantError {
        PlantError::new(format!("in `{}`: {error}", self.name))
    }

    pub fn save(&mut self) -> Result<Box<dyn Any>, PlantError> {
        self.member
            .plant_mut()
            .save()
            .map_err(|it| self.with_name(it))
    }

    pub fn restore(&mut self, state: &dyn Any) -> Result<(), PlantError> {
        (self.member.plant_mut().restore(state)).map_err(|it| self.with_name(it))
    }

    pub fn snapshot(&mut self) -> Result<Box<dyn Any>, PlantError> {
        self.member
            .plant_mut()
            .snapshot()
            .map_err(|it| self.with_name(it))
    }

    pub fn restore_snapshot(&mut self, snapshot: &dyn Any) -> Result<(), PlantError> {
        (self.member.plant_mut().restore_snapshot(snapshot)).map_err(|it| self.with_name(it))
    }

    fn take(&mut self, action: Action, outside: &[f64], all: &mut [f64]) -> Result<(), PlantError> {
        for (input, wire) in self.inputs.iter_mut().zip(&self.wires) {
            *input = match *wire {
                Wire::Outside(index) => outside[index],
                Wire::Inside(index) => all[index],
            };
        }
        let (inputs, outputs) = (&self.inputs, &mut all[self.outputs.clone()]);
        let result = match (action, &mut self.member) {
            (Action::Probe, Member::Fmu(fmu)) => fmu.probe(inputs, outputs),
            (Action::Probe, member) => member.plant_mut().read(0.0, inputs, outputs),
            (Action::Rest(time), member) => member.plant_mut().read(time, inputs, outputs),
            (Action::Step(from, to), member) => {
                let plant = member.plant_mut();
                (plant.advance(from, to, inputs)).and_then(|()| plant.read(to, inputs, outputs))
            }
        };
        result.map_err(|error| self.with_name(error))
    }
}

impl Network {
    pub fn new(
        members: Vec<(String, Member)>,
        connections: &[Connection],
        options: CouplingOptions,
    ) -> Result<Self, InvalidParameter> {
        let [all_inputs, outputs] = Member::signals(&members);
        let mut sources = vec![None; all_inputs.len()];
        for (position, &Connection { output, input }) in connections.iter().enumerate() {
            if let Some(other) = sources[input].replace(output) {
                let cause = format!(
                    "`{}` is driven by `{}` already",
                    all_inputs[input], outputs[other]
                );
                return Err(InvalidParameter::new("connections", &[position], cause));
            }
        }
        let mut network = Self {
            parts: Vec::new(),
            groups: Vec::new(),
            options,
            inputs: Vec::new(),
            start_inputs: Vec::new(),
            guesses: vec![0.0; outputs.len()],
            outputs,
        };
        let mut sources = all_inputs.into_iter().zip(sources);
        for (name, member) in members {
            let inputs = member.plant().start_inputs();
            let wire = |(&start, (name, source)): (&f64, (String, Option<usize>))| match source {
                Some(output) => {
                    network.guesses[output] = start;
                    Wire::Inside(output)
                }
                None => {
                    network.inputs.push(name);
                    network.start_inputs.push(start);
                    Wire::Outside(network.inputs.len() - 1)
                }
            };
            let wires = inputs.iter().zip(&mut sources).map(wire).collect();
            let first = network.parts.last().map_or(0, |part| part.outputs.end);
            network.parts.push(Part {
                outputs: first..first + member.plant().outputs().len(),
                name,
                member,
                wires,
                inputs,
            });
        }
        network.groups = network.order();
        Ok(network)
    }

    fn order(&self) -> Vec<Group> {
        let owner = |output| {
            self.parts
                .partition_point(|part| part.outputs.end <= output)
        };
        let feeds = |part: usize| {
            self.parts[part]
                .wires
                .iter()
                .filter_map(|wire| match *wire {
                    Wire::Inside(output) => Some(output),
                    Wire::Outside(_) => None,
                })
        };
        let edges_to = |part| feeds(part).map(move |output| (owner(output), part));
        let edges: Vec<_> = (0..self.parts.len()).flat_map(edges_to).collect();
        let group = |parts: Vec<usize>| {
            let mut torn = Vec::new();
            for (at, &part) in parts.iter().enumerate() {
                torn.extend(feeds(part).filter(|&output| parts[at..].contains(&owner(output))));
            }
            torn.sort_unstable();
            torn.dedup();
            Group { parts, torn }
        };
        let groups = graph::groups(self.parts.len(), &edges);
        groups.into_iter().map(group).collect()
    }

    /// Takes every part through `motion` in order, and solves each cycle by `method`.
    ///
    /// `all` has the outputs from before, and gets those from after.
    pub fn pass(
        &mut self,
        action: Action,
        method: Method,
        outside: &[f64],
        all: &mut [f64],
    ) -> Result<(), PlantError> {
        for Group { parts: group, torn } in &self.groups {
            if torn.is_empty() || method == Method::Plain {
                let action = match action {
                    Action::Probe => Action::Rest(0.0),
                    action => action,
                };
                (group.iter()).try_for_each(|&it| self.parts[it].take(action, outside, all))?;
                continue;
            }
            let states: Vec<_> = match action {
                Action::Step(..) => {
                    (group.iter().map(|&it| self.parts[it].save())).collect::<Result<_, _>>()?
                }
                _ => Vec::new(),
            };
            let (guess, mut moved) = (torn.iter().map(|&it| all[it]).collect(), false);
            let not_converged = iterate::solve(method, &self.options, guess, &mut |guess| {
                if std::mem::replace(&mut moved, true) {
                    for (&part, state) in group.iter().zip(&states) {
                        self.parts[part].restore(state.as_ref())?;
                    }
                }
                (torn.iter().zip(guess)).for_each(|(&it, &value)| all[it] = value);
                (group.iter()).try_for_each(|&it| self.parts[it].take(action, outside, all))?;
                Ok(torn.iter().map(|&it| all[it]).collect())
            })?;
            if let Some(position) = not_converged {
                return Err(self.not_converged(group, torn[position], action, method));
            }
        }
        Ok(())
    }

    #[cold]
    fn not_converged(
        &self,
        group: &[usize],
        output: usize,
        action: Action,
        method: Method,
    ) -> PlantError {
        let names: Vec<_> = group.iter().map(|&it| &*self.parts[it].name).collect();
        let time = match action {
            Action::Probe => 0.0,
            Action::Rest(time) | Action::Step(_, time) => time,
        };
        let advice = match method {
            Method::Newton => "it may have no solution, or need a shorter step or wider tolerances",
            _ => "try `method = \"newton\"`",
        };
        PlantError::new(format!(
            "the cycle through `{}` does not converge at {time} s: {:?} keeps changing; {advice}",
            names.join("`, `"),
            self.outputs[output],
        ))
    }
}
