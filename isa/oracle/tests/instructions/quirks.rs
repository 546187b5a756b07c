//! Where Unicorn 2.1 departs from the manual. `manual.rs` tests each of these rules in its place.

use crate::case::{CODE, Case, Ending, M0, Outcome};
use crate::encodings::Standing;
use vpil_isa::{FloatOp, ItState, Op, Product, Reg, Registers};

/// Masks and values of the A-profile instructions that Unicorn's M-profile cores run.
const A_PROFILE: [(u32, u32); 5] = [
    (0xFFFF_FFF7, 0x0000_B650), // SETEND
    (0xF800_D001, 0xF000_C000), // BLX to an immediate
    (0xFFE0_00F0, 0xE8C0_0070), // LDREXD, STREXD
    (0xFFF0_FF00, 0xF3D0_8F00), // SUBS PC, LR
    (0xFF10_0000, 0xF900_0000), // Advanced SIMD loads and stores
];

/// Why a case is not put to Unicorn at all.
pub fn beyond_unicorn(ours: &Outcome) -> Option<&'static str> {
    if ours.ending == Ending::Unaligned {
        Some("Unicorn does not check alignment")
    } else if ours.stored.0.range(CODE).next().is_some() {
        Some("a store to the test's own code page")
    } else {
        None
    }
}

/// Mends the bits that Unicorn is known to get wrong, so that all the others can be compared.
pub fn mend(case: &Case, accessed_memory: bool, theirs: &mut Outcome) {
    let regs = &mut theirs.regs;
    // It keeps the low bits of a stack pointer.
    regs.r[Registers::SP] &= !3;
    for stack_pointer in theirs
        .special
        .iter_mut()
        .flat_map(|special| &mut special[..2])
    {
        *stack_pointer &= !3;
    }
    // Its Cortex-M0 has a Q flag.
    regs.saturated &= case.word.features != M0;
    // A memory access in the last place of an IT block can leave the block open.
    if accessed_memory && regs.it == case.word.it && regs.it.0 & 0b111 == 0 {
        regs.it = ItState(0);
    }
}

/// Why a difference that remains is Unicorn's doing.
pub fn excuse(
    case: &Case,
    standing: Standing,
    ours: &Outcome,
    theirs: &Outcome,
) -> Option<&'static str> {
    let refused = theirs.ending == Ending::Undefined;
    let differs_only_in = |copy: fn(&mut Registers, &Registers)| {
        let mut theirs = theirs.clone();
        copy(&mut theirs.regs, &ours.regs);
        theirs == *ours
    };
    let instruction = case.instruction();
    let usage = instruction.usage();
    let is_least = |reg: Reg| case.regs.r[reg.index()] == 0x8000_8000;
    Some(match instruction.op {
        Op::Undefined if matches!(standing, Standing::Later) => {
            "Unicorn runs a later architecture's instruction"
        }
        Op::Undefined
            if A_PROFILE
                .iter()
                .any(|&(mask, value)| case.word.bits & mask == value) =>
        {
            "Unicorn runs an A-profile instruction"
        }
        Op::LoadMultiple(multiple) | Op::StoreMultiple(multiple)
            if refused && instruction.size == 4 && multiple.count == 1 =>
        {
            "Unicorn refuses a wide LDM or STM of one register"
        }
        Op::LoadExclusive { .. } | Op::StoreExclusive { .. }
            if refused && (usage.reads | usage.writes) & Reg::SP.bit() != 0 =>
        {
            "Unicorn refuses SP in an exclusive access"
        }
        Op::InstructionBarrier if differs_only_in(|theirs, ours| theirs.it = ours.it) => {
            "Unicorn's ISB ends an IT block"
        }
        Op::DspMultiply {
            product: Product::Dual {
                subtract: false, ..
            },
            rn,
            rm,
            ..
        } if is_least(rn)
            && is_least(rm)
            && differs_only_in(|theirs, ours| theirs.saturated = ours.saturated) =>
        {
            "Unicorn's SMLAD sets Q when only a partial sum overflows"
        }
        Op::Float(FloatOp::FromFixed { nearest: true, .. })
            if case.regs.fpscr >> 22 & 3 != 0
                && differs_only_in(|theirs, ours| theirs.s = ours.s) =>
        {
            "Unicorn's VCVT from fixed point obeys the rounding mode"
        }
        _ => return None,
    })
}
