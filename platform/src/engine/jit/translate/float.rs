//! Floating point on the host's unit, where that gives Arm's bits and flags.
//!
//! The two can differ only over NaNs, subnormals, the rounding mode and the flags. So arithmetic
//! runs only while rounding to nearest with IXC already set, and a result stands only if it is an
//! exact zero or lies strictly between the smallest normal number and infinity.

use std::mem::offset_of;

use cranelift_codegen::ir::condcodes::{FloatCC, IntCC};
use cranelift_codegen::ir::types::{F32, F64, I8, I32, I64};
use cranelift_codegen::ir::{InstBuilder, Value};
use vpil_isa::{Field, Fixed, FloatOp, List, Op, Operands, fpscr};

use super::Translator;
use super::flags::{Flag, Which};
use super::memory::GuestAddress;
use super::registers::Cell;
use crate::engine::jit::frame::{GuestState, JitFrame};

const SMALLEST_NORMAL: u32 = f32::MIN_POSITIVE.to_bits();

/// Whether the host computes with subnormal numbers. Loading a library built for fast math, such as
/// an FMU, can make it flush them to zero.
fn host_keeps_subnormals() -> bool {
    let subnormal = std::hint::black_box(f32::from_bits(1));
    std::hint::black_box(subnormal + subnormal).to_bits() == 2
}

pub fn is_known(op: FloatOp) -> bool {
    host_keeps_subnormals()
        && !matches!(
            op,
            FloatOp::ToHalf { .. }
                | FloatOp::FromHalf { .. }
                | FloatOp::WriteStatus { .. }
                | FloatOp::ToFixed {
                    truncate: false,
                    ..
                }
        )
}

fn rounds(op: FloatOp) -> bool {
    matches!(
        op,
        FloatOp::Add(_)
            | FloatOp::Subtract(_)
            | FloatOp::Multiply(_)
            | FloatOp::NegatedMultiply(_)
            | FloatOp::Divide(_)
            | FloatOp::Chained(..)
            | FloatOp::Fused(..)
            | FloatOp::SquareRoot { .. }
            | FloatOp::ToFixed { .. }
            | FloatOp::FromFixed { .. }
    )
}

