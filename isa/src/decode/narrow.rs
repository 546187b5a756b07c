//! The 16-bit encodings (ARMv7-M ARM, A5.2).

use super::{Encoding, constant, hint, immediate, immediate_shift, register_list, require};
use crate::operands::{
    Address, DataOp, Extension, Indexed, Multiple, Offset, Reg, Shift, ShiftKind, Unary, Width,
    WithRegister,
};
use crate::{Architecture, ItState, Op, Size};

impl Encoding {
    /// The register in the three bits from `low` up.
    fn low_reg(self, low: u32) -> Reg {
        Reg::new(self.field(low + 2, low) as u8).unwrap_or(Reg::R0)
    }

    /// Most 16-bit operations set the flags only outside an IT block.
    fn sets_flags(self) -> bool {
        !self.it.in_block()
    }
}

pub(super) fn decode(code: Encoding) -> Option<Op> {
    let (upper, byte) = (code.low_reg(8), code.field(7, 0));
    let flags = code.sets_flags();
    Some(match code.field(15, 11) {
        kind @ 0b00000..=0b00010 => {
            let operands = WithRegister {
                rd: code.low_reg(0),
                rn: Reg::R0,
                rm: code.low_reg(3),
                flags,
            };
            Op::DataRegister(
                DataOp::Move,
                operands,
                immediate_shift(kind, code.field(10, 6)),
            )
        }
        0b00011 => add_or_subtract(code),
        0b00100 => immediate(DataOp::Move, upper, Reg::R0, byte, flags),
        0b00101 => immediate(DataOp::Compare, Reg::R0, upper, byte, true),
        0b00110 => immediate(DataOp::Add, upper, upper, byte, flags),
        0b00111 => immediate(DataOp::Subtract, upper, upper, byte, flags),
        0b01000 if code.bit(10) => any_register(code)?,
        0b01000 => two_registers(code),
        0b01001 => Op::Load(
            Width::Word,
            upper,
            Address::Literal(code.literal(byte as i32 * 4)),
        ),
        0b01010 | 0b01011 => indexed_transfer(code),
        0b01100 | 0b01101 => scaled_transfer(code, Width::Word),
        0b01110 | 0b01111 => scaled_transfer(code, Width::Byte),
        0b10000 | 0b10001 => scaled_transfer(code, Width::Half),
        0b10010 | 0b10011 => offset_transfer(code, Width::Word, upper, Reg::SP, byte * 4),
        0b10100 => constant(upper, code.literal(byte as i32 * 4)),
        0b10101 => immediate(DataOp::Add, upper, Reg::SP, byte * 4, false),
        0b10110 | 0b10111 => miscellaneous(code)?,
        0b11000 => Op::StoreMultiple(register_list(upper, byte, false, true)?),
        0b11001 => {
            let writeback = byte as u16 & upper.bit() == 0;
            Op::LoadMultiple(register_list(upper, byte, false, writeback)?)
        }
        0b11010 | 0b11011 => match code.field(11, 8) {
            0b1111 => Op::SupervisorCall(byte as u8),
            0b1110 => return None,
            _ if code.it.in_block() => return None,
            _ => Op::Branch {
                target: code.target(byte << 1, 9),
            },
        },
        _ => Op::Branch {
            target: code.target(code.field(10, 0) << 1, 12),
        },
    })
}

fn add_or_subtract(code: Encoding) -> Op {
    let operation = if code.bit(9) {
        DataOp::Subtract
    } else {
        DataOp::Add
    };
    let (rd, rn, flags) = (code.low_reg(0), code.low_reg(3), code.sets_flags());
    if code.bit(10) {
        immediate(operation, rd, rn, code.field(8, 6), flags)
    } else {
        Op::DataRegister(
            operation,
            WithRegister {
                rd,
                rn,
                rm: code.low_reg(6),
                flags,
            },
            Shift::NONE,
        )
    }
}

fn two_registers(code: Encoding) -> Op {
    let (rd, rm, flags) = (code.low_reg(0), code.low_reg(3), code.sets_flags());
    let operands = WithRegister {
        rd,
        rn: rd,
        rm,
        flags,
    };
    let operation = match code.field(9, 6) {
        0b0000 => DataOp::And,
        0b0001 => DataOp::Xor,
        0b0010 => return Op::ShiftByRegister(ShiftKind::Left, operands),
        0b0011 => return Op::ShiftByRegister(ShiftKind::Right, operands),
        0b0100 => return Op::ShiftByRegister(ShiftKind::RightSigned, operands),
        0b0101 => DataOp::AddWithCarry,
        0b0110 => DataOp::SubtractWithCarry,
        0b0111 => return Op::ShiftByRegister(ShiftKind::Rotate, operands),
        0b1000 => DataOp::Test,
        0b1001 => return immediate(DataOp::ReverseSubtract, rd, rm, 0, flags),
        0b1010 => DataOp::Compare,
        0b1011 => DataOp::CompareNegative,
        0b1100 => DataOp::Or,
        0b1101 => {
            return Op::Multiply(WithRegister {
                rd,
                rn: rm,
                rm: rd,
                flags,
            });
        }
        0b1110 => DataOp::AndNot,
        _ => DataOp::MoveNot,
    };
    let flags = flags || !operation.writes_rd();
    Op::DataRegister(operation, WithRegister { flags, ..operands }, Shift::NONE)
}

