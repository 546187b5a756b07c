//! The scenario keys of a `drivetrain` and its components. `docs/reference/models.md` explains each.

use std::fmt;

use schemars::JsonSchema;
use serde::de::value::{MapAccessDeserializer, StringDeserializer};
use serde::de::{self, DeserializeSeed, MapAccess};
use serde::{Deserialize, Deserializer};

use crate::SolverOptions;
use crate::numbers::{
    ANY, CARRIER, COUNT, EFFICIENCY, FRACTION, NOT_NEGATIVE, NOT_ZERO, Numbers, POSITIVE, REQUIRED,
    parameters,
};

/// The keys of the model `drivetrain`.
#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct DrivetrainParameters {
    /// Sources, bridges, machines and mechanics, in SI units.
    pub(super) component: Vec<Component>,
    /// The tolerances and the method of integration.
    #[serde(default)]
    pub(super) solver: SolverOptions,
}

/// What acts between a moving part and the ground.
#[derive(Clone, Copy, Debug, Default)]
pub struct Ground {
    pub viscous: f64,
    pub coulomb: f64,
    pub breakaway: Option<f64>,
    pub stiffness: f64,
    pub load: f64,
}

/// A component's table, with the keys that all have.
macro_rules! component {
    ($name:ident { $($numbers:tt)* } $($others:tt)*) => {
        parameters! {
            pub struct $name { $($numbers)* }
            and {
                /// What its signals' names start with. By default its kind.
                name: Option<String>,
                /// The earlier component that it attaches to. By default the latest that fits.
                on: Option<String>,
                $($others)*
            }
        }
    };
}

/// The table of a component that ends in a moving part.
macro_rules! moving {
    ($name:ident { $($numbers:tt)* } $($others:tt)*) => {
        component! {
            $name {
                $($numbers)*
                /// Friction against the ground, for each unit of speed.
                viscous: f64 = 0.0, NOT_NEGATIVE;
                /// Friction against the ground while it moves.
                coulomb: f64 = 0.0, NOT_NEGATIVE;
                /// The most that friction holds at rest. By default `coulomb`.
                breakaway: Option<f64> = None, NOT_NEGATIVE;
                /// The stiffness of a spring to the ground, relaxed at zero.
                ground_stiffness: f64 = 0.0, ANY;
                /// A torque or force against positive motion.
                load: f64 = 0.0, ANY;
            }
            $($others)*
        }

        impl $name {
            pub fn ground(&self) -> Ground {
                Ground {
                    viscous: self.viscous,
                    coulomb: self.coulomb,
                    breakaway: self.breakaway,
                    stiffness: self.ground_stiffness,
                    load: self.load,
                }
            }
        }
    };
}

/// The table of a component that starts a mechanical chain.
macro_rules! rotor {
    ($name:ident { $($numbers:tt)* } $($others:tt)*) => {
        moving! {
            $name {
                $($numbers)*
                /// The rotor's inertia.
                inertia: f64 = REQUIRED, POSITIVE;
                /// The angle at time zero.
                angle: f64 = 0.0, ANY.fixed();
                /// The speed at time zero.
                speed: f64 = 0.0, ANY.fixed();
            }
            $($others)*
        }

        impl $name {
            pub fn rotor(&self) -> Rotor {
                Rotor {
                    inertia: self.inertia,
                    angle: self.angle,
                    speed: self.speed,
                    ground: self.ground(),
                }
            }
        }
    };
}

#[derive(Clone, Copy, Debug)]
pub struct Rotor {
    pub inertia: f64,
    pub angle: f64,
    pub speed: f64,
    pub ground: Ground,
}

rotor! { Motor {
    /// The time constant of the torque loop.
    lag: f64 = 0.0, NOT_NEGATIVE;
    /// Limits the demand, both ways.
    max_torque: f64 = f64::MAX, NOT_NEGATIVE;
}}

rotor! { DcMachine {
    /// The armature's resistance.
    resistance: f64 = REQUIRED, NOT_NEGATIVE;
    /// The armature's inductance.
    inductance: f64 = REQUIRED, POSITIVE;
    /// The torque for each ampere.
    torque_constant: f64 = REQUIRED, NOT_NEGATIVE;
}}

