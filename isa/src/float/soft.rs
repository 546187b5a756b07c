//! Floating-point arithmetic in integers, after the pseudocode of the ARMv7-M ARM, A2.5.
//!
//! Operands and results are the bits of registers. Each function takes its modes from `fpscr` and
//! adds its exception flags there.

use std::cmp::Ordering;

use super::fpscr::{self, Rounding};
use super::number::NumberKind::{Finite, Infinity, Nan, Zero};
use super::number::{Fixed, FloatFormat, Magnitude, Number, Payload, SIGN};

const DEFAULT_NAN: Number = Number {
    negative: false,
    kind: Nan(Payload::QUIET),
};

/// FPAdd.
pub fn add(a: u32, b: u32, fpscr: &mut u32) -> u32 {
    operate([a, b], fpscr, |[a, b], fpscr| sum(a, b, fpscr))
}

/// FPSub. It differs from adding the negation in that a NaN keeps its sign.
pub fn subtract(a: u32, b: u32, fpscr: &mut u32) -> u32 {
    operate([a, b], fpscr, |[a, b], fpscr| {
        sum(
            a,
            Number {
                negative: !b.negative,
                ..b
            },
            fpscr,
        )
    })
}

/// FPMul.
pub fn multiply(a: u32, b: u32, fpscr: &mut u32) -> u32 {
    operate([a, b], fpscr, |[a, b], fpscr| {
        product(a, b).unwrap_or_else(|| invalid(fpscr))
    })
}

/// FPMulAdd: `addend + a * b`, rounded once.
pub fn fused(addend: u32, a: u32, b: u32, fpscr: &mut u32) -> u32 {
    let operands @ [addend, a, b] = unpack([addend, a, b], fpscr);
    let product = product(a, b);
    // Zero times infinity outranks an addend that is a quiet NaN.
    let result = match (chosen_nan(&operands), product) {
        (Some(nan), _) if signals(nan) || product.is_some() => nan,
        (_, Some(product)) => sum(addend, product, fpscr),
        (_, None) => invalid(fpscr),
    };
    pack(FloatFormat::Single, result, fpscr)
}

/// FPDiv.
pub fn divide(a: u32, b: u32, fpscr: &mut u32) -> u32 {
    operate([a, b], fpscr, |[a, b], fpscr| {
        let kind = match (a.kind, b.kind) {
            (Finite(a), Finite(b)) => {
                let a = a.normalised(63);
                let remainder = a.significand % b.significand;
                Finite(Magnitude {
                    significand: (a.significand / b.significand) | u64::from(remainder != 0),
                    exponent: a.exponent - b.exponent,
                })
            }
            (Zero, Zero) | (Infinity, Infinity) => return invalid(fpscr),
            (Finite(_), Zero) => {
                *fpscr |= fpscr::DIVIDE_BY_ZERO;
                Infinity
            }
            (Infinity, _) => Infinity,
            _ => Zero,
        };
        Number {
            negative: a.negative != b.negative,
            kind,
        }
    })
}

/// FPSqrt.
pub fn square_root(a: u32, fpscr: &mut u32) -> u32 {
    operate([a], fpscr, |[a], fpscr| match a.kind {
        Finite(_) | Infinity if a.negative => invalid(fpscr),
        Finite(square) => {
            let even = square.normalised(62).exponent & !1;
            let square = square.aligned_to(even);
            let root = square.isqrt();
            let significand = root | u64::from(root * root != square);
            Number {
                kind: Finite(Magnitude {
                    significand,
                    exponent: even / 2,
                }),
                ..a
            }
        }
        _ => a,
    })
}

/// FPCompare; `None` is unordered. A quiet NaN is an invalid operation only if `signalling`.
pub fn compare(a: u32, b: u32, signalling: bool, fpscr: &mut u32) -> Option<Ordering> {
    let operands = unpack([a, b], fpscr);
    if let Some(nan) = chosen_nan(&operands) {
        if signalling || signals(nan) {
            *fpscr |= fpscr::INVALID;
        }
        return None;
    }
    let rank = |bits: u32, number: Number| match number.kind {
        Zero => 0,
        _ if number.negative => -i64::from(bits & !SIGN),
        _ => i64::from(bits),
    };
    Some(rank(a, operands[0]).cmp(&rank(b, operands[1])))
}

/// FPToFixed, extended to 32 bits.
pub fn to_fixed(a: u32, format: Fixed, rounding: Rounding, fpscr: &mut u32) -> u32 {
    const BEYOND_EVERY_FORMAT: u64 = 1 << 40;
    let [a] = unpack([a], fpscr);
    let unit = -i32::from(format.fraction);
    let (magnitude, inexact) = match a.kind {
        Zero => return 0,
        Nan(_) => {
            *fpscr |= fpscr::INVALID;
            return 0;
        }
        Finite(value) if value.leading_exponent() - unit < 32 => {
            value.in_units_of(unit, a.negative, rounding)
        }
        _ => (BEYOND_EVERY_FORMAT, false),
    };
    let integer = magnitude as i64 * if a.negative { -1 } else { 1 };
    let (least, greatest) = format.limits();
    let saturated = integer.clamp(least, greatest);
    if saturated != integer {
        *fpscr |= fpscr::INVALID;
    } else if inexact {
        *fpscr |= fpscr::INEXACT;
    }
    saturated as u32
}

