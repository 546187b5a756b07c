//! Random multicore programs on random platforms give the same results on both engines.
//!
//! `VPIL_ENGINE_SEEDS=FIRST..END` chooses other cases than the usual few hundred.

#![allow(
    clippy::precedence,
    reason = "encodings read best as fields joined by |"
)]

mod assembler;
mod case;
mod flow;
mod instructions;
mod platform;
mod points;
mod program;
mod system;

use std::collections::HashSet;
use std::mem::discriminant;
use std::ops::Range;
use std::panic::catch_unwind;

use fastrand::Rng;
use vpil_platform::{Cycle, Engine, Savings, Stop};

use assembler::{ALWAYS, Code, EQ, NE};
use case::{Act, Case, View};
use platform::{CORE_NUMBER, DATA, FLASH, LOCKS, Platform, SRAM};

const USUAL_SEEDS: Range<u64> = 0..300;

fn chosen_seeds() -> Option<Range<u64>> {
    let text = std::env::var("VPIL_ENGINE_SEEDS").ok()?;
    let (first, end) = text.split_once("..").expect("seeds are FIRST..END");
    Some(first.parse().unwrap()..end.parse().unwrap())
}

/// Runs a case on both engines, in one piece and in many, and returns what they agree on.
fn compare(case: &Case, seed: u64) -> (Vec<View>, Savings) {
    let (expected, _) = case.run(Engine::Lockstep, Cycle::MAX, None);
    let mut savings = Savings::default();
    for cuts in [Some(Rng::with_seed(seed)), None] {
        let (views, machine) = case.run(Engine::Blocks, Cycle::MAX, cuts.clone());
        if views != expected {
            let (manner, platform) = (
                cuts.as_ref().map_or("whole", |_| "cut"),
                &case.platform.text,
            );
            let difference = first_difference(case, &cuts);
            panic!("{manner}, lockstep against blocks: {difference}\n{platform}");
        }
        savings = machine.savings();
    }
    (expected, savings)
}

/// Looks for the shortest run in which the engines differ.
fn first_difference(case: &Case, cuts: &Option<Rng>) -> String {
    let difference = |end| {
        let (expected, _) = case.run(Engine::Lockstep, end, None);
        let (views, _) = case.run(Engine::Blocks, end, cuts.clone());
        let (expected, view) = expected.iter().zip(&views).find(|(a, b)| a != b)?;
        Some(expected.difference(view))
    };
    let (mut same, mut different) = (0, case.script.last().unwrap().0);
    while different - same > 1 {
        let middle = same.midpoint(different);
        match difference(middle) {
            Some(_) => different = middle,
            None => same = middle,
        }
    }
    difference(different).unwrap_or_default()
}

#[test]
fn random_programs_run_alike_on_both_engines() {
    let seeds = chosen_seeds().unwrap_or(USUAL_SEEDS);
    let (mut cycles, mut instructions, mut replayed, mut rollbacks) = (0, 0, 0, 0);
    let (mut stops, mut exceptions) = (HashSet::new(), HashSet::new());
    for seed in seeds.clone() {
        let outcome = catch_unwind(|| compare(&Case::random(seed), seed));
        let (views, savings) = outcome.unwrap_or_else(|_| panic!("seed {seed} fails"));
        for view in &views {
            stops.insert(discriminant(&view.stop));
            exceptions.extend(view.cores.iter().map(|core| core.cpu.exception_number()));
        }
        let last = views.last().unwrap();
        cycles += last.now * last.cores.len() as u64;
        instructions += last.cores.iter().map(|it| it.instructions).sum::<u64>();
        replayed += savings.replayed_instructions;
        rollbacks += savings.rollbacks;
    }
    println!(
        "seeds {seeds:?}: {cycles} core cycles, {instructions} instructions, {replayed} with \
         remembered timing, {rollbacks} rollbacks, {} kinds of stop, {} exceptions",
        stops.len(),
        exceptions.len() - 1
    );
    if seeds.end - seeds.start >= USUAL_SEEDS.end {
        assert!(4 * replayed > instructions, "blocks are seldom replayed");
        assert!(rollbacks > 10 * USUAL_SEEDS.end, "cores seldom go back");
        assert!(stops.len() >= 7, "too few kinds of stop came");
        assert!(exceptions.len() > 10, "too few handlers were seen at work");
    }
}

#[test]
fn lockstep_does_not_depend_on_how_a_run_is_cut() {
    for seed in 0..40 {
        let case = Case::random(seed);
        let run = |cuts| case.run(Engine::Lockstep, Cycle::MAX, cuts).0;
        assert!(run(None) == run(Some(Rng::with_seed(seed))), "seed {seed}");
    }
}

/// A start for a program written by hand.
fn vectors(platform: &Platform) -> Code {
    let mut code = Code::new(FLASH, platform.thumb2);
    code.word(SRAM + DATA);
    code.word(FLASH + 9);
    code
}

fn by_hand(platform: Platform, code: Code, cycles: Cycle) -> Case {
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
    let (views, _) = compare(&by_hand(platform, code, 4_200_000), 0);
    assert_eq!(views[0].stop, Stop::Deadlock);
}

/// While core 1 sleeps between LDREX and STREX, core 0 is alone, and writes that word in a hot loop.
#[test]
fn a_lone_core_ends_the_reservation_of_a_sleeping_one() {
    const WFE: u32 = 0xBF20;
    const SEV: u32 = 0xBF40;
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
    let (views, _) = compare(&by_hand(platform, code, 50_000), 0);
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
    let (_, savings) = compare(&by_hand(platform, code, 5000), 0);
    assert!(savings.replayed_instructions > 100);
}