rotor! {
    ThreePhaseMachine {
        /// The resistance of one phase.
        resistance: f64 = REQUIRED, NOT_NEGATIVE;
        /// The inductance of one phase, on the d axis.
        inductance: f64 = REQUIRED, POSITIVE;
        /// The inductance on the q axis. By default `inductance`.
        inductance_q: Option<f64> = None, POSITIVE;
        /// The peak EMF of one phase over the electrical speed.
        flux: f64 = REQUIRED, NOT_NEGATIVE;
        /// Electrical turns in one turn of the shaft.
        pole_pairs: f64 = REQUIRED, COUNT.fixed();
        /// Delays the Hall edges, in electrical radians.
        hall_offset: f64 = 0.0, ANY;
    }
    /// By default `sinusoidal` for a `pmsm`, and `trapezoidal` for a `bldc`.
    emf: Option<Emf>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Emf {
    Sinusoidal,
    Trapezoidal,
}

moving! { Inertia {
    /// The inertia, rigidly joined to the part that it is on.
    inertia: f64 = REQUIRED, NOT_NEGATIVE;
}}

moving! { Joint {
    /// The inertia behind the spring.
    inertia: f64 = 0.0, NOT_NEGATIVE;
    /// The spring's stiffness.
    stiffness: f64 = REQUIRED, NOT_NEGATIVE;
    /// The damping beside the spring.
    damping: f64 = 0.0, NOT_NEGATIVE;
    /// The dry friction between the two sides. It sticks.
    friction: f64 = 0.0, NOT_NEGATIVE;
    /// The twist at time zero.
    twist: f64 = 0.0, ANY.fixed();
    /// The speed at time zero. By default that of the part that it is on.
    speed: Option<f64> = None, ANY.fixed();
}}

moving! { Backlash {
    /// The whole play.
    gap: f64 = REQUIRED, NOT_NEGATIVE;
    /// The contact's stiffness.
    stiffness: f64 = REQUIRED, POSITIVE;
    /// The contact's damping.
    damping: f64 = 0.0, NOT_NEGATIVE;
    /// The inertia behind the gap.
    inertia: f64 = 0.0, NOT_NEGATIVE;
    /// The twist at time zero, from the middle of the gap.
    twist: f64 = 0.0, ANY.fixed();
}}

moving! {
    Rope {
        /// The mass that hangs on it.
        mass: f64 = REQUIRED, POSITIVE;
        /// The free length at time zero.
        length: f64 = REQUIRED, POSITIVE.fixed();
        /// The length at which `stiffness` and `damping` hold. By default `length`.
        reference_length: Option<f64> = None, POSITIVE.fixed();
        /// The stiffness at the reference length.
        stiffness: f64 = REQUIRED, POSITIVE;
        /// The damping at the reference length.
        damping: f64 = 0.0, NOT_NEGATIVE;
        /// The acceleration of gravity, in m/s².
        gravity: f64 = 9.81, NOT_NEGATIVE;
    }
    /// Whether it goes slack, where otherwise it would push.
    slack: bool,
}

moving! { Transmission {
    /// The input's speed over the output's.
    ratio: f64 = REQUIRED, NOT_ZERO.fixed();
    /// The efficiency while the input drives.
    efficiency: f64 = 1.0, EFFICIENCY;
    /// The efficiency while the output drives. By default `efficiency`; 0 is self-locking.
    reverse_efficiency: Option<f64> = None, FRACTION;
    /// The inertia on the input shaft.
    inertia: f64 = 0.0, NOT_NEGATIVE;
}}

moving! { BallScrew {
    /// The rod's travel in one turn.
    lead: f64 = REQUIRED, NOT_ZERO.fixed();
    /// The efficiency while the input drives.
    efficiency: f64 = 1.0, EFFICIENCY;
    /// The efficiency while the output drives. By default `efficiency`; 0 is self-locking.
    reverse_efficiency: Option<f64> = None, FRACTION;
    /// The inertia on the input shaft.
    inertia: f64 = 0.0, NOT_NEGATIVE;
    /// The rod's mass.
    mass: f64 = 0.0, NOT_NEGATIVE;
}}

moving! { Pulley {
    /// The radius at which the rope runs.
    radius: f64 = REQUIRED, POSITIVE.fixed();
    /// The inertia on the shaft.
    inertia: f64 = 0.0, NOT_NEGATIVE;
}}

component! {
    Brake {
        /// The torque when it is fully applied.
        torque: f64 = REQUIRED, NOT_NEGATIVE;
        /// The time constant of its response.
        lag: f64 = 0.0, NOT_NEGATIVE;
    }
    /// Makes the input `release`, so that 0 applies the brake.
    normally_closed: bool,
}

component! {
    FrictionTable {
        /// Multiplies the torques.
        scale: f64 = 1.0, NOT_NEGATIVE;
    }
    /// Pairs of `[speed, torque]`, with speeds that rise from 0.
    points: Vec<[f64; 2]>,
}

component! { Supply {
    /// The voltage with no load.
    voltage: f64 = REQUIRED, NOT_NEGATIVE;
    /// The series resistance.
    resistance: f64 = 0.0, NOT_NEGATIVE;
    /// The capacitance of the link, which needs a resistance.
    capacitance: f64 = 0.0, NOT_NEGATIVE;
}}

component! {
    Battery {
        /// The capacity in ampere-hours.
        capacity: f64 = REQUIRED, POSITIVE;
        /// The state of charge at time zero, from 0 to 1.
        charge: f64 = 1.0, FRACTION.fixed();
        /// The series resistance.
        resistance: f64 = 0.0, NOT_NEGATIVE;
        /// The capacitance of the link, which needs a resistance.
        capacitance: f64 = 0.0, NOT_NEGATIVE;
    }
    /// Pairs of `[charge, volts]`.
    open_circuit: Vec<[f64; 2]>,
    /// Pairs of `[ohms, farads]`.
    rc: Vec<[f64; 2]>,
}

component! {
    Bridge {
        /// The carrier's frequency, in hertz.
        frequency: f64 = 0.0, CARRIER.fixed();
        /// Delays each closing of a switch.
        dead_time: f64 = 0.0, NOT_NEGATIVE;
        /// The least time for which both switches of a leg must be open between their turns.
        min_dead_time: f64 = 0.0, NOT_NEGATIVE;
        /// The voltage across a diode that conducts.
        diode_drop: f64 = 0.0, NOT_NEGATIVE;
        /// The resistance of a closed switch.
        switch_resistance: f64 = 0.0, NOT_NEGATIVE;
    }
    /// What the switches follow. By default `pwm`.
    switching: Switching,
    /// Where pulses lie in the period. By default in its centre.
    alignment: Alignment,
    /// By default `unipolar` for an H-bridge, and `legs` for an inverter.
    modulation: Option<Modulation>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Switching {
    Gates,
    #[default]
    Pwm,
    Averaged,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
#[schemars(extend("enum" = ["centre", "center", "edge"]))]
pub enum Alignment {
    #[default]
    #[serde(alias = "center")]
    Centre,
    Edge,
}

/// How duty cycles reach the legs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Modulation {
    Legs,
    Unipolar,
    Bipolar,
    SixStep,
}

/// Stands before the rest of a table, with the key that has been read from it already.
struct Resumed<A> {
    first: Option<String>,
    rest: A,
}

impl<'de, A: MapAccess<'de>> MapAccess<'de> for Resumed<A> {
    type Error = A::Error;

    fn next_key_seed<S: DeserializeSeed<'de>>(
        &mut self,
        seed: S,
    ) -> Result<Option<S::Value>, A::Error> {
        match self.first.take() {
            Some(key) => seed.deserialize(StringDeserializer::new(key)).map(Some),
            None => self.rest.next_key_seed(seed),
        }
    }

    fn next_value_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<S::Value, A::Error> {
        self.rest.next_value_seed(seed)
    }
}

