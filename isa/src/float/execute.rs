//! What floating-point instructions do to registers and memory.

use super::fpscr::{self, Rounding};
use super::number::SIGN;
use super::op::{FloatOp, List, Operands};
use super::{host, soft};
use crate::{Cpu, Memory, Registers, Trap};

/// Calls the function of this name in `host`, and the one in `soft` if that declines.
macro_rules! compute {
    ($function:ident($($argument:expr),*), $regs:expr) => {
        match host::$function($($argument,)* &mut $regs.fpscr) {
            Some(result) => result,
            None => {
                std::hint::cold_path();
                soft::$function($($argument,)* &mut $regs.fpscr)
            }
        }
    };
}

/// Runs one instruction whose condition has passed.
#[inline(always)]
pub fn execute<M: Memory>(cpu: &mut Cpu, op: &FloatOp, memory: &mut M) -> Result<(), Trap> {
    cpu.float_gate()?;
    let regs = &mut cpu.regs;
    match *op {
        FloatOp::Add(Operands { d, n, m }) => {
            regs.s[s(d)] = compute!(add(regs.s[s(n)], regs.s[s(m)]), regs);
        }
        FloatOp::Subtract(Operands { d, n, m }) => {
            regs.s[s(d)] = compute!(subtract(regs.s[s(n)], regs.s[s(m)]), regs);
        }
        FloatOp::Multiply(Operands { d, n, m }) => {
            regs.s[s(d)] = compute!(multiply(regs.s[s(n)], regs.s[s(m)]), regs);
        }
        FloatOp::NegatedMultiply(Operands { d, n, m }) => {
            regs.s[s(d)] = compute!(multiply(regs.s[s(n)], regs.s[s(m)]), regs) ^ SIGN;
        }
        FloatOp::Divide(Operands { d, n, m }) => {
            regs.s[s(d)] = compute!(divide(regs.s[s(n)], regs.s[s(m)]), regs);
        }
        FloatOp::Chained(Operands { d, n, m }, negate) => {
            let product = compute!(multiply(regs.s[s(n)], regs.s[s(m)]), regs);
            let addend = negated(regs.s[s(d)], negate.addend);
            regs.s[s(d)] = compute!(add(addend, negated(product, negate.product)), regs);
        }
        FloatOp::Fused(Operands { d, n, m }, negate) => {
            let addend = negated(regs.s[s(d)], negate.addend);
            let factor = negated(regs.s[s(n)], negate.product);
            regs.s[s(d)] = compute!(fused(addend, factor, regs.s[s(m)]), regs);
        }
        FloatOp::SquareRoot { d, m } => regs.s[s(d)] = compute!(square_root(regs.s[s(m)]), regs),
        FloatOp::Absolute { d, m } => regs.s[s(d)] = regs.s[s(m)] & !SIGN,
        FloatOp::Negate { d, m } => regs.s[s(d)] = regs.s[s(m)] ^ SIGN,
        FloatOp::Move { d, m } => regs.s[s(d)] = regs.s[s(m)],
        FloatOp::Constant { d, bits } => regs.s[s(d)] = bits,
        FloatOp::Compare { d, m, signalling } => compare(regs, d, regs.s[s(m)], signalling),
        FloatOp::CompareZero { d, signalling } => compare(regs, d, 0, signalling),
        FloatOp::ToFixed {
            d,
            m,
            format,
            truncate,
        } => {
            let rounding = if truncate {
                Rounding::Zero
            } else {
                Rounding::of(regs.fpscr)
            };
            regs.s[s(d)] = compute!(to_fixed(regs.s[s(m)], format, rounding), regs);
        }
        FloatOp::FromFixed {
            d,
            m,
            format,
            nearest,
        } => {
            let rounding = if nearest {
                Rounding::Nearest
            } else {
                Rounding::of(regs.fpscr)
            };
            regs.s[s(d)] = compute!(from_fixed(regs.s[s(m)], format, rounding), regs);
        }
        FloatOp::ToHalf { d, m, top } => {
            let shift = 16 * u32::from(top);
            let half = soft::to_half(regs.s[s(m)], &mut regs.fpscr);
            regs.s[s(d)] = regs.s[s(d)] & !(0xFFFF << shift) | half << shift;
        }
        FloatOp::FromHalf { d, m, top } => {
            let half = regs.s[s(m)] >> (16 * u32::from(top));
            regs.s[s(d)] = soft::from_half(half, &mut regs.fpscr);
        }
        FloatOp::ToCore { t, n } => regs.r[r(t)] = regs.s[s(n)],
        FloatOp::FromCore { t, n } => regs.s[s(n)] = regs.r[r(t)],
        FloatOp::ToCorePair { t, t2, m } => {
            regs.r[r(t)] = regs.s[s(m)];
            regs.r[r(t2)] = regs.s[s(m + 1)];
        }
        FloatOp::FromCorePair { t, t2, m } => {
            regs.s[s(m)] = regs.r[r(t)];
            regs.s[s(m + 1)] = regs.r[r(t2)];
        }
        FloatOp::ReadStatus { t } => regs.r[r(t)] = regs.fpscr,
        FloatOp::ReadFlags => regs.set_nzcv(regs.fpscr),
        FloatOp::WriteStatus { t } => regs.fpscr = regs.r[r(t)] & fpscr::WRITABLE,
        FloatOp::Load { list, base, offset } => {
            let address = displaced(regs, base, offset);
            load_one(cpu, list, address, memory)?;
        }
        FloatOp::LoadLiteral { list, address } => load_one(cpu, list, address, memory)?,
        FloatOp::Store { list, base, offset } => {
            let address = displaced(regs, base, offset);
            // A length that the compiler can see spares the usual case a loop.
            if list.count == 1 {
                store(cpu, List { count: 1, ..list }, address, memory)?;
            } else {
                store(cpu, List { count: 2, ..list }, address, memory)?;
            }
        }
        FloatOp::LoadMultiple { list, base, step } => {
            let (address, after) = (
                displaced(regs, base, step.min(0)),
                displaced(regs, base, step),
            );
            load(
                cpu,
                list,
                address,
                &mut [0; 32][..list.count.into()],
                memory,
            )?;
            cpu.regs.r[r(base)] = after;
        }
        FloatOp::StoreMultiple { list, base, step } => {
            let (address, after) = (
                displaced(regs, base, step.min(0)),
                displaced(regs, base, step),
            );
            store(cpu, list, address, memory)?;
            cpu.regs.r[r(base)] = after;
        }
    }
    Ok(())
}

