//! Floating-point arithmetic against Unicorn, on operands chosen together to reach the hard cases.

use crate::agreement::{cases, rng};
use crate::case::{CODE, Case, Ending, M4F};
use crate::encodings::Word;
use crate::float_operands as operands;
use crate::oracle::Oracle;
use crate::subject::Subject;
use fastrand::Rng;
use vpil_isa::{ItState, Registers};

const IOC: u32 = 1 << 0;
const DZC: u32 = 1 << 1;
const OFC: u32 = 1 << 2;
const UFC: u32 = 1 << 3;
const IXC: u32 = 1 << 4;
const IDC: u32 = 1 << 7;
const FLAGS: u32 = IOC | DZC | OFC | UFC | IXC | IDC;
const RMODE: u32 = 3 << 22;
const AHP: u32 = 1 << 26;

/// A family of instructions on S0 to S2.
struct Family {
    name: &'static str,
    bits: u32,
    /// The bits that tell its members apart.
    free: u32,
    operands: fn(&mut Rng) -> [u32; 3],
    /// Every flag that it can raise.
    raises: u32,
}

const fn family(
    name: &'static str,
    bits: u32,
    free: u32,
    operands: fn(&mut Rng) -> [u32; 3],
    raises: u32,
) -> Family {
    Family {
        name,
        bits,
        free,
        operands,
        raises,
    }
}

fn integers(rng: &mut Rng) -> [u32; 3] {
    [operands::pattern(rng); 3]
}

fn singles(rng: &mut Rng) -> [u32; 3] {
    [operands::single(rng); 3]
}

const FROM_FIXED: u32 = 0xEEBA_0A40;
const FROM_HALF: u32 = 0xEEB2_0A60;

const FAMILIES: [Family; 17] = [
    family(
        "vadd, vsub",
        0xEE30_0A81,
        0x40,
        operands::triple,
        FLAGS & !DZC,
    ),
    family(
        "vmul, vnmul",
        0xEE20_0A81,
        0x40,
        operands::triple,
        FLAGS & !DZC,
    ),
    family(
        "vmla and kin",
        0xEE00_0A81,
        0x10_0040,
        operands::triple,
        FLAGS & !DZC,
    ),
    family(
        "vfma, vfms",
        0xEEA0_0A81,
        0x40,
        operands::triple,
        FLAGS & !DZC,
    ),
    family(
        "vfnma, vfnms",
        0xEE90_0A81,
        0x40,
        operands::triple,
        FLAGS & !DZC,
    ),
    family("vdiv", 0xEE80_0A81, 0, operands::triple, FLAGS),
    family("vsqrt", 0xEEB1_0AE0, 0, singles, IOC | IXC | IDC),
    family("vcmp", 0xEEF4_0A41, 0x80, operands::triple, IOC | IDC),
    family("vcmp with zero", 0xEEB5_0A40, 0x80, singles, IOC | IDC),
    family(
        "to integer",
        0xEEBC_0A60,
        0x1_0080,
        singles,
        IOC | IXC | IDC,
    ),
    family("from integer", 0xEEB8_0A60, 0x80, integers, IXC),
    family(
        "to 32-bit fixed",
        0xEEBE_0AC0,
        0x1_002F,
        singles,
        IOC | IXC | IDC,
    ),
    family(
        "to 16-bit fixed",
        0xEEBE_0A40,
        0x1_0027,
        singles,
        IOC | IXC | IDC,
    ),
    family(
        "from 32-bit fixed",
        FROM_FIXED | 0x80,
        0x1_002F,
        integers,
        IXC,
    ),
    family("from 16-bit fixed", FROM_FIXED, 0x1_0027, integers, 0),
    family("to half", 0xEEB3_0A60, 0x80, singles, FLAGS & !DZC),
    family("from half", FROM_HALF, 0x80, integers, IOC),
];

/// Runs the instruction on both, requires the same outcome, and returns the flags that it raised.
fn check(oracle: &mut Oracle, bits: u32, operands: [u32; 3], fpscr: u32) -> u32 {
    let mut regs = Registers {
        thumb: true,
        fpscr,
        ..Registers::default()
    };
    regs.r[Registers::PC] = CODE.start;
    regs.s[..3].copy_from_slice(&operands);
    let mut case = Case::new(
        Word {
            bits,
            it: ItState(0),
            features: M4F,
        },
        regs,
    );
    let ours = Subject::new(&case).step(&case);

    // From fixed point the manual rounds to nearest in any mode. Unicorn has to be told.
    let ignored = if bits & !0x1_00AF == FROM_FIXED {
        fpscr & RMODE
    } else {
        0
    };
    case.regs.fpscr ^= ignored;
    let mut theirs = oracle.step(&case, None);
    theirs.regs.fpscr ^= ignored;

    assert!(
        ours == theirs && ours.ending == Ending::Completed,
        "{bits:08x} on {operands:08x?} with FPSCR {fpscr:08x}:\n{ours:x?}\nbut Unicorn\n{theirs:x?}"
    );
    ours.regs.fpscr & !fpscr & FLAGS
}

#[test]
fn hard_operands_agree_with_unicorn_in_every_mode() {
    let (mut rng, mut oracle) = (rng(), Oracle::new(M4F));
    let each = (cases() / 3).max(30_000) / FAMILIES.len() as u64;
    for family in FAMILIES {
        let mut raised = 0;
        for _ in 0..each {
            let bits = family.bits | rng.u32(..) & family.free;
            let operands = (family.operands)(&mut rng);
            raised |= check(&mut oracle, bits, operands, operands::fpscr(&mut rng));
        }
        assert_eq!(
            raised, family.raises,
            "the flags reached by {}",
            family.name
        );
    }
    println!("{} hard floating-point cases", each * FAMILIES.len() as u64);
}

#[test]
fn every_half_at_either_end_of_the_range_widens_as_on_unicorn() {
    let (mut rng, mut oracle) = (rng(), Oracle::new(M4F));
    for fraction in 0..0x400 {
        for (exponent, format) in [(0, 0), (0x7C00, 0), (0x7C00, AHP)] {
            let half = rng.u32(..) & !0x7FFF | exponent | fraction;
            let fpscr = operands::fpscr(&mut rng) & !AHP | format;
            check(&mut oracle, FROM_HALF, [0, half, 0], fpscr);
        }
    }
}
