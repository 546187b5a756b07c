//! Multiplication and division.

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::{I32, I64};
use cranelift_codegen::ir::{InstBuilder, Value};
use vpil_isa::{Class, Field, LongProduct, Op, Product, Reg};

use super::Translator;
use super::registers::Cell;
use crate::engine::jit::helpers::Helpers;
use crate::timing::Decoded;

impl Translator<'_> {
    /// Adds the instruction's latency to the signature, if it depends on the operands.
    pub(super) fn append_latency(&mut self, decoded: &Decoded) {
        if let Some(place) = self.fields.latency
            && let Class::Divide { rn, rm, .. } | Class::LongMultiply { rn, rm, .. } =
                decoded.usage.class
        {
            let operands = [rn, rm].map(|number| self.read(Cell::Core(number), I32));
            let cycles = self.ask(Helpers::latency as *const (), decoded, &operands);
            let cycles = self.ins().ireduce(I32, cycles);
            self.append_signature(cycles, place);
        }
    }

    pub(super) fn multiply_or_divide(&mut self, op: Op) {
        let (rd, result) = match op {
            Op::Multiply(with) => {
                let product = self.product(with.rn, with.rm);
                if with.flags {
                    self.set_result(product);
                }
                (with.rd, product)
            }
            Op::MultiplyAccumulate {
                subtract,
                rd,
                rn,
                rm,
                ra,
            } => {
                let (addend, product) = (self.get(ra), self.product(rn, rm));
                (rd, self.add_or_subtract(addend, product, subtract))
            }
            Op::LongMultiply {
                product,
                low,
                high,
                rn,
                rm,
            } => {
                let result = self.long(product, [low, high], rn, rm);
                let (bottom, top) = self.split(result);
                self.set(low, bottom);
                (high, top)
            }
            Op::DspMultiply {
                product,
                rd,
                rn,
                rm,
                ra,
            } => {
                let (product, addend) = (self.dsp_product(product, rn, rm), self.get_or_zero(ra));
                let addend = self.ins().sextend(I64, addend);
                let exact = self.ins().iadd(product, addend);
                let result = self.ins().ireduce(I32, exact);
                let kept = self.ins().sextend(I64, result);
                self.saturated_unless_equal(kept, exact);
                (rd, result)
            }
            Op::HighMultiply {
                subtract,
                round,
                rd,
                rn,
                rm,
                ra,
            } => {
                let (product, top) = (self.wide_product(rn, rm, true), self.get_or_zero(ra));
                let bottom = self.word(u32::from(round) << 31);
                let start = self.joined(bottom, top);
                let sum = self.add_or_subtract(start, product, subtract);
                (rd, self.split(sum).1)
            }
            Op::Divide { signed, rd, rn, rm } => (rd, self.divide(signed, rn, rm)),
            _ => unreachable!("{op:?} is no multiply or divide"),
        };
        self.set(rd, result);
    }

    fn product(&mut self, rn: Reg, rm: Reg) -> Value {
        let (n, m) = (self.get(rn), self.get(rm));
        self.ins().imul(n, m)
    }

    pub(super) fn widen(&mut self, word: Value, signed: bool) -> Value {
        match signed {
            true => self.ins().sextend(I64, word),
            false => self.ins().uextend(I64, word),
        }
    }

    fn get_wide(&mut self, reg: Reg, signed: bool) -> Value {
        let word = self.get(reg);
        self.widen(word, signed)
    }

    fn wide_product(&mut self, rn: Reg, rm: Reg, signed: bool) -> Value {
        let [n, m] = [rn, rm].map(|reg| self.get_wide(reg, signed));
        self.ins().imul(n, m)
    }

    fn joined(&mut self, low: Value, high: Value) -> Value {
        let [low, high] = [low, high].map(|word| self.widen(word, false));
        let top = self.ins().ishl_imm_u(high, 32);
        self.ins().bor(top, low)
    }

    fn add_or_subtract(&mut self, a: Value, b: Value, subtract: bool) -> Value {
        match subtract {
            true => self.ins().isub(a, b),
            false => self.ins().iadd(a, b),
        }
    }

    fn long(&mut self, product: LongProduct, destination: [Reg; 2], rn: Reg, rm: Reg) -> Value {
        let term = match product {
            LongProduct::Words { signed, .. } => self.wide_product(rn, rm, signed),
            LongProduct::AddBoth => self.wide_product(rn, rm, false),
            LongProduct::Dsp(product) => self.dsp_product(product, rn, rm),
        };
        let old = match product {
            LongProduct::Words {
                accumulate: false, ..
            } => return term,
            LongProduct::AddBoth => {
                let [low, high] = destination.map(|reg| self.get_wide(reg, false));
                self.ins().iadd(low, high)
            }
            _ => {
                let [low, high] = destination.map(|reg| self.get(reg));
                self.joined(low, high)
            }
        };
        self.ins().iadd(old, term)
    }

    fn half(&mut self, reg: Reg, top: bool) -> Value {
        let (word, lowest) = (self.get(reg), 16 * u8::from(top));
        let half = self.extract(word, Field { lowest, width: 16 }, true);
        self.widen(half, true)
    }

    fn product_of_halves(&mut self, n: (Reg, bool), m: (Reg, bool)) -> Value {
        let [n, m] = [n, m].map(|(reg, top)| self.half(reg, top));
        self.ins().imul(n, m)
    }

    fn dsp_product(&mut self, product: Product, rn: Reg, rm: Reg) -> Value {
        match product {
            Product::Halves { n_top, m_top } => self.product_of_halves((rn, n_top), (rm, m_top)),
            Product::WordByHalf { m_top } => {
                let (n, m) = (self.get_wide(rn, true), self.half(rm, m_top));
                let whole = self.ins().imul(n, m);
                self.ins().sshr_imm_u(whole, 16)
            }
            Product::Dual { subtract, swap } => {
                let bottom = self.product_of_halves((rn, false), (rm, swap));
                let top = self.product_of_halves((rn, true), (rm, !swap));
                self.add_or_subtract(bottom, top, subtract)
            }
        }
    }

    /// The host traps on a zero divisor, so that is replaced, and left to the interpreter. In 64
    /// bits no quotient overflows.
    fn divide(&mut self, signed: bool, rn: Reg, rm: Reg) -> Value {
        let (dividend, divisor, one) = (self.get_wide(rn, signed), self.get(rm), self.word(1));
        let by_zero = self.ins().icmp_imm_u(IntCC::Equal, divisor, 0);
        self.exit_at_end_if(by_zero);
        let divisor = self.ins().select(by_zero, one, divisor);
        let divisor = self.widen(divisor, signed);
        let quotient = match signed {
            true => self.ins().sdiv(dividend, divisor),
            false => self.ins().udiv(dividend, divisor),
        };
        self.ins().ireduce(I32, quotient)
    }
}
