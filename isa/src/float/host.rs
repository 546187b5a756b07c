//! The ordinary cases of [`soft`](super::soft), on the host's floating-point unit.
//!
//! Arm and the host can differ only over NaNs, subnormals, the rounding mode and the flags. So when
//! rounding to nearest, with no subnormal operand, a result that is an exact zero or lies strictly
//! between the smallest normal number and infinity is Arm's too, and can raise no flag but IXC.
//! In any other case these functions return `None` and leave `fpscr` alone.

use std::cmp::Ordering;

use super::fpscr::{self, Rounding};
use super::number::{Fixed, SIGN};

const SMALLEST_NORMAL: u32 = f32::MIN_POSITIVE.to_bits();

#[inline(always)]
pub fn add(a: u32, b: u32, fpscr: &mut u32) -> Option<u32> {
    let [a, b] = admit([a, b], Rounding::of(*fpscr))?;
    let sum = a + b;
    // Taking away the larger term is always exact, so it leaves the other only if the sum was.
    accept(sum, || a == -b, || sum - a == b && sum - b == a, fpscr)
}

#[inline(always)]
pub fn subtract(a: u32, b: u32, fpscr: &mut u32) -> Option<u32> {
    add(a, b ^ SIGN, fpscr)
}

#[inline(always)]
pub fn multiply(a: u32, b: u32, fpscr: &mut u32) -> Option<u32> {
    let [a, b] = admit([a, b], Rounding::of(*fpscr))?;
    let product = a * b;
    let exact = || exact_product(a, b) == f64::from(product);
    accept(product, exact, exact, fpscr)
}

#[inline(always)]
pub fn divide(a: u32, b: u32, fpscr: &mut u32) -> Option<u32> {
    let [a, b] = admit([a, b], Rounding::of(*fpscr))?;
    let quotient = a / b;
    let exact = || exact_product(quotient, b) == f64::from(a);
    accept(quotient, exact, exact, fpscr)
}

#[inline(always)]
pub fn square_root(a: u32, fpscr: &mut u32) -> Option<u32> {
    let [a] = admit([a], Rounding::of(*fpscr))?;
    let root = a.sqrt();
    accept(
        root,
        || true,
        || exact_product(root, root) == f64::from(a),
        fpscr,
    )
}

/// Works in double precision, because `f32::mul_add` is a library call on many hosts.
#[inline(always)]
pub fn fused(addend: u32, a: u32, b: u32, fpscr: &mut u32) -> Option<u32> {
    const EXTRA_BITS: u64 = 1 << (f64::MANTISSA_DIGITS - f32::MANTISSA_DIGITS);
    let [addend, a, b] = admit([addend, a, b], Rounding::of(*fpscr))?;
    let (addend, product) = (f64::from(addend), exact_product(a, b));
    let sum = addend + product;
    let sum_is_exact = || sum - addend == product && sum - product == addend;
    // Rounding twice goes wrong only when the first rounding makes a tie for the second.
    if sum.to_bits() % EXTRA_BITS == EXTRA_BITS / 2 && !sum_is_exact() {
        return None;
    }
    let rounded = sum as f32;
    accept(
        rounded,
        || sum == 0.0,
        || f64::from(rounded) == sum && sum_is_exact(),
        fpscr,
    )
}

#[inline(always)]
pub fn compare(a: u32, b: u32) -> Option<Ordering> {
    operand(a)?.partial_cmp(&operand(b)?)
}

#[inline(always)]
pub fn to_fixed(a: u32, format: Fixed, rounding: Rounding, fpscr: &mut u32) -> Option<u32> {
    let scaled = f64::from(operand(a)?) * power_of_two(format.fraction.into());
    let integer = scaled as i64;
    let (least, greatest) = format.limits();
    if rounding != Rounding::Zero || scaled.is_nan() || integer < least || integer > greatest {
        return None;
    }
    note_inexact(|| integer as f64 == scaled, fpscr);
    Some(integer as u32)
}

#[inline(always)]
pub fn from_fixed(a: u32, format: Fixed, rounding: Rounding, fpscr: &mut u32) -> Option<u32> {
    if rounding != Rounding::Nearest {
        return None;
    }
    let exact = format.integer(a) as f64 * power_of_two(-i64::from(format.fraction));
    let rounded = exact as f32;
    note_inexact(|| f64::from(rounded) == exact, fpscr);
    Some(rounded.to_bits())
}

/// The operand as a host number, unless it is subnormal.
#[inline(always)]
fn operand(bits: u32) -> Option<f32> {
    // Zero wraps round to the top.
    ((bits & !SIGN).wrapping_sub(1) >= SMALLEST_NORMAL - 1).then(|| f32::from_bits(bits))
}

#[inline(always)]
fn admit<const N: usize>(operands: [u32; N], rounding: Rounding) -> Option<[f32; N]> {
    let mut admitted = [0.0; N];
    for (value, bits) in admitted.iter_mut().zip(operands) {
        *value = operand(bits)?;
    }
    (rounding == Rounding::Nearest).then_some(admitted)
}

/// Returns the result if it is sure to be Arm's. `exact_zero` is called only for a zero, and
/// `exact` for the others.
#[inline(always)]
fn accept(
    result: f32,
    exact_zero: impl FnOnce() -> bool,
    exact: impl FnOnce() -> bool,
    fpscr: &mut u32,
) -> Option<u32> {
    let bits = result.to_bits();
    // The smallest normal number itself may have been tiny before rounding.
    if (SMALLEST_NORMAL + 1..=f32::MAX.to_bits()).contains(&(bits & !SIGN)) {
        note_inexact(exact, fpscr);
        Some(bits)
    } else {
        (bits & !SIGN == 0 && exact_zero()).then_some(bits)
    }
}

/// IXC is sticky and firmware seldom clears it, so `exact` seldom runs.
#[inline(always)]
fn note_inexact(exact: impl FnOnce() -> bool, fpscr: &mut u32) {
    if *fpscr & fpscr::INEXACT == 0 && !exact() {
        *fpscr |= fpscr::INEXACT;
    }
}

/// 48 bits fit in a double.
#[inline(always)]
fn exact_product(a: f32, b: f32) -> f64 {
    f64::from(a) * f64::from(b)
}

#[inline(always)]
fn power_of_two(exponent: i64) -> f64 {
    f64::from_bits(((1023 + exponent) as u64) << 52)
}
