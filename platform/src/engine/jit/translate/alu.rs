//! The shifter, the adder and the bit operations.

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::{I16, I32, I64};
use cranelift_codegen::ir::{InstBuilder, Value};
use vpil_isa::{DataOp, Extension, Field, Op, Reg, Shift, ShiftKind, Unary, WithRegister};

use super::Translator;
use super::flags::{Flag, Which};
use super::registers::Cell;
use crate::engine::jit::frame::SATURATED;

/// A second operand, and the carry out of the shifter if it gave one.
type AluOperand = (Value, Option<Flag>);

impl Translator<'_> {
    pub(super) fn data_processing(&mut self, op: Op) {
        let (rd, result) = match op {
            Op::DataImmediate(operation, with) => {
                let carry = with
                    .rotated
                    .then_some(Flag::Constant(with.value >> 31 != 0));
                let operand = (self.word(with.value), carry);
                return self.operate(operation, with.rd, with.rn, operand, with.flags);
            }
            Op::DataRegister(operation, with, shift) => {
                let operand = self.shifted(with.rm, shift);
                return self.operate(operation, with.rd, with.rn, operand, with.flags);
            }
            Op::ShiftByRegister(kind, with) => {
                let operand = self.shifted_by_register(kind, with);
                return self.operate(DataOp::Move, with.rd, with.rn, operand, with.flags);
            }
            Op::MoveTop { rd, value } => {
                let old = self.get(rd);
                let bottom = self.mask(old, 0xFFFF);
                (rd, self.ins().bor_imm_u(bottom, i64::from(value) << 16))
            }
            Op::ExtractUnsigned { rd, rn, field } | Op::ExtractSigned { rd, rn, field } => {
                let (value, signed) = (self.get(rn), matches!(op, Op::ExtractSigned { .. }));
                (rd, self.extract(value, field, signed))
            }
            Op::Insert { rd, rn, field } => {
                let (into, value) = (self.get(rd), self.get_or_zero(rn));
                let placed = self.ins().ishl_imm_u(value, i64::from(field.lowest));
                (rd, self.merge(into, placed, ones(field) << field.lowest))
            }
            Op::Extend {
                part,
                signed,
                rd,
                rn,
                rm,
                rotation,
            } => {
                let (rotated, _) = self.shifted(rm, Shift(ShiftKind::Rotate, rotation));
                let width = if part == Extension::Byte { 8 } else { 16 };
                let value = self.extract(rotated, Field { lowest: 0, width }, signed);
                let addend = self.get_or_zero(rn);
                (rd, self.ins().iadd(addend, value))
            }
            Op::Unary { operation, rd, rm } => {
                let value = self.get(rm);
                (rd, self.unary(operation, value))
            }
            Op::Saturate {
                signed,
                bits,
                rd,
                rn,
                shift,
            } => {
                let (value, _) = self.shifted(rn, shift);
                (rd, self.saturate(value, signed, bits))
            }
            Op::Pack {
                n_top,
                rd,
                rn,
                rm,
                shift,
            } => {
                let (n, (m, _)) = (self.get(rn), self.shifted(rm, shift));
                (rd, self.merge(n, m, if n_top { 0xFFFF } else { !0xFFFF }))
            }
            _ => unreachable!("{op:?} is no data processing"),
        };
        self.set(rd, result);
    }

    fn operate(&mut self, operation: DataOp, rd: Reg, rn: Reg, operand: AluOperand, flags: bool) {
        let (second, carry) = operand;
        let flags = flags || !operation.writes_rd();
        let first = match operation.reads_rn() {
            true => self.get(rn),
            false => second,
        };
        let (result, logical) = match operation {
            DataOp::And | DataOp::Test => (self.ins().band(first, second), true),
            DataOp::AndNot => (self.ins().band_not(first, second), true),
            DataOp::Or => (self.ins().bor(first, second), true),
            DataOp::OrNot => (self.ins().bor_not(first, second), true),
            DataOp::Xor | DataOp::TestEqual => (self.ins().bxor(first, second), true),
            DataOp::Move => (second, true),
            DataOp::MoveNot => (self.ins().bnot(second), true),
            DataOp::Add | DataOp::CompareNegative => (self.add(first, second, flags), false),
            DataOp::Subtract | DataOp::Compare => (self.subtract(first, second, flags), false),
            DataOp::ReverseSubtract => (self.subtract(second, first, flags), false),
            DataOp::AddWithCarry => (self.add_with_carry(first, second, flags), false),
            DataOp::SubtractWithCarry => {
                let complement = self.ins().bnot(second);
                (self.add_with_carry(first, complement, flags), false)
            }
        };
        if flags && logical {
            self.set_result(result);
            if let Some(carry) = carry {
                self.set_flag(Which::Carry, carry);
            }
        }
        if operation.writes_rd() {
            self.set(rd, result);
        }
    }

    fn add(&mut self, a: Value, b: Value, flags: bool) -> Value {
        let sum = self.ins().iadd(a, b);
        if flags {
            self.set_result(sum);
            let wrapped = Flag::Comparison(IntCC::UnsignedLessThan, sum, a);
            self.set_flag(Which::Carry, wrapped);
            self.set_flag(Which::Overflow, Flag::OverflowOfSum(a, b));
        }
        sum
    }

    fn subtract(&mut self, a: Value, b: Value, flags: bool) -> Value {
        let difference = self.ins().isub(a, b);
        if flags {
            self.set_compared(a, b, difference);
        }
        difference
    }

    fn add_with_carry(&mut self, a: Value, b: Value, flags: bool) -> Value {
        let terms = [a, b, self.flag(Which::Carry)];
        let [x, y, carry] = terms.map(|term| self.ins().uextend(I64, term));
        let partial = self.ins().iadd(x, y);
        let wide = self.ins().iadd(partial, carry);
        let (sum, carried) = self.split(wide);
        if flags {
            let [from_a, from_b] = [a, b].map(|term| self.ins().bxor(term, sum));
            let from_both = self.ins().band(from_a, from_b);
            self.set_result(sum);
            self.set_flag(Which::Carry, Flag::Bit(carried, 0));
            self.set_flag(Which::Overflow, Flag::Bit(from_both, 31));
        }
        sum
    }

    fn shifted(&mut self, reg: Reg, Shift(kind, amount): Shift) -> AluOperand {
        let (value, by) = (self.get(reg), i64::from(amount));
        let (result, last_out) = match kind {
            ShiftKind::RotateThroughCarry => {
                let carry = self.flag(Which::Carry);
                let carry = self.ins().uextend(I32, carry);
                let top = self.ins().ishl_imm_u(carry, 31);
                let rest = self.ins().ushr_imm_u(value, 1);
                (self.ins().bor(top, rest), 0)
            }
            _ if amount == 0 => return (value, None),
            ShiftKind::Left => (self.ins().ishl_imm_u(value, by), 32 - amount),
            ShiftKind::Right if amount == 32 => (self.word(0), 31),
            ShiftKind::Right => (self.ins().ushr_imm_u(value, by), amount - 1),
            ShiftKind::RightSigned => (self.ins().sshr_imm_u(value, by.min(31)), amount - 1),
            ShiftKind::Rotate => (self.ins().rotr_imm_u(value, by), amount - 1),
        };
        (result, Some(Flag::Bit(value, last_out)))
    }

    /// In a wider word, distances of 32 or more need no cases of their own.
    fn shifted_by_register(&mut self, kind: ShiftKind, with: WithRegister) -> AluOperand {
        let (value, amount) = (self.get(with.rn), self.get(with.rm));
        let (amount, most) = (self.mask(amount, 0xFF), self.word(33));
        let distance = self.ins().umin(amount, most);
        let wide = self.ins().uextend(I64, value);
        let (result, spilled, last_out) = match kind {
            ShiftKind::Left => {
                let moved = self.ins().ishl(wide, distance);
                let (result, spilled) = self.split(moved);
                (result, spilled, 0)
            }
            ShiftKind::Right | ShiftKind::RightSigned => {
                let on_top = self.ins().ishl_imm_u(wide, 32);
                let moved = match kind {
                    ShiftKind::Right => self.ins().ushr(on_top, distance),
                    _ => self.ins().sshr(on_top, distance),
                };
                let (spilled, result) = self.split(moved);
                (result, spilled, 31)
            }
            ShiftKind::Rotate | ShiftKind::RotateThroughCarry => {
                let result = self.ins().rotr(value, amount);
                (result, result, 31)
            }
        };
        let carry = with.flags.then(|| {
            let new = self.evaluate(Flag::Bit(spilled, last_out));
            let old = self.flag(Which::Carry);
            Flag::Byte(self.ins().select(amount, new, old))
        });
        (result, carry)
    }

    pub(super) fn extract(&mut self, mut value: Value, field: Field, signed: bool) -> Value {
        let spare = 32 - i64::from(field.width);
        if signed {
            let on_top = (self.ins()).ishl_imm_u(value, spare - i64::from(field.lowest));
            return self.ins().sshr_imm_u(on_top, spare);
        }
        if field.lowest != 0 {
            value = self.ins().ushr_imm_u(value, i64::from(field.lowest));
        }
        self.mask(value, ones(field))
    }

    /// Returns `into`, with the bits of `mask` taken from `value`.
    pub(super) fn merge(&mut self, into: Value, value: Value, mask: u32) -> Value {
        let (kept, taken) = (self.mask(into, !mask), self.mask(value, mask));
        self.ins().bor(kept, taken)
    }

    fn unary(&mut self, operation: Unary, value: Value) -> Value {
        match operation {
            Unary::ReverseBytes => self.ins().bswap(value),
            Unary::ReverseBytesInHalves => {
                let reversed = self.ins().bswap(value);
                self.ins().rotr_imm_u(reversed, 16)
            }
            Unary::ReverseSignedHalf => {
                let half = self.ins().ireduce(I16, value);
                let reversed = self.ins().bswap(half);
                self.ins().sextend(I32, reversed)
            }
            Unary::ReverseBits => self.ins().bitrev(value),
            Unary::CountLeadingZeros => self.ins().clz(value),
        }
    }

    fn saturate(&mut self, value: Value, signed: bool, bits: u8) -> Value {
        let limit = 1i64 << (bits - u8::from(signed));
        let least = self.word(if signed { -limit as u32 } else { 0 });
        let greatest = self.word((limit - 1) as u32);
        let raised = self.ins().smax(value, least);
        let result = self.ins().smin(raised, greatest);
        self.saturated_unless_equal(result, value);
        result
    }

    /// Sets Q if `a` and `b` differ.
    pub(super) fn saturated_unless_equal(&mut self, a: Value, b: Value) {
        let (equal, old) = (
            self.ins().icmp(IntCC::Equal, a, b),
            self.read(Cell::Sticky, I32),
        );
        let set = self.ins().bor_imm_u(old, i64::from(SATURATED));
        let sticky = self.ins().select(equal, old, set);
        self.write(Cell::Sticky, sticky);
    }
}

fn ones(field: Field) -> u32 {
    u32::MAX >> (32 - field.width)
}
