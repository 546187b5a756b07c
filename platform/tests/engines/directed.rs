//! Cases that random programs seldom or never reach.

use fastrand::Rng;
use vpil_platform::{Cycle, Stop};

use crate::assembler::{ALWAYS, BX_LR, Code, EQ, NE, SEV, WFE};
use crate::case::{Act, Case};
use crate::compare;
use crate::platform::{
    CORE_NUMBER, DATA, FLASH, LOCKS, LOW_RAM, MAILBOX, MEMORY_BYTES, Platform, SRAM, TIMER,
};
use crate::system::SYSTICK;

/// The start of a fixed program.
pub fn vectors(platform: &Platform) -> Code {
    let mut code = Code::new(FLASH, platform.thumb2);
    code.word(SRAM + DATA);
    code.word(FLASH + 9);
    code
}

pub fn case_of(platform: Platform, code: Code, cycles: Cycle) -> Case {
    Case {
        platform,
        sections: vec![code],
        script: vec![(cycles, Act::Nothing)],
    }
}

/// Whether it runs Thumb-2, and a lone core's blocks reach all memory.
fn is_plain(platform: &Platform) -> bool {
    platform.thumb2 && !platform.text.contains("cache]") && !platform.text.contains("tdma")
}

fn first_platform(suits: impl Fn(&Platform) -> bool) -> Platform {
    let mut all = (0..).map(|seed| Platform::random(&mut Rng::with_seed(seed)));
    all.find(suits).unwrap()
}

/// Spinning is looked for only every few million cycles, which the random programs never reach.
#[test]
fn both_engines_find_spinning_in_the_same_cycle() {
    let platform = first_platform(|it| it.cores == 2);
    let mut code = vectors(&platform);
    // Core 0 polls a register, and core 1 a word of memory.
    code.constant(0, CORE_NUMBER);
    code.ldr(0, 0, 0);
    code.constant(1, LOCKS + 0x80);
    code.cmp(0, 0);
    let first_core = code.forward(EQ);
    code.constant(1, SRAM + DATA);
    code.bind(first_core);
    let poll = code.here();
    code.ldr(2, 1, 0);
    code.branch(ALWAYS, poll, false);
    let (views, _) = compare(&case_of(platform, code, 4_200_000), 0);
    assert_eq!(views[0].stop, Stop::Deadlock);
}

/// While core 1 sleeps between LDREX and STREX, core 0 is alone, and writes that word in a hot
/// loop.
#[test]
fn a_lone_core_ends_the_reservation_of_a_sleeping_one() {
    let platform = first_platform(|it| it.cores == 2 && is_plain(it));
    let mut code = vectors(&platform);
    code.constant(7, SRAM + DATA);
    code.constant(0, CORE_NUMBER);
    code.ldr(0, 0, 0);
    code.cmp(0, 0);
    let first_core = code.forward(EQ);
    let reserve = code.here();
    code.wide(0xE857, 0x0F00);
    code.narrow(WFE);
    code.wide(0xE847, 0x0100);
    code.add(2, 1);
    code.branch(ALWAYS, reserve, false);
    code.bind(first_core);
    let write = code.here();
    for writes in [false, true] {
        // A device read brings the cores together, so the engine sees that the other sleeps.
        code.constant(0, CORE_NUMBER);
        code.ldr(0, 0, 0);
        code.movs(5, 30);
        let top = code.here();
        if writes {
            code.str(5, 7, 0);
        }
        code.subs(5, 1);
        code.branch(NE, top, false);
    }
    code.narrow(SEV);
    code.branch(ALWAYS, write, false);
    let (views, _) = compare(&case_of(platform, code, 50_000), 0);
    assert!(views[0].cores[1].cpu.regs.r[2] > 10, "STREX must fail");
}

/// One path passes only the first condition, and the other only the last, which guards a load.
/// Written as a bit for each condition and five zeros for the load, both are the number 32.
#[test]
fn paths_that_differ_in_leading_zeros_are_told_apart() {
    const OVERFLOW: u32 = 6;
    let platform = first_platform(|it| it.cores == 1 && is_plain(it));
    let mut code = vectors(&platform);
    code.constant(7, SRAM + DATA);
    let top = code.here();
    code.adds(0, 1);
    code.lsls(1, 0, 30);
    for condition in [EQ, OVERFLOW, OVERFLOW, OVERFLOW, OVERFLOW] {
        code.it(condition);
        code.adds(2, 1);
    }
    code.it(NE);
    code.ldr(3, 7, 0);
    code.branch(ALWAYS, top, false);
    let (_, savings) = compare(&case_of(platform, code, 5000), 0);
    assert!(savings.memoised_instructions > 100);
}

