//! Quantities as users write them, such as `"168 MHz"`, held exactly.

use std::fmt;

use schemars::JsonSchema;
use serde::de::{self, Deserialize, Deserializer, Visitor};

/// A unit's spelling, and its size in the smallest unit of its kind.
pub type Unit = (&'static str, u128);

/// Reads a decimal number followed by one of `units`, as a whole count of the smallest unit.
///
/// Case is ignored unless `units` needs it. `smallest` names that unit in messages.
pub fn parse_quantity(text: &str, units: &[Unit], smallest: &str) -> Result<u128, String> {
    let text = text.trim();
    let is_numeric = |c: char| c.is_ascii_digit() || "._+-,".contains(c);
    let mut end = text.find(|c| !is_numeric(c)).unwrap_or(text.len());
    let exponent_digits = text[end..].strip_prefix(['e', 'E']).unwrap_or("");
    if exponent_digits.starts_with(is_numeric) {
        end += 1 + exponent_digits
            .find(|c| !is_numeric(c))
            .unwrap_or(exponent_digits.len());
    }
    let (number, unit) = (&text[..end], text[end..].trim_start());
    let exact = units.iter().find(|(name, _)| *name == unit);
    // "mHz" must not pass for "MHz", nor "Ms" for "ms".
    let any_case = units.iter().find(|(name, _)| {
        name.eq_ignore_ascii_case(unit)
            && (name.starts_with('m') == unit.starts_with('m')
                || unit == unit.to_lowercase()
                || unit == unit.to_uppercase())
    });
    let Some(&(_, scale)) = exact.or(any_case) else {
        let names: Vec<_> = units.iter().map(|(name, _)| *name).collect();
        return Err(format!(
            "`{text}` must be a number and one of the units {}",
            names.join(", ")
        ));
    };
    if number.contains(',') {
        return Err(format!(
            "the comma in `{text}` is ambiguous: write a decimal point, and no thousands separator"
        ));
    }
    if number.starts_with('-') {
        return Err(format!("`{text}` must not be negative"));
    }
    let (digits, exponent) =
        parse_decimal(number).ok_or_else(|| format!("`{text}` does not start with a number"))?;
    let too_large = || format!("`{text}` is too large");
    let scaled = digits.checked_mul(scale).ok_or_else(too_large)?;
    match 10u128.checked_pow(exponent.unsigned_abs()) {
        power if exponent >= 0 => power
            .and_then(|power| scaled.checked_mul(power))
            .ok_or_else(too_large),
        Some(power) if scaled % power == 0 => Ok(scaled / power),
        _ => Err(format!("`{text}` is not a whole number of {smallest}")),
    }
}

/// The digits of a decimal number, and the power of ten that scales them.
fn parse_decimal(number: &str) -> Option<(u128, i32)> {
    let number = number.replace('_', "");
    let (mantissa, exponent) = match number.split_once(['e', 'E']) {
        Some((mantissa, exponent)) => (mantissa, exponent.parse::<i32>().ok()?),
        None => (number.as_str(), 0),
    };
    let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
    let digits = format!("{whole}{fraction}").parse().ok()?;
    Some((
        digits,
        exponent.checked_sub(i32::try_from(fraction.len()).ok()?)?,
    ))
}

/// A clock rate, in hertz.
#[derive(Clone, Copy, Debug, PartialEq, Eq, JsonSchema)]
#[schemars(extend("type" = ["integer", "string"]))]
pub struct Frequency(pub u64);

/// A number of bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, JsonSchema)]
#[schemars(extend("type" = ["integer", "string"]))]
pub struct Bytes(pub u64);

const FREQUENCY_UNITS: &[Unit] = &[
    ("Hz", 1),
    ("kHz", 1_000),
    ("MHz", 1_000_000),
    ("GHz", 1_000_000_000),
];

const BYTE_UNITS: &[Unit] = &[
    ("B", 1),
    ("KiB", 1 << 10),
    ("MiB", 1 << 20),
    ("GiB", 1 << 30),
];

/// Accepts an integer in the smallest unit, or a string with a unit.
struct QuantityVisitor {
    units: &'static [Unit],
    smallest: &'static str,
    example: &'static str,
}

impl Visitor<'_> for QuantityVisitor {
    type Value = u64;

    fn expecting(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(
            formatter,
            "a whole number of {}, or a string such as \"{}\"",
            self.smallest, self.example
        )
    }

    fn visit_u64<E: de::Error>(self, value: u64) -> Result<u64, E> {
        Ok(value)
    }

    fn visit_i64<E: de::Error>(self, value: i64) -> Result<u64, E> {
        u64::try_from(value).map_err(|_| E::invalid_value(de::Unexpected::Signed(value), &self))
    }

    fn visit_f64<E: de::Error>(self, value: f64) -> Result<u64, E> {
        let text = format!("{value} {}", self.units[0].0);
        self.visit_str(&text)
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<u64, E> {
        let value = parse_quantity(text, self.units, self.smallest).map_err(E::custom)?;
        u64::try_from(value).map_err(|_| E::custom(format!("`{text}` is too large")))
    }
}

impl<'de> Deserialize<'de> for Frequency {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let visitor = QuantityVisitor {
            units: FREQUENCY_UNITS,
            smallest: "hertz",
            example: "168 MHz",
        };
        deserializer.deserialize_any(visitor).map(Self)
    }
}

impl<'de> Deserialize<'de> for Bytes {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let visitor = QuantityVisitor {
            units: BYTE_UNITS,
            smallest: "bytes",
            example: "64 KiB",
        };
        deserializer.deserialize_any(visitor).map(Self)
    }
}

impl fmt::Display for Frequency {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let fits = |(_, scale): &&Unit| u128::from(self.0) >= *scale;
        let (name, scale) = FREQUENCY_UNITS.iter().rfind(fits).unwrap_or(&("Hz", 1));
        write!(formatter, "{} {name}", self.0 as f64 / *scale as f64)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn hertz(text: &str) -> Result<u128, String> {
        parse_quantity(text, FREQUENCY_UNITS, "hertz")
    }

    #[test]
    fn spellings_of_one_value_agree() {
        for text in [
            "168 MHz",
            "168MHz",
            " 0.168 GHz",
            "168e6 Hz",
            "168_000 kHz",
            "168 mhz",
            "168\u{a0}Mhz",
        ] {
            assert_eq!(hertz(text), Ok(168_000_000), "{text}");
        }
    }

    #[test]
    fn doubtful_values_are_refused_with_the_cause() {
        for (text, cause) in [
            ("168", "units"),
            ("168 mHz", "units"),
            ("1,5 MHz", "comma"),
            ("-1 Hz", "negative"),
            ("0.5 Hz", "whole number"),
            ("1e99 Hz", "too large"),
            ("1e-2147483648 Hz", "whole number"),
            ("MHz", "number"),
        ] {
            assert!(hertz(text).unwrap_err().contains(cause), "{text}");
        }
    }
}
