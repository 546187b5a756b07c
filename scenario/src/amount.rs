//! A number or a percentage, as assertions and limits take it.

use std::fmt;

use serde::Deserialize;
use serde::de::{self, Deserializer, Visitor};
use vpil_base::described;

/// A distance from a target, or a limit.
#[derive(Clone, Copy, Debug)]
pub enum Amount {
    /// In the unit of what it applies to.
    Absolute(f64),
    /// Of the whole, such as the step from the initial value to the target.
    Percent(f64),
}

described!(Amount, |_| {
    schemars::json_schema!({ "type": ["number", "string"], "minimum": 0, "pattern": r"%\s*$" })
});

impl<'de> Deserialize<'de> for Amount {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct NumberOrPercent;

        fn checked<E: de::Error>(number: f64) -> Result<f64, E> {
            match number.is_finite() && number >= 0.0 {
                true => Ok(number),
                false => Err(E::custom("must be finite, and 0 or more")),
            }
        }

        impl Visitor<'_> for NumberOrPercent {
            type Value = Amount;

            fn expecting(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
                formatter.write_str("a number, or a percentage such as \"5 %\"")
            }

            fn visit_str<E: de::Error>(self, text: &str) -> Result<Amount, E> {
                match text.trim().strip_suffix('%').map(|it| it.trim().parse()) {
                    Some(Ok(percent)) => checked(percent).map(Amount::Percent),
                    _ => Err(E::invalid_value(de::Unexpected::Str(text), &self)),
                }
            }

            fn visit_i64<E: de::Error>(self, number: i64) -> Result<Amount, E> {
                self.visit_f64(number as f64)
            }

            fn visit_f64<E: de::Error>(self, number: f64) -> Result<Amount, E> {
                checked(number).map(Amount::Absolute)
            }
        }

        deserializer.deserialize_any(NumberOrPercent)
    }
}
