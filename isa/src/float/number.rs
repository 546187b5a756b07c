//! Number formats, and the way into and out of them: the manual's FPUnpack and FPRound.

use super::fpscr::{self, Rounding};

/// The sign bit in single precision.
pub const SIGN: u32 = 1 << 31;

/// An integer or fixed-point format.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Fixed {
    /// Whether it is in two's complement.
    pub signed: bool,
    /// 16 or 32 bits.
    pub width: u8,
    /// How many of them lie below the binary point.
    pub fraction: u8,
}

impl Fixed {
    /// The least and the greatest integer that it holds.
    #[inline(always)]
    pub fn limits(self) -> (i64, i64) {
        let least = -i64::from(self.signed) << (self.width - 1);
        (least, least + (1 << self.width) - 1)
    }

    /// The integer in the low bits of a register.
    #[inline(always)]
    pub(super) fn integer(self, bits: u32) -> i64 {
        let (least, _) = self.limits();
        ((i64::from(bits) - least) & ((1 << self.width) - 1)) + least
    }
}

/// A floating-point format.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum FloatFormat {
    Single,
    Half,
    /// Half precision whose largest exponent holds numbers in place of infinities and NaNs.
    AlternativeHalf,
}

impl FloatFormat {
    /// The half-precision format that `fpscr` selects.
    pub fn half(fpscr: u32) -> Self {
        if fpscr & fpscr::ALTERNATIVE_HALF == 0 {
            Self::Half
        } else {
            Self::AlternativeHalf
        }
    }

    pub fn fraction_bits(self) -> u32 {
        if self == Self::Single { 23 } else { 10 }
    }

    /// The exponent of the smallest normal number.
    fn least_exponent(self) -> i32 {
        if self == Self::Single { -126 } else { -14 }
    }

    /// The sign bit, if `negative`. On its own, that is a zero.
    pub fn sign(self, negative: bool) -> u32 {
        u32::from(negative) << if self == Self::Single { 31 } else { 15 }
    }

    /// The exponent field with every bit set.
    pub fn infinity(self) -> u32 {
        self.sign(true) - (1 << self.fraction_bits())
    }

    /// The largest finite magnitude.
    pub fn largest(self) -> u32 {
        if self == Self::AlternativeHalf {
            self.sign(true) - 1
        } else {
            self.infinity() - 1
        }
    }

    /// Flush-to-zero never applies to half precision.
    fn flushes(self, fpscr: u32) -> bool {
        self == Self::Single && fpscr & fpscr::FLUSH_TO_ZERO != 0
    }

    /// FPUnpack.
    pub fn unpack(self, bits: u32, fpscr: &mut u32) -> Number {
        let width = self.fraction_bits();
        let magnitude = bits & (self.sign(true) - 1);
        let (biased, fraction) = (magnitude >> width, magnitude & ((1 << width) - 1));
        let kind = if magnitude == 0 {
            NumberKind::Zero
        } else if biased == 0 && self.flushes(*fpscr) {
            *fpscr |= fpscr::INPUT_DENORMAL;
            NumberKind::Zero
        } else if magnitude <= self.largest() {
            NumberKind::Finite(Magnitude {
                significand: u64::from(fraction | biased.min(1) << width),
                exponent: self.least_exponent() + biased.saturating_sub(1) as i32 - width as i32,
            })
        } else if fraction == 0 {
            NumberKind::Infinity
        } else {
            NumberKind::Nan(Payload(fraction << (32 - width)))
        };
        Number {
            negative: bits & self.sign(true) != 0,
            kind,
        }
    }

    /// FPRound. Underflow is judged before rounding.
    pub fn round(
        self,
        negative: bool,
        exact: Magnitude,
        rounding: Rounding,
        fpscr: &mut u32,
    ) -> u32 {
        let sign = self.sign(negative);
        let tiny = exact.leading_exponent() < self.least_exponent();
        if tiny && self.flushes(*fpscr) {
            *fpscr |= fpscr::UNDERFLOW;
            return sign;
        }

        let exponent = exact.leading_exponent().max(self.least_exponent());
        let last_place = exponent - self.fraction_bits() as i32;
        let (significand, inexact) = exact.in_units_of(last_place, negative, rounding);
        // The hidden bit, and any carry out of rounding, add to the exponent field.
        let field = (exponent - self.least_exponent()) as u64;
        let magnitude = (field << self.fraction_bits()) + significand;

        if magnitude <= u64::from(self.largest()) {
            if inexact {
                *fpscr |= fpscr::INEXACT | if tiny { fpscr::UNDERFLOW } else { 0 };
            }
            sign | magnitude as u32
        } else if self == Self::AlternativeHalf {
            *fpscr |= fpscr::INVALID;
            sign | self.largest()
        } else {
            *fpscr |= fpscr::OVERFLOW | fpscr::INEXACT;
            let to_infinity = rounding == Rounding::Nearest || away_from_zero(rounding, negative);
            sign | if to_infinity {
                self.infinity()
            } else {
                self.largest()
            }
        }
    }
}

fn away_from_zero(rounding: Rounding, negative: bool) -> bool {
    rounding
        == if negative {
            Rounding::Down
        } else {
            Rounding::Up
        }
}

/// An unpacked operand, or a result before rounding.
#[derive(Clone, Copy)]
pub struct Number {
    pub negative: bool,
    pub kind: NumberKind,
}

/// A number apart from its sign.
#[derive(Clone, Copy)]
pub enum NumberKind {
    Zero,
    Finite(Magnitude),
    Infinity,
    Nan(Payload),
}

/// The fraction of a NaN, at the top of the word whatever its format.
#[derive(Clone, Copy)]
pub struct Payload(pub u32);

impl Payload {
    /// The payload of the default NaN: the quiet bit alone.
    pub const QUIET: Self = Self(1 << 31);

    pub fn signals(self) -> bool {
        self.0 & Self::QUIET.0 == 0
    }
}

/// The positive number `significand` × 2^`exponent`.
///
/// Where it stands for a longer number, its lowest bit is set if any further bit would be, and
/// lies at least two places below the last that rounding keeps. Both then round alike.
#[derive(Clone, Copy)]
pub struct Magnitude {
    pub significand: u64,
    pub exponent: i32,
}

impl Magnitude {
    /// The power of two of the leading bit.
    pub fn leading_exponent(self) -> i32 {
        self.exponent + self.significand.ilog2() as i32
    }

    /// The significand for another exponent. Bits shifted out gather in the lowest.
    pub fn aligned_to(self, exponent: i32) -> u64 {
        match exponent - self.exponent {
            shift @ ..=0 => self.significand << -shift,
            shift @ 1..64 => {
                self.significand >> shift | u64::from(self.significand << (64 - shift) != 0)
            }
            _ => 1,
        }
    }

    /// The same number with its leading bit at `position`.
    pub fn normalised(self, position: i32) -> Self {
        let exponent = self.leading_exponent() - position;
        Self {
            significand: self.aligned_to(exponent),
            exponent,
        }
    }

    /// The number rounded to a count of 2^`exponent`, which must be under 2^62, and whether that
    /// changed it.
    pub fn in_units_of(self, exponent: i32, negative: bool, rounding: Rounding) -> (u64, bool) {
        let quarters = self.aligned_to(exponent - 2);
        let (units, rest) = (quarters >> 2, quarters & 3);
        let up = match rounding {
            Rounding::Nearest => rest > 2 || (rest == 2 && units & 1 == 1),
            _ => rest != 0 && away_from_zero(rounding, negative),
        };
        (units + u64::from(up), rest != 0)
    }
}
