//! Meetings of busy cores that random programs seldom arrange.

use fastrand::Rng;
use vpil_platform::Savings;

use crate::assembler::{ALWAYS, Code, EQ, NE};
use crate::compare;
use crate::directed::{case_of, vectors};
use crate::platform::{CORE_NUMBER, DATA, LOW_RAM, Platform, SRAM};

const CORE: u32 = 3;
const OWN: u32 = 7;

/// Runs a program on several platforms, of the kind that suits, whose cores contend for SRAM.
fn compare_all(
    suits: impl Fn(&Platform) -> bool,
    program: impl Fn(&mut Code) -> Option<Code>,
) -> Vec<Savings> {
    let platforms = (0..).map(|seed| Platform::contended(&mut Rng::with_seed(seed)));
    let chosen = platforms.filter(|it| it.thumb2 && it.cores <= 4 && suits(it));
    let run = |platform| {
        let mut code = vectors(&platform);
        code.constant(0, CORE_NUMBER);
        code.ldr(CORE, 0, 0);
        code.lsls(0, CORE, 8);
        code.constant(OWN, SRAM + DATA + 0x400);
        code.add(OWN, 0);
        let more = program(&mut code);
        let mut case = case_of(platform, code, 30_000);
        case.sections.extend(more);
        compare(&case, 0).1
    };
    chosen.take(4).map(run).collect()
}

/// Adds R5 to a word of the core's own so many times, and a few more on each further core.
fn work(code: &mut Code, rounds: u32) {
    code.lsls(5, CORE, 3);
    code.adds(5, rounds);
    let top = code.here();
    code.ldr(1, OWN, 0);
    code.add(1, 5);
    code.str(1, OWN, 0);
    code.subs(5, 1);
    code.branch(NE, top, false);
}

#[test]
fn a_busy_core_reads_a_word_as_another_has_left_it_by_then() {
    let program = |code: &mut Code| {
        code.constant(6, SRAM + DATA);
        let top = code.here();
        work(code, 20);
        code.cmp(CORE, 0);
        let writes = code.forward(EQ);
        code.ldr(0, 6, 0);
        code.add(2, 0);
        code.branch(ALWAYS, top, false);
        code.bind(writes);
        code.str(1, 6, 0);
        code.branch(ALWAYS, top, false);
        None
    };
    let savings = compare_all(|_| true, program);
    assert!(savings.iter().all(|it| it.decoupled_instructions > 100));
}

#[test]
fn a_core_turns_to_another_memory_while_its_write_waits() {
    const STM_R4_SIX_WORDS: u32 = 0xC46F;
    let program = |code: &mut Code| {
        code.constant(6, LOW_RAM + DATA);
        let top = code.here();
        code.movs(5, 100);
        let delay = code.here();
        code.subs(5, 1);
        code.branch(NE, delay, false);
        // Every other core keeps the port busy for long.
        code.lsls(0, CORE, 31);
        let single = code.forward(NE);
        (0..10).for_each(|_| {
            code.mov(4, OWN);
            code.narrow(STM_R4_SIX_WORDS);
        });
        code.bind(single);
        code.str(1, OWN, 0);
        code.wide(0xE856, 0x0F00); // LDREX R0, [R6]
        code.branch(ALWAYS, top, false);
        None
    };
    let savings = compare_all(|it| !it.text.contains("round-robin"), program);
    assert!(savings.iter().any(|it| it.decoupled_instructions > 1000));
}

/// The others divide for so long that the write falls between two of their fetches.
#[test]
fn one_core_rewrites_what_the_others_are_about_to_fetch() {
    const ADD_TO_R2: u32 = 0x3200;
    const UDIV_R0_R7_R3: (u32, u32) = (0xFBB7, 0xF0F3);
    let program = |code: &mut Code| {
        code.constant(6, SRAM | 1);
        code.cmp(CORE, 0);
        let writes = code.forward(EQ);
        code.bx(6);
        code.bind(writes);
        code.constant(6, SRAM + 16);
        code.constant(4, ADD_TO_R2);
        let top = code.here();
        work(code, 23);
        code.adds(4, 1);
        code.strh(4, 6);
        code.branch(ALWAYS, top, false);
        let mut rewritten = Code::new(SRAM, true);
        (0..4).for_each(|_| rewritten.wide(UDIV_R0_R7_R3.0, UDIV_R0_R7_R3.1));
        rewritten.narrow(ADD_TO_R2);
        rewritten.branch(ALWAYS, SRAM, false);
        Some(rewritten)
    };
    let pair = |it: &Platform| it.cores == 2 && it.text.contains("round-robin");
    let savings = compare_all(pair, program);
    assert!(
        savings
            .iter()
            .all(|it| it.fast_forwarded_instructions > 100)
    );
}
