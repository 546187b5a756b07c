//! Every kind of instruction gives the same result as compiled code, on awkward operands.
//!
//! A case is a loop over rows of a table. It loads all registers from a row, runs a few random
//! instructions as one block, and stores all registers back.

use std::collections::BTreeMap;

use fastrand::Rng;
use vpil_isa::fpscr::INEXACT;
use vpil_isa::{Architecture, Class, Features, Instruction, ItState, Op, Usage, decode, is_wide};
use vpil_platform::{Cycle, Engine, Stop};

use crate::assembler::{Code, LO, SP};
use crate::case::{Act, Case};
use crate::chosen_seeds;
use crate::platform::{DATA, FLASH, LOW_RAM, Platform, SRAM, pick};

const ROWS: u32 = 20;
/// FPSCR, APSR, R0 to R12, LR and the S registers.
const ROW_WORDS: u32 = 2 + 14 + 32;
const TABLE: u32 = SRAM + DATA + 0x800;
const CORE_REGISTERS: u32 = 0x5FFF;

/// Encodings that can stand anywhere in a block, by the name of their operation.
fn encodings(features: Features) -> Vec<Vec<[u16; 2]>> {
    let mut kinds = BTreeMap::<String, Vec<_>>::new();
    let mut random = Rng::with_seed(0);
    for _ in 0..600_000 {
        // Many encodings need fields that are all ones or all zeros.
        let mut bits = [random.u16(..), random.u16(..)];
        bits[0] |= pick(&mut random, &[0, 0xE800, 0xEE00, 0xEEB0, 0xFA00, 0xF000]);
        bits[1] |= pick(&mut random, &[0, 0, 0xF000, 0x0A00, 0x0A40]);
        bits[1] &= pick(&mut random, &[!0, !0, !0x0500, !0x056F, !0x00C0]);
        let instruction = decode(bits[0], bits[1], 0x100, ItState(0), features);
        let usage = instruction.usage();
        let apart = matches!(
            usage.class,
            Class::System | Class::WriteSpecial | Class::IfThen
        );
        if !apart && usage.branch.is_none() && (usage.writes | usage.writeback) >> SP & 1 == 0 {
            let text = match instruction.op {
                Op::Float(op) => format!("Float{op:?}"),
                op => format!("{op:?}"),
            };
            let name = text.split(|it: char| !it.is_alphabetic()).next().unwrap();
            kinds.entry(name.to_owned()).or_default().push(bits);
        }
    }
    assert!(kinds.len() > 90, "only {:?}", kinds.keys());
    // These stand for many operations each.
    let general = [
        "DataImmediate",
        "DataRegister",
        "ShiftByRegister",
        "LongMultiply",
    ];
    let again = general
        .repeat(5)
        .into_iter()
        .map(|name| kinds[name].clone());
    again.chain(kinds.values().cloned()).collect()
}

fn integer(random: &mut Rng) -> u32 {
    let edge = pick(
        random,
        &[0, 32, 0x100, 1 << 15, 1 << 16, 1 << 31, 0x8000_8000],
    );
    match random.u32(..4) {
        0 => random.u32(..) >> random.u32(..32),
        1 => random.u32(..),
        _ => u32::wrapping_add_signed(edge, random.i32(-1..=1)),
    }
}

fn float(random: &mut Rng) -> u32 {
    let exponent = match random.u32(..4) {
        0 => pick(random, &[0, 0, 1, 1, 2, 63, 64, 158, 159, 191, 254, 255]),
        _ => pick(random, &[126, 127, 127, 128, 135, 142]),
    };
    let any = random.u32(..1 << 23);
    random.u32(..2) << 31 | exponent << 23 | pick(random, &[0, 0, 1, 0x7F_FFFF, any, any])
}

/// Writes a few instructions, and returns the one that accesses memory, if any does.
fn body(
    code: &mut Code,
    random: &mut Rng,
    kinds: &[Vec<[u16; 2]>],
    features: Features,
) -> Option<Instruction> {
    let (mut access, mut written) = (None, 0);
    for _ in 0..random.u32(1..=4) {
        let kind = &kinds[random.usize(..kinds.len())];
        let [first, second] = pick(random, kind);
        let condition = (random.u32(..3) == 0).then(|| random.u8(..14));
        let it = ItState(condition.map_or(0, |condition| condition << 4 | 8));
        let instruction = decode(first, second, code.here(), it, features);
        let Usage {
            address_reads,
            writes,
            writeback,
            ..
        } = instruction.usage();
        let text = format!("{:?}", instruction.op);
        let accesses = text.contains("Load") || text.contains("Store");
        let stray = text.contains("Literal") && instruction.size == 4;
        if instruction.op == Op::Undefined
            || accesses && (access.is_some() || address_reads & written != 0 || stray)
        {
            continue;
        }
        if let Some(condition) = condition {
            code.it(condition.into());
        }
        code.narrow(first.into());
        if is_wide(first) {
            code.narrow(second.into());
        }
        access = access.or(accesses.then_some(instruction));
        written |= writes | writeback;
    }
    access
}

