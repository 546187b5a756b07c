//! The 32-bit data-processing encodings (ARMv7-M ARM, A5.3.1 to A5.3.3 and A5.3.11 to A5.3.15).

use super::{Encoding, constant, immediate, immediate_shift, require, shift_kind};
use crate::Op;
use crate::operands::{
    DataOp, Extension, Field, Fit, Lanes, Reg, Unary, WithImmediate, WithRegister,
};

impl Encoding {
    /// `i:imm3:imm8`.
    fn immediate12(self) -> u32 {
        self.field(26, 26) << 11 | self.field(14, 12) << 8 | self.field(7, 0)
    }

    /// `imm3:imm2`: the distance of a shift, or the position of a field.
    fn immediate5(self) -> u32 {
        self.field(14, 12) << 2 | self.field(7, 6)
    }
}

/// The operation, `rd` and `rn`. PC's number in either field selects an operation that lacks it.
fn operation(code: Encoding) -> Option<(DataOp, Reg, Reg)> {
    let (rd, rn) = (code.reg(8), code.reg(16));
    let only_flags = rd.is_none() && code.bit(20);
    let operation = match code.field(24, 21) {
        0b0000 if only_flags => DataOp::Test,
        0b0000 => DataOp::And,
        0b0001 => DataOp::AndNot,
        0b0010 if rn.is_none() => DataOp::Move,
        0b0010 => DataOp::Or,
        0b0011 if rn.is_none() => DataOp::MoveNot,
        0b0011 => DataOp::OrNot,
        0b0100 if only_flags => DataOp::TestEqual,
        0b0100 => DataOp::Xor,
        0b1000 if only_flags => DataOp::CompareNegative,
        0b1000 => DataOp::Add,
        0b1010 => DataOp::AddWithCarry,
        0b1011 => DataOp::SubtractWithCarry,
        0b1101 if only_flags => DataOp::Compare,
        0b1101 => DataOp::Subtract,
        0b1110 => DataOp::ReverseSubtract,
        _ => return None,
    };
    let rd = if operation.writes_rd() { rd? } else { Reg::R0 };
    let rn = if operation.reads_rn() { rn? } else { Reg::R0 };
    Some((operation, rd, rn))
}

pub(super) fn modified_immediate(code: Encoding) -> Option<Op> {
    let (operation, rd, rn) = operation(code)?;
    let (bits, byte) = (code.immediate12(), code.field(7, 0));
    // The manual's ThumbExpandImm.
    let value = match bits >> 8 {
        0 => byte,
        1..=3 if byte == 0 => return None,
        1 => byte * 0x0001_0001,
        2 => byte * 0x0100_0100,
        3 => byte * 0x0101_0101,
        _ => (byte | 0x80).rotate_right(bits >> 7),
    };
    let (flags, rotated) = (code.bit(20), bits >> 10 != 0);
    Some(Op::DataImmediate(
        operation,
        WithImmediate {
            rd,
            rn,
            flags,
            rotated,
            value,
        },
    ))
}

pub(super) fn shifted_register(code: Encoding) -> Option<Op> {
    let (rm, flags) = (code.reg(0)?, code.bit(20));
    let shift = immediate_shift(code.field(5, 4), code.immediate5());
    if code.field(24, 21) == 0b0110 {
        code.needs_dsp()?;
        require(!flags && !code.bit(4))?;
        return Some(Op::Pack {
            n_top: code.bit(5),
            rd: code.reg(8)?,
            rn: code.reg(16)?,
            rm,
            shift,
        });
    }
    let (operation, rd, rn) = operation(code)?;
    Some(Op::DataRegister(
        operation,
        WithRegister { rd, rn, rm, flags },
        shift,
    ))
}

pub(super) fn plain_immediate(code: Encoding) -> Option<Op> {
    let (rd, rn) = (code.reg(8)?, code.reg(16));
    let value = code.immediate12();
    let half = code.field(19, 16) << 12 | value;
    let (lowest, last) = (code.immediate5() as u8, code.field(4, 0) as u8);
    let extracted = (lowest + last < 32).then_some(Field {
        lowest,
        width: last + 1,
    });
    Some(match (code.field(24, 20), rn) {
        (0b00000, Some(rn)) => immediate(DataOp::Add, rd, rn, value, false),
        (0b00000, None) => constant(rd, code.literal(value as i32)),
        (0b01010, Some(rn)) => immediate(DataOp::Subtract, rd, rn, value, false),
        (0b01010, None) => constant(rd, code.literal(-(value as i32))),
        (0b00100, _) => constant(rd, half),
        (0b01100, _) => Op::MoveTop {
            rd,
            value: half as u16,
        },
        (0b10000 | 0b10010 | 0b11000 | 0b11010, Some(rn)) => saturate(code, rd, rn)?,
        (0b10100, Some(rn)) => Op::ExtractSigned {
            rd,
            rn,
            field: extracted?,
        },
        (0b11100, Some(rn)) => Op::ExtractUnsigned {
            rd,
            rn,
            field: extracted?,
        },
        (0b10110, _) => Op::Insert {
            rd,
            rn,
            field: Field {
                lowest,
                width: last.checked_sub(lowest)? + 1,
            },
        },
        _ => return None,
    })
}