/// FixedToFP.
pub fn from_fixed(a: u32, format: Fixed, rounding: Rounding, fpscr: &mut u32) -> u32 {
    let integer = format.integer(a);
    if integer == 0 {
        return 0;
    }
    let exact = Magnitude {
        significand: integer.unsigned_abs(),
        exponent: -i32::from(format.fraction),
    };
    FloatFormat::Single.round(integer < 0, exact, rounding, fpscr)
}

/// FPSingleToHalf.
pub fn to_half(a: u32, fpscr: &mut u32) -> u32 {
    let [a] = unpack([a], fpscr);
    let format = FloatFormat::half(*fpscr);
    let substitute = match (format, a.kind) {
        (FloatFormat::AlternativeHalf, Nan(_)) => 0,
        (FloatFormat::AlternativeHalf, Infinity) => format.largest(),
        _ => return pack(format, a, fpscr),
    };
    *fpscr |= fpscr::INVALID;
    format.sign(a.negative) | substitute
}

/// FPHalfToSingle, of the low 16 bits.
pub fn from_half(a: u32, fpscr: &mut u32) -> u32 {
    let a = FloatFormat::half(*fpscr).unpack(a, fpscr);
    pack(FloatFormat::Single, a, fpscr)
}

/// Rounds what `exact` makes of the operands, unless one of them is a NaN.
fn operate<const N: usize>(
    operands: [u32; N],
    fpscr: &mut u32,
    exact: impl FnOnce([Number; N], &mut u32) -> Number,
) -> u32 {
    let operands = unpack(operands, fpscr);
    let result = chosen_nan(&operands).unwrap_or_else(|| exact(operands, fpscr));
    pack(FloatFormat::Single, result, fpscr)
}

fn unpack<const N: usize>(operands: [u32; N], fpscr: &mut u32) -> [Number; N] {
    operands.map(|bits| FloatFormat::Single.unpack(bits, fpscr))
}

/// Rounds a number, or quietens a NaN as FPProcessNaN does.
fn pack(format: FloatFormat, number: Number, fpscr: &mut u32) -> u32 {
    if signals(number) {
        *fpscr |= fpscr::INVALID;
    }
    let number = match number.kind {
        Nan(_) if *fpscr & fpscr::DEFAULT_NAN != 0 => DEFAULT_NAN,
        _ => number,
    };
    let sign = format.sign(number.negative);
    match number.kind {
        Zero => sign,
        Finite(exact) => format.round(number.negative, exact, Rounding::of(*fpscr), fpscr),
        Infinity => sign | format.infinity(),
        Nan(payload) => {
            let fraction = (payload.0 | Payload::QUIET.0) >> (32 - format.fraction_bits());
            sign | format.infinity() | fraction
        }
    }
}

fn signals(number: Number) -> bool {
    matches!(number.kind, Nan(payload) if payload.signals())
}

/// FPProcessNaNs: the first signalling NaN, or else the first quiet one.
fn chosen_nan(operands: &[Number]) -> Option<Number> {
    let mut nans = operands
        .iter()
        .copied()
        .filter(|number| matches!(number.kind, Nan(_)));
    nans.clone()
        .find(|&nan| signals(nan))
        .or_else(|| nans.next())
}

fn invalid(fpscr: &mut u32) -> Number {
    *fpscr |= fpscr::INVALID;
    DEFAULT_NAN
}

/// The exact product; `None` for zero times infinity. Meaningless for a NaN.
fn product(a: Number, b: Number) -> Option<Number> {
    let kind = match (a.kind, b.kind) {
        (Finite(a), Finite(b)) => Finite(Magnitude {
            significand: a.significand * b.significand,
            exponent: a.exponent + b.exponent,
        }),
        (Zero, Infinity) | (Infinity, Zero) => return None,
        (Zero, _) | (_, Zero) => Zero,
        _ => Infinity,
    };
    Some(Number {
        negative: a.negative != b.negative,
        kind,
    })
}

/// The sum of two numbers that are not NaNs and have at most 48 significant bits.
fn sum(a: Number, b: Number, fpscr: &mut u32) -> Number {
    let opposed = a.negative != b.negative;
    let cancelled = Number {
        negative: Rounding::of(*fpscr) == Rounding::Down,
        kind: Zero,
    };
    match (a.kind, b.kind) {
        (Finite(x), Finite(y)) => {
            // Alignment drops bits only of a term so much smaller that at most one place cancels.
            let exponent = x.leading_exponent().max(y.leading_exponent()) - 62;
            let (x, y) = (x.aligned_to(exponent), y.aligned_to(exponent));
            let significand = if opposed { x.abs_diff(y) } else { x + y };
            if significand == 0 {
                return cancelled;
            }
            Number {
                negative: if x > y { a.negative } else { b.negative },
                kind: Finite(Magnitude {
                    significand,
                    exponent,
                }),
            }
        }
        (Infinity, Infinity) if opposed => invalid(fpscr),
        (Zero, Zero) if opposed => cancelled,
        (Infinity, _) | (_, Zero) => a,
        _ => b,
    }
}
