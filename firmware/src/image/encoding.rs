//! How the bits of a register or a variable stand for a number.

use std::fmt;

use serde::de::{self, Deserialize, Deserializer};
use vpil_base::described;
use vpil_base::words::suggest;

/// The largest finite number in half precision.
const F16_MAX: f64 = 65504.0;
/// The exponent of its smallest normal number, and the bits of its fraction.
const F16_LEAST_EXPONENT: i32 = -14;
const F16_FRACTION_BITS: i32 = 10;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Encoding {
    /// An integer of 1 to 64 bits, like the next two.
    Signed(u8),
    Unsigned(u8),
    Bool(u8),
    F16,
    F32,
    F64,
}

impl Encoding {
    /// The encodings that a scenario can state.
    const NAMED: [Self; 12] = [
        Self::F32,
        Self::F64,
        Self::F16,
        Self::Signed(8),
        Self::Signed(16),
        Self::Signed(32),
        Self::Signed(64),
        Self::Unsigned(8),
        Self::Unsigned(16),
        Self::Unsigned(32),
        Self::Unsigned(64),
        Self::Bool(8),
    ];

    pub fn bits(self) -> u8 {
        match self {
            Self::Signed(bits) | Self::Unsigned(bits) | Self::Bool(bits) => bits,
            Self::F16 => 16,
            Self::F32 => 32,
            Self::F64 => 64,
        }
    }

    pub fn mask(self) -> u64 {
        u64::MAX >> (64 - self.bits())
    }

    /// The same kind of integer as a bit-field.
    pub(super) fn narrowed(self, bits: u8) -> Option<Self> {
        match self {
            _ if !(1..=self.bits()).contains(&bits) => None,
            Self::Signed(_) => Some(Self::Signed(bits)),
            Self::Unsigned(_) => Some(Self::Unsigned(bits)),
            Self::Bool(_) => Some(Self::Bool(bits)),
            Self::F16 | Self::F32 | Self::F64 => None,
        }
    }

    /// The bits nearest to a number that is not NaN, and whether it was out of range.
    pub fn encode(self, number: f64) -> (u64, bool) {
        let float = |largest: f64, bits: fn(f64) -> u64| {
            let limited = number.clamp(-largest, largest);
            (bits(limited), limited != number)
        };
        let mask = i128::from(self.mask());
        let (low, high) = match self {
            Self::F16 => return float(F16_MAX, half_bits),
            Self::F32 => return float(f32::MAX.into(), |it| (it as f32).to_bits().into()),
            Self::F64 => return float(f64::MAX, f64::to_bits),
            Self::Signed(_) => (!(mask >> 1), mask >> 1),
            Self::Unsigned(_) => (0, mask),
            Self::Bool(_) => (0, 1),
        };
        let rounded = number.round_ties_even() as i128;
        let limited = rounded.clamp(low, high);
        ((limited & mask) as u64, limited != rounded)
    }

    /// The number that the lowest of `bits` stand for.
    pub fn value(self, bits: u64) -> f64 {
        let (bits, unused) = (bits & self.mask(), 64 - self.bits());
        match self {
            Self::Signed(_) => ((bits << unused) as i64 >> unused) as f64,
            Self::Unsigned(_) => bits as f64,
            Self::Bool(_) => u8::from(bits != 0).into(),
            Self::F16 => half_value(bits as u16),
            Self::F32 => f32::from_bits(bits as u32).into(),
            Self::F64 => f64::from_bits(bits),
        }
    }
}

fn half_bits(number: f64) -> u64 {
    let exponent = ((number.to_bits() >> 52 & 0x7FF) as i32 - 1023).max(F16_LEAST_EXPONENT);
    let significand = (number.abs() * 2f64.powi(F16_FRACTION_BITS - exponent)).round_ties_even();
    // The significand's leading one, or a carry from rounding, adds to the exponent.
    let magnitude = ((exponent - F16_LEAST_EXPONENT) << F16_FRACTION_BITS) + significand as i32;
    u64::from(number.is_sign_negative()) << 15 | magnitude as u64
}

fn half_value(bits: u16) -> f64 {
    let fraction = f64::from(bits & 0x3FF);
    let unit = 2f64.powi(F16_LEAST_EXPONENT - F16_FRACTION_BITS);
    let magnitude = match bits >> 10 & 0x1F {
        0 => fraction * unit,
        0x1F if fraction == 0.0 => f64::INFINITY,
        0x1F => f64::NAN,
        biased => (1024.0 + fraction) * unit * f64::from(1 << (biased - 1)),
    };
    magnitude.copysign((bits as i16).into())
}

impl fmt::Display for Encoding {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Signed(bits) => write!(formatter, "i{bits}"),
            Self::Unsigned(bits) => write!(formatter, "u{bits}"),
            Self::Bool(_) => formatter.write_str("bool"),
            Self::F16 | Self::F32 | Self::F64 => write!(formatter, "f{}", self.bits()),
        }
    }
}

described!(Encoding, |_| {
    schemars::json_schema!({ "enum": Self::NAMED.map(|it| it.to_string()) })
});

impl<'de> Deserialize<'de> for Encoding {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let name = String::deserialize(deserializer)?;
        let found = Self::NAMED.into_iter().find(|it| it.to_string() == name);
        found.ok_or_else(|| {
            let hint = suggest(&name, Self::NAMED.map(|it| it.to_string()));
            de::Error::custom(format!("there is no type `{name}`; {hint}"))
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn half_precision_follows_ieee_754() {
        for (bits, value) in [
            (0x3C00, 1.0),
            (0xC000, -2.0),
            (0x7BFF, 65504.0),
            (0x0001, 2f64.powi(-24)),
            (0x0400, 2f64.powi(-14)),
        ] {
            assert_eq!(Encoding::F16.value(bits), value);
        }
        for bits in (0..0x7C00).chain(0x8000..0xFC00) {
            let value = Encoding::F16.value(bits);
            assert_eq!(Encoding::F16.encode(value), (bits, false));
        }
        assert_eq!(Encoding::F16.encode(2.0 - 2f64.powi(-11)), (0x4000, false));
        assert_eq!(Encoding::F16.encode(-1e5), (0xFBFF, true));
    }

    #[test]
    fn integers_saturate_at_every_width() {
        assert_eq!(Encoding::Signed(3).encode(-9.0), (0b100, true));
        assert_eq!(Encoding::Signed(3).value(0b1101), -3.0);
        assert_eq!(Encoding::Signed(64).encode(1e19), (u64::MAX >> 1, true));
        assert_eq!(Encoding::Unsigned(64).encode(1e99), (u64::MAX, true));
        assert_eq!(Encoding::Bool(8).encode(2.0), (1, true));
    }
}