/// ADD, CMP, MOV, BX and BLX, which reach all sixteen registers.
fn any_register(code: Encoding) -> Option<Op> {
    let rd = Reg::new((code.field(7, 7) << 3 | code.field(2, 0)) as u8);
    let data = |operation, rd, rm, flags| {
        Op::DataRegister(
            operation,
            WithRegister {
                rd,
                rn: rd,
                rm,
                flags,
            },
            Shift::NONE,
        )
    };
    let pc = code.pc();
    Some(match (code.field(9, 8), rd, code.reg(3)) {
        (0, Some(rd), Some(rm)) => data(DataOp::Add, rd, rm, false),
        (0, Some(rd), None) => immediate(DataOp::Add, rd, rd, pc, false),
        (0, None, Some(rm)) => Op::AddToPc { rm, pc },
        (1, Some(rn), Some(rm)) if code.field(7, 6) != 0 => data(DataOp::Compare, rn, rm, true),
        (2, Some(rd), Some(rm)) => data(DataOp::Move, rd, rm, false),
        (2, Some(rd), None) => constant(rd, pc),
        (2, None, Some(rm)) => Op::MoveToPc { rm },
        (2, None, None) => Op::Branch { target: pc | 1 },
        (3, _, rm) if code.bit(7) => Op::CallExchange {
            rm: rm?,
            link: code.address.wrapping_add(2) | 1,
        },
        (3, _, Some(rm)) => Op::BranchExchange { rm },
        (3, _, None) if code.has(Architecture::V7M) => Op::Branch { target: pc },
        _ => return None,
    })
}

fn indexed_transfer(code: Encoding) -> Op {
    let rt = code.low_reg(0);
    let at = Address::Indexed(Indexed {
        rn: code.low_reg(3),
        rm: code.low_reg(6),
        shift: 0,
    });
    match code.field(11, 9) {
        0b000 => Op::Store(Size::Word, rt, at),
        0b001 => Op::Store(Size::Half, rt, at),
        0b010 => Op::Store(Size::Byte, rt, at),
        0b011 => Op::Load(Width::SignedByte, rt, at),
        0b100 => Op::Load(Width::Word, rt, at),
        0b101 => Op::Load(Width::Half, rt, at),
        0b110 => Op::Load(Width::Byte, rt, at),
        _ => Op::Load(Width::SignedHalf, rt, at),
    }
}

fn scaled_transfer(code: Encoding, width: Width) -> Op {
    let offset = code.field(10, 6) * width.size().bytes();
    offset_transfer(code, width, code.low_reg(0), code.low_reg(3), offset)
}

fn offset_transfer(code: Encoding, width: Width, rt: Reg, rn: Reg, offset: u32) -> Op {
    let at = Address::Offset(Offset {
        rn,
        offset: offset as i16,
    });
    if code.bit(11) {
        Op::Load(width, rt, at)
    } else {
        Op::Store(width.size(), rt, at)
    }
}

fn miscellaneous(code: Encoding) -> Option<Op> {
    let (rd, rm, byte) = (code.low_reg(0), code.low_reg(3), code.field(7, 0));
    Some(match code.field(11, 8) {
        0b0000 => {
            let operation = if code.bit(7) {
                DataOp::Subtract
            } else {
                DataOp::Add
            };
            immediate(operation, Reg::SP, Reg::SP, code.field(6, 0) * 4, false)
        }
        0b0001 | 0b0011 | 0b1001 | 0b1011 => {
            code.needs(Architecture::V7M)?;
            let offset = code.field(9, 9) << 6 | code.field(7, 3) << 1;
            Op::BranchIfZero {
                zero: !code.bit(11),
                rn: rd,
                target: code.target(offset, 8),
            }
        }
        0b0010 => {
            let part = if code.bit(6) {
                Extension::Byte
            } else {
                Extension::Half
            };
            Op::Extend {
                part,
                signed: !code.bit(7),
                rd,
                rn: None,
                rm,
                rotation: 0,
            }
        }
        0b0100 | 0b0101 => {
            let link = if code.bit(8) { Reg::LR.bit() } else { 0 };
            Op::StoreMultiple(register_list(Reg::SP, byte | u32::from(link), true, true)?)
        }
        0b0110 if code.field(7, 5) == 0b011 => {
            let (primask, faultmask) = (code.bit(1), code.bit(0));
            require(if faultmask {
                code.has(Architecture::V7M)
            } else {
                primask
            })?;
            Op::ChangeState {
                disable: code.bit(4),
                primask,
                faultmask,
            }
        }
        0b1010 => {
            let operation = match code.field(7, 6) {
                0b00 => Unary::ReverseBytes,
                0b01 => Unary::ReverseBytesInHalves,
                0b11 => Unary::ReverseSignedHalf,
                _ => return None,
            };
            Op::Unary { operation, rd, rm }
        }
        0b1100 | 0b1101 => {
            let pc = if code.bit(8) { Multiple::PC } else { 0 };
            Op::LoadMultiple(register_list(Reg::SP, byte | u32::from(pc), false, true)?)
        }
        0b1110 => Op::Breakpoint(byte as u8),
        0b1111 => if_then_or_hint(code)?,
        _ => return None,
    })
}

fn if_then_or_hint(code: Encoding) -> Option<Op> {
    let (condition, mask) = (code.field(7, 4), code.field(3, 0));
    if mask == 0 {
        return Some(hint(condition));
    }
    code.needs(Architecture::V7M)?;
    // AL has no opposite, so its block can have no "else".
    require(condition < 14 || condition == 14 && mask.is_power_of_two())?;
    Some(Op::IfThen(ItState(code.bits as u8)))
}
