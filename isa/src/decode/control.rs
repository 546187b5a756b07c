//! The 32-bit branches and control instructions (ARMv7-M ARM, A5.3.4), which are all that ARMv6-M
//! has of the wide encodings.

use super::{Encoding, hint, require};
use crate::{Architecture, Op};

pub(super) fn decode(code: Encoding) -> Option<Op> {
    match (code.bit(14), code.bit(12)) {
        (true, true) => Some(Op::Call {
            target: long_target(code),
            link: code.pc() | 1,
        }),
        (true, false) => None,
        (false, true) => {
            code.needs(Architecture::V7M)?;
            Some(Op::Branch {
                target: long_target(code),
            })
        }
        (false, false) if code.field(25, 23) != 0b111 => conditional_branch(code),
        (false, false) => system(code),
    }
}

fn long_target(code: Encoding) -> u32 {
    let sign = code.bit(26);
    let offset = u32::from(sign) << 24
        | u32::from(code.bit(13) == sign) << 23
        | u32::from(code.bit(11) == sign) << 22
        | code.field(25, 16) << 12
        | code.field(10, 0) << 1;
    code.target(offset, 25)
}

fn conditional_branch(code: Encoding) -> Option<Op> {
    code.needs(Architecture::V7M)?;
    require(!code.it.in_block())?;
    let offset = code.field(26, 26) << 20
        | code.field(11, 11) << 19
        | code.field(13, 13) << 18
        | code.field(21, 16) << 12
        | code.field(10, 0) << 1;
    Some(Op::Branch {
        target: code.target(offset, 21),
    })
}

fn system(code: Encoding) -> Option<Op> {
    match code.field(26, 20) {
        0b011_1000 | 0b011_1001 => write_special(code),
        0b011_1010 => {
            code.needs(Architecture::V7M)?;
            require(code.field(10, 8) == 0)?;
            Some(hint(code.field(7, 0)))
        }
        0b011_1011 => match code.field(7, 4) {
            0b0010 if code.has(Architecture::V7M) => Some(Op::ClearExclusive),
            0b0100 | 0b0101 => Some(Op::DataBarrier),
            0b0110 => Some(Op::InstructionBarrier),
            _ => None,
        },
        0b011_1110 | 0b011_1111 => Some(Op::ReadSpecial {
            rd: code.reg(8)?,
            sysm: special(code)?,
        }),
        _ => None,
    }
}

/// The SYSm field, if it names a register that this architecture has.
fn special(code: Encoding) -> Option<u8> {
    match code.bits as u8 {
        sysm @ (0..=3 | 5..=9 | 16 | 20) => Some(sysm),
        sysm @ 17..=19 if code.has(Architecture::V7M) => Some(sysm),
        _ => None,
    }
}

fn write_special(code: Encoding) -> Option<Op> {
    const FLAGS: u8 = 0b10;
    let sysm = special(code)?;
    let has_mask = sysm <= 3 && code.has(Architecture::V7M);
    let mask = if has_mask {
        code.field(11, 10) as u8
    } else {
        FLAGS
    };
    require(mask == FLAGS || mask != 0 && code.has(Architecture::V7EM))?;
    Some(Op::WriteSpecial {
        rn: code.reg(16)?,
        sysm,
        mask,
    })
}