fn row(random: &mut Rng, access: Option<Instruction>, mode: u32, regions: &[u32]) -> Vec<u32> {
    let mut r: [u32; 16] = std::array::from_fn(|_| integer(random));
    if let Some(access) = access {
        let usage = access.usage();
        let single = matches!(usage.class, Class::Load(_) | Class::Store(_));
        let skew = random.u32(..4) * u32::from(single && random.u32(..3) == 0);
        let text = format!("{:?}", access.op);
        for number in (0..15).filter(|number| usage.address_reads >> number & 1 != 0) {
            r[number] = match text.contains(&format!("rm: Reg({number})")) {
                true => 4 * random.u32(..8),
                false => pick(random, regions) + DATA + 0x400 + 4 * random.u32(..8) + skew,
            };
        }
    }
    let other_mode = random.u32(..16) << 22 | random.u32(..2) * INEXACT;
    let fpscr = random.u32(..16) << 28 | pick(random, &[mode, mode, mode, mode, other_mode]);
    let apsr = random.u32(..) & !pick(random, &[1 << 31, 1 << 30, 1 << 31, 1 << 30, 0]);
    let core = r[..13].iter().chain(&r[14..15]).copied();
    let floats: Vec<_> = (0..32).map(|_| float(random)).collect();
    [fpscr, apsr]
        .into_iter()
        .chain(core)
        .chain(floats)
        .collect()
}

fn case(random: &mut Rng, kinds: &[Vec<[u16; 2]>], features: Features) -> Case {
    let mut code = Code::new(FLASH, true);
    code.word(TABLE);
    code.word(FLASH + 0x41);
    // Every fault ends the case at a BKPT.
    (2..15).for_each(|_| code.word(FLASH + 0x3D));
    code.narrow(0xBEAB);
    code.align(0x40);
    code.constant(0, 0xE000_ED88);
    code.constant(1, 0xF << 20);
    code.str(1, 0, 0);

    // Compiled code leaves a new part of the stack to the pipeline, so SP first visits all rows.
    for distance in [1, -1].map(|sign| sign * 4 * (ROWS * ROW_WORDS) as i32) {
        code.constant(0, distance as u32);
        code.narrow(0x4485); // ADD SP, R0
    }

    let top = code.here();
    code.pop(0b11);
    code.set_fpscr(0);
    code.wide(0xF381, 0x8C00); // MSR APSR_nzcvqg, R1
    code.wide(0xE8BD, CORE_REGISTERS); // POP
    code.wide(0xECBD, 0x0A20); // VPOP {S0-S31}
    code.end_block();
    let access = body(&mut code, random, kinds, features);
    code.end_block();
    code.wide(0xED2D, 0x0A20); // VPUSH {S0-S31}
    code.wide(0xE92D, CORE_REGISTERS); // PUSH
    code.wide(0xEEF1, 0x0A10); // VMRS R0, FPSCR
    code.mrs(1, 0);
    code.push(0b11);
    code.narrow(0xB000 | ROW_WORDS); // ADD SP
    code.constant(0, TABLE + 4 * ROWS * ROW_WORDS);
    code.narrow(0x4585); // CMP SP, R0
    code.branch(LO, top, true);
    code.narrow(0xBEAB);

    let mut table = Code::new(TABLE, true);
    let mode = INEXACT | pick(random, &[0, 0, 1 << 24, 1 << 25]);
    let regions = &[SRAM, LOW_RAM, FLASH][..random.usize(1..=3)];
    for _ in 0..ROWS {
        for word in row(random, access, mode, regions) {
            table.word(word);
        }
    }
    Case {
        platform: Platform::fixed(1, "path = 'direct'"),
        sections: vec![code, table],
        script: vec![(Cycle::MAX, Act::Nothing)],
    }
}

#[test]
fn compiled_code_computes_what_the_interpreter_does() {
    let features = Features {
        architecture: Architecture::V7EM,
        fpu: true,
    };
    let kinds = encodings(features);
    let (seeds, mut in_bodies) = (chosen_seeds().unwrap_or(0..1200), 0);
    for seed in seeds.clone() {
        let case = case(&mut Rng::with_seed(seed), &kinds, features);
        let run = |engine| {
            let mut machine = case.machine(engine);
            machine.translate_after(Some(2));
            let stop = machine.run_until(100_000);
            let view = case.view(&machine, Stop::Reached);
            (stop, view, machine.savings().jit_instructions)
        };
        let (expected, compiled) = (run(Engine::Lockstep), run(Engine::Blocks));
        assert!(
            (&expected.0, &expected.1) == (&compiled.0, &compiled.1),
            "seed {seed}: {}",
            expected.1.difference(&compiled.1)
        );
        // Each row has three instructions before the body's block that can be compiled.
        in_bodies += compiled.2.saturating_sub(3 * u64::from(ROWS));
    }
    let cases = seeds.end - seeds.start;
    println!("{in_bodies} compiled instructions in the bodies of {cases} cases");
    assert!(
        in_bodies > 15 * cases,
        "the bodies seldom run as compiled code"
    );
}
