//! Multiplication and division.

use crate::operands::{LongProduct, Product, Reg, WithRegister};
use crate::{Cpu, Fault, Registers};

#[inline(always)]
fn signed_word(word: u32) -> i64 {
    (word as i32).into()
}

#[inline(always)]
pub(super) fn plain(regs: &mut Registers, with: WithRegister) {
    let result = regs.get(with.rn).wrapping_mul(regs.get(with.rm));
    if with.flags {
        regs.set_nz(result);
    }
    regs.set(with.rd, result);
}

#[inline(always)]
pub(super) fn accumulate(subtract: bool, n: u32, m: u32, addend: u32) -> u32 {
    let product = n.wrapping_mul(m);
    if subtract {
        addend.wrapping_sub(product)
    } else {
        addend.wrapping_add(product)
    }
}

#[inline]
pub(super) fn long(
    regs: &mut Registers,
    product: LongProduct,
    low: Reg,
    high: Reg,
    rn: Reg,
    rm: Reg,
) {
    let (n, m) = (regs.get(rn), regs.get(rm));
    let [old_low, old_high] = [low, high].map(|reg| u64::from(regs.get(reg)));
    let old = old_high << 32 | old_low;
    let unsigned = u64::from(n) * u64::from(m);
    let result = match product {
        LongProduct::Words { signed, accumulate } => {
            let product = if signed {
                (signed_word(n) * signed_word(m)) as u64
            } else {
                unsigned
            };
            product.wrapping_add(if accumulate { old } else { 0 })
        }
        LongProduct::AddBoth => unsigned + old_low + old_high,
        LongProduct::Dsp(product) => old.wrapping_add_signed(dsp_product(product, n, m)),
    };
    regs.set(low, result as u32);
    regs.set(high, (result >> 32) as u32);
}

fn dsp_product(product: Product, n: u32, m: u32) -> i64 {
    let half = |word: u32, top: bool| i64::from(if top { word >> 16 } else { word } as i16);
    match product {
        Product::Halves { n_top, m_top } => half(n, n_top) * half(m, m_top),
        Product::WordByHalf { m_top } => (signed_word(n) * half(m, m_top)) >> 16,
        Product::Dual { subtract, swap } => {
            let (bottom, top) = (
                half(n, false) * half(m, swap),
                half(n, true) * half(m, !swap),
            );
            if subtract { bottom - top } else { bottom + top }
        }
    }
}

pub(super) fn dsp(
    regs: &mut Registers,
    product: Product,
    rd: Reg,
    rn: Reg,
    rm: Reg,
    ra: Option<Reg>,
) {
    let exact =
        dsp_product(product, regs.get(rn), regs.get(rm)) + signed_word(regs.get_or_zero(ra));
    regs.saturated |= i32::try_from(exact).is_err();
    regs.set(rd, exact as u32);
}

pub(super) fn high(subtract: bool, round: bool, n: u32, m: u32, addend: u32) -> u32 {
    let product = signed_word(n) * signed_word(m);
    let start = u64::from(addend) << 32 | u64::from(round) << 31;
    (start.wrapping_add_signed(if subtract { -product } else { product }) >> 32) as u32
}

#[inline]
pub(super) fn divide(cpu: &mut Cpu, signed: bool, rd: Reg, rn: Reg, rm: Reg) -> Result<(), Fault> {
    let (dividend, divisor) = (cpu.regs.get(rn), cpu.regs.get(rm));
    let quotient = match divisor {
        0 if cpu.traps_divide_by_zero() => return Err(Fault::DivideByZero),
        0 => 0,
        _ if signed => (dividend as i32).wrapping_div(divisor as i32) as u32,
        _ => dividend / divisor,
    };
    cpu.regs.set(rd, quotient);
    Ok(())
}
