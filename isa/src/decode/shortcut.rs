//! Replaces the frequent cases of general operations with variants of their own.

use crate::operands::{Address, DataOp, Extension, Field, Shift, ShiftKind, Width};
use crate::{Op, Size};

pub(super) fn shorten(op: Op) -> Op {
    match op {
        Op::DataImmediate(operation, operands) => match operation {
            DataOp::Move => Op::MoveImmediate(operands),
            DataOp::Add => Op::AddImmediate(operands),
            DataOp::Subtract => Op::SubtractImmediate(operands),
            DataOp::Compare => Op::CompareImmediate(operands),
            DataOp::And => Op::AndImmediate(operands),
            DataOp::Or => Op::OrImmediate(operands),
            DataOp::Xor => Op::XorImmediate(operands),
            _ => op,
        },
        Op::DataRegister(operation, operands, Shift::NONE) => match operation {
            DataOp::Move => Op::MoveRegister(operands),
            DataOp::Add => Op::AddRegister(operands),
            DataOp::Subtract => Op::SubtractRegister(operands),
            DataOp::Compare => Op::CompareRegister(operands),
            DataOp::And => Op::AndRegister(operands),
            DataOp::Or => Op::OrRegister(operands),
            DataOp::Xor => Op::XorRegister(operands),
            _ => op,
        },
        Op::DataRegister(operation, operands, Shift(kind, amount)) => match (operation, kind) {
            (DataOp::Add, ShiftKind::Left) => Op::AddShifted(operands, amount),
            (DataOp::Move, ShiftKind::Left) => Op::ShiftLeft(operands, amount),
            (DataOp::Move, ShiftKind::Right) => Op::ShiftRight(operands, amount),
            (DataOp::Move, ShiftKind::RightSigned) => Op::ShiftRightSigned(operands, amount),
            _ => op,
        },
        Op::Extend {
            part,
            signed,
            rd,
            rn: None,
            rm: rn,
            rotation: 0,
        } => {
            let field = match part {
                Extension::Byte => Field {
                    lowest: 0,
                    width: 8,
                },
                Extension::Half => Field {
                    lowest: 0,
                    width: 16,
                },
                Extension::TwoBytes => return op,
            };
            if signed {
                Op::ExtractSigned { rd, rn, field }
            } else {
                Op::ExtractUnsigned { rd, rn, field }
            }
        }
        Op::Load(width, rt, address) => match (width, address) {
            (Width::Word, Address::Literal(at)) => Op::LoadLiteral(rt, at),
            (Width::Word, Address::Offset(at)) => Op::LoadWord(rt, at),
            (Width::Half, Address::Offset(at)) => Op::LoadHalf(rt, at),
            (Width::SignedHalf, Address::Offset(at)) => Op::LoadSignedHalf(rt, at),
            (Width::Byte, Address::Offset(at)) => Op::LoadByte(rt, at),
            (Width::Word, Address::Indexed(at)) => Op::LoadWordIndexed(rt, at),
            (Width::Half, Address::Indexed(at)) => Op::LoadHalfIndexed(rt, at),
            (Width::Byte, Address::Indexed(at)) => Op::LoadByteIndexed(rt, at),
            (Width::Word, Address::Stepping(at)) => Op::LoadWordStepping(rt, at),
            (Width::Byte, Address::Stepping(at)) => Op::LoadByteStepping(rt, at),
            _ => op,
        },
        Op::Store(size, rt, address) => match (size, address) {
            (Size::Word, Address::Offset(at)) => Op::StoreWord(rt, at),
            (Size::Half, Address::Offset(at)) => Op::StoreHalf(rt, at),
            (Size::Byte, Address::Offset(at)) => Op::StoreByte(rt, at),
            (Size::Word, Address::Indexed(at)) => Op::StoreWordIndexed(rt, at),
            (Size::Half, Address::Indexed(at)) => Op::StoreHalfIndexed(rt, at),
            (Size::Byte, Address::Indexed(at)) => Op::StoreByteIndexed(rt, at),
            (Size::Word, Address::Stepping(at)) => Op::StoreWordStepping(rt, at),
            (Size::Byte, Address::Stepping(at)) => Op::StoreByteStepping(rt, at),
            _ => op,
        },
        _ => op,
    }
}

