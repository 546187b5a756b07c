//! Adds the mechanical components.

use std::f64::consts::TAU;

use super::{Assembly, Outcome, invalid};
use crate::InvalidParameter;
use crate::drivetrain::drive::Actuator;
use crate::drivetrain::mechanics::{self, Gear, Link, Mode, Motion, Part, Shape, Spring};
use crate::drivetrain::parameters::{
    Backlash, BallScrew, Brake, FrictionTable, Ground, Inertia, Joint, Motor, Pulley, Rope, Rotor,
    Transmission,
};
use crate::drivetrain::{GuardKind, Probe, contacts};
use crate::numbers::{Curve, NOT_NEGATIVE};

/// The names of a part's position, its link's deflection and its link's effort.
fn words(linear: bool) -> [&'static str; 3] {
    match linear {
        true => ["position", "stretch", "tension"],
        false => ["angle", "twist", "shaft_torque"],
    }
}

fn lossy(ratio: f64, efficiency: f64, reverse: Option<f64>) -> Link {
    Link::Gear(Gear {
        ratio,
        forward: 1.0 / efficiency,
        reverse: reverse.unwrap_or(efficiency),
    })
}

impl Assembly {
    fn upstream(&self) -> Outcome<usize> {
        self.parts.find(self.on.as_deref(), "moving part")
    }

    /// The upstream part, which must move in a line, or must turn.
    fn upstream_that_is(&self, linear: bool) -> Outcome<usize> {
        let parent = self.upstream()?;
        let name = &self.train.parts[parent].name;
        match (self.train.parts[parent].linear, linear) {
            (true, false) => invalid("on", format!("needs a shaft, but {name:?} moves in a line")),
            (false, true) => invalid("on", format!("needs a pulley, but {name:?} is a shaft")),
            _ => Ok(parent),
        }
    }

    /// Adds a part without signals, in the body of its parent or at the latest two states.
    fn bare_part(&mut self, name: String, parent: usize, link: Link, linear: bool) -> &mut Part {
        let parts = &mut self.train.parts;
        let (state, dry) = match link {
            Link::Gear(gear) => (parts[parent].state, gear.is_lossy()),
            _ => (self.train.layout.states.len() - 2, false),
        };
        self.parts.0.push((name.clone(), parts.len()));
        self.makers.push(self.position);
        parts.push_mut(Part {
            name,
            linear,
            parent,
            link,
            state,
            inertia: 0.0,
            viscous: 0.0,
            coulomb: 0.0,
            breakaway: 0.0,
            stiffness: 0.0,
            load: 0.0,
            load_input: None,
            tables: Vec::new(),
            dry,
            mode: Mode::default(),
            now: Motion::default(),
        })
    }

    fn part(
        &mut self,
        (parent, link): (usize, Link),
        linear: bool,
        inertia: f64,
        ground: Ground,
    ) -> Outcome<usize> {
        let breakaway = ground.breakaway.unwrap_or(ground.coulomb);
        if breakaway < ground.coulomb {
            return invalid("breakaway", "`breakaway` cannot be less than `coulomb`");
        }
        let (index, load_input) = (self.train.parts.len(), self.input("load"));
        let part = self.bare_part(self.name.clone(), parent, link, linear);
        part.inertia = inertia;
        (part.viscous, part.stiffness) = (ground.viscous, ground.stiffness);
        (part.coulomb, part.breakaway) = (ground.coulomb, breakaway);
        (part.load, part.load_input) = (ground.load, Some(load_input));
        part.dry |= breakaway > 0.0;
        self.output(words(linear)[0], Probe::Angle(index));
        self.output("speed", Probe::Speed(index));
        Ok(index)
    }

    pub fn rotor(&mut self, rotor: Rotor) -> Outcome<usize> {
        self.state("angle", rotor.angle);
        self.state("speed", rotor.speed);
        let link = (self.train.parts.len(), Link::Root);
        self.part(link, false, rotor.inertia, rotor.ground)
    }

    /// How a part moves at time zero.
    fn initially(&mut self, part: usize) -> Motion {
        let layout = &self.train.layout;
        let state: Vec<f64> = layout.states.iter().map(|state| state.1).collect();
        let inputs = vec![0.0; layout.inputs.len()];
        mechanics::place(&mut self.train.parts, &state, &inputs);
        self.train.parts[part].now
    }

    /// Adds a body behind a spring. By default it starts at the speed of the upstream part.
    fn sprung(
        &mut self,
        spring: Spring,
        (twist, speed): (f64, Option<f64>),
        inertia: f64,
        ground: Ground,
    ) -> Outcome {
        let parent = self.upstream()?;
        let speed = speed.unwrap_or(self.initially(parent).speed);
        let linear = self.train.parts[parent].linear;
        let [_, deflection, effort] = words(linear);
        let state = self.state(deflection, twist);
        self.state("speed", speed);
        let part = self.part((parent, Link::Spring(spring)), linear, inertia, ground)?;
        self.output(deflection, Probe::State(state));
        self.output(effort, Probe::Spring(part));
        Ok(())
    }

    fn actuator(&mut self, actuator: Actuator, lag: f64, effect: &str) {
        let lag = (lag > 0.0).then(|| (self.state(effect, 0.0), lag));
        self.train.actuators.push(Actuator { lag, ..actuator });
        self.output(effect, Probe::Effect(self.train.actuators.len() - 1));
    }

