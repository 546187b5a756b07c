//! The encodings of coprocessors 10 and 11 (ARMv7-M ARM, A6.4 to A6.6).
//!
//! What the manual calls UNPREDICTABLE is treated as undefined, which the architecture allows.

use super::number::Fixed;
use super::op::{FloatOp, List, Negate, Operands};

const SP: u8 = 13;
const PC: u8 = 15;

/// Decodes the instruction at `address`. `None` means that FPv4-SP does not define it.
pub fn decode(first: u16, second: u16, address: u32) -> Option<FloatOp> {
    let word = Word(u32::from(first) << 16 | u32::from(second));
    if word.field(9, 3) != 0b101 {
        return None;
    }
    match first >> 8 {
        0xEC if word.field(21, 4) == 0b0010 => transfer_pair(word),
        0xEC | 0xED => load_or_store(word, address),
        0xEE if word.bit(4) => transfer(word),
        0xEE if !word.double() => data_processing(word),
        _ => None,
    }
}

/// Both halfwords, the first on top.
#[derive(Clone, Copy)]
struct Word(u32);

impl Word {
    fn field(self, lowest: u32, width: u32) -> u8 {
        (self.0 >> lowest & ((1 << width) - 1)) as u8
    }

    fn bit(self, position: u32) -> bool {
        self.field(position, 1) != 0
    }

    fn double(self) -> bool {
        self.bit(8)
    }

    /// The S register named by a four-bit field and an extra bit; of a D register, the low half.
    /// D16 to D31, which this FPU lacks, come out above 31.
    fn register(self, field: u32, extra: u32) -> u8 {
        let extra_weight = if self.double() { 32 } else { 1 };
        self.field(field, 4) * 2 + self.field(extra, 1) * extra_weight
    }

    fn d(self) -> u8 {
        self.register(12, 22)
    }

    fn n(self) -> u8 {
        self.register(16, 7)
    }

    fn m(self) -> u8 {
        self.register(0, 5)
    }

    /// A core register to move to or from, which may be neither SP nor PC.
    fn core(self, field: u32) -> Option<u8> {
        Some(self.field(field, 4)).filter(|&t| t != SP && t != PC)
    }

    /// Whether data moves into the registers named first: a load, or a move to the core.
    fn loads(self) -> bool {
        self.bit(20)
    }
}

fn data_processing(word: Word) -> Option<FloatOp> {
    let operands = Operands {
        d: word.d(),
        n: word.n(),
        m: word.m(),
    };
    let op = word.bit(6);
    let negate = |addend| Negate {
        addend,
        product: op,
    };
    Some(match (word.field(23, 1), word.field(20, 2), op) {
        (0, 0, _) => FloatOp::Chained(operands, negate(false)),
        (0, 1, _) => FloatOp::Chained(operands, negate(true)),
        (0, 2, false) => FloatOp::Multiply(operands),
        (0, 2, true) => FloatOp::NegatedMultiply(operands),
        (0, 3, false) => FloatOp::Add(operands),
        (0, 3, true) => FloatOp::Subtract(operands),
        (1, 0, false) => FloatOp::Divide(operands),
        (1, 1, _) => FloatOp::Fused(operands, negate(true)),
        (1, 2, _) => FloatOp::Fused(operands, negate(false)),
        (1, 3, false) if word.field(4, 4) == 0 => FloatOp::Constant {
            d: word.d(),
            bits: expand_immediate(word.field(16, 4) << 4 | word.field(0, 4)),
        },
        (1, 3, true) => return one_source(word),
        _ => return None,
    })
}

/// VFPExpandImm.
fn expand_immediate(immediate: u8) -> u32 {
    let immediate = u32::from(immediate);
    let exponent_top = if immediate & 0x40 == 0 { 0x20 } else { 0x1F };
    (immediate & 0x80) << 24 | exponent_top << 25 | (immediate & 0x3F) << 19
}

