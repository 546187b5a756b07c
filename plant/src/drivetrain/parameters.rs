//! The scenario keys of a `drivetrain` and its components. `docs/plants.md` explains each.

use std::fmt;

use serde::de::value::{MapAccessDeserializer, StringDeserializer};
use serde::de::{self, DeserializeSeed, MapAccess};
use serde::{Deserialize, Deserializer};

use crate::SolverOptions;
use crate::numbers::{
    ANY, CARRIER, COUNT, EFFICIENCY, FRACTION, NOT_NEGATIVE, NOT_ZERO, Numbers, POSITIVE, REQUIRED,
    parameters,
};

/// The keys of the model `drivetrain`.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct DrivetrainParameters {
    pub(super) component: Vec<Component>,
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
            and { name: Option<String>, on: Option<String>, $($others)* }
        }
    };
}

/// The table of a component that ends in a moving part.
macro_rules! moving {
    ($name:ident { $($numbers:tt)* } $($others:tt)*) => {
        component! {
            $name {
                $($numbers)*
                viscous: f64 = 0.0, NOT_NEGATIVE;
                coulomb: f64 = 0.0, NOT_NEGATIVE;
                breakaway: Option<f64> = None, NOT_NEGATIVE;
                ground_stiffness: f64 = 0.0, ANY;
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
                inertia: f64 = REQUIRED, POSITIVE;
                angle: f64 = 0.0, ANY.fixed();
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
    lag: f64 = 0.0, NOT_NEGATIVE;
    max_torque: f64 = f64::MAX, NOT_NEGATIVE;
}}

rotor! { DcMachine {
    resistance: f64 = REQUIRED, NOT_NEGATIVE;
    inductance: f64 = REQUIRED, POSITIVE;
    torque_constant: f64 = REQUIRED, NOT_NEGATIVE;
}}

rotor! {
    ThreePhaseMachine {
        resistance: f64 = REQUIRED, NOT_NEGATIVE;
        inductance: f64 = REQUIRED, POSITIVE;
        inductance_q: Option<f64> = None, POSITIVE;
        flux: f64 = REQUIRED, NOT_NEGATIVE;
        pole_pairs: f64 = REQUIRED, COUNT.fixed();
        hall_offset: f64 = 0.0, ANY;
    }
    emf: Option<Emf>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Emf {
    Sinusoidal,
    Trapezoidal,
}

moving! { Inertia {
    inertia: f64 = REQUIRED, NOT_NEGATIVE;
}}

moving! { Joint {
    inertia: f64 = 0.0, NOT_NEGATIVE;
    stiffness: f64 = REQUIRED, NOT_NEGATIVE;
    damping: f64 = 0.0, NOT_NEGATIVE;
    friction: f64 = 0.0, NOT_NEGATIVE;
    twist: f64 = 0.0, ANY.fixed();
    speed: Option<f64> = None, ANY.fixed();
}}

moving! { Backlash {
    gap: f64 = REQUIRED, NOT_NEGATIVE;
    stiffness: f64 = REQUIRED, POSITIVE;
    damping: f64 = 0.0, NOT_NEGATIVE;
    inertia: f64 = 0.0, NOT_NEGATIVE;
    twist: f64 = 0.0, ANY.fixed();
}}

moving! {
    Rope {
        mass: f64 = REQUIRED, POSITIVE;
        length: f64 = REQUIRED, POSITIVE.fixed();
        reference_length: Option<f64> = None, POSITIVE.fixed();
        stiffness: f64 = REQUIRED, POSITIVE;
        damping: f64 = 0.0, NOT_NEGATIVE;
        gravity: f64 = 9.81, NOT_NEGATIVE;
    }
    slack: bool,
}

moving! { Transmission {
    ratio: f64 = REQUIRED, NOT_ZERO.fixed();
    efficiency: f64 = 1.0, EFFICIENCY;
    reverse_efficiency: Option<f64> = None, FRACTION;
    inertia: f64 = 0.0, NOT_NEGATIVE;
}}

moving! { BallScrew {
    lead: f64 = REQUIRED, NOT_ZERO.fixed();
    efficiency: f64 = 1.0, EFFICIENCY;
    reverse_efficiency: Option<f64> = None, FRACTION;
    inertia: f64 = 0.0, NOT_NEGATIVE;
    mass: f64 = 0.0, NOT_NEGATIVE;
}}

moving! { Pulley {
    radius: f64 = REQUIRED, POSITIVE.fixed();
    inertia: f64 = 0.0, NOT_NEGATIVE;
}}

component! {
    Brake {
        torque: f64 = REQUIRED, NOT_NEGATIVE;
        lag: f64 = 0.0, NOT_NEGATIVE;
    }
    normally_closed: bool,
}

component! {
    FrictionTable {
        scale: f64 = 1.0, NOT_NEGATIVE;
    }
    points: Vec<[f64; 2]>,
}

component! { Supply {
    voltage: f64 = REQUIRED, NOT_NEGATIVE;
    resistance: f64 = 0.0, NOT_NEGATIVE;
    capacitance: f64 = 0.0, NOT_NEGATIVE;
}}

component! {
    Battery {
        capacity: f64 = REQUIRED, POSITIVE;
        charge: f64 = 1.0, FRACTION.fixed();
        resistance: f64 = 0.0, NOT_NEGATIVE;
        capacitance: f64 = 0.0, NOT_NEGATIVE;
    }
    open_circuit: Vec<[f64; 2]>,
    rc: Vec<[f64; 2]>,
}

component! {
    Bridge {
        frequency: f64 = 0.0, CARRIER.fixed();
        dead_time: f64 = 0.0, NOT_NEGATIVE;
        diode_drop: f64 = 0.0, NOT_NEGATIVE;
        switch_resistance: f64 = 0.0, NOT_NEGATIVE;
    }
    switching: Switching,
    alignment: Alignment,
    modulation: Option<Modulation>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Switching {
    Gates,
    #[default]
    Pwm,
    Averaged,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Alignment {
    #[default]
    #[serde(alias = "center")]
    Centre,
    Edge,
}

/// How duty cycles reach the legs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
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
        #[derive(Clone, Debug, Deserialize)]
        #[serde(tag = "kind", remote = "Self")]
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
