//! The `drivetrain` model: sources, bridges, machines and mechanics that a scenario composes.

mod assemble;
mod bridge;
mod contacts;
mod drive;
mod machine;
mod mechanics;
mod parameters;
mod sin_cos;
mod source;

use std::f64::consts::TAU;

use contacts::Contact;
use drive::{Actuator, Drive};
use mechanics::{Link, Part};
use parameters::Component;
pub use parameters::DrivetrainParameters;
use source::Source;

use crate::{Event, InvalidParameter, Layout, PlantError, Point, Solved, System};

/// What an output shows. The first number picks the part, actuator, source or drive.
#[derive(Clone, Copy, Debug)]
enum Probe {
    State(usize),
    Angle(usize),
    Speed(usize),
    Spring(usize),
    Effect(usize),
    SourceVoltage(usize),
    SourceCurrent(usize),
    BridgeCurrent(usize),
    Torque(usize),
    Current(usize, usize),
    RotorCurrent(usize, usize),
    Voltage(usize, usize),
    ArmatureVoltage(usize),
    ElectricalAngle(usize),
    Hall(usize, usize),
    HallCode(usize),
}

/// What a guard watches. The first number picks the part, drive or state.
#[derive(Clone, Copy, Debug)]
enum GuardKind {
    Contact(usize, Contact),
    /// The start or the end of the Hall sector.
    Sector(usize, usize),
    Switches(usize),
    Diodes(usize, usize),
    Charge(usize),
}

/// A plant composed of components.
#[derive(Clone, Debug, Default)]
pub struct Drivetrain {
    components: Vec<Component>,
    layout: Layout,
    parts: Vec<Part>,
    actuators: Vec<Actuator>,
    sources: Vec<Source>,
    drives: Vec<Drive>,
    probes: Vec<Probe>,
    guard_kinds: Vec<GuardKind>,
    /// Scratch space for the rates that are computed along with the outputs.
    spare: Vec<f64>,
}

impl Drivetrain {
    /// The plant at time zero.
    pub fn plant(parameters: DrivetrainParameters) -> Result<Solved<Self>, InvalidParameter> {
        let mut train = assemble::assemble(parameters.component)?;
        let state: Vec<f64> = train.layout.states.iter().map(|state| state.1).collect();
        train.adopt(&state);
        Solved::new(train, parameters.solver).map(Solved::restorable)
    }

    /// Chooses the modes that follow from the state.
    fn adopt(&mut self, state: &[f64]) {
        let inputs = vec![0.0; self.layout.inputs.len()];
        mechanics::place(&mut self.parts, state, &inputs);
        contacts::adopt(&mut self.parts, state);
        for drive in &mut self.drives {
            drive.machine.find_sector(self.parts[drive.part].now.angle);
        }
    }

    #[inline]
    fn evaluate_drives(&mut self, at: Point, rates: &mut [f64]) {
        if self.sources.is_empty() && self.drives.is_empty() {
            return;
        }
        for source in &mut self.sources {
            source.drawn = 0.0;
        }
        for drive in &mut self.drives {
            drive.draw(at, &mut self.sources);
        }
        for source in &mut self.sources {
            source.evaluate(at.state, rates);
        }
        for drive in &mut self.drives {
            drive.apply(at, &self.sources, &mut self.parts, rates);
        }
    }

    fn probe(&self, probe: Probe, at: Point) -> f64 {
        let machine = |drive: usize| &self.drives[drive].machine;
        match probe {
            Probe::State(state) => at.state[state],
            Probe::Angle(part) => self.parts[part].now.angle,
            Probe::Speed(part) => self.parts[part].now.speed,
            Probe::Spring(part) => self.parts[part].now.spring,
            Probe::Effect(actuator) => self.actuators[actuator].effect(at),
            Probe::SourceVoltage(source) => self.sources[source].voltage,
            Probe::SourceCurrent(source) => self.sources[source].current,
            Probe::BridgeCurrent(drive) => self.drives[drive].drawn,
            Probe::Torque(drive) => machine(drive).now.torque,
            Probe::Current(drive, phase) => machine(drive).now.currents[phase],
            Probe::RotorCurrent(drive, axis) => machine(drive).now.rotor_currents[axis],
            Probe::Voltage(drive, phase) => machine(drive).now.voltages[phase],
            Probe::ArmatureVoltage(drive) => {
                let [a, b, _] = machine(drive).now.voltages;
                a - b
            }
            Probe::ElectricalAngle(drive) => {
                let angle = self.parts[self.drives[drive].part].now.angle;
                (machine(drive).pole_pairs * angle).rem_euclid(TAU)
            }
            Probe::Hall(drive, phase) => f64::from(machine(drive).halls[phase]),
            Probe::HallCode(drive) => {
                let [a, b, c] = machine(drive).halls.map(f64::from);
                a + 2.0 * b + 4.0 * c
            }
        }
    }