    pub fn motor(&mut self, table: &Motor) -> Outcome {
        self.expect_nothing_upstream()?;
        let actuator = Actuator {
            input: self.input("demand"),
            part: self.rotor(table.rotor())?,
            limits: [-table.max_torque, table.max_torque],
            lag: None,
            brake: None,
        };
        self.actuator(actuator, table.lag, "torque");
        Ok(())
    }

    pub fn brake(&mut self, table: &Brake) -> Outcome {
        let part = self.upstream()?;
        self.train.parts[part].dry = true;
        let (input, capacity) = match table.normally_closed {
            true => ("release", [table.torque, 0.0]),
            false => ("apply", [0.0, table.torque]),
        };
        let actuator = Actuator {
            part,
            input: self.input(input),
            limits: [0.0, 1.0],
            lag: None,
            brake: Some(capacity),
        };
        self.actuator(actuator, table.lag, "capacity");
        Ok(())
    }

    pub fn friction_table(&mut self, table: &FrictionTable) -> Outcome {
        let curve = Curve::new("points", &table.points, [NOT_NEGATIVE; 2])?;
        let part = self.upstream()?;
        let part = &mut self.train.parts[part];
        part.tables.push((curve, table.scale));
        part.dry = true;
        Ok(())
    }

    pub fn inertia(&mut self, table: &Inertia) -> Outcome {
        let parent = self.upstream()?;
        let link = (parent, Link::Gear(Gear::ideal(1.0)));
        let linear = self.train.parts[parent].linear;
        self.part(link, linear, table.inertia, table.ground())?;
        Ok(())
    }

    pub fn joint(&mut self, table: &Joint) -> Outcome {
        let spring = Spring {
            stiffness: table.stiffness,
            damping: table.damping,
            friction: table.friction,
            ..Spring::default()
        };
        let start = (table.twist, table.speed);
        self.sprung(spring, start, table.inertia, table.ground())
    }

    pub fn backlash(&mut self, table: &Backlash) -> Outcome {
        let half_gap = table.gap / 2.0;
        let spring = Spring {
            stiffness: table.stiffness,
            damping: table.damping,
            shape: Shape::Backlash { half_gap },
            ..Spring::default()
        };
        self.sprung(spring, (table.twist, None), table.inertia, table.ground())
    }

    pub fn rope(&mut self, table: &Rope) -> Outcome {
        let parent = self.upstream_that_is(true)?;
        let reference = table.reference_length.unwrap_or(table.length);
        let mut ground = table.ground();
        ground.load += table.mass * table.gravity;
        let sag = ground.load * table.length / (table.stiffness * reference);
        let spring = Spring {
            stiffness: table.stiffness,
            damping: table.damping,
            friction: 0.0,
            shape: Shape::Rope {
                length: table.length + self.initially(parent).angle,
                reference,
                slack: table.slack,
            },
            offset: sag,
        };
        self.sprung(spring, (sag, None), table.mass, ground)
    }

    pub fn transmission(&mut self, table: &Transmission) -> Outcome {
        let parent = self.upstream()?;
        self.train.parts[parent].inertia += table.inertia;
        let link = lossy(
            1.0 / table.ratio,
            table.efficiency,
            table.reverse_efficiency,
        );
        let linear = self.train.parts[parent].linear;
        self.part((parent, link), linear, 0.0, table.ground())?;
        Ok(())
    }

    pub fn ball_screw(&mut self, table: &BallScrew) -> Outcome {
        let parent = self.upstream_that_is(false)?;
        self.train.parts[parent].inertia += table.inertia;
        let link = lossy(table.lead / TAU, table.efficiency, table.reverse_efficiency);
        self.part((parent, link), true, table.mass, table.ground())?;
        Ok(())
    }

    pub fn pulley(&mut self, table: &Pulley) -> Outcome {
        let parent = self.upstream_that_is(false)?;
        self.train.parts[parent].inertia += table.inertia;
        let side = |radius| Link::Gear(Gear::ideal(radius));
        let counter = format!("{}.counter", self.name);
        self.bare_part(counter, parent, side(-table.radius), true);
        self.part((parent, side(table.radius)), true, 0.0, table.ground())?;
        Ok(())
    }

    /// Checks that every body has inertia, and adds guards for its contacts. An error has a position.
    pub fn finish_bodies(&mut self) -> Result<(), (usize, InvalidParameter)> {
        let parts = &mut self.train.parts;
        let mut massive: Vec<bool> = parts.iter().map(|part| part.inertia > 0.0).collect();
        for index in (0..parts.len()).rev() {
            let Part { parent, dry, .. } = parts[index];
            if let Link::Gear(gear) = parts[index].link {
                // Inertia behind a self-locking gear is not felt while it overhauls.
                massive[parent] |= massive[index] && gear.reverse > 0.0;
                parts[parent].dry |= dry;
            } else if !massive[index] {
                let cause = "needs `inertia`, of its own or in a component rigidly joined to it";
                let error = InvalidParameter::new("inertia", &[], cause);
                return Err((self.makers[index], error));
            }
        }
        for (part, contact) in contacts::find(parts) {
            let description = contact.describe(&self.train.parts[part].name);
            self.add_guard(description, GuardKind::Contact(part, contact));
        }
        Ok(())
    }
}
