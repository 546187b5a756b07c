//! The multiplies and divides (ARMv7-M ARM, A5.3.16 and A5.3.17).

use super::{Encoding, require};
use crate::Op;
use crate::operands::{LongProduct, Product, WithRegister};

/// Decodes the multiplies with a 32-bit result. PC's number in place of `ra` means that nothing is
/// added.
pub(super) fn short(code: Encoding) -> Option<Op> {
    let (rd, rn, rm, ra) = (code.reg(8)?, code.reg(16)?, code.reg(0)?, code.reg(12));
    let (group, variant) = (code.field(22, 20), code.bit(4));
    if group != 0 {
        code.needs_dsp()?;
    }
    let dsp = |product| Op::DspMultiply {
        product,
        rd,
        rn,
        rm,
        ra,
    };
    Some(match (group, code.field(7, 4)) {
        (0, 0) if ra.is_none() => Op::Multiply(WithRegister {
            rd,
            rn,
            rm,
            flags: false,
        }),
        (0, 0 | 1) => Op::MultiplyAccumulate {
            subtract: variant,
            rd,
            rn,
            rm,
            ra: ra?,
        },
        (1, 0..=3) => dsp(Product::Halves {
            n_top: code.bit(5),
            m_top: variant,
        }),
        (2 | 4, 0 | 1) => dsp(Product::Dual {
            subtract: group == 4,
            swap: variant,
        }),
        (3, 0 | 1) => dsp(Product::WordByHalf { m_top: variant }),
        (5, 0 | 1) => Op::HighMultiply {
            subtract: false,
            round: variant,
            rd,
            rn,
            rm,
            ra,
        },
        (6, 0 | 1) if ra.is_some() => Op::HighMultiply {
            subtract: true,
            round: variant,
            rd,
            rn,
            rm,
            ra,
        },
        (7, 0) => Op::SumOfDifferences { rd, rn, rm, ra },
        _ => return None,
    })
}

pub(super) fn long_or_divide(code: Encoding) -> Option<Op> {
    let (high, rn, rm) = (code.reg(8)?, code.reg(16)?, code.reg(0)?);
    let signed = !code.bit(21);
    let product = match (code.field(22, 20), code.field(7, 4)) {
        (1 | 3, 0b1111) => {
            return Some(Op::Divide {
                signed,
                rd: high,
                rn,
                rm,
            });
        }
        (0 | 2 | 4 | 6, 0) => LongProduct::Words {
            signed,
            accumulate: code.bit(22),
        },
        (4, 0b1000..=0b1011) => LongProduct::Dsp(Product::Halves {
            n_top: code.bit(5),
            m_top: code.bit(4),
        }),
        (4 | 5, 0b1100 | 0b1101) => LongProduct::Dsp(Product::Dual {
            subtract: code.bit(20),
            swap: code.bit(4),
        }),
        (6, 0b0110) => LongProduct::AddBoth,
        _ => return None,
    };
    if !matches!(product, LongProduct::Words { .. }) {
        code.needs_dsp()?;
    }
    let low = code.reg(12)?;
    require(low != high)?;
    Some(Op::LongMultiply {
        product,
        low,
        high,
        rn,
        rm,
    })
}
