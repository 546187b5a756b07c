//! Single random instructions that do not branch, so that each can stand in an IT block.
//!
//! R0 to R3 and a few high registers hold data. R4 is for addresses, R5 counts loops, R6 points
//! at data that all cores share, R7 at the core's own, and R8 is the core's number.

use crate::assembler::{NOP, PC, SP};
use crate::program::{Generator, Trait};

pub const SHARED: u32 = 6;
pub const OWN: u32 = 7;
pub const CORE: u32 = 8;

impl Generator<'_> {
    pub fn low(&mut self) -> u32 {
        self.below(4)
    }

    fn destination(&mut self) -> u32 {
        self.pick(&[0, 1, 2, 3, 0, 1, 2, 3, 9, 10, 12])
    }

    fn source(&mut self) -> u32 {
        self.pick(&[0, 1, 2, 3, 0, 1, 2, 3, 5, CORE, 9, 10, 12])
    }

    fn distinct_destinations(&mut self) -> (u32, u32) {
        let first = self.low();
        (first, (first + 1 + self.below(3)) % 4)
    }

    /// A register that points at data.
    pub fn pointer(&mut self) -> u32 {
        match self.has(Trait::Sharing) && self.one_in(3) {
            true => SHARED,
            false => OWN,
        }
    }

    pub fn instruction(&mut self) {
        let thumb2 = self.platform.thumb2;
        match self.below(16) {
            0..3 if self.has(Trait::Transfers) => self.narrow_transfer(),
            3..5 if self.has(Trait::Transfers) && thumb2 => self.wide_transfer(),
            5..7 if self.has(Trait::Multiplies) && thumb2 => self.multiply_or_divide(),
            7..10 if self.has(Trait::Float) && self.platform.fpu => self.float(),
            10..12 if thumb2 => self.wide_arithmetic(),
            _ => {
                let bits = self.narrow_arithmetic();
                self.code.narrow(bits);
            }
        }
    }

    pub fn instructions(&mut self, most: u32) {
        for _ in 0..self.below(most + 1) {
            self.instruction();
        }
    }

    pub fn narrow_arithmetic(&mut self) -> u32 {
        let (rd, rm) = (self.low(), self.below(6));
        match self.below(9) {
            0 => self.below(3) << 11 | (1 + self.below(31)) << 6 | rm << 3 | rd,
            1 | 2 => 0x1800 | self.below(4) << 9 | self.below(6) << 6 | rm << 3 | rd,
            3 | 4 => 0x2000 | self.below(4) << 11 | rd << 8 | self.below(256),
            5 | 6 => 0x4000 | self.below(16) << 6 | rm << 3 | rd,
            7 => self.pick(&[0x4400, 0x4600, 0x4340, 0xB200, 0xB2C0, 0xBA00]) | rm << 3 | rd,
            _ => NOP,
        }
    }

    fn wide_arithmetic(&mut self) {
        let (rd, rn, rm) = (self.destination() << 8, self.source(), self.source());
        let operation = self.pick(&[0, 1, 2, 3, 4, 8, 10, 11, 13, 14]) << 5 | self.below(2) << 4;
        let (first, second) = match self.below(5) {
            0 | 1 => (
                0xF000 | operation,
                self.below(8) << 12 | 1 + self.below(255),
            ),
            2 => (0xFA00 | self.below(8) << 4, 0xF000 | rm),
            // SADD8 sets GE, SEL reads it, and QADD sets Q.
            3 if self.platform.dsp => {
                let (first, second) =
                    self.pick(&[(0xFA80, 0xF000), (0xFAA0, 0xF080), (0xFA80, 0xF080)]);
                (first, second | rm)
            }
            _ => (0xEA00 | operation, self.below(16) << 4 | rm),
        };
        self.code.wide(first | rn, second | rd);
    }

    fn multiply_or_divide(&mut self) {
        let (rn, rm) = (self.source(), self.source());
        let (rd, other) = self.distinct_destinations();
        let (first, second) = match self.below(4) {
            0 => (0xFB00, self.pick(&[other, PC]) << 12),
            1 => (0xFB80 | self.below(4) << 5, other << 12),
            _ => (self.pick(&[0xFB90, 0xFBB0]), 0xF0F0),
        };
        self.code.wide(first | rn, second | rd << 8 | rm);
    }

    fn narrow_transfer(&mut self) {
        let (rt, rn) = (self.low(), self.pointer());
        let offset = self.below(self.spread);
        let bits = match self.below(8) {
            0 => 0x4800 | rt << 8 | offset,
            1 => 0x9800 | rt << 8 | offset & 3,
            // Writing the pointer makes the next access wait for its address.
            2 => 0x4600 | rn << 3 | rn,
            _ => {
                let opcode = self.pick(&[0x6000, 0x6800, 0x6800, 0x7000, 0x7800, 0x8000, 0x8800]);
                opcode | offset << 6 | rn << 3 | rt
            }
        };
        self.code.narrow(bits);
    }

    fn wide_transfer(&mut self) {
        let rn = self.pointer();
        let (rt, rt2) = self.distinct_destinations();
        let words = self.below(self.spread);
        let skew = self.below(4) * u32::from(self.has(Trait::Unaligned));
        let load = self.below(2) << 4;
        let (first, second) = match self.below(8) {
            0 => (0xE9C0 | load, rt << 12 | rt2 << 8 | words),
            1 => (0xE880 | load, 1 << rt | 1 << rt2 | self.below(4) << 9),
            // LDRT and STRT.
            2 => (0xF840 | load, rt << 12 | 0xE00 | (4 * words)),
            3 => (self.pick(&[0xF990, 0xF9B0]), rt << 12 | (4 * words + skew)),
            _ => (
                self.pick(&[0xF8A0, 0xF8C0]) | load,
                rt << 12 | (4 * words + skew),
            ),
        };
        self.code.wide(first | rn, second);
    }

    fn float(&mut self) {
        let [d, n, m] = [(); 3].map(|()| self.pick(&[0, 1, 2, 3, 4, 17]));
        let (d1, d2) = ((d & 1) << 6, d >> 1 << 12);
        let (n1, n2) = (n >> 1, (n & 1) << 7);
        let m2 = (m & 1) << 5 | m >> 1;
        let (rt, rt2) = self.distinct_destinations();
        let (rn, load) = (self.pointer(), self.below(2) << 4);
        let (first, second) = match self.below(12) {
            // VMLA, VMUL, VADD and VFMA, each with its negated twin.
            0..4 => (
                self.pick(&[0xEE00, 0xEE20, 0xEE30, 0xEEA0]) | d1 | n1,
                0xA00 | self.below(2) << 6 | d2 | n2 | m2,
            ),
            4 => (0xEE80 | d1 | n1, 0xA00 | d2 | n2 | m2),
            // VSQRT, VCMPE and VCVT both ways.
            5 => (
                self.pick(&[0xEEB1, 0xEEB4, 0xEEB8, 0xEEBD]) | d1,
                0xAC0 | d2 | m2,
            ),
            6 => (0xEE00 | load | n1, 0xA10 | rt << 12 | n2),
            7 => (0xEC40 | load | rt2, 0xA10 | rt << 12 | m2),
            8 => (0xEEF1, 0xA10 | self.pick(&[rt, PC]) << 12),
            9 => (0xEC80 | load | d1 | rn, 0xA00 | d2 | (1 + self.below(9))),
            10 => (0xED90 | d1 | SP, 0xA00 | d2),
            _ => (
                0xED80 | load | d1 | rn,
                0xA00 | d2 | self.below(self.spread),
            ),
        };
        self.code.wide(first, second);
    }
}