fn one_source(word: Word) -> Option<FloatOp> {
    let (d, m, variant) = (word.d(), word.m(), word.bit(7));
    let integer = |signed| Fixed {
        signed,
        width: 32,
        fraction: 0,
    };
    // Fixed-point conversions work in place; the field of `m` counts the integer bits.
    let fixed = || {
        let width: u8 = if variant { 32 } else { 16 };
        Some(Fixed {
            signed: !word.bit(16),
            width,
            fraction: width.checked_sub(m)?,
        })
    };
    Some(match word.field(16, 4) {
        0b0000 if variant => FloatOp::Absolute { d, m },
        0b0000 => FloatOp::Move { d, m },
        0b0001 if variant => FloatOp::SquareRoot { d, m },
        0b0001 => FloatOp::Negate { d, m },
        0b0010 => FloatOp::FromHalf { d, m, top: variant },
        0b0011 => FloatOp::ToHalf { d, m, top: variant },
        0b0100 => FloatOp::Compare {
            d,
            m,
            signalling: variant,
        },
        0b0101 if m == 0 => FloatOp::CompareZero {
            d,
            signalling: variant,
        },
        0b1000 => FloatOp::FromFixed {
            d,
            m,
            format: integer(variant),
            nearest: false,
        },
        0b1010 | 0b1011 => FloatOp::FromFixed {
            d,
            m: d,
            format: fixed()?,
            nearest: true,
        },
        0b1100 | 0b1101 => FloatOp::ToFixed {
            d,
            m,
            format: integer(word.bit(16)),
            truncate: variant,
        },
        0b1110 | 0b1111 => FloatOp::ToFixed {
            d,
            m: d,
            format: fixed()?,
            truncate: true,
        },
        _ => return None,
    })
}

fn transfer(word: Word) -> Option<FloatOp> {
    if word.field(0, 7) != 0x10 {
        return None;
    }
    let n = match (word.double(), word.field(21, 3)) {
        (false, 0) => word.n(),
        (false, 7) => return transfer_status(word),
        (true, half @ (0 | 1)) if word.n() < 32 => word.n() + half,
        _ => return None,
    };
    let t = word.core(12)?;
    Some(if word.loads() {
        FloatOp::ToCore { t, n }
    } else {
        FloatOp::FromCore { t, n }
    })
}

fn transfer_status(word: Word) -> Option<FloatOp> {
    // FPSCR is the only such register in the M profile.
    if word.field(16, 4) != 1 || word.bit(7) {
        return None;
    }
    Some(match (word.loads(), word.field(12, 4)) {
        (true, PC) => FloatOp::ReadFlags,
        (true, _) => FloatOp::ReadStatus { t: word.core(12)? },
        (false, _) => FloatOp::WriteStatus { t: word.core(12)? },
    })
}

fn transfer_pair(word: Word) -> Option<FloatOp> {
    let (t, t2, m) = (word.core(12)?, word.core(16)?, word.m());
    if word.field(6, 2) != 0 || !word.bit(4) || m > 30 {
        None
    } else if word.loads() {
        (t != t2).then_some(FloatOp::ToCorePair { t, t2, m })
    } else {
        Some(FloatOp::FromCorePair { t, t2, m })
    }
}

fn load_or_store(word: Word, address: u32) -> Option<FloatOp> {
    let (before, add, writeback) = (word.bit(24), word.bit(23), word.bit(21));
    let (base, words) = (word.field(16, 4), word.field(0, 8));
    let offset = i16::from(words) * if add { 4 } else { -4 };

    if before && !writeback {
        let list = List::new(word.d(), 1 + u8::from(word.double()))?;
        return match (word.loads(), base) {
            (true, PC) => Some(FloatOp::LoadLiteral {
                list,
                address: (address.wrapping_add(4) & !3).wrapping_add_signed(offset.into()),
            }),
            (true, _) => Some(FloatOp::Load { list, base, offset }),
            (false, PC) => None,
            (false, _) => Some(FloatOp::Store { list, base, offset }),
        };
    }

    if before == add || base == PC {
        return None;
    }
    // An odd length with D registers is FLDMX or FSTMX, which libgcc's unwinder uses: the extra
    // word moves the base but is not transferred.
    let list = List::new(word.d(), if word.double() { words & !1 } else { words })?;
    let step = if writeback { offset } else { 0 };
    Some(if word.loads() {
        FloatOp::LoadMultiple { list, base, step }
    } else {
        FloatOp::StoreMultiple { list, base, step }
    })
}