    fn guard(&self, kind: GuardKind, at: Point) -> f64 {
        match kind {
            GuardKind::Contact(part, contact) => contact.guard(&self.parts, part, at.state),
            GuardKind::Sector(drive, side) => {
                let Drive { machine, part, .. } = &self.drives[drive];
                machine.sector_guard(self.parts[*part].now.angle)[side]
            }
            GuardKind::Switches(drive) => {
                let drive = &self.drives[drive];
                let guard = |bridge: &bridge::Bridge| bridge.guard(at.inputs, drive.machine.halls);
                drive.bridge().map_or(1.0, guard)
            }
            GuardKind::Diodes(drive, phase) => self.drives[drive].machine.path_guard(phase),
            GuardKind::Charge(state) => at.state[state],
        }
    }

    /// The same train with one number changed.
    fn revised(&self, name: &str, value: f64) -> Result<Self, InvalidParameter> {
        let mut components = self.components.clone();
        let (owner, key) = name.split_once('.').unwrap_or((name, ""));
        let Some(component) = components.iter_mut().find(|c| c.name() == owner) else {
            let hint = crate::suggest(owner, components.iter().map(Component::name));
            let cause = format!("must be COMPONENT.KEY, and there is no such component; {hint}");
            return Err(InvalidParameter::at_path(name, cause));
        };
        let refuse = |error: InvalidParameter| InvalidParameter::at_path(name, error.cause);
        component.table().set(key, value).map_err(refuse)?;
        let revised = assemble::assemble(components).map_err(refuse)?;
        if revised.layout.states.len() != self.layout.states.len() {
            let cause =
                "cannot change from or to 0 during a run, since that adds or removes a state";
            return Err(InvalidParameter::at_path(name, cause));
        }
        Ok(revised)
    }
}

impl System for Drivetrain {
    fn layout(&self) -> &Layout {
        &self.layout
    }

    fn observe(&mut self, at: Point, outputs: &mut [f64]) {
        mechanics::place(&mut self.parts, at.state, at.inputs);
        let mut rates = std::mem::take(&mut self.spare);
        self.evaluate_drives(at, &mut rates);
        self.spare = rates;
        for (output, &probe) in outputs.iter_mut().zip(&self.probes) {
            *output = self.probe(probe, at);
        }
    }

    fn evaluate(&mut self, at: Point, rates: &mut [f64], guards: &mut [f64]) {
        mechanics::place(&mut self.parts, at.state, at.inputs);
        for actuator in &self.actuators {
            actuator.apply(at, &mut self.parts, rates);
        }
        self.evaluate_drives(at, rates);
        mechanics::accelerate(&mut self.parts, rates);
        for (guard, &kind) in guards.iter_mut().zip(&self.guard_kinds) {
            *guard = self.guard(kind, at);
        }
    }

    fn is_linear(&self) -> bool {
        // Each nonlinear component has a guard.
        self.guard_kinds.is_empty()
    }

    fn findings(&self) -> Vec<crate::PlantFinding> {
        let bridges = self.drives.iter().filter_map(Drive::bridge);
        bridges.filter_map(|bridge| bridge.finding()).collect()
    }

    fn next_stop(&self) -> f64 {
        let bridges = self.drives.iter().filter_map(Drive::bridge);
        bridges.fold(f64::INFINITY, |stop, b| stop.min(b.timing.next_stop))
    }

    fn settle(&mut self, event: Event) -> Result<(), PlantError> {
        let mut drives = self.drives.iter_mut();
        drives.try_for_each(|drive| drive.settle(event.time, event.state, event.inputs))
    }

    fn cross(&mut self, guard: usize, event: Event) -> Result<(), PlantError> {
        let Event { time, state, .. } = event;
        match self.guard_kinds[guard] {
            GuardKind::Contact(part, contact) => {
                contact.cross(&mut self.parts, part, state, time)?
            }
            GuardKind::Sector(drive, _) => {
                let Drive { machine, part, .. } = &mut self.drives[drive];
                machine.find_sector(self.parts[*part].now.angle);
            }
            // Settling, which follows, moves the switches.
            GuardKind::Switches(_) => {}
            GuardKind::Diodes(drive, phase) => self.drives[drive].machine.cross(phase, state),
            GuardKind::Charge(_) => {
                let what = &self.layout.guards[guard];
                return Err(PlantError::new(format!("{what} is empty at {time} s")));
            }
        }
        Ok(())
    }

    fn retune(
        &mut self,
        name: &str,
        value: f64,
        state: &mut [f64],
    ) -> Result<(), InvalidParameter> {
        let mut revised = self.revised(name, value)?;
        for (new, old) in revised.parts.iter_mut().zip(&self.parts) {
            if let (Link::Spring(new), Link::Spring(old)) = (&mut new.link, &old.link) {
                new.offset = old.offset;
            }
        }
        for (new, old) in revised.drives.iter_mut().zip(&self.drives) {
            new.take_state_from(old);
        }
        for (new, &value) in revised.layout.states.iter_mut().zip(&*state) {
            new.1 = value;
        }
        revised.adopt(state);
        *self = revised;
        Ok(())
    }
}
