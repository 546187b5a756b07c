//! Jitter, runs of misses and allowances.

use serde_json::json;

use crate::common::{Core, Folder};
use crate::firmware::{OVERRUN, patterned, slow};
use crate::rig::{CLOCK, Rig, SCENARIO};

const ALLOWANCE: &str = "loop.main.allowance";

#[test]
fn jitter_and_deviation_are_those_of_the_rows() {
    let ran = patterned().run(1, &[&slow(&[2, 5, 6, 7, 12, 13, 14, 19])]);
    let (found, cycles) = (&ran.json["loops"]["main"], ran.column("cycles"));
    let extreme = |pick: fn(f64, f64) -> f64| cycles.iter().copied().reduce(pick).unwrap();
    let range = extreme(f64::max) - extreme(f64::min);
    assert!((600.0..620.0).contains(&range), "{range}");
    assert_eq!(found["jitter_cycles"], range as u64);
    assert_eq!(found["jitter_seconds"], range / CLOCK);
    let mean = cycles.iter().sum::<f64>() / 20.0;
    let variance = cycles.iter().map(|it| (it - mean).powi(2)).sum::<f64>() / 20.0;
    assert!((found["deviation_cycles"].as_f64().unwrap() - variance.sqrt()).abs() < 1e-9);
    let first_of_two = json!({"step": 5, "misses": 3, "skipped": 0});
    assert_eq!(found["longest_miss_run"], first_of_two);
    assert!(found["allowance"].is_null() && found["release_jitter_seconds"].is_null());
    ran.outcome.says(&["in a row   3, from step 5\n"]);
}

#[test]
fn an_allowance_decides_the_verdict() {
    let (rig, steps) = (patterned(), slow(&[2, 6, 11, 12]));
    let allow = |misses, steps| format!("{ALLOWANCE}={{ misses = {misses}, steps = {steps} }}");
    // Steps 6 to 12 are the fewest in a row that hold three misses.
    let ran = rig.run(0, &[&steps, &allow(2, 6)]);
    assert_eq!(ran.figure("main/misses"), 4);
    assert_eq!(ran.figure("main/allowance/worst"), 2);
    let line =
        "PASS: loop main missed its deadline in 4 of 20 steps, within its allowance of 2 in 6";
    ran.outcome.says(&[line]);
    let ran = rig.run(1, &[&steps, &allow(2, 7)]);
    assert_eq!(
        ran.json["loops"]["main"]["allowance"],
        json!({"misses": 2, "steps": 7, "passed": false, "worst": 3, "first_violation": 12})
    );
    ran.outcome.says(&["beyond its allowance of 2 in 7"]);
    // A window that is longer than the run judges all of it.
    rig.run(1, &[&steps, &allow(3, 1000)]);
    rig.run(0, &[&steps, &allow(4, 1000)]);
}

#[test]
fn a_skipped_release_uses_up_the_allowance_too() {
    let (rig, steps) = (patterned(), slow(&[4, OVERRUN]));
    let window = format!("{ALLOWANCE}.steps=10");
    let ran = rig.run(1, &[&steps, &window, &format!("{ALLOWANCE}.misses=1")]);
    let run = json!({"step": 4, "misses": 1, "skipped": 1});
    assert_eq!(ran.json["loops"]["main"]["longest_miss_run"], run);
    rig.run(0, &[&steps, &window, &format!("{ALLOWANCE}.misses=2")]);
}

#[test]
fn an_allowance_that_could_never_fail_is_refused() {
    let rig = patterned();
    for (table, cause) in [
        ("{ misses = 5, steps = 5 }", "must be less than `steps`"),
        ("{ misses = 0, steps = 0 }", "must be 1 to 1000000"),
        ("{ misses = 1 }", "`steps`"),
        ("{ misses = -1, steps = 3 }", "allowance"),
    ] {
        let outcome = rig.vpil(&[&format!("{ALLOWANCE}={table}")]);
        outcome.expect(2).says(&[cause]);
    }
}

#[test]
fn firmware_that_paces_itself_unevenly_shows_release_jitter() {
    let folder = Folder::new();
    let pause = |cycles| format!(".balign 4; bl step; .rept {cycles}; mov r8, r8; .endr");
    let code = format!(
        "{}; {}; {}; done: b done
        .balign 4; .type step, %function; step: bx lr; .size step, 2",
        pause(100),
        pause(140),
        pause(10)
    );
    folder.assemble(Core::M3, "main", &code);
    let head = SCENARIO.split("period").next().unwrap();
    let keys = "function = \"step\"\ndeadline = \"1 us\"\nsteps = 3\n";
    folder.write("scenario.toml", format!("{head}{keys}"));
    let ran = Rig(folder).run(0, &[]);
    let jitter = ran.json["loops"]["main"]["release_jitter_seconds"].as_f64();
    assert_eq!((jitter.unwrap() * CLOCK).round(), 40.0);
}