/// The index of an S register. The mask changes nothing, and saves a bounds check.
#[inline(always)]
fn s(number: u8) -> usize {
    usize::from(number & 31)
}

/// The index of a core register, masked for the same reason.
#[inline(always)]
fn r(number: u8) -> usize {
    usize::from(number & 15)
}

/// FPNeg, which flips the sign even of a NaN.
#[inline(always)]
fn negated(bits: u32, negate: bool) -> u32 {
    bits ^ u32::from(negate) << 31
}

#[inline(always)]
fn compare(regs: &mut Registers, d: u8, other: u32, signalling: bool) {
    let value = regs.s[s(d)];
    let order = host::compare(value, other)
        .or_else(|| soft::compare(value, other, signalling, &mut regs.fpscr));
    regs.fpscr = regs.fpscr & !fpscr::CONDITION | fpscr::condition(order);
}

#[inline(always)]
fn displaced(regs: &Registers, base: u8, offset: i16) -> u32 {
    regs.r[r(base)].wrapping_add_signed(offset.into())
}

/// Loads one S or D register.
#[inline(always)]
fn load_one<M: Memory>(
    cpu: &mut Cpu,
    list: List,
    address: u32,
    memory: &mut M,
) -> Result<(), Trap> {
    if list.count == 1 {
        load(cpu, list, address, &mut [0], memory)
    } else {
        load(cpu, list, address, &mut [0; 2], memory)
    }
}

/// Loads through `buffer`, which is as long as the list, so that a refused access changes nothing.
#[inline(always)]
fn load<M: Memory>(
    cpu: &mut Cpu,
    list: List,
    address: u32,
    buffer: &mut [u32],
    memory: &mut M,
) -> Result<(), Trap> {
    let access = cpu.access_words(address, buffer.len() as u32, false)?;
    memory.load_words(access, buffer)?;
    cpu.regs.s[s(list.first)..][..buffer.len()].copy_from_slice(buffer);
    Ok(())
}

#[inline(always)]
fn store<M: Memory>(cpu: &Cpu, list: List, address: u32, memory: &mut M) -> Result<(), Trap> {
    let access = cpu.access_words(address, list.count.into(), true)?;
    Ok(memory.store_words(access, &cpu.regs.s[list.range()])?)
}
