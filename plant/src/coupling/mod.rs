//! Several plants wired together as one, after Clauß, Arnold, Schierz and Bastian, "Master zur
//! Simulatorkopplung via FMI" (2012).
//!
//! Each plant has its own solver, so plants can exchange values only at *communication points*, and
//! hold their inputs in between. A *pass* takes every plant through one step in the order of the
//! wires, as in the Gauss-Seidel method. In a *cycle* no such order exists: some outputs are needed
//! before they are computed, and these are *torn*. The plain method uses their old values. The others
//! roll the cycle's plants back and repeat the pass until the torn outputs reproduce themselves.
//!
//! Between calls, all plants have been advanced to the same time, and `outputs` holds their values at
//! that time. `graph` finds the order, `network` makes a pass, `iterate` solves a cycle, and
//! `richardson` chooses the step.

mod graph;
mod iterate;
mod network;
mod options;
mod richardson;

use std::any::Any;

use network::{Action, Network};
pub use options::CouplingOptions;
use options::{Method, StepControl};
use richardson::Richardson;

use crate::error::expect_interval;
use crate::grid::{has_reached, multiple, next_point};
use crate::plant::saved;
use crate::{Fmu, InvalidParameter, Plant, PlantError, SolverStatistics};

/// One of several coupled plants.
pub enum Member {
    /// A plant that can stop at any time.
    Model(Box<dyn Plant>),
    /// An FMU, which may limit its steps, and takes part in initialisation.
    Fmu(Box<Fmu>),
}

impl Member {
    /// The inputs and the outputs of all members in order, as `NAME.signal`.
    pub fn signals(members: &[(String, Self)]) -> [Vec<String>; 2] {
        let (mut inputs, mut outputs) = (Vec::new(), Vec::new());
        for (name, member) in members {
            let qualified = |signal| format!("{name}.{signal}");
            inputs.extend(member.plant().inputs().iter().map(qualified));
            outputs.extend(member.plant().outputs().iter().map(qualified));
        }
        [inputs, outputs]
    }

    fn plant(&self) -> &dyn Plant {
        match self {
            Self::Model(plant) => plant.as_ref(),
            Self::Fmu(fmu) => fmu.as_ref(),
        }
    }

    fn plant_mut(&mut self) -> &mut dyn Plant {
        match self {
            Self::Model(plant) => plant.as_mut(),
            Self::Fmu(fmu) => fmu.as_mut(),
        }
    }
}

/// A wire, by positions in the lists of [`Member::signals`].
#[derive(Clone, Copy, Debug)]
pub struct Connection {
    /// Where it starts.
    pub output: usize,
    /// Where it ends.
    pub input: usize,
}

/// Plants wired together. It has all their outputs, and those of their inputs that no wire drives.
pub struct Coupled {
    network: Network,
    step: f64,
    richardson: Option<Richardson>,
    started: bool,
    outputs: Vec<f64>,
    /// The inputs that the outputs belong to. `None` once a parameter has changed.
    inputs: Option<Vec<f64>>,
    /// Each output that goes backwards one fixed step late, and the most that it has changed in one.
    lags: Vec<(usize, f64)>,
}

impl Coupled {
    /// The plants at time zero, exchanging values at least every `step` seconds.
    ///
    /// An error's key is one of the `[coupling]` table.
    pub fn new(
        members: Vec<(String, Member)>,
        connections: &[Connection],
        step: f64,
        options: CouplingOptions,
    ) -> Result<Self, InvalidParameter> {
        options.check()?;
        let network = Network::new(members, connections, options)?;
        if options.method != Method::Plain {
            let cycles = network.groups.iter().filter(|it| !it.torn.is_empty());
            for &part in cycles.flat_map(|cycle| &cycle.parts) {
                expect_restorable(&network.parts[part], "method")?;
            }
        }
        let richardson = match options.step_control {
            StepControl::Fixed => None,
            StepControl::Richardson => {
                Some(Richardson::new(step, common_quantum(&network)?, &network))
            }
        };
        let has_lags = options.method == Method::Plain && richardson.is_none();
        let torn = network.groups.iter().flat_map(|group| &group.torn);
        Ok(Self {
            lags: torn.filter(|_| has_lags).map(|&it| (it, 0.0)).collect(),
            outputs: network.guesses.clone(),
            network,
            step,
            richardson,
            started: false,
            inputs: None,
        })
    }

