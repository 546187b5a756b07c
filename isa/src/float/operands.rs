//! Single-precision operands that aim at the hard cases, which uniform random bits seldom reach.

use fastrand::Rng;

const SIGN: u32 = 1 << 31;
const FRACTION: u32 = (1 << 23) - 1;

/// An addend and two other operands, often related so that a sum, product, quotient or
/// multiply-accumulate cancels, ties, or lands at the edge of the range.
pub fn triple(rng: &mut Rng) -> [u32; 3] {
    let a = single(rng);
    let edge = [f32::MIN_POSITIVE, f32::MAX, f32::from_bits(1), 1.0][rng.usize(..4)];
    let b = match rng.u8(..8) {
        0 => near(rng, f32::from_bits(a)),
        1 => a_precision_away(rng, a),
        2 | 3 => near(rng, edge / f32::from_bits(a)),
        4 => near(rng, f32::from_bits(a) / edge),
        _ => single(rng),
    };
    let product = f32::from_bits(a) * f32::from_bits(b);
    let addend = match rng.u8(..4) {
        0 => near(rng, product),
        1 => a_precision_away(rng, product.to_bits()),
        _ => single(rng),
    };
    [addend, a, b]
}

/// One operand. Zeros, subnormals, infinities and both kinds of NaN are all common.
pub fn single(rng: &mut Rng) -> u32 {
    let exponent = match rng.u8(..10) {
        0 => 0,
        1 => 255,
        2 => [1, 2, 253, 254][rng.usize(..4)],
        3 | 4 => rng.u32(..256),
        // The limits of half precision, and of the integer and fixed-point formats.
        _ => rng.u32(93..162),
    };
    pattern(rng) & FRACTION | exponent << 23 | rng.u32(..) & SIGN
}

/// A word with long runs of equal bits, which make ties and carries.
pub fn pattern(rng: &mut Rng) -> u32 {
    let run = (u32::MAX << rng.u32(..32)) ^ (u32::MAX << rng.u32(..32));
    let word = match rng.u8(..6) {
        0 => 0,
        1 => run,
        2 => run ^ 1 << rng.u32(..32),
        3 => rng.u32(..) & run,
        4 => rng.u32(..) << rng.u32(..32),
        _ => rng.u32(..),
    };
    if rng.u8(..4) == 0 { !word } else { word }
}

/// FPSCR with any modes and condition flags, and usually no exception flag to hide a new one.
pub fn fpscr(rng: &mut Rng) -> u32 {
    let flags = if rng.u8(..4) == 0 { 0x9F } else { 0 };
    rng.u32(..) & (0xF7C0_0000 | flags)
}

/// Within two last places of `value`, with either sign.
fn near(rng: &mut Rng, value: f32) -> u32 {
    // Hosts differ in the NaNs that they make.
    let bits = if value.is_nan() {
        single(rng)
    } else {
        value.to_bits()
    };
    bits.wrapping_add_signed(rng.i32(-2..=2)) ^ rng.u32(..) & SIGN
}

/// So much larger or smaller than `other` that one is about half the last place of the other.
fn a_precision_away(rng: &mut Rng, other: u32) -> u32 {
    let distance = rng.i32(22..=26) * if rng.bool() { 1 } else { -1 };
    let exponent = (other >> 23 & 0xFF)
        .saturating_add_signed(distance)
        .min(254);
    single(rng) & (SIGN | FRACTION) | exponent << 23
}
