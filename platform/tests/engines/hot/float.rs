//! Each floating-point operation on every pair of awkward numbers, in every mode.

use vpil_isa::fpscr::{DEFAULT_NAN, FLUSH_TO_ZERO, INEXACT};

use super::{Firmware, Setting, compare_hot, registers};
use crate::assembler::Code;
use crate::platform::LOW_RAM;

const SIGN: u32 = 1 << 31;

/// Code that has once seen FZ is translated anew, so the usual mode comes before that and after.
const MODES: [u32; 8] = [
    INEXACT,
    0,
    INEXACT | 1 << 22,
    INEXACT | 2 << 22,
    INEXACT | 3 << 22,
    INEXACT | FLUSH_TO_ZERO,
    INEXACT | DEFAULT_NAN,
    INEXACT,
];

const NUMBERS: [u32; 22] = [
    0,
    SIGN,
    // Subnormal numbers, and their normal neighbours.
    1,
    SIGN | 0x007F_FFFF,
    0x0080_0000,
    SIGN | 0x0080_0001,
    0x00FF_FFFF,
    // Around one. Times the smallest normal number, the first rounds up to that.
    0x3F7F_FFFF,
    0x3F80_0000,
    SIGN | 0x3F80_0000,
    0x3F00_0000,
    SIGN | 0x3EAA_AAAB,
    // The limits of integers: 256, -2^31, 2^31, 2^32 and the number below it.
    0x4380_0000,
    SIGN | 0x4F00_0000,
    0x4F00_0000,
    0x4F80_0000,
    0x4F7F_FFFF,
    // The largest number, infinity, a quiet and a signalling NaN.
    0x7F7F_FFFF,
    0x7F80_0000,
    SIGN | 0x7F80_0000,
    SIGN | 0x7FC0_0001,
    0x7F80_0002,
];

/// Rows of FPSCR and S0 to S2.
fn table() -> Code {
    let mut table = Code::new(LOW_RAM, true);
    for (shift, mode) in MODES.into_iter().enumerate() {
        for (i, a) in NUMBERS.into_iter().enumerate() {
            for (j, b) in NUMBERS.into_iter().enumerate() {
                let c = NUMBERS[(i + j + shift) % NUMBERS.len()];
                [mode, a, b, c].into_iter().for_each(|it| table.word(it));
            }
        }
    }
    table
}

/// The operations have S2 as Sd, S0 as Sn and S1 as Sm.
fn compare_all(operations: &[(u32, u32)]) {
    for &(first, second) in operations {
        let (mut firmware, table) = (Firmware::new(), table());
        let code = &mut firmware.main;
        code.constant(4, table.base);
        code.repeat(table.bytes.len() as u32 / 16, |code| {
            code.narrow(0xCC01); // LDM R4!, {R0}
            code.set_fpscr(0);
            // VMSR stays in the interpreter, so a block of its own holds the rest.
            code.end_block();
            code.wide(0xECB4, 0x0A03); // VLDM R4!, {S0-S2}
            code.wide(first, 0x1A00 | second);
            code.wide(0xEE11, 0x0A10); // VMOV R0, S2
            code.wide(0xEEF1, 0x1A10); // VMRS R1, FPSCR
            code.fold(2, 0);
            code.fold(2, 1);
        });
        firmware.others.push(table);
        println!("{first:x} {second:x}");
        let views = compare_hot(&firmware.into_case(Setting::Alone.platform(), 150_000), 8);
        assert_eq!(registers(&views)[5], 0, "rows are left");
    }
}

#[test]
fn arithmetic() {
    // VMLA, VNMLS, VMUL, VADD, VFNMS and VFMA, each with its negated twin.
    let twins = [0xEE00, 0xEE10, 0xEE20, 0xEE30, 0xEE90, 0xEEA0];
    compare_all(twins.map(|it| [(it, 0x20), (it, 0x60)]).as_flattened());
    // VDIV and VSQRT.
    compare_all(&[(0xEE80, 0x20), (0xEEB1, 0xE0)]);
}

#[test]
fn comparisons() {
    compare_all(&[(0xEEB4, 0x60), (0xEEB4, 0xE0), (0xEEB5, 0x40)]);
}

#[test]
fn conversions() {
    // From and to integers, unsigned and signed.
    compare_all(&[
        (0xEEB8, 0x60),
        (0xEEB8, 0xE0),
        (0xEEBC, 0xE0),
        (0xEEBD, 0xE0),
    ]);
    // From and to signed 16.16 bits, and to unsigned 8.8 bits.
    compare_all(&[(0xEEBA, 0xC8), (0xEEBE, 0xC8), (0xEEBF, 0x44)]);
}
