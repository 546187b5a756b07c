//! Cores come to share a word, mostly as members of a convoy.

use super::{Firmware, Setting, compare_hot, registers};
use crate::assembler::{Code, EQ, NE, SEV, WFE};
use crate::case::View;
use crate::compare;
use crate::platform::{DATA, SRAM};

const ARRAY: u32 = SRAM + DATA + 0xC00;
const WORDS: u32 = 0x2FF;

#[track_caller]
fn compare_convoys(firmware: Firmware) -> Vec<View> {
    let case = firmware.into_case(Setting::Contending.platform(), 80_000);
    let (views, savings) = compare(&case, 0);
    let all = views.last().unwrap().instructions();
    let least = savings.convoy_instructions.min(savings.native_instructions);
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
    assert_eq!(registers(&compare_convoys(firmware))[3], 0);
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
        // It stores in one lap of 512.
        code.repeat(4096, |code| {
            code.lsls(0, 5, 23);
            code.it(EQ);
            code.wide(0xF8C4, 0x2002);
            code.fold(2, 5);
            code.work();
        });
    });
    compare_convoys(firmware);
}

/// Both read a word in every lap, and one writes it now and then.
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
        compare_convoys(firmware);
    }
}

/// A convoy runs an instruction that is under way from its start, so it must not set out between
/// a long load's first word and its last if the first has changed.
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
    compare_convoys(firmware);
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
    let views = compare_convoys(reserve(|code| code.repeat(3000, Code::work)));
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