impl Op {
    /// Returns the general operation that a shortcut stands for. Any other operation is returned as
    /// it is.
    pub fn general(self) -> Self {
        use Address::{Indexed, Literal, Offset, Stepping};
        use ShiftKind::{Left, Right, RightSigned};
        let register = |operation, with| Self::DataRegister(operation, with, Shift::NONE);
        let shift = |kind, with, by| Self::DataRegister(DataOp::Move, with, Shift(kind, by));
        match self {
            Self::MoveImmediate(with) => Self::DataImmediate(DataOp::Move, with),
            Self::AddImmediate(with) => Self::DataImmediate(DataOp::Add, with),
            Self::SubtractImmediate(with) => Self::DataImmediate(DataOp::Subtract, with),
            Self::CompareImmediate(with) => Self::DataImmediate(DataOp::Compare, with),
            Self::AndImmediate(with) => Self::DataImmediate(DataOp::And, with),
            Self::OrImmediate(with) => Self::DataImmediate(DataOp::Or, with),
            Self::XorImmediate(with) => Self::DataImmediate(DataOp::Xor, with),
            Self::MoveRegister(with) => register(DataOp::Move, with),
            Self::AddRegister(with) => register(DataOp::Add, with),
            Self::SubtractRegister(with) => register(DataOp::Subtract, with),
            Self::CompareRegister(with) => register(DataOp::Compare, with),
            Self::AndRegister(with) => register(DataOp::And, with),
            Self::OrRegister(with) => register(DataOp::Or, with),
            Self::XorRegister(with) => register(DataOp::Xor, with),
            Self::AddShifted(with, by) => Self::DataRegister(DataOp::Add, with, Shift(Left, by)),
            Self::ShiftLeft(with, by) => shift(Left, with, by),
            Self::ShiftRight(with, by) => shift(Right, with, by),
            Self::ShiftRightSigned(with, by) => shift(RightSigned, with, by),
            Self::LoadLiteral(rt, at) => Self::Load(Width::Word, rt, Literal(at)),
            Self::LoadWord(rt, at) => Self::Load(Width::Word, rt, Offset(at)),
            Self::LoadHalf(rt, at) => Self::Load(Width::Half, rt, Offset(at)),
            Self::LoadSignedHalf(rt, at) => Self::Load(Width::SignedHalf, rt, Offset(at)),
            Self::LoadByte(rt, at) => Self::Load(Width::Byte, rt, Offset(at)),
            Self::LoadWordIndexed(rt, at) => Self::Load(Width::Word, rt, Indexed(at)),
            Self::LoadHalfIndexed(rt, at) => Self::Load(Width::Half, rt, Indexed(at)),
            Self::LoadByteIndexed(rt, at) => Self::Load(Width::Byte, rt, Indexed(at)),
            Self::LoadWordStepping(rt, at) => Self::Load(Width::Word, rt, Stepping(at)),
            Self::LoadByteStepping(rt, at) => Self::Load(Width::Byte, rt, Stepping(at)),
            Self::StoreWord(rt, at) => Self::Store(Size::Word, rt, Offset(at)),
            Self::StoreHalf(rt, at) => Self::Store(Size::Half, rt, Offset(at)),
            Self::StoreByte(rt, at) => Self::Store(Size::Byte, rt, Offset(at)),
            Self::StoreWordIndexed(rt, at) => Self::Store(Size::Word, rt, Indexed(at)),
            Self::StoreHalfIndexed(rt, at) => Self::Store(Size::Half, rt, Indexed(at)),
            Self::StoreByteIndexed(rt, at) => Self::Store(Size::Byte, rt, Indexed(at)),
            Self::StoreWordStepping(rt, at) => Self::Store(Size::Word, rt, Stepping(at)),
            Self::StoreByteStepping(rt, at) => Self::Store(Size::Byte, rt, Stepping(at)),
            _ => self,
        }
    }
}
