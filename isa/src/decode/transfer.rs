//! The 32-bit loads and stores (ARMv7-M ARM, A5.3.5 to A5.3.10).

use super::{Encoding, register_list, require};
use crate::operands::{Address, Indexed, Multiple, Offset, Reg, Stepping, Width};
use crate::{Op, Size};

pub(super) fn multiple(code: Encoding) -> Option<Op> {
    let descending = match code.field(24, 23) {
        0b01 => false,
        0b10 => true,
        _ => return None,
    };
    let operands = register_list(code.reg(16)?, code.field(15, 0), descending, code.bit(21))?;
    let has = |bit: u16| operands.list & bit != 0;
    require(!has(Reg::SP.bit()))?;
    require(!(operands.writeback && has(operands.rn.bit())))?;
    if code.bit(20) {
        require(!(has(Multiple::PC) && has(Reg::LR.bit())))?;
        Some(Op::LoadMultiple(operands))
    } else {
        require(!has(Multiple::PC))?;
        Some(Op::StoreMultiple(operands))
    }
}

pub(super) fn dual_or_exclusive(code: Encoding) -> Option<Op> {
    if code.bit(24) || code.bit(21) {
        return dual(code);
    }
    let load = code.bit(20);
    let narrow = if code.bit(4) { Size::Half } else { Size::Byte };
    let (size, offset, status) = match (code.bit(23), code.field(7, 5)) {
        (false, _) => (Size::Word, code.field(7, 0) as i16 * 4, code.reg(8)),
        (true, 0b010) => (narrow, 0, code.reg(0)),
        (true, 0b000) if load => {
            return Some(Op::TableBranch {
                size: narrow,
                rn: code.reg(16),
                rm: code.reg(0)?,
                pc: code.pc(),
            });
        }
        _ => return None,
    };
    let (rt, at) = (
        code.reg(12)?,
        Offset {
            rn: code.reg(16)?,
            offset,
        },
    );
    if load {
        return Some(Op::LoadExclusive { size, rt, at });
    }
    let rd = status.filter(|&rd| rd != rt && rd != at.rn)?;
    Some(Op::StoreExclusive { size, rd, rt, at })
}

fn dual(code: Encoding) -> Option<Op> {
    let pair = [code.reg(12)?, code.reg(8)?];
    let (load, writeback) = (code.bit(20), code.bit(21));
    let offset = signed(code.field(7, 0) * 4, code.bit(23));
    let at = match code.reg(16) {
        None if load && !writeback => Address::Literal(code.literal(offset.into())),
        Some(rn) if !writeback => Address::Offset(Offset { rn, offset }),
        Some(rn) if !pair.contains(&rn) => stepping(rn, offset, code.bit(24)),
        _ => return None,
    };
    if load {
        require(pair[0] != pair[1])?;
        Some(Op::LoadDual(pair, at))
    } else {
        Some(Op::StoreDual(pair, at))
    }
}

pub(super) fn single(code: Encoding) -> Option<Op> {
    let load = code.bit(20);
    let width = match (code.bit(24), code.field(22, 21)) {
        (false, 0) => Width::Byte,
        (false, 1) => Width::Half,
        (false, 2) => Width::Word,
        (true, 0) if load => Width::SignedByte,
        (true, 1) if load => Width::SignedHalf,
        _ => return None,
    };
    let at = address(code)?;
    match (code.reg(12), at) {
        (Some(rt), Address::Stepping(Stepping { rn, .. })) if rt == rn => None,
        (Some(rt), _) if load => Some(Op::Load(width, rt, at)),
        (Some(_), Address::Literal(_)) => None,
        (Some(rt), _) => Some(Op::Store(width.size(), rt, at)),
        (None, _) if !load => None,
        (None, Address::Unprivileged(_)) => None,
        (None, _) if width == Width::Word => Some(Op::LoadPc(at)),
        (None, Address::Stepping(_)) => None,
        // PLD, PLI and the unallocated memory hints.
        (None, _) => Some(Op::Hint),
    }
}

fn address(code: Encoding) -> Option<Address> {
    let Some(rn) = code.reg(16) else {
        let offset = signed(code.field(11, 0), code.bit(23));
        return Some(Address::Literal(code.literal(offset.into())));
    };
    if code.bit(23) {
        return Some(Address::Offset(Offset {
            rn,
            offset: code.field(11, 0) as i16,
        }));
    }
    if code.field(11, 6) == 0 {
        return Some(Address::Indexed(Indexed {
            rn,
            rm: code.reg(0)?,
            shift: code.field(5, 4) as u8,
        }));
    }
    let offset = signed(code.field(7, 0), code.bit(9));
    match code.field(11, 8) {
        0b1100 => Some(Address::Offset(Offset { rn, offset })),
        0b1110 => Some(Address::Unprivileged(Offset { rn, offset })),
        0b1001 | 0b1011 | 0b1101 | 0b1111 => Some(stepping(rn, offset, code.bit(10))),
        _ => None,
    }
}

fn signed(magnitude: u32, add: bool) -> i16 {
    if add {
        magnitude as i16
    } else {
        -(magnitude as i16)
    }
}

fn stepping(rn: Reg, step: i16, before: bool) -> Address {
    Address::Stepping(Stepping {
        rn,
        offset: if before { step } else { 0 },
        step,
    })
}