impl Translator<'_> {
    /// Takes a side exit unless the FPU is in the mode that the block is compiled for.
    pub(super) fn check_float_mode(&mut self) {
        let instructions = self.unit.block.instructions().0.iter();
        let ops = instructions.filter_map(|decoded| match decoded.instruction.op {
            Op::Float(op) => Some(rounds(op)),
            _ => None,
        });
        let Some(any_rounds) = ops.max() else { return };
        let ready = self.load_field(
            I8,
            offset_of!(JitFrame, state) + offset_of!(GuestState, float_ready),
        );
        self.require(ready);
        let (mut matter, mut expected) = (0, 0);
        if any_rounds {
            (matter, expected) = (fpscr::ROUNDING | fpscr::INEXACT, fpscr::INEXACT);
        }
        if !self.unit.profile.flushes_to_zero {
            matter |= fpscr::FLUSH_TO_ZERO;
        }
        let fpscr = self.read(Cell::Fpscr, I32);
        let mode = self.mask(fpscr, matter);
        let fine = (self.ins()).icmp_imm_u(IntCC::Equal, mode, i64::from(expected));
        self.require(fine);
    }

    pub(super) fn float(&mut self, op: FloatOp) {
        let (d, result) = match op {
            FloatOp::Add(Operands { d, n, m }) | FloatOp::Subtract(Operands { d, n, m }) => {
                let (a, b) = (self.operand(n), self.operand(m));
                let b = self.negated(b, matches!(op, FloatOp::Subtract(_)));
                (d, self.sum(a, b))
            }
            FloatOp::Multiply(Operands { d, n, m })
            | FloatOp::NegatedMultiply(Operands { d, n, m }) => {
                let product = self.float_product(n, m);
                (
                    d,
                    self.negated(product, matches!(op, FloatOp::NegatedMultiply(_))),
                )
            }
            FloatOp::Divide(Operands { d, n, m }) => {
                let (a, b) = (self.operand(n), self.operand(m));
                let (quotient, dividend) = (self.ins().fdiv(a, b), self.magnitude(a));
                self.check_result(quotient, dividend);
                (d, quotient)
            }
            FloatOp::Chained(Operands { d, n, m }, negate) => {
                let (addend, product) = (self.operand(d), self.float_product(n, m));
                let addend = self.negated(addend, negate.addend);
                let product = self.negated(product, negate.product);
                (d, self.sum(addend, product))
            }
            FloatOp::Fused(Operands { d, n, m }, negate) => {
                let [addend, a, b] = [d, n, m].map(|number| self.operand(number));
                let addend = self.negated(addend, negate.addend);
                let a = self.negated(a, negate.product);
                let (result, smaller) = (self.ins().fma(a, b, addend), self.smaller(a, b));
                self.check_result(result, smaller);
                (d, result)
            }
            FloatOp::SquareRoot { d, m } => {
                let a = self.operand(m);
                let (root, magnitude) = (self.ins().sqrt(a), self.magnitude(a));
                self.check_result(root, magnitude);
                (d, root)
            }
            FloatOp::Absolute { d, m } => {
                let a = self.read(Cell::Float(m), F32);
                (d, self.ins().fabs(a))
            }
            FloatOp::Negate { d, m } => {
                let a = self.read(Cell::Float(m), F32);
                (d, self.ins().fneg(a))
            }
            FloatOp::Move { d, m } => (d, self.read(Cell::Float(m), F32)),
            FloatOp::Constant { d, bits } => (d, self.word(bits)),
            FloatOp::ToFixed { d, m, format, .. } => (d, self.fixed_of(m, format)),
            FloatOp::FromFixed { d, m, format, .. } => (d, self.float_of(m, format)),
            FloatOp::Compare { d, m, .. } => {
                let other = self.operand(m);
                return self.compare(d, other);
            }
            FloatOp::CompareZero { d, .. } => {
                let zero = self.ins().f32const(0.0);
                return self.compare(d, zero);
            }
            _ => return self.float_transfer(op),
        };
        self.write(Cell::Float(d), result);
    }

    fn float_transfer(&mut self, op: FloatOp) {
        use Cell::{Core, Float};
        match op {
            FloatOp::ToCore { t, n } => self.copy(Core(t), Float(n)),
            FloatOp::FromCore { t, n } => self.copy(Float(n), Core(t)),
            FloatOp::ToCorePair { t, t2, m } => {
                self.copy(Core(t), Float(m));
                self.copy(Core(t2), Float(m + 1));
            }
            FloatOp::FromCorePair { t, t2, m } => {
                self.copy(Float(m), Core(t));
                self.copy(Float(m + 1), Core(t2));
            }
            FloatOp::ReadStatus { t } => self.copy(Core(t), Cell::Fpscr),
            FloatOp::ReadFlags => self.read_flags(),
            FloatOp::LoadLiteral { list, address } => {
                self.load_list(list, GuestAddress::Known(address))
            }
            FloatOp::Load { list, base, offset } => {
                let place = GuestAddress::Near(self.read(Core(base), I32), offset.into());
                self.load_list(list, place);
            }
            FloatOp::Store { list, base, offset } => {
                let place = GuestAddress::Near(self.read(Core(base), I32), offset.into());
                self.store_list(list, place);
            }
            FloatOp::LoadMultiple { list, base, step } => {
                let place = self.step_base(base, step);
                self.load_list(list, place);
            }
            FloatOp::StoreMultiple { list, base, step } => {
                let place = self.step_base(base, step);
                self.store_list(list, place);
            }
            _ => unreachable!("{op:?} has no translation"),
        }
    }

    fn copy(&mut self, to: Cell, from: Cell) {
        let value = self.read(from, I32);
        self.write(to, value);
    }

    fn load_list(&mut self, list: List, place: GuestAddress) {
        let words = self.load_words(place, list.range().len() as u32, F32);
        for (number, word) in list.range().zip(words) {
            self.write(Cell::Float(number as u8), word);
        }
    }

    fn store_list(&mut self, list: List, place: GuestAddress) {
        let read = |number| self.read(Cell::Float(number as u8), F32);
        let words: Vec<_> = list.range().map(read).collect();
        self.store_words(place, &words);
    }

    /// Returns the bits shifted left past the sign. That orders numbers by their magnitude.
    fn magnitude(&mut self, value: Value) -> Value {
        let bits = self.cast(value, I32);
        self.ins().iadd(bits, bits)
    }

    /// The smaller [magnitude](Self::magnitude).
    fn smaller(&mut self, a: Value, b: Value) -> Value {
        let (a, b) = (self.magnitude(a), self.magnitude(b));
        self.ins().umin(a, b)
    }

    /// Whether a magnitude lies outside these bounds, given as bits.
    fn outside(&mut self, magnitude: Value, least: u32, greatest: u32) -> Value {
        let distance = self.plus(magnitude, (2 * least).wrapping_neg() as i32);
        let width = i64::from(2 * (greatest - least));
        (self.ins()).icmp_imm_u(IntCC::UnsignedGreaterThan, distance, width)
    }

    /// With FPSCR.FZ, Arm takes a subnormal number for zero.
    fn check_not_flushed(&mut self, value: Value) {
        if self.unit.profile.flushes_to_zero {
            let magnitude = self.magnitude(value);
            let fine = self.outside(magnitude, 1, SMALLEST_NORMAL - 1);
            let subnormal = self.ins().bxor_imm_u(fine, 1);
            self.exit_at_end_if(subnormal);
        }
    }

    fn operand(&mut self, number: u8) -> Value {
        let value = self.read(Cell::Float(number), F32);
        self.check_not_flushed(value);
        value
    }

    /// A zero is exact if the magnitude `cause` is zero too.
    fn check_result(&mut self, result: Value, cause: Value) {
        let magnitude = self.magnitude(result);
        let unusual = self.outside(magnitude, SMALLEST_NORMAL + 1, f32::MAX.to_bits());
        let either = self.ins().bor(magnitude, cause);
        let inexact = self.ins().icmp_imm_u(IntCC::NotEqual, either, 0);
        let wrong = self.ins().band(unusual, inexact);
        self.exit_at_end_if(wrong);
    }

    fn negated(&mut self, value: Value, negate: bool) -> Value {
        if negate {
            self.ins().fneg(value)
        } else {
            value
        }
    }

    /// A tiny sum is always exact, so it raises no flag.
    fn sum(&mut self, a: Value, b: Value) -> Value {
        let sum = self.ins().fadd(a, b);
        let magnitude = self.magnitude(sum);
        let not_finite = self.outside(magnitude, 0, f32::MAX.to_bits());
        self.exit_at_end_if(not_finite);
        self.check_not_flushed(sum);
        sum
    }

    fn float_product(&mut self, n: u8, m: u8) -> Value {
        let (a, b) = (self.operand(n), self.operand(m));
        let (product, smaller) = (self.ins().fmul(a, b), self.smaller(a, b));
        self.check_result(product, smaller);
        product
    }

    fn compare(&mut self, d: u8, other: Value) {
        use std::cmp::Ordering::{Equal, Greater, Less};
        let value = self.operand(d);
        let unordered = self.ins().fcmp(FloatCC::Unordered, value, other);
        self.exit_at_end_if(unordered);
        let mut flags = self.word(fpscr::condition(Some(Equal)));
        for (test, order) in [(FloatCC::LessThan, Less), (FloatCC::GreaterThan, Greater)] {
            let holds = self.ins().fcmp(test, value, other);
            let these = self.word(fpscr::condition(Some(order)));
            flags = self.ins().select(holds, these, flags);
        }
        let old = self.read(Cell::Fpscr, I32);
        let new = self.merge(old, flags, fpscr::CONDITION);
        self.write(Cell::Fpscr, new);
    }

    fn read_flags(&mut self) {
        const N: u32 = 1 << 31;
        const Z: u32 = 1 << 30;
        let fpscr = self.read(Cell::Fpscr, I32);
        let n_and_z = self.mask(fpscr, N | Z);
        let both = (self.ins()).icmp_imm_u(IntCC::Equal, n_and_z, i64::from(N | Z));
        self.exit_at_end_if(both);
        let result = self.ins().bxor_imm_u(n_and_z, i64::from(Z));
        self.set_result(result);
        self.set_flag(Which::Carry, Flag::Bit(fpscr, 29));
        self.set_flag(Which::Overflow, Flag::Bit(fpscr, 28));
    }

    /// Multiplies by a power of two, which is exact in double precision.
    fn scaled(&mut self, value: Value, exponent: i32) -> Value {
        if exponent == 0 {
            return value;
        }
        let factor = self.ins().f64const(2f64.powi(exponent));
        self.ins().fmul(value, factor)
    }

    fn fixed_of(&mut self, m: u8, format: Fixed) -> Value {
        let value = self.operand(m);
        let not_a_number = self.ins().fcmp(FloatCC::Unordered, value, value);
        self.exit_at_end_if(not_a_number);
        let value = self.ins().fpromote(F64, value);
        let value = self.scaled(value, format.fraction.into());
        let integer = self.ins().fcvt_to_sint_sat(I64, value);
        let (least, greatest) = format.limits();
        let distance = self.ins().iadd_imm_s(integer, -least);
        let beyond =
            (self.ins()).icmp_imm_u(IntCC::UnsignedGreaterThan, distance, greatest - least);
        self.exit_at_end_if(beyond);
        self.ins().ireduce(I32, integer)
    }

    fn float_of(&mut self, m: u8, format: Fixed) -> Value {
        let (bits, width) = (self.read(Cell::Float(m), I32), format.width);
        let integer = self.extract(bits, Field { lowest: 0, width }, format.signed);
        let integer = self.widen(integer, format.signed);
        let exact = self.ins().fcvt_from_sint(F64, integer);
        let exact = self.scaled(exact, -i32::from(format.fraction));
        self.ins().fdemote(F32, exact)
    }
}
