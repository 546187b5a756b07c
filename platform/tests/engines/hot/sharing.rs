//! Cores come to share a word, mostly in decoupled execution.

use std::panic::catch_unwind;

use fastrand::Rng;

use super::{Firmware, Setting, compare_hot, registers};
use crate::assembler::{Code, EQ, NE, SEV, WFE};
use crate::case::{Case, View};
use crate::instructions::OWN;
use crate::platform::{DATA, FLASH, Platform, SRAM};
use crate::{chosen_seeds, compare};

const ARRAY: u32 = SRAM + DATA + 0xC00;
const WORDS: u32 = 0x2FF;

#[track_caller]
fn compare_decoupled(firmware: Firmware) -> Vec<View> {
    let case = firmware.into_case(Setting::Contending.platform(), 80_000);
    let (views, savings) = compare(&case, 0);
    let all = views.last().unwrap().instructions();
    let least = savings.decoupled_instructions.min(savings.jit_instructions);
    assert!(2 * least > all, "{savings:?} of {all} instructions");
    views
}

/// Core 0 walks up an array and core 1 down, several times, so they meet at varying points.
#[track_caller]
fn cross(up: fn(&mut Code), down: fn(&mut Code)) {
    let mut firmware = Firmware::new();
    let code = &mut firmware.main;
    for (core, start, step, access) in [
        (0, ARRAY, 4, up),
        (1, ARRAY + 4 * (WORDS - 1), 4u32.wrapping_neg(), down),
    ] {
        code.on_core(core, |code| {
            code.constant(6, step);
            code.movs(3, 6);
            let round = code.here();
            code.constant(4, start);
            code.repeat(WORDS, |code| {
                access(code);
                code.fold(2, 5);
                code.add(4, 6);
            });
            code.subs(3, 1);
            code.branch(NE, round, false);
        });
    }
    assert_eq!(registers(&compare_decoupled(firmware))[3], 0);
}

fn read(code: &mut Code) {
    code.ldr(0, 4, 0);
    code.fold(2, 0);
}

fn write(code: &mut Code) {
    code.str(2, 4, 0);
}

#[test]
fn one_reads_what_the_other_writes() {
    cross(read, write);
    cross(write, read);
}

#[test]
fn both_write() {
    fn update(code: &mut Code) {
        read(code);
        write(code);
    }
    cross(write, write);
    cross(update, update);
}

#[test]
fn each_writes_its_half_of_a_word() {
    cross(|code| code.strh(2, 4), |code| code.wide(0xF8A4, 0x2002));
}

#[test]
fn an_unaligned_write_reaches_into_the_next_word() {
    let mut firmware = Firmware::new();
    let code = &mut firmware.main;
    code.constant(4, ARRAY);
    code.on_core(1, |code| {
        code.repeat(6000, |code| {
            code.ldr(0, 4, 4);
            code.fold(2, 0);
        });
    });
    code.on_core(0, |code| {
        // It stores in one iteration of 512.
        code.repeat(4096, |code| {
            code.lsls(0, 5, 23);
            code.it(EQ);
            code.wide(0xF8C4, 0x2002);
            code.fold(2, 5);
            code.work();
        });
    });
    compare_decoupled(firmware);
}

/// Both read a word in every iteration, and one writes it now and then.
#[test]
fn a_word_that_both_have_read_is_written() {
    for writer in 0..2 {
        let mut firmware = Firmware::new();
        let code = &mut firmware.main;
        code.constant(4, ARRAY);
        code.on_core(writer, |code| {
            for _ in 0..8 {
                code.repeat(500, read);
                write(code);
            }
        });
        code.repeat(4000, read);
        compare_decoupled(firmware);
    }
}

/// Decoupled execution runs an instruction that is under way from its start, so it must not start
/// between a long load's first word and its last if the first has changed.
#[test]
fn a_word_changes_behind_a_long_load() {
    let mut firmware = Firmware::new();
    let code = &mut firmware.main;
    code.constant(4, ARRAY);
    code.on_core(0, |code| {
        code.repeat(1000, |code| {
            code.wide(0xEC94, 0x0A20); // VLDM R4, {S0-S31}
            code.wide(0xEE10, 0x0A10); // VMOV R0, S0
            code.fold(2, 0);
        });
    });
    code.on_core(1, |code| {
        code.movs(3, 60);
        let round = code.here();
        code.mov(5, 3);
        code.adds(5, 60);
        let top = code.here();
        code.work();
        code.subs(5, 1);
        code.branch(NE, top, false);
        code.str(3, 4, 0);
        code.subs(3, 1);
        code.branch(NE, round, false);
    });
    compare_decoupled(firmware);
}

