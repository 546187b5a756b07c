//! Turns a list of components into a [`Drivetrain`], and names its signals.

mod electrical;
mod mechanical;

use super::bridge::Bridge;
use super::parameters::{Component, Emf};
use super::{Drivetrain, GuardKind, Probe};
use crate::InvalidParameter;

const MAX_COMPONENTS: usize = 64;

type Outcome<T = ()> = Result<T, InvalidParameter>;

fn invalid<T>(key: &str, cause: impl Into<String>) -> Outcome<T> {
    Err(InvalidParameter::new(key, &[], cause))
}

/// Things of one sort that later components can be `on`, by name.
#[derive(Default)]
struct Ports(Vec<(String, usize)>);

impl Ports {
    /// The one that `on` names, or else the latest.
    fn find(&self, on: Option<&str>, sort: &str) -> Outcome<usize> {
        let mut ports = self.0.iter();
        if let Some((_, index)) = ports.rfind(|(name, _)| on.is_none_or(|on| on == name)) {
            return Ok(*index);
        }
        let names: Vec<_> = self.0.iter().map(|(name, _)| name).collect();
        match on {
            Some(on) if !names.is_empty() => invalid(
                "on",
                format!(
                    "{on:?} is not a {sort} listed before this; {}",
                    crate::suggest(on, names)
                ),
            ),
            _ => invalid("kind", format!("needs a {sort} listed before it")),
        }
    }
}

#[derive(Default)]
struct Assembly {
    train: Drivetrain,
    /// The position of the component that is being added.
    position: usize,
    name: String,
    on: Option<String>,
    parts: Ports,
    sources: Ports,
    /// The position of the component that made each part.
    makers: Vec<usize>,
    /// The bridges without a machine so far, with their positions.
    bridges: Vec<(usize, Bridge)>,
}

pub fn assemble(mut components: Vec<Component>) -> Outcome<Drivetrain> {
    if !(1..=MAX_COMPONENTS).contains(&components.len()) {
        let cause = format!("a drivetrain has from 1 to {MAX_COMPONENTS} components");
        return invalid("component", cause);
    }
    let at = |position: usize, error: InvalidParameter| {
        error.within(&["component", &position.to_string()])
    };
    let mut assembly = Assembly::default();
    for position in 0..components.len() {
        assembly.position = position;
        let (earlier, rest) = components.split_at_mut(position);
        let added = assembly.add(&mut rest[0], earlier);
        added.map_err(|error| at(position, error))?;
    }
    if let Some((position, _)) = assembly.bridges.first() {
        let cause = "this bridge feeds nothing: list a machine after it";
        return Err(at(*position, InvalidParameter::new("kind", &[], cause)));
    }
    let finished = assembly.finish_bodies();
    finished.map_err(|(position, error)| at(position, error))?;
    Ok(Drivetrain {
        components,
        spare: vec![0.0; assembly.train.layout.states.len()],
        ..assembly.train
    })
}

impl Assembly {
    fn add(&mut self, component: &mut Component, earlier: &[Component]) -> Outcome {
        component.table().check()?;
        self.name = component.name();
        self.on = component.on().map(str::to_owned);
        let name = &self.name;
        if name.is_empty() || !name.chars().all(|c| c.is_alphanumeric() || c == '_') {
            return invalid("name", "a name is made of letters, digits and underscores");
        }
        if earlier.iter().any(|other| other.name() == *name) {
            let cause =
                format!("an earlier component is called {name:?}: give each its own `name`");
            return invalid("name", cause);
        }
        match component {
            Component::Motor(table) => self.motor(table),
            Component::Inertia(table) => self.inertia(table),
            Component::Joint(table) => self.joint(table),
            Component::Backlash(table) => self.backlash(table),
            Component::Rope(table) => self.rope(table),
            Component::Transmission(table) => self.transmission(table),
            Component::BallScrew(table) => self.ball_screw(table),
            Component::Pulley(table) => self.pulley(table),
            Component::Brake(table) => self.brake(table),
            Component::FrictionTable(table) => self.friction_table(table),
            Component::Supply(table) => self.supply(table),
            Component::Battery(table) => self.battery(table),
            Component::HBridge(table) => self.bridge(table, 2),
            Component::Inverter(table) => self.bridge(table, 3),
            Component::DcMachine(table) => self.dc_machine(table),
            Component::Bldc(table) => self.three_phase_machine(table, Emf::Trapezoidal),
            Component::Pmsm(table) => self.three_phase_machine(table, Emf::Sinusoidal),
        }?;
        let layout = &self.train.layout;
        let mut seen = std::collections::BTreeSet::new();
        let mut signals = layout.inputs.iter().chain(&layout.outputs);
        match signals.find(|signal| !seen.insert(*signal)) {
            Some(twice) => invalid("name", format!("two signals would be called {twice:?}")),
            None => Ok(()),
        }
    }

    fn expect_nothing_upstream(&self) -> Outcome {
        match self.on {
            Some(_) => invalid("on", "this kind of component starts a chain"),
            None => Ok(()),
        }
    }

    fn signal(&self, suffix: &str) -> String {
        format!("{}_{suffix}", self.name)
    }

    fn input(&mut self, suffix: &str) -> usize {
        self.train.layout.inputs.push(self.signal(suffix));
        self.train.layout.inputs.len() - 1
    }

    fn state(&mut self, suffix: &str, initial: f64) -> usize {
        self.train
            .layout
            .states
            .push((self.signal(suffix), initial));
        self.train.layout.states.len() - 1
    }

    fn output(&mut self, suffix: &str, probe: Probe) {
        self.named_output(self.signal(suffix), probe);
    }

    fn named_output(&mut self, name: String, probe: Probe) {
        let train = &mut self.train;
        let direct = match probe {
            Probe::Effect(actuator) => train.actuators[actuator].lag.is_none(),
            Probe::SourceVoltage(source) | Probe::SourceCurrent(source) => {
                train.sources[source].link.is_none()
            }
            Probe::BridgeCurrent(_) | Probe::Voltage(..) | Probe::ArmatureVoltage(_) => true,
            _ => false,
        };
        if direct {
            train.layout.direct.push(train.probes.len());
        }
        train.layout.outputs.push(name);
        train.probes.push(probe);
    }

    fn add_guard(&mut self, description: String, add_guard: GuardKind) {
        self.train.layout.guards.push(description);
        self.train.guard_kinds.push(add_guard);
    }
}