    /// Finds outputs at time zero that agree with each other. That needs no rollback, so even the
    /// plain method does it.
    fn start(&mut self, inputs: &[f64]) -> Result<(), PlantError> {
        if !std::mem::replace(&mut self.started, true) {
            let method = match self.network.options.method {
                Method::Plain => Method::Newton,
                method => method,
            };
            for action in [Action::Probe, Action::Rest(0.0)] {
                (self.network).pass(action, method, inputs, &mut self.outputs)?;
            }
            self.inputs = Some(inputs.to_vec());
        }
        Ok(())
    }
}

fn expect_restorable(part: &network::Part, key: &str) -> Result<(), InvalidParameter> {
    if part.member.plant().can_restore() {
        return Ok(());
    }
    let why = match part.member {
        Member::Fmu(_) => " (its FMU does not declare canGetAndSetFMUState)",
        Member::Model(_) => "",
    };
    let name = &part.name;
    let cause = format!("this needs rollback, and `{name}` cannot restore its state{why}");
    Err(InvalidParameter::new(key, &[], cause))
}

/// What steps must be a multiple of, so that all parts can take them and take them back.
fn common_quantum(network: &Network) -> Result<Option<f64>, InvalidParameter> {
    let refuse = |cause| Err(InvalidParameter::new("step_control", &[], cause));
    let mut quanta = Vec::new();
    for part in &network.parts {
        expect_restorable(part, "step_control")?;
        match &part.member {
            Member::Fmu(fmu) if !fmu.varies_step() => {
                return refuse(format!("the FMU of `{}` cannot vary its step", part.name));
            }
            Member::Fmu(fmu) => quanta.extend(fmu.quantum()),
            Member::Model(_) => {}
        }
    }
    let longest = quanta.iter().copied().reduce(f64::max);
    let misfit = |&&it: &&f64| longest.is_some_and(|longest| multiple(longest, it).is_none());
    match quanta.iter().find(misfit) {
        Some(it) => refuse(format!(
            "one FMU's fixed internal step, {it} s, does not divide another's"
        )),
        None => Ok(longest),
    }
}

/// All that changes in a [`Coupled`] as it runs.
struct Snapshot {
    parts: Vec<Box<dyn Any>>,
    richardson: Option<Richardson>,
    started: bool,
    outputs: Vec<f64>,
    inputs: Option<Vec<f64>>,
    lags: Vec<(usize, f64)>,
}

impl Plant for Coupled {
    fn inputs(&self) -> &[String] {
        &self.network.inputs
    }

    fn outputs(&self) -> &[String] {
        &self.network.outputs
    }

    fn start_inputs(&self) -> Vec<f64> {
        self.network.start_inputs.clone()
    }

    fn advance(&mut self, from: f64, to: f64, inputs: &[f64]) -> Result<(), PlantError> {
        expect_interval(from, to)?;
        self.start(inputs)?;
        let Self {
            network, outputs, ..
        } = self;
        let method = network.options.method;
        if self.inputs.as_deref() != Some(inputs) {
            network.pass(Action::Rest(from), method, inputs, outputs)?;
            inputs.clone_into(self.inputs.get_or_insert_default());
        }
        let (mut time, mut before) = (from, Vec::new());
        while !has_reached(time, to) {
            time = match &mut self.richardson {
                Some(control) => control.step(network, (time, to), inputs, outputs)?,
                None => {
                    let point = next_point(time, self.step, to);
                    let end = if has_reached(point, to) { to } else { point };
                    before.clone_from(outputs);
                    network.pass(Action::Step(time, end), method, inputs, outputs)?;
                    for (output, most) in &mut self.lags {
                        *most = most.max((outputs[*output] - before[*output]).abs());
                    }
                    end
                }
            };
        }
        Ok(())
    }

