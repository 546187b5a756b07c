//! Adds the sources, bridges and machines.

use super::{Assembly, Outcome, Ports, invalid};
use crate::drivetrain::bridge::{Bridge, PHASES, Timing};
use crate::drivetrain::drive::{Drive, Feed};
use crate::drivetrain::machine::{Machine, Path, Windings};
use crate::drivetrain::parameters::{
    self, Battery, DcMachine, Emf, Modulation, Rotor, Supply, Switching, ThreePhaseMachine,
};
use crate::drivetrain::source::Source;
use crate::drivetrain::{GuardKind, Probe};
use crate::numbers::{Curve, FRACTION, NOT_NEGATIVE, POSITIVE};

const SECONDS_PER_HOUR: f64 = 3600.0;
const MAX_RC_PAIRS: usize = 8;

fn unloaded(open_circuit: Curve, resistance: f64) -> Source {
    Source {
        open_circuit,
        resistance,
        charge: None,
        pairs: Vec::new(),
        link: None,
        drawn: 0.0,
        voltage: 0.0,
        current: 0.0,
    }
}

fn armature(resistance: f64, inductance: f64, flux: f64) -> Machine {
    Machine {
        phases: 2,
        resistance,
        inductance: [inductance; 2],
        flux,
        pole_pairs: 1.0,
        emf: Emf::Sinusoidal,
        hall_offset: 0.0,
        state: 0,
        paths: [Path::TwoWay; 3],
        sector: 0.0,
        halls: [false; 3],
        now: Windings::default(),
    }
}

impl Assembly {
    fn source(&mut self, mut source: Source, capacitance: f64, charge: f64) -> Outcome {
        self.expect_nothing_upstream()?;
        if capacitance > 0.0 {
            if source.resistance == 0.0 {
                return invalid(
                    "capacitance",
                    "a link capacitor needs a `resistance` above 0",
                );
            }
            let state = self.state("voltage", source.open_circuit.at(charge));
            source.link = Some((state, capacitance));
        }
        let index = self.train.sources.len();
        self.train.sources.push(source);
        self.sources.0.push((self.name.clone(), index));
        self.output("voltage", Probe::SourceVoltage(index));
        self.output("current", Probe::SourceCurrent(index));
        Ok(())
    }

    pub fn supply(&mut self, table: &Supply) -> Outcome {
        let source = unloaded(Curve::level(table.voltage), table.resistance);
        self.source(source, table.capacitance, 0.0)
    }

    pub fn battery(&mut self, table: &Battery) -> Outcome {
        let curve = Curve::new(
            "open_circuit",
            &table.open_circuit,
            [FRACTION, NOT_NEGATIVE],
        )?;
        let mut source = unloaded(curve, table.resistance);
        if table.rc.len() > MAX_RC_PAIRS {
            return invalid("rc", format!("a battery has at most {MAX_RC_PAIRS} pairs"));
        }
        for (index, &[resistance, capacitance]) in table.rc.iter().enumerate() {
            POSITIVE.check("rc", &[index, 0], resistance)?;
            POSITIVE.check("rc", &[index, 1], capacitance)?;
            let state = self.state("polarisation", 0.0);
            source.pairs.push((state, resistance, capacitance));
        }
        let charge = self.state("charge", table.charge);
        source.charge = Some((charge, table.capacity * SECONDS_PER_HOUR));
        self.output("charge", Probe::State(charge));
        self.add_guard(
            format!("the battery {:?}", self.name),
            GuardKind::Charge(charge),
        );
        self.source(source, table.capacitance, table.charge)
    }

    pub fn bridge(&mut self, table: &parameters::Bridge, legs: usize) -> Outcome {
        use Modulation::{Bipolar, Legs, SixStep, Unipolar};
        let modulation = match (table.modulation, legs) {
            (Some(_), _) if table.switching == Switching::Gates => {
                return invalid(
                    "modulation",
                    "a bridge driven by its gates has no modulation",
                );
            }
            (Some(SixStep), 2) => return invalid("modulation", "is for an inverter only"),
            (Some(Unipolar | Bipolar), 3) => {
                return invalid("modulation", "is for an H-bridge only");
            }
            (Some(modulation), _) => modulation,
            (None, 2) => Unipolar,
            (None, _) => Legs,
        };
        let needs_carrier = match table.switching {
            Switching::Gates => false,
            Switching::Pwm => true,
            Switching::Averaged => table.dead_time > 0.0,
        };
        if needs_carrier && table.frequency == 0.0 {
            return invalid("frequency", "needs the carrier's `frequency`, in hertz");
        }
        if table.dead_time * table.frequency >= 0.5 {
            return invalid("dead_time", "must be less than half the carrier's period");
        }
        let bridge = Bridge {
            name: self.name.clone(),
            table: table.clone(),
            modulation,
            legs,
            source: self.sources.find(self.on.as_deref(), "supply or battery")?,
            first_input: self.train.layout.inputs.len(),
            timing: Timing::default(),
        };
        for suffix in bridge.input_names() {
            self.input(&suffix);
        }
        self.bridges.push((self.position, bridge));
        Ok(())
    }

