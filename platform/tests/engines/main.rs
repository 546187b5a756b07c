//! Random multicore programs on random platforms give the same results on both engines.
//!
//! `VPIL_ENGINE_SEEDS=FIRST..END` chooses other cases than the usual few hundred.

#![allow(
    clippy::precedence,
    reason = "encodings read best as fields joined by |"
)]

mod assembler;
mod case;
mod contention;
mod directed;
mod flow;
mod hot;
mod instructions;
mod jit;
mod mover;
mod platform;
mod program;
mod system;
mod tracepoints;
mod waiting;

use std::collections::HashSet;
use std::mem::discriminant;
use std::ops::Range;
use std::panic::catch_unwind;

use fastrand::Rng;
use vpil_platform::{Cycle, Engine, Savings};

use case::{Case, View};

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
    let (mut fast_forwarded, mut skipped, mut jointly_skipped) = (0, 0, 0);
    let mut compiled = 0;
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
        instructions += last.instructions();
        replayed += savings.memoised_instructions;
        compiled += savings.jit_instructions;
        rollbacks += savings.rollbacks;
        fast_forwarded += savings.fast_forwarded_instructions;
        skipped += u64::from(savings.skipped_cycles > 500);
        jointly_skipped += u64::from(savings.jointly_skipped_cycles > 500);
    }
    println!(
        "seeds {seeds:?}: {cycles} core cycles, {instructions} instructions, {replayed} with \
         memoised timing, {compiled} compiled, {fast_forwarded} fast-forwarded, \
         {rollbacks} rollbacks, {skipped} and {jointly_skipped} cases with spinning skipped on one \
         core and on all, {} kinds of stop, {} exceptions",
        stops.len(),
        exceptions.len() - 1
    );
    if seeds.end - seeds.start >= USUAL_SEEDS.end {
        assert!(8 * replayed > instructions, "blocks are seldom replayed");
        assert!(
            8 * fast_forwarded > instructions,
            "cores seldom fast-forward"
        );
        assert!(
            skipped.min(jointly_skipped) >= 10,
            "spinning is seldom skipped"
        );

        assert!(20 * compiled > instructions, "compiled code seldom runs");
        assert!(rollbacks > 10 * USUAL_SEEDS.end, "cores seldom roll back");
        assert!(stops.len() >= 7, "too few kinds of stop came");
        assert!(exceptions.len() > 10, "too few handlers were seen at work");
    }
}

#[test]
fn cores_that_contend_for_one_memory_run_alike_on_both_engines() {
    let seeds = chosen_seeds().unwrap_or(0..60);
    let (mut cycles, mut instructions, mut decoupled) = (0, 0, 0);
    for seed in seeds.clone() {
        let outcome = catch_unwind(|| compare(&Case::contended(seed), seed));
        let (views, savings) = outcome.unwrap_or_else(|_| panic!("seed {seed} fails"));
        let last = views.last().unwrap();
        cycles += last.now * last.cores.len() as u64;
        instructions += last.instructions();
        decoupled += savings.decoupled_instructions;
    }
    println!(
        "seeds {seeds:?}: {cycles} core cycles, {instructions} instructions, {decoupled} decoupled"
    );
    if seeds.end - seeds.start >= 60 {
        assert!(5 * decoupled > instructions, "cores seldom run decoupled");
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
