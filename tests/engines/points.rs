//! Observation points are met alike on both engines, and change nothing.

use std::collections::HashSet;
use std::mem::discriminant;

use fastrand::Rng;
use vpil_platform::{Cycle, Engine, Point, Sighting, Stop, Watcher};

use crate::case::{Case, View, answer};
use crate::chosen_seeds;
use crate::platform::pick;

const END: Cycle = 6000;

/// The sightings, and the machine at every other stop.
fn observe(case: &Case, engine: Engine, points: &[Point]) -> (Vec<Sighting>, Vec<View>) {
    let mut machine = case.machine(engine);
    for &point in points {
        machine.watch(Watcher::Debugger, point);
    }
    let (mut sightings, mut views) = (Vec::new(), Vec::new());
    while views.len() < 50 {
        match machine.run_until(END) {
            Stop::Seen(sighting) => sightings.push(sighting),
            stop => {
                views.push(case.view(&machine, stop.clone()));
                answer(&mut machine, &stop, views.len());
                if stop == Stop::Reached {
                    break;
                }
            }
        }
    }
    (sightings, views)
}

/// The addresses at which core 0 starts instructions, in order.
fn trace(case: &Case) -> Vec<u32> {
    let mut machine = case.machine(Engine::Lockstep);
    machine.watch(Watcher::Debugger, Point::Step(0));
    let mut addresses = vec![machine.cpu(0).regs.pc()];
    while let Stop::Seen(_) = machine.run_until(END / 2) {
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
            points.extend([Point::Raised(exception), Point::ReturnFrom(exception)]);
            points.push(Point::JumpTo(pick(random, &trace)));
            points.push(Point::JumpTo(pick(random, &trace)));
            points.push(Point::Execute(pick(random, &trace)));
        }
        if seed % 10 == 0 {
            points.push(Point::Step(0));
        }
        let (_, undisturbed) = observe(&case, Engine::Blocks, &[]);
        let (expected, views) = observe(&case, Engine::Lockstep, &points);
        let (sightings, fast_views) = observe(&case, Engine::Blocks, &points);
        assert!(views == undisturbed, "seed {seed}");
        assert!(fast_views == undisturbed, "seed {seed}");
        assert!(sightings == expected, "seed {seed}");
        kinds.extend(sightings.iter().map(|seen| discriminant(&seen.point)));
    }
    assert_eq!(kinds.len(), 5, "some kind of point was never met");
}