fn saturate(code: Encoding, rd: Reg, rn: Reg) -> Option<Op> {
    let signed = !code.bit(23);
    if code.bit(21) && code.immediate5() == 0 {
        code.needs_dsp()?;
        let bits = code.field(3, 0) as u8 + u8::from(signed);
        return Some(Op::SaturateHalves {
            signed,
            bits,
            rd,
            rn,
        });
    }
    let bits = code.field(4, 0) as u8 + u8::from(signed);
    let shift = immediate_shift(code.field(21, 20), code.immediate5());
    Some(Op::Saturate {
        signed,
        bits,
        rd,
        rn,
        shift,
    })
}

pub(super) fn register(code: Encoding) -> Option<Op> {
    require(code.field(15, 12) == 0b1111)?;
    let (rd, rn, rm) = (code.reg(8)?, code.reg(16), code.reg(0)?);
    match (code.bit(23), code.field(7, 4)) {
        (false, 0) => {
            let operands = WithRegister {
                rd,
                rn: rn?,
                rm,
                flags: code.bit(20),
            };
            Some(Op::ShiftByRegister(
                shift_kind(code.field(22, 21)),
                operands,
            ))
        }
        (false, 0b1000..) => extend(code, rd, rn, rm),
        (true, ..=0b0111) => parallel(code, rd, rn?, rm),
        (true, 0b1000..=0b1011) => miscellaneous(code, rd, rn?, rm),
        _ => None,
    }
}

fn extend(code: Encoding, rd: Reg, rn: Option<Reg>, rm: Reg) -> Option<Op> {
    let part = match code.field(22, 21) {
        0 => Extension::Half,
        1 => Extension::TwoBytes,
        2 => Extension::Byte,
        _ => return None,
    };
    if rn.is_some() || part == Extension::TwoBytes {
        code.needs_dsp()?;
    }
    let rotation = code.field(5, 4) as u8 * 8;
    Some(Op::Extend {
        part,
        signed: !code.bit(20),
        rd,
        rn,
        rm,
        rotation,
    })
}

fn parallel(code: Encoding, rd: Reg, rn: Reg, rm: Reg) -> Option<Op> {
    code.needs_dsp()?;
    let lanes = match code.field(22, 20) {
        0b000 => Lanes::AddBytes,
        0b001 => Lanes::AddHalves,
        0b010 => Lanes::AddSubtract,
        0b100 => Lanes::SubtractBytes,
        0b101 => Lanes::SubtractHalves,
        0b110 => Lanes::SubtractAdd,
        _ => return None,
    };
    let fit = match code.field(5, 4) {
        0 => Fit::Wrap,
        1 => Fit::Saturate,
        2 => Fit::Halve,
        _ => return None,
    };
    Some(Op::Parallel {
        lanes,
        signed: !code.bit(6),
        fit,
        rd,
        rn,
        rm,
    })
}

fn miscellaneous(code: Encoding, rd: Reg, rn: Reg, rm: Reg) -> Option<Op> {
    let operation = match (code.field(22, 20), code.field(5, 4)) {
        (0, _) => {
            code.needs_dsp()?;
            return Some(Op::SaturatingAdd {
                subtract: code.bit(5),
                double: code.bit(4),
                rd,
                rn,
                rm,
            });
        }
        (2, 0) => {
            code.needs_dsp()?;
            return Some(Op::Select { rd, rn, rm });
        }
        (1, 0) => Unary::ReverseBytes,
        (1, 1) => Unary::ReverseBytesInHalves,
        (1, 2) => Unary::ReverseBits,
        (1, 3) => Unary::ReverseSignedHalf,
        (3, 0) => Unary::CountLeadingZeros,
        _ => return None,
    };
    // These encode their one operand twice.
    require(rn == rm)?;
    Some(Op::Unary { operation, rd, rm })
}
