//! N, Z, C and V. Most are overwritten unread, so they are worked out only when needed.

use std::mem::offset_of;

use cranelift_codegen::ir::condcodes::{CondCode, IntCC};
use cranelift_codegen::ir::types::{I8, I32};
use cranelift_codegen::ir::{InstBuilder, Value};
use vpil_isa::Condition;

use super::registers::Cell;
use super::{TRUSTED, Translator};
use crate::engine::jit::frame::{GuestState, JitFrame};

/// How to get C or V.
#[derive(Clone, Copy, Debug)]
pub enum Flag {
    Constant(bool),
    /// A byte that is 0 or 1.
    Byte(Value),
    /// A bit of a word.
    Bit(Value, u8),
    Comparison(IntCC, Value, Value),
    OverflowOfSum(Value, Value),
    OverflowOfDifference(Value, Value),
}

#[derive(Clone, Copy, Debug)]
pub enum Which {
    Carry,
    Overflow,
}

impl Which {
    fn offset(self) -> usize {
        offset_of!(JitFrame, state)
            + match self {
                Self::Carry => offset_of!(GuestState, carry),
                Self::Overflow => offset_of!(GuestState, overflow),
            }
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Flags {
    /// C and V, unless they are still as in the frame.
    changed: [Option<Flag>; 2],
    /// The operands of the subtraction that has set all four.
    compared: Option<(Value, Value)>,
}

impl Translator<'_> {
    pub(super) fn evaluate(&mut self, flag: Flag) -> Value {
        match flag {
            Flag::Constant(set) => self.ins().iconst(I8, i64::from(set)),
            Flag::Byte(value) => value,
            Flag::Bit(word, number) => {
                let bit = self.mask(word, 1 << number);
                self.ins().icmp_imm_u(IntCC::NotEqual, bit, 0)
            }
            Flag::Comparison(test, a, b) => self.ins().icmp(test, a, b),
            Flag::OverflowOfSum(a, b) => self.ins().sadd_overflow(a, b).1,
            Flag::OverflowOfDifference(a, b) => self.ins().ssub_overflow(a, b).1,
        }
    }

    /// Returns a flag as a byte that is 0 or 1.
    pub(super) fn flag(&mut self, which: Which) -> Value {
        match self.flags.changed[which as usize] {
            Some(flag) => self.evaluate(flag),
            None => self.load_field(I8, which.offset()),
        }
    }

    pub(super) fn set_flag(&mut self, which: Which, mut flag: Flag) {
        if let Some(predicate) = self.predicate {
            let (new, old) = (self.evaluate(flag), self.flag(which));
            flag = Flag::Byte(self.ins().select(predicate, new, old));
        }
        self.flags.changed[which as usize] = Some(flag);
        self.flags.compared = None;
    }

    /// Sets N and Z.
    pub(super) fn set_result(&mut self, result: Value) {
        self.write(Cell::Result, result);
        self.flags.compared = None;
    }

    /// Sets all four flags for the subtraction `a - b`, whose value is `result`.
    pub(super) fn set_compared(&mut self, a: Value, b: Value, result: Value) {
        self.set_result(result);
        let no_borrow = Flag::Comparison(IntCC::UnsignedGreaterThanOrEqual, a, b);
        self.set_flag(Which::Carry, no_borrow);
        self.set_flag(Which::Overflow, Flag::OverflowOfDifference(a, b));
        self.flags.compared = self.predicate.is_none().then_some((a, b));
    }

    pub(super) fn store_flags(&mut self) {
        let frame = self.cursors.frame;
        for which in [Which::Carry, Which::Overflow] {
            if let Some(flag) = self.flags.changed[which as usize] {
                let value = self.evaluate(flag);
                (self.ins()).store(TRUSTED, value, frame, which.offset() as i32);
            }
        }
    }

    fn test_result(&mut self, test: IntCC) -> Value {
        let result = self.read(Cell::Result, I32);
        self.ins().icmp_imm_u(test, result, 0)
    }

    /// ARMv7-M ARM, A7.3: the upper three bits choose a test, and the lowest inverts it.
    pub(super) fn condition(&mut self, Condition(code): Condition) -> Value {
        let inverted = code & 1 != 0;
        let sense = |test: IntCC| if inverted { test.complement() } else { test };
        let comparison = match code >> 1 {
            0 => Some(IntCC::Equal),
            1 => Some(IntCC::UnsignedGreaterThanOrEqual),
            4 => Some(IntCC::UnsignedGreaterThan),
            5 => Some(IntCC::SignedGreaterThanOrEqual),
            6 => Some(IntCC::SignedGreaterThan),
            _ => None,
        };
        if let Some((test, (a, b))) = comparison.zip(self.flags.compared) {
            return self.ins().icmp(sense(test), a, b);
        }
        let mut holds = match code >> 1 {
            0 => return self.test_result(sense(IntCC::Equal)),
            2 => return self.test_result(sense(IntCC::SignedLessThan)),
            1 | 4 => self.flag(Which::Carry),
            3 => self.flag(Which::Overflow),
            5 | 6 => {
                let negative = self.test_result(IntCC::SignedLessThan);
                let overflow = self.flag(Which::Overflow);
                self.ins().icmp(IntCC::Equal, negative, overflow)
            }
            _ => return self.evaluate(Flag::Constant(true)),
        };
        if matches!(code >> 1, 4 | 6) {
            let not_zero = self.test_result(IntCC::NotEqual);
            holds = self.ins().band(holds, not_zero);
        }
        self.ins().icmp_imm_u(sense(IntCC::NotEqual), holds, 0)
    }
}
