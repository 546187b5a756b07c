//! Saturation, packing and the arithmetic on lanes of a register.

use super::alu::{extract, shift};
use crate::Registers;
use crate::operands::{Extension, Field, Fit, Lanes, Reg, Shift};

/// Lane `index` of a word that is cut into lanes of `width` bits.
fn lane(word: u32, index: u8, width: u8, signed: bool) -> i32 {
    extract(
        word,
        Field {
            lowest: index * width,
            width,
        },
        signed,
    ) as i32
}

fn join_halves(bottom: u32, top: u32) -> u32 {
    bottom & 0xFFFF | top << 16
}

/// The nearest value that fits in `bits` bits.
fn clamp(value: i64, signed: bool, bits: u8) -> i64 {
    let limit = 1 << (bits - u8::from(signed));
    value.clamp(if signed { -limit } else { 0 }, limit - 1)
}

/// Clamps, and sets Q if that changed the value.
fn clamp_noting(regs: &mut Registers, value: i64, signed: bool, bits: u8) -> i64 {
    let result = clamp(value, signed, bits);
    regs.saturated |= result != value;
    result
}

pub(super) fn saturate(regs: &mut Registers, signed: bool, bits: u8, rd: Reg, rn: Reg, by: Shift) {
    let value = shift(regs.get(rn), by, false).0 as i32;
    let result = clamp_noting(regs, value.into(), signed, bits);
    regs.set(rd, result as u32);
}

pub(super) fn saturate_halves(regs: &mut Registers, signed: bool, bits: u8, rd: Reg, rn: Reg) {
    let value = regs.get(rn);
    let [bottom, top] =
        [0, 1].map(|half| clamp_noting(regs, lane(value, half, 16, true).into(), signed, bits));
    regs.set(rd, join_halves(bottom as u32, top as u32));
}

pub(super) fn saturating_add(
    regs: &mut Registers,
    subtract: bool,
    double: bool,
    rd: Reg,
    rn: Reg,
    rm: Reg,
) {
    let [n, m] = [rn, rm].map(|reg| i64::from(regs.get(reg) as i32));
    let n = if double {
        clamp_noting(regs, 2 * n, true, 32)
    } else {
        n
    };
    let result = clamp_noting(regs, if subtract { m - n } else { m + n }, true, 32);
    regs.set(rd, result as u32);
}

pub(super) fn parallel(
    regs: &mut Registers,
    lanes: Lanes,
    signed: bool,
    fit: Fit,
    rd: Reg,
    rn: Reg,
    rm: Reg,
) {
    let (n, m) = (regs.get(rn), regs.get(rm));
    let (result, greater_equal) = match lanes {
        Lanes::AddBytes => each_lane([false; 4], signed, fit, n, m),
        Lanes::SubtractBytes => each_lane([true; 4], signed, fit, n, m),
        Lanes::AddHalves => each_lane([false; 2], signed, fit, n, m),
        Lanes::SubtractHalves => each_lane([true; 2], signed, fit, n, m),
        Lanes::AddSubtract => each_lane([true, false], signed, fit, n, m.rotate_right(16)),
        Lanes::SubtractAdd => each_lane([false, true], signed, fit, n, m.rotate_right(16)),
    };
    if fit == Fit::Wrap {
        regs.greater_equal = greater_equal;
    }
    regs.set(rd, result);
}

/// Adds or subtracts in each of `N` lanes, lowest first. Gives the result and the GE bits.
fn each_lane<const N: usize>(
    subtract: [bool; N],
    signed: bool,
    fit: Fit,
    n: u32,
    m: u32,
) -> (u32, u8) {
    let bytes = 4 / N as u8;
    let width = 8 * bytes;
    let (mut result, mut greater_equal) = (0, 0);
    for (index, subtract) in (0..).zip(subtract) {
        let [n, m] = [n, m].map(|word| lane(word, index, width, signed));
        let exact = if subtract { n - m } else { n + m };
        let fitted = match fit {
            Fit::Wrap => exact,
            Fit::Saturate => clamp(exact.into(), signed, width) as i32,
            Fit::Halve => exact >> 1,
        };
        result |= (lane(fitted as u32, 0, width, false) as u32) << (index * width);
        // An unsigned sum reports its carry; all else reports that it is not negative.
        let threshold = if signed || subtract { 0 } else { 1 << width };
        if exact >= threshold {
            greater_equal |= ((1 << bytes) - 1) << (index * bytes);
        }
    }
    (result, greater_equal)
}

pub(super) fn select(greater_equal: u8, n: u32, m: u32) -> u32 {
    let from_n =
        u32::from_le_bytes([1, 2, 4, 8].map(|bit| if greater_equal & bit != 0 { 0xFF } else { 0 }));
    n & from_n | m & !from_n
}

pub(super) fn pack(n_top: bool, n: u32, m: u32, by: Shift) -> u32 {
    let from_n = if n_top { 0xFFFF_0000 } else { 0xFFFF };
    n & from_n | shift(m, by, false).0 & !from_n
}

pub(super) fn sum_of_differences(n: u32, m: u32) -> u32 {
    (0..4)
        .map(|index| lane(n, index, 8, false).abs_diff(lane(m, index, 8, false)))
        .sum()
}

pub(super) fn extend_and_add(part: Extension, signed: bool, value: u32, addend: u32) -> u32 {
    let sum =
        |addend: u32, index, width| addend.wrapping_add_signed(lane(value, index, width, signed));
    match part {
        Extension::Byte => sum(addend, 0, 8),
        Extension::Half => sum(addend, 0, 16),
        Extension::TwoBytes => join_halves(sum(addend, 0, 8), sum(addend >> 16, 2, 8)),
    }
}
