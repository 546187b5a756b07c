//! Tracepoints are hit alike on both engines, and change nothing.

use std::collections::HashSet;
use std::mem::discriminant;

use fastrand::Rng;
use vpil_platform::{Cycle, Engine, Stop, Tracepoint, TracepointHit, Watcher};

use crate::case::{Case, View, answer};
use crate::chosen_seeds;
use crate::platform::pick;

const END: Cycle = 6000;

/// The hits, and the machine at every other stop.
fn observe(case: &Case, engine: Engine, points: &[Tracepoint]) -> (Vec<TracepointHit>, Vec<View>) {
    let mut machine = case.machine(engine);
    for &point in points {
        machine.watch(Watcher::Debugger, point);
    }
    let (mut hits, mut views) = (Vec::new(), Vec::new());
    while views.len() < 50 {
        match machine.run_until(END) {
            Stop::Hit(hit) => hits.push(hit),
            stop => {
                views.push(case.view(&machine, stop.clone()));
                answer(&mut machine, &stop, views.len());
                if stop == Stop::Reached {
                    break;
                }
            }
        }
    }
    (hits, views)
}

/// The addresses at which core 0 starts instructions, in order.
fn trace(case: &Case) -> Vec<u32> {
    let mut machine = case.machine(Engine::Lockstep);
    machine.watch(Watcher::Debugger, Tracepoint::Step(0));
    let mut addresses = vec![machine.cpu(0).regs.pc()];
    while let Stop::Hit(_) = machine.run_until(END / 2) {
        addresses.push(machine.arrival(0).unwrap().regs.pc());
    }
    addresses
}

#[test]
fn points_are_seen_alike_on_both_engines_and_change_nothing() {
    let mut kinds = HashSet::new();
    for seed in chosen_seeds().unwrap_or(0..75) {
        let case = match seed % 5 {
            4 => Case::contended(seed),
            _ => Case::random(seed),
        };
        let random = &mut Rng::with_seed(seed);
        let trace = trace(&case);
        let mut points = Vec::new();
        for _ in 0..12 {
            let exception = random.u16(11..20);
            points.extend([
                Tracepoint::Raised(exception),
                Tracepoint::ReturnFrom(exception),
            ]);
            points.push(Tracepoint::JumpTo(pick(random, &trace)));
            points.push(Tracepoint::JumpTo(pick(random, &trace)));
            points.push(Tracepoint::Execute(pick(random, &trace)));
        }
        if seed % 10 == 0 {
            points.push(Tracepoint::Step(0));
        }
        let (_, undisturbed) = observe(&case, Engine::Blocks, &[]);
        let (expected, views) = observe(&case, Engine::Lockstep, &points);
        let (hits, fast_views) = observe(&case, Engine::Blocks, &points);
        assert!(views == undisturbed, "seed {seed}");
        assert!(fast_views == undisturbed, "seed {seed}");
        assert!(hits == expected, "seed {seed}");
        kinds.extend(hits.iter().map(|seen| discriminant(&seen.point)));
    }
    assert_eq!(kinds.len(), 5, "some kind of tracepoint was never hit");
}