/// The store leaves the code as it is for long enough to be memoised, and then changes it.
#[test]
fn a_hot_store_to_code_takes_effect() {
    const ADD_TO_R2: u32 = 0x3200;
    let platform = first_platform(|it| it.cores == 1 && is_plain(it));
    let mut code = vectors(&platform);
    code.constant(6, SRAM | 1);
    code.constant(7, SRAM);
    let top = code.here();
    code.adds(5, 1);
    code.lsrs(1, 5, 7);
    code.constant(0, ADD_TO_R2);
    code.orrs(0, 1);
    code.strh(0, 7);
    code.blx(6);
    code.branch(ALWAYS, top, false);
    let mut function = Code::new(SRAM, true);
    function.wide(ADD_TO_R2, BX_LR);
    let mut case = case_of(platform, code, 50_000);
    case.sections.push(function);
    let (views, savings) = compare(&case, 0);
    assert!(views[0].cores[0].cpu.regs.r[2] > 0 && savings.memoised_instructions > 100);
}

/// As on Kinetis chips, one RAM lies on both sides of the border between two buses of the core.
/// Hot loads and stores go to one side, where they share a bus with the fetches, then to the other.
#[test]
fn a_memory_on_two_buses_has_a_timing_for_each() {
    let mut platform = first_platform(|it| it.cores == 1 && is_plain(it));
    platform.text = format!(
        "version = 1\ncore = 'cortex-m3'\nclock = 1000000\n\
         [memory.flash]\nbase = {FLASH}\nsize = {MEMORY_BYTES}\npath = 'direct'\n\
         [memory.low]\nbase = {LOW_RAM}\nsize = {MEMORY_BYTES}\n\
         [memory.sram]\nbase = {}\nsize = {}\nwait_states = 1\n\
         [device.timer]\nkind = 'timer'\nbase = {TIMER}\nirq = 0\n\
         [device.environment]\nkind = 'environment'\nbase = 0x5F000000\nsize = 0x11000\n",
        SRAM - MEMORY_BYTES,
        2 * MEMORY_BYTES
    );
    let mut start = vectors(&platform);
    start.constant(7, SRAM + DATA);
    start.constant(6, SRAM | 1);
    start.blx(6);
    let mut code = Code::new(SRAM, true);
    let top = code.here();
    code.constant(1, 0u32.wrapping_sub(0x200));
    code.add(7, 1);
    for register in 2..6 {
        code.ldr(register, 7, 0);
        code.str(register, 7, 0);
    }
    code.branch(ALWAYS, top, false);
    let mut case = case_of(platform, start, 8000);
    case.sections.push(code);
    let (views, savings) = compare(&case, 0);
    assert!(views[0].cores[0].cpu.regs.r[7] < SRAM - 0x2000);
    assert!(savings.memoised_instructions > 100);
}

/// All cores wait for what never comes, in each of the usual ways.
#[test]
fn nearly_all_of_a_long_wait_is_skipped() {
    const CYCLES: Cycle = 30_000;
    let loads = [SRAM + DATA, LOCKS, MAILBOX + 4, TIMER + 0xC, SYSTICK];
    let mut ways: Vec<(u32, &[u32])> = loads.map(|address| (address, &[0x6808][..])).into();
    // LDREX, and nothing but the branch.
    ways.extend([(SRAM + DATA, &[0xE851, 0x0F00][..]), (0, &[])]);
    for (cores, cached, arbiter) in [
        (1, false, "round-robin"),
        (2, false, "tdma"),
        (3, false, "fixed-priority"),
        (2, true, "round-robin"),
    ] {
        for &(address, body) in &ways {
            let platform = first_platform(|it| {
                let has = |text| it.text.contains(text);
                let caches = [has("icache]"), has("dcache]")] == [cached; 2];
                it.thumb2 && it.mover.is_none() && it.cores == cores && caches && has(arbiter)
            });
            let mut code = vectors(&platform);
            code.constant(1, address);
            let top = code.here();
            body.iter().for_each(|&bits| code.narrow(bits));
            code.branch(ALWAYS, top, false);
            let (_, savings) = compare(&case_of(platform, code, CYCLES), 0);
            let skipped = savings.skipped_cycles + savings.jointly_skipped_cycles;
            assert!(
                5 * skipped > 4 * CYCLES * u64::from(cores),
                "{skipped} cycles of {cores} cores under {arbiter}, at {address:#x} with {body:x?}"
            );
        }
    }
}