    fn read(&mut self, time: f64, inputs: &[f64], outputs: &mut [f64]) -> Result<(), PlantError> {
        self.start(inputs)?;
        outputs.copy_from_slice(&self.outputs);
        if self.inputs.as_deref() == Some(inputs) {
            return Ok(());
        }
        let method = self.network.options.method;
        (self.network).pass(Action::Rest(time), method, inputs, outputs)
    }

    fn set_parameter(&mut self, name: &str, value: f64) -> Result<(), InvalidParameter> {
        let (owner, rest) = name.split_once('.').unwrap_or((name, ""));
        let Some(part) = self.network.parts.iter_mut().find(|it| it.name == owner) else {
            let hint = crate::suggest(owner, self.network.parts.iter().map(|it| &it.name));
            let cause = format!("must be PLANT.PARAMETER, and there is no such plant; {hint}");
            return Err(InvalidParameter::at_path(name, cause));
        };
        self.inputs = None;
        let changed = part.member.plant_mut().set_parameter(rest, value);
        changed.map_err(|error| error.within(&[owner]))
    }

    fn snapshot(&mut self) -> Result<Box<dyn Any>, PlantError> {
        let parts = self.network.parts.iter_mut().map(network::Part::snapshot);
        Ok(Box::new(Snapshot {
            parts: parts.collect::<Result<_, _>>()?,
            richardson: self.richardson.clone(),
            started: self.started,
            outputs: self.outputs.clone(),
            inputs: self.inputs.clone(),
            lags: self.lags.clone(),
        }))
    }

    fn restore_snapshot(&mut self, snapshot: &dyn Any) -> Result<(), PlantError> {
        let snapshot: &Snapshot = saved(snapshot)?;
        for (part, saved) in self.network.parts.iter_mut().zip(&snapshot.parts) {
            part.restore_snapshot(&**saved)?;
        }
        self.richardson.clone_from(&snapshot.richardson);
        self.started = snapshot.started;
        self.outputs.clone_from(&snapshot.outputs);
        self.inputs.clone_from(&snapshot.inputs);
        self.lags.clone_from(&snapshot.lags);
        Ok(())
    }

    fn findings(&self) -> Vec<crate::PlantFinding> {
        let parts = self.network.parts.iter();
        parts
            .flat_map(|part| part.member.plant().findings())
            .collect()
    }

    fn terminate(&mut self) -> Result<(), PlantError> {
        let mut parts = self.network.parts.iter_mut();
        parts.try_for_each(|part| part.member.plant_mut().terminate())
    }

    fn notes(&self) -> Vec<String> {
        let of_parts = self.network.parts.iter().flat_map(|part| {
            let notes = part.member.plant().notes().into_iter();
            notes.map(|note| format!("in `{}`: {note}", part.name))
        });
        let lags: Vec<_> = (self.lags.iter().filter(|it| it.1 > 0.0))
            .map(|&(output, most)| {
                format!("{:?} by up to {most:.2e}", self.network.outputs[output])
            })
            .collect();
        let of_cycles = (!lags.is_empty()).then(|| {
            format!(
                "`plain` coupling feeds signals back one step late, and so was off in {}; \
                 shorten `coupling.step`, or for an algebraic loop use `method = \"newton\"`",
                lags.join(", ")
            )
        });
        of_parts.chain(of_cycles).collect()
    }

    fn statistics(&self) -> Option<SolverStatistics> {
        let parts = self.network.parts.iter();
        let each = parts.filter_map(|part| part.member.plant().statistics());
        each.reduce(|a, b| SolverStatistics {
            evaluations: a.evaluations + b.evaluations,
            steps: a.steps + b.steps,
            stiff_steps: a.stiff_steps + b.stiff_steps,
            rejected_steps: a.rejected_steps + b.rejected_steps,
            events: a.events + b.events,
        })
    }
}