/// Between LDREX and STREX core 0 does something else, while the stores of core 1 pass that word.
fn reserve(meanwhile: fn(&mut Code)) -> Firmware {
    let mut firmware = Firmware::new();
    let code = &mut firmware.main;
    code.on_core(0, |code| {
        code.constant(4, ARRAY + 4 * (WORDS - 100));
        code.wide(0xE854, 0x0F00); // LDREX R0, [R4]
        meanwhile(code);
        code.wide(0xE844, 0x0300); // STREX R3, R0, [R4]
    });
    code.on_core(1, |code| {
        code.constant(4, ARRAY);
        code.repeat(WORDS, |code| {
            write(code);
            code.adds(4, 4);
        });
        code.repeat(3000, Code::work);
        code.narrow(SEV);
    });
    firmware
}

#[test]
fn a_word_that_a_busy_core_has_reserved_is_written() {
    let views = compare_decoupled(reserve(|code| code.repeat(3000, Code::work)));
    assert_eq!(registers(&views)[3], 1, "STREX must fail");
}

#[test]
fn a_word_that_a_sleeping_core_has_reserved_is_written() {
    let firmware = reserve(|code| code.narrow(WFE));
    let views = compare_hot(
        &firmware.into_case(Setting::Contending.platform(), 40_000),
        70,
    );
    assert_eq!(registers(&views)[3], 1, "STREX must fail");
}

/// Cores cannot decouple while two buffered writes to one word wait. Trying must leave neither in
/// memory, where the third core would find it too early.
#[test]
fn two_writes_to_one_word_wait_for_the_bus() {
    let mut firmware = Firmware::new();
    let code = &mut firmware.main;
    code.constant(4, ARRAY);
    code.on_core(2, |code| code.repeat(2000, read));
    code.repeat(2000, |code| {
        code.fold(2, 5);
        write(code);
    });
    let platform = Platform::fixed(3, "path = 'direct'\n[bus]\narbitration = 'tdma'\nslot = 7");
    let (_, savings) = compare(&firmware.into_case(platform, 10_000), 0);
    assert!(savings.fast_forwarded_instructions > 1000);
}

/// An access of any kind to one of four words at a register.
fn random_access(code: &mut Code, random: &mut Rng, base: u32) {
    let (word, loads) = (random.u32(..4), random.u32(..2) << 4);
    match random.u32(..8) {
        0 => code.wide(0xF880 | loads | base, 0x1000 | random.u32(..16)), // STRB, LDRB
        1 => code.wide(0xE880 | loads | base, 0x0603),                    // STM, LDM
        2 => code.wide(0xE9C0 | loads | base, 0x1000 | word % 3),         // STRD, LDRD
        3 if base != OWN && loads != 0 => code.wide(0xE850 | base, 0x1F00 | word), // LDREX
        3 if base != OWN => code.wide(0xE840 | base, 0x2100 | word),      // STREX
        _ => code.wide(0xF8C0 | loads | base, 0x1000 | (4 * word)),       // STR, LDR
    }
    code.fold(2, 1);
    code.fold(1, 5);
}

/// Each core works on its own words, and in some iterations on those that all share.
fn random_case(random: &mut Rng) -> Case {
    let mut platforms = std::iter::repeat_with(|| Platform::contended(random));
    let platform = platforms.find(|it| it.thumb2 && it.cores <= 5).unwrap();
    let (mut firmware, mut threads) = (Firmware::new(), Code::new(FLASH + 0x1000, true));
    firmware.main.constant(4, SRAM + DATA);
    for core in 0..platform.cores {
        (firmware.main).on_core(core, |code| code.call(threads.here()));
        threads.repeat(1 << 16, |code| {
            (0..random.u32(..4)).for_each(|_| random_access(code, random, OWN));
            code.lsls(0, 5, random.u32(25..32));
            let mostly = code.forward(NE);
            (0..random.u32(1..4)).for_each(|_| random_access(code, random, 4));
            code.bind(mostly);
        });
    }
    firmware.others.push(threads);
    firmware.into_case(platform, 20_000)
}

#[test]
fn random_meetings_run_alike_on_both_engines() {
    let (mut instructions, mut decoupled) = (0, 0);
    let seeds = chosen_seeds().unwrap_or(0..60);
    for seed in seeds.clone() {
        let outcome = catch_unwind(|| compare(&random_case(&mut Rng::with_seed(seed)), seed));
        let (views, savings) = outcome.unwrap_or_else(|_| panic!("seed {seed} fails"));
        instructions += views.last().unwrap().instructions();
        decoupled += savings.decoupled_instructions;
    }
    println!("seeds {seeds:?}: {instructions} instructions, {decoupled} decoupled");
    if seeds.end - seeds.start >= 60 {
        assert!(10 * decoupled > instructions, "cores seldom run decoupled");
    }
}
