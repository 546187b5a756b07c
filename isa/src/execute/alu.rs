//! The shifter, the adder and the bit operations.
//!
//! Every function is inlined, so that a caller with a constant operation gets that operation's code
//! alone.

use crate::Registers;
use crate::operands::{DataOp, Field, Reg, Shift, ShiftKind, Unary, WithImmediate, WithRegister};

/// A second operand, and the carry out of the shifter if it gave one.
type Operand = (u32, Option<bool>);

#[inline(always)]
pub(super) fn immediate(regs: &mut Registers, operation: DataOp, with: WithImmediate) {
    let carry = with.rotated.then_some(with.value >> 31 != 0);
    operate(
        regs,
        operation,
        with.rd,
        with.rn,
        (with.value, carry),
        with.flags,
    );
}

#[inline(always)]
pub(super) fn register(regs: &mut Registers, operation: DataOp, with: WithRegister) {
    operate(
        regs,
        operation,
        with.rd,
        with.rn,
        (regs.get(with.rm), None),
        with.flags,
    );
}

#[inline(always)]
pub(super) fn shifted(regs: &mut Registers, operation: DataOp, with: WithRegister, by: Shift) {
    let (value, carry) = shift(regs.get(with.rm), by, regs.carry);
    operate(
        regs,
        operation,
        with.rd,
        with.rn,
        (value, Some(carry)),
        with.flags,
    );
}

#[inline(always)]
pub(super) fn shift_by_register(regs: &mut Registers, kind: ShiftKind, with: WithRegister) {
    let by = Shift(kind, regs.get(with.rm) as u8);
    shifted(
        regs,
        DataOp::Move,
        WithRegister {
            rm: with.rn,
            ..with
        },
        by,
    );
}

#[inline(always)]
fn operate(
    regs: &mut Registers,
    operation: DataOp,
    rd: Reg,
    rn: Reg,
    operand: Operand,
    flags: bool,
) {
    let flags = flags || !operation.writes_rd();
    let (first, (second, carry)) = (regs.get(rn), operand);
    let result = match operation {
        DataOp::And | DataOp::Test => logical(regs, first & second, carry, flags),
        DataOp::AndNot => logical(regs, first & !second, carry, flags),
        DataOp::Or => logical(regs, first | second, carry, flags),
        DataOp::OrNot => logical(regs, first | !second, carry, flags),
        DataOp::Xor | DataOp::TestEqual => logical(regs, first ^ second, carry, flags),
        DataOp::Move => logical(regs, second, carry, flags),
        DataOp::MoveNot => logical(regs, !second, carry, flags),
        DataOp::Add | DataOp::CompareNegative => add(regs, first, second, false, flags),
        DataOp::AddWithCarry => add(regs, first, second, regs.carry, flags),
        DataOp::Subtract | DataOp::Compare => subtract(regs, first, second, flags),
        DataOp::SubtractWithCarry => add(regs, first, !second, regs.carry, flags),
        DataOp::ReverseSubtract => subtract(regs, second, first, flags),
    };
    if operation.writes_rd() {
        regs.set(rd, result);
    }
}

#[inline(always)]
fn logical(regs: &mut Registers, result: u32, carry: Option<bool>, flags: bool) -> u32 {
    if flags {
        regs.set_nz(result);
        regs.carry = carry.unwrap_or(regs.carry);
    }
    result
}

/// The manual's `AddWithCarry`.
#[inline(always)]
fn add(regs: &mut Registers, first: u32, second: u32, carry: bool, flags: bool) -> u32 {
    let (result, carry_out) = first.carrying_add(second, carry);
    if flags {
        let (partial, overflow) = (first as i32).overflowing_add(second as i32);
        regs.set_nz(result);
        regs.carry = carry_out;
        regs.overflow = overflow != partial.overflowing_add(carry.into()).1;
    }
    result
}

/// Subtracts. The manual adds the complement and one, which gives the same result and flags, but
/// the host has an instruction for this form.
#[inline(always)]
fn subtract(regs: &mut Registers, first: u32, second: u32, flags: bool) -> u32 {
    let (result, overflow) = (first as i32).overflowing_sub(second as i32);
    if flags {
        regs.set_nz(result as u32);
        regs.carry = first >= second;
        regs.overflow = overflow;
    }
    result as u32
}

/// The manual's `Shift_C`. The carry is shifted with the value in a wider word, so that distances
/// of zero and of 32 or more need no cases of their own.
#[inline(always)]
pub(super) fn shift(value: u32, Shift(kind, amount): Shift, carry: bool) -> (u32, bool) {
    let distance = amount.min(33);
    let right = |value: i64| {
        let wide = (value << 1 | i64::from(carry)) >> distance;
        ((wide >> 1) as u32, wide & 1 != 0)
    };
    match kind {
        ShiftKind::Left => {
            let wide = (u64::from(carry) << 32 | u64::from(value)) << distance;
            (wide as u32, wide >> 32 & 1 != 0)
        }
        ShiftKind::Right => right(value.into()),
        ShiftKind::RightSigned => right((value as i32).into()),
        ShiftKind::Rotate => {
            let result = value.rotate_right(amount.into());
            (
                result,
                if amount == 0 {
                    carry
                } else {
                    result >> 31 != 0
                },
            )
        }
        ShiftKind::RotateThroughCarry => (u32::from(carry) << 31 | value >> 1, value & 1 != 0),
    }
}

#[inline(always)]
pub(super) fn extract(value: u32, field: Field, signed: bool) -> u32 {
    let spare = 32u32.wrapping_sub(field.width.into());
    let on_top = value.wrapping_shl(spare.wrapping_sub(field.lowest.into()));
    if signed {
        (on_top as i32).wrapping_shr(spare) as u32
    } else {
        on_top.wrapping_shr(spare)
    }
}

#[inline(always)]
pub(super) fn insert(into: u32, value: u32, field: Field) -> u32 {
    let mask = extract(u32::MAX, field, false) << field.lowest;
    into & !mask | value << field.lowest & mask
}

#[inline]
pub(super) fn unary(operation: Unary, value: u32) -> u32 {
    match operation {
        Unary::ReverseBytes => value.swap_bytes(),
        Unary::ReverseBytesInHalves => value.swap_bytes().rotate_right(16),
        Unary::ReverseSignedHalf => (value as i16).swap_bytes() as u32,
        Unary::ReverseBits => value.reverse_bits(),
        Unary::CountLeadingZeros => value.leading_zeros(),
    }
}
