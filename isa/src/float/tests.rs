//! The host path against the soft one, and the facts of decoding that no oracle sees.

#[path = "operands.rs"]
mod operands;

use super::fpscr::{self, Rounding};
use super::number::Fixed;
use super::op::List;
use super::{FloatOp, decode, host, soft};
use crate::{Class, FloatClass};

/// Checks that `host` gives the result and flags of `soft`, or declines without a trace.
/// Returns how many of its eight functions answered.
fn compare_paths([addend, a, b]: [u32; 3], format: Fixed, before: u32) -> u32 {
    let rounding = Rounding::of(before);
    macro_rules! agree {
        ($($function:ident($($argument:expr),*)),*) => {[$({
            let (mut fast, mut slow) = (before, before);
            let answer = host::$function($($argument,)* &mut fast);
            let result = soft::$function($($argument,)* &mut slow);
            let expected = if answer.is_some() { (Some(result), slow) } else { (None, before) };
            let name = stringify!($function);
            assert_eq!((answer, fast), expected, "{name}{:x?}, FPSCR {before:x}", [$(&$argument as &dyn std::fmt::Debug),*]);
            u32::from(answer.is_some())
        }),*]};
    }
    if let Some(order) = host::compare(a, b) {
        let mut after = before;
        assert_eq!(
            (soft::compare(a, b, true, &mut after), after),
            (Some(order), before),
            "{a:x}, {b:x}"
        );
    }
    let answered = agree!(
        add(a, b),
        subtract(a, b),
        multiply(a, b),
        divide(a, b),
        square_root(a),
        fused(addend, a, b),
        to_fixed(a, format, Rounding::Zero),
        from_fixed(a, format, rounding)
    );
    answered.iter().sum()
}

fn compare_paths_on_hard_operands(cases: u32) {
    let mut rng = fastrand::Rng::with_seed(1);
    for case in 0..cases {
        let width = if rng.bool() { 16 } else { 32 };
        let format = Fixed {
            signed: rng.bool(),
            width,
            fraction: rng.u8(..=width),
        };
        // The host path hardly acts in the other rounding modes.
        let modes = if case % 8 == 0 {
            u32::MAX
        } else {
            !fpscr::ROUNDING
        };
        compare_paths(
            operands::triple(&mut rng),
            format,
            operands::fpscr(&mut rng) & modes,
        );
    }
}

#[test]
fn the_host_path_agrees_with_the_soft_one() {
    compare_paths_on_hard_operands(2_000_000);
}

#[test]
fn ordinary_numbers_and_zeros_take_the_host_path() {
    let format = Fixed {
        signed: true,
        width: 32,
        fraction: 0,
    };
    for operands in [
        [0.1, 2.5, -7.3],
        [0.0, 0.0, 3.0],
        [-4.0, 2.0, 2.0],
        [1e-20, 1e9, 1e20],
    ] {
        for fpscr in [
            0,
            fpscr::INEXACT | fpscr::FLUSH_TO_ZERO | fpscr::DEFAULT_NAN,
        ] {
            assert_eq!(
                compare_paths(operands.map(f32::to_bits), format, fpscr),
                8,
                "{operands:?}"
            );
        }
    }
}

#[test]
fn a_literal_is_found_from_the_aligned_pc() {
    let literal = |count, address| {
        Some(FloatOp::LoadLiteral {
            list: List { first: 2, count },
            address,
        })
    };
    assert_eq!(decode(0xED9F, 0x1A02, 0x100), literal(1, 0x10C)); // vldr s2, [pc, #8]
    assert_eq!(decode(0xED9F, 0x1A02, 0x102), literal(1, 0x10C));
    assert_eq!(decode(0xED1F, 0x1B02, 0), literal(2, 0xFFFF_FFFC)); // vldr d1, [pc, #-8]
}

#[test]
fn what_a_larger_fpu_adds_is_undefined() {
    for (first, second, text) in [
        (0xEE31, 0x0B02, "vadd.f64 d0, d1, d2"),
        (0xEEB0, 0x0B41, "vmov.f64 d0, d1"),
        (0xEEB7, 0x0AE0, "vcvt.f64.f32 d0, s1"),
        (0xEDD0, 0x0B00, "vldr d16, [r0]"),
        (0xEC90, 0xFB04, "vldm r0, {d15-d16}"),
        (0xEC41, 0x0B30, "vmov d16, r0, r1"),
        (0xEEB6, 0x0AE0, "vrintz.f32 s0, s1"),
        (0xFE80, 0x0A81, "vmaxnm.f32 s0, s1, s2"),
        (0xEEF8, 0x0A10, "vmrs r0, fpexc"),
    ] {
        assert_eq!(decode(first, second, 0), None, "{text}");
    }
}

#[test]
fn usage_gives_the_class_and_the_registers() {
    use FloatClass as C;
    // Core reads, writes and writeback, then floating-point reads and writes.
    for (first, second, text, class, core, float) in [
        (
            0xEE30,
            0x0A81,
            "vadd.f32 s0, s1, s2",
            C::Arithmetic,
            [0; 3],
            [6, 1],
        ),
        (
            0xEEA0,
            0x0A81,
            "vfma.f32 s0, s1, s2",
            C::MultiplyAccumulate,
            [0; 3],
            [6, 1],
        ),
        (
            0xEEB1,
            0x0AE0,
            "vsqrt.f32 s0, s1",
            C::DivideOrRoot,
            [0; 3],
            [2, 1],
        ),
        (
            0xEEB4,
            0x0A60,
            "vcmp.f32 s0, s1",
            C::Compare,
            [0; 3],
            [3, 0],
        ),
        (
            0xEE20,
            0x2B10,
            "vmov.32 d0[1], r2",
            C::Transfer,
            [4, 0, 0],
            [0, 2],
        ),
        (
            0xEC51,
            0x0B11,
            "vmov r0, r1, d1",
            C::TransferPair,
            [0, 3, 0],
            [12, 0],
        ),
        (
            0xED91,
            0x1B02,
            "vldr d1, [r1, #8]",
            C::Load(2),
            [2, 0, 0],
            [0, 12],
        ),
        (
            0xEC90,
            0x0A20,
            "vldm r0, {s0-s31}",
            C::LoadMultiple(32),
            [1, 0, 0],
            [0, u32::MAX],
        ),
        (
            0xED2D,
            0x8B04,
            "vpush {d8-d9}",
            C::StoreMultiple(4),
            [1 << 13, 0, 1 << 13],
            [15 << 16, 0],
        ),
    ] {
        let usage = decode(first, second, 0).unwrap().usage();
        assert_eq!(usage.class, Class::Float(class), "{text}");
        assert_eq!([usage.reads, usage.writes, usage.writeback], core, "{text}");
        assert_eq!([usage.float_reads, usage.float_writes], float, "{text}");
    }
}