/// Lists each kind: its name, its variant and its table.
macro_rules! kinds {
    ($($kind:literal $variant:ident($table:ty),)*) => {
        #[derive(Clone, Debug, Deserialize, JsonSchema)]
        #[serde(tag = "kind", remote = "Self")]
        #[schemars(rename = "Component")]
        pub enum Component {
            $(#[serde(rename = $kind)] $variant($table),)*
        }

        #[derive(Deserialize)]
        enum Kind {
            $(#[serde(rename = $kind)] $variant,)*
        }

        impl Kind {
            fn read<'de, D: Deserializer<'de>>(self, table: D) -> Result<Component, D::Error> {
                match self {
                    $(Self::$variant => <$table>::deserialize(table).map(Component::$variant),)*
                }
            }
        }

        impl Component {
            /// By default its kind.
            pub fn name(&self) -> String {
                match self {
                    $(Self::$variant(table) => {
                        table.name.clone().unwrap_or_else(|| $kind.replace('-', "_"))
                    })*
                }
            }

            pub fn on(&self) -> Option<&str> {
                match self { $(Self::$variant(table) => table.on.as_deref(),)* }
            }

            pub fn table(&mut self) -> &mut dyn Numbers {
                match self { $(Self::$variant(table) => table,)* }
            }
        }
    };
}

kinds! {
    "motor" Motor(Motor),
    "inertia" Inertia(Inertia),
    "joint" Joint(Joint),
    "backlash" Backlash(Backlash),
    "rope" Rope(Rope),
    "transmission" Transmission(Transmission),
    "ball-screw" BallScrew(BallScrew),
    "pulley" Pulley(Pulley),
    "brake" Brake(Brake),
    "friction-table" FrictionTable(FrictionTable),
    "supply" Supply(Supply),
    "battery" Battery(Battery),
    "h-bridge" HBridge(Bridge),
    "inverter" Inverter(Bridge),
    "dc-machine" DcMachine(DcMachine),
    "bldc" Bldc(ThreePhaseMachine),
    "pmsm" Pmsm(ThreePhaseMachine),
}

impl<'de> Deserialize<'de> for Component {
    fn deserialize<D: Deserializer<'de>>(table: D) -> Result<Self, D::Error> {
        table.deserialize_map(ComponentVisitor)
    }
}

struct ComponentVisitor;

impl<'de> de::Visitor<'de> for ComponentVisitor {
    type Value = Component;

    fn expecting(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str("a table")
    }

    /// Serde's own tagging buffers the table and so loses the line of a mistake. It is needed
    /// only when `kind` does not come first.
    fn visit_map<A: MapAccess<'de>>(self, mut rest: A) -> Result<Component, A::Error> {
        let first: Option<String> = rest.next_key()?;
        if first.as_deref() == Some("kind") {
            let kind: Kind = rest.next_value()?;
            return kind.read(MapAccessDeserializer::new(rest));
        }
        Component::deserialize(MapAccessDeserializer::new(Resumed { first, rest }))
    }
}
