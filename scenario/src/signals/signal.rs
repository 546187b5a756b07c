//! A sensor or actuator: the plant's signal, and how a register encodes it.

use std::fmt;

use schemars::JsonSchema;
use serde::Deserialize;
use serde::de::value::MapAccessDeserializer;
use serde::de::{self, Deserializer, MapAccess, Visitor};
use vpil_devices::environment::Format;
use vpil_firmware::image::{Encoding, Variable};

use super::FaultTable;
use crate::time::Time;

/// The plant's value is `scale` times the register's, plus `offset`.
#[derive(Clone, Debug, Default, Deserialize, JsonSchema)]
#[serde(remote = "Self", deny_unknown_fields)]
#[schemars(rename = "Signal", extend("type" = ["string", "object"]))]
pub struct Signal {
    /// The plant's name for it.
    #[serde(rename = "signal")]
    pub name: String,
    /// The register's type, by default `f32`, or the variable's.
    #[serde(rename = "type")]
    pub stated: Option<Encoding>,
    /// In a loop that is bound by name, the variable that stands in for a register.
    pub symbol: Option<String>,
    #[serde(skip)]
    pub variable: Option<Variable>,
    /// Or else the chip's register that shows it, with its address.
    pub register: Option<String>,
    #[serde(skip)]
    pub address: Option<u32>,
    /// Under `[wiring]`, the digital pin that it is on.
    pub pin: Option<String>,
    /// Under `[wiring]`, the pin whose voltage it is, as at an ADC or a DAC.
    pub analog: Option<String>,
    /// Under `[wiring]`, the two pins of an encoder that counts it.
    pub encoder: Option<[String; 2]>,
    /// Whether a pin that nothing drives is high.
    #[serde(default)]
    pub pull_up: bool,
    /// The plant's value for a register's value of 1, before `offset`.
    #[serde(default = "one")]
    pub scale: f64,
    /// The plant's value for a register's value of 0.
    #[serde(default)]
    pub offset: f64,
    /// A sensor shows the signal as it was this long ago.
    pub delay: Option<Time>,
    /// The standard deviation of a sensor's white, normal noise.
    pub noise: Option<f64>,
    /// For the noise and for dropouts. By default 0.
    pub seed: Option<u64>,
    /// A sensor rounds to the nearest multiple of this.
    pub resolution: Option<f64>,
    /// Times in which a sensor is stuck or drops out.
    #[serde(default)]
    pub faults: Vec<FaultTable>,
}

fn one() -> f64 {
    1.0
}

impl Signal {
    /// Whether it has any key of a sensor's model.
    pub fn is_modelled(&self) -> bool {
        let numbers = self.noise.or(self.resolution);
        numbers.is_some() || self.seed.is_some() || self.delay.is_some() || !self.faults.is_empty()
    }

    /// The name under which a harness offers it as this slot of this loop.
    pub fn source(&self, loop_name: &str, slot: usize) -> String {
        match self.is_modelled() {
            true => format!("{} (sensor {slot} of loop {loop_name})", self.name),
            false => self.name.clone(),
        }
    }

    /// The register's bits nearest to a finite plant value, and whether that was out of range.
    pub fn encode(&self, value: f64) -> (u64, bool) {
        self.encoding().encode((value - self.offset) / self.scale)
    }

    /// Its variable's type, or else the stated one.
    pub fn encoding(&self) -> Encoding {
        let own = self.variable.as_ref().map(|variable| variable.encoding);
        let of_register = self.address.map(|_| Encoding::Unsigned(32));
        own.or(self.stated).or(of_register).unwrap_or(Encoding::F32)
    }

    /// The key of its scaling that is wrong, and why.
    pub fn wrong_scaling(&self) -> Option<(&'static str, &'static str)> {
        if !self.scale.is_normal() {
            return Some(("scale", "must be a finite number other than zero"));
        }
        (!self.offset.is_finite()).then_some(("offset", "must be a finite number"))
    }

    /// Its type, if a register of the environment interface can have that.
    pub fn register_format(&self) -> Option<Format> {
        match self.encoding() {
            Encoding::F32 => Some(Format::F32),
            Encoding::F64 => Some(Format::F64),
            Encoding::Signed(32) => Some(Format::I32),
            Encoding::Unsigned(32) => Some(Format::U32),
            _ => None,
        }
    }

    /// The plant's value for the number in the register.
    pub fn decode(&self, number: f64) -> f64 {
        number * self.scale + self.offset
    }
}

/// A name stands for the table that has only that name.
impl<'de> Deserialize<'de> for Signal {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct NameOrTable;

        impl<'de> Visitor<'de> for NameOrTable {
            type Value = Signal;

            fn expecting(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
                formatter.write_str("a signal's name, or a table with the key `signal`")
            }

            fn visit_str<E: de::Error>(self, name: &str) -> Result<Signal, E> {
                Ok(Signal {
                    name: name.to_owned(),
                    scale: one(),
                    ..Signal::default()
                })
            }

            fn visit_map<A: MapAccess<'de>>(self, table: A) -> Result<Signal, A::Error> {
                Signal::deserialize(MapAccessDeserializer::new(table))
            }
        }

        deserializer.deserialize_any(NameOrTable)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn values_round_to_the_nearest_and_saturate() {
        for (format, value, expected) in [
            (Encoding::Signed(32), 11.25, (2, false)),
            (Encoding::Signed(32), 11.75, (4, false)),
            (Encoding::Signed(32), 9.4, (0xFFFF_FFFF, false)),
            (Encoding::Signed(32), 1e10, (0x7FFF_FFFF, true)),
            (Encoding::Signed(32), -1e10, (0x8000_0000, true)),
            (Encoding::Unsigned(32), 9.8, (0, false)),
            (Encoding::Unsigned(32), 9.4, (0, true)),
            (Encoding::Unsigned(32), 1e10, (0xFFFF_FFFF, true)),
            (Encoding::F32, 10.75, (0x3FC0_0000, false)),
            (Encoding::F32, -1e39, (0xFF7F_FFFF, true)),
            (Encoding::F64, 10.75, (0x3FF8 << 48, false)),
            (Encoding::F64, f64::MAX, (f64::MAX.to_bits(), true)),
        ] {
            let signal = Signal {
                stated: Some(format),
                scale: 0.5,
                offset: 10.0,
                ..Signal::default()
            };
            assert_eq!(signal.encode(value), expected, "{value} as {format:?}");
        }
    }
}