    /// The free bridge that a machine is on, or else inputs for its voltages.
    fn feed(&mut self, phases: usize) -> Outcome<Feed> {
        if self.bridges.is_empty() && self.on.is_none() {
            if !self.train.sources.is_empty() {
                return invalid("kind", "needs a bridge between it and the source");
            }
            let first = self.train.layout.inputs.len();
            let suffixes: &[&str] = match phases {
                2 => &["voltage"],
                _ => &["voltage_a", "voltage_b", "voltage_c"],
            };
            suffixes.iter().for_each(|suffix| _ = self.input(suffix));
            return Ok(Feed::Voltages(first));
        }
        let names = self.bridges.iter().map(|(_, bridge)| bridge.name.clone());
        let free = Ports(names.zip(0..).collect());
        let found = free.find(self.on.as_deref(), "free bridge")?;
        let (_, bridge) = self.bridges.remove(found);
        if bridge.legs != phases {
            let (name, legs) = (&bridge.name, bridge.legs);
            let cause = format!("needs a bridge with {phases} legs, but {name:?} has {legs}");
            return invalid("on", cause);
        }
        Ok(Feed::Bridge(Box::new(bridge)))
    }

    /// Adds a machine whose currents are the latest states, and returns the drive's number.
    fn drive(&mut self, mut machine: Machine, rotor: Rotor) -> Outcome<usize> {
        machine.state = self.train.layout.states.len() + 1 - machine.phases;
        let feed = self.feed(machine.phases)?;
        let (index, part) = (self.train.drives.len(), self.rotor(rotor)?);
        self.output("torque", Probe::Torque(index));
        if let Feed::Bridge(bridge) = &feed {
            let name = &bridge.name;
            machine.paths = [Path::Floating; 3];
            self.named_output(format!("{name}_current"), Probe::BridgeCurrent(index));
            self.add_guard(format!("a gate of {name:?}"), GuardKind::Switches(index));
            for (leg, phase) in PHASES[..bridge.legs].iter().enumerate() {
                let diode = format!("a diode in leg {phase} of {name:?}");
                self.add_guard(diode, GuardKind::Diodes(index, leg));
            }
        }
        self.train.drives.push(Drive {
            machine,
            feed,
            part,
            leg_outputs: Default::default(),
            has_switched: true,
            drawn: 0.0,
        });
        Ok(index)
    }

    pub fn dc_machine(&mut self, table: &DcMachine) -> Outcome {
        self.state("current", 0.0);
        let machine = armature(table.resistance, table.inductance, table.torque_constant);
        let drive = self.drive(machine, table.rotor())?;
        self.output("current", Probe::Current(drive, 0));
        if self.train.drives[drive].bridge().is_some() {
            self.output("voltage", Probe::ArmatureVoltage(drive));
        }
        Ok(())
    }

    pub fn three_phase_machine(&mut self, table: &ThreePhaseMachine, usual: Emf) -> Outcome {
        self.state("current_a", 0.0);
        self.state("current_b", 0.0);
        let inductance_q = table.inductance_q.unwrap_or(table.inductance);
        let machine = Machine {
            phases: 3,
            inductance: [table.inductance, inductance_q],
            pole_pairs: table.pole_pairs,
            emf: table.emf.unwrap_or(usual),
            hall_offset: table.hall_offset,
            ..armature(table.resistance, table.inductance, table.flux)
        };
        let drive = self.drive(machine, table.rotor())?;
        self.each_phase("current", |phase| Probe::Current(drive, phase));
        self.output("current_d", Probe::RotorCurrent(drive, 0));
        self.output("current_q", Probe::RotorCurrent(drive, 1));
        if self.train.drives[drive].bridge().is_some() {
            self.each_phase("voltage", |phase| Probe::Voltage(drive, phase));
        }
        self.output("electrical_angle", Probe::ElectricalAngle(drive));
        self.each_phase("hall", |phase| Probe::Hall(drive, phase));
        self.output("hall", Probe::HallCode(drive));
        for side in 0..2 {
            let sensor = format!("a Hall sensor of {:?}", self.name);
            self.add_guard(sensor, GuardKind::Sector(drive, side));
        }
        Ok(())
    }

    fn each_phase(&mut self, quantity: &str, probe: impl Fn(usize) -> Probe) {
        for (index, phase) in PHASES.iter().enumerate() {
            self.output(&format!("{quantity}_{phase}"), probe(index));
        }
    }
}
