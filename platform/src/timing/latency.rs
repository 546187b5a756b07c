//! Cycles that an instruction spends in Execute when it makes no memory access.

use vpil_isa::{Branch, Class, FloatClass, Registers, Usage};

use super::Rules;
use crate::description::CoreModel;

/// The latency, given the registers before the instruction runs.
#[inline]
pub fn cycles(rules: &Rules, usage: &Usage, registers: &Registers) -> u8 {
    let operand = |index: u8| registers.r[usize::from(index & 15)];
    if rules.two_stage() {
        return armv6m_cycles(rules, usage);
    }
    let iterative = rules.iterative_multiplier();
    match usage.class {
        // Cortex-M3 and Cortex-M4 TRMs, instruction set summary.
        Class::MultiplyAccumulate if iterative => 2,
        Class::LongMultiply {
            signed,
            accumulate,
            rn,
            rm,
        } if iterative => long_multiply(operand(rn), operand(rm), signed, accumulate),
        Class::Divide { signed, rn, rm } => divide(operand(rn), operand(rm), signed),
        // Cortex-M4 TRM, FPU instruction set.
        Class::Float(FloatClass::MultiplyAccumulate) => 3,
        Class::Float(FloatClass::TransferPair) => 2,
        _ => 1,
    }
}

/// Cortex-M0 and Cortex-M0+ TRMs, instruction set summary. The first halfword of a 32-bit
/// instruction has had a cycle already, and ISB's refill is yet to come.
fn armv6m_cycles(rules: &Rules, usage: &Usage) -> u8 {
    match usage.class {
        Class::Multiply if rules.small_multiplier => 32,
        Class::ReadSpecial | Class::DataBarrier => system_cycles(rules),
        Class::WriteSpecial if usage.reads != 0 => system_cycles(rules),
        _ => 1,
    }
}

fn system_cycles(rules: &Rules) -> u8 {
    if rules.model == CoreModel::M0 { 3 } else { 2 }
}

/// Whether [`cycles`] looks at the registers.
pub fn depends_on_operands(rules: &Rules, usage: &Usage) -> bool {
    match usage.class {
        Class::LongMultiply { .. } => rules.iterative_multiplier(),
        class => matches!(class, Class::Divide { .. }),
    }
}

/// Whether the result is written only in the last cycle, so that an exception can abandon it.
pub fn restartable(usage: &Usage) -> bool {
    usage.branch.is_none()
        && matches!(
            usage.class,
            Class::Divide { .. }
                | Class::LongMultiply { .. }
                | Class::MultiplyAccumulate
                | Class::Multiply
        )
}

/// Whether the target comes from the ALU, too late in the cycle to be fetched in it.
pub fn late_target(usage: &Usage) -> bool {
    usage.branch == Some(Branch::Add)
}

/// The divider makes four quotient bits a cycle. Arm gives only the range, 2 to 12; the rule is
/// the one that the MIMUW group measured for CMEmu.
fn divide(dividend: u32, divisor: u32, signed: bool) -> u8 {
    if dividend == 0 || divisor == 0 {
        return 2;
    }
    let top_bit = |value: u32| {
        let magnitude = if signed {
            (value as i32).unsigned_abs()
        } else {
            value
        };
        magnitude.ilog2() as i32
    };
    let mut quotient_bits = top_bit(dividend) - top_bit(divisor);
    if signed && (divisor as i32) < 0 {
        let power_of_two = (divisor as i32).unsigned_abs().is_power_of_two();
        quotient_bits += i32::from(power_of_two) - i32::from(dividend == 1 << 31);
    }
    u8::try_from(quotient_bits).map_or(3, |bits| 5 + bits / 4)
}

/// The Cortex-M3 multiplies halfwords and leaves out the products that are zero. Arm gives only
/// the ranges; the cases are those that the MIMUW group measured for CMEmu.
fn long_multiply(n: u32, m: u32, signed: bool, accumulate: bool) -> u8 {
    #[derive(Clone, Copy, PartialEq)]
    enum Halves {
        Low,
        High,
        Both,
    }
    use Halves::{Both, High, Low};
    if n == 0 || m == 0 {
        return 3;
    }
    let halves = |value: u32| match (value >> 16, value & 0xFFFF) {
        (0, _) => Low,
        (_, 0) => High,
        _ => Both,
    };
    let (n_negative, m_negative) = (signed && (n as i32) < 0, signed && (m as i32) < 0);
    let (plain, accumulating, sign_fix) = match (halves(n), halves(m)) {
        (Low, Low) => (3, 3, false),
        (High, High) => (3, 5, n_negative || m_negative),
        (Both, High) => (4, 6, n_negative || m_negative),
        (High, Both) => (4, 6, false),
        (Both, Both) => (5, 7, false),
        (Low, _) | (_, Low) => (4, 5, m_negative),
    };
    u8::from(sign_fix) + if accumulate { accumulating } else { plain }
}
