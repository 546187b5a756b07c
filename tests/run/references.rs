//! The comparison with a recorded file.

use serde_json::json;

use crate::rig::Rig;

const REFERENCE: &str = "loop.main.reference.csv=reference.csv";

#[test]
fn a_recorded_run_is_a_reference_as_it_is() {
    let rig = Rig::proportional();
    rig.run(0, &[]);
    rig.0.write("reference.csv", rig.0.read("steps.csv"));
    let same = rig.run(0, &[REFERENCE]);
    assert_eq!(
        same.json["loops"]["main"]["reference"],
        json!({"steps": 20, "mismatches": 0, "first_mismatch": null, "largest_error": null})
    );
    // Under `timed`, a slower first step changes every sample after it.
    let slower = rig.run(1, &[REFERENCE, "plant.x0.1=400"]);
    assert_eq!(slower.figure("main/reference/first_mismatch/step"), 1);
    assert_eq!(slower.figure("main/misses"), 0);
}

#[test]
fn tolerances_are_absolute_plus_relative_and_inclusive() {
    let rig = Rig::proportional();
    // With the plant deaf, `u` is always -16384.
    let base = [REFERENCE, "plant.b.0.0=0", "loop.main.steps=4"];
    rig.0
        .write("reference.csv", "U\n-16384\n-16385\n-32768\n-16380\n");
    for (absolute, relative, mismatches) in [
        (0.0, 0.0, 3),
        (1.0, 0.0, 2),
        (0.0, 0.49, 1),
        (0.0, 0.5, 0),
        (8192.0, 0.25, 0),
    ] {
        let absolute = format!("loop.main.reference.tolerance={absolute}");
        let relative = format!("loop.main.reference.relative_tolerance={relative}");
        let ran = rig.run(
            mismatches.min(1),
            &[&base[..], &[&absolute, &relative]].concat(),
        );
        assert_eq!(
            ran.figure("main/reference/mismatches"),
            i64::from(mismatches)
        );
        assert_eq!(
            ran.json["loops"]["main"]["reference"]["largest_error"],
            json!({"step": 2, "signal": "u", "expected": -32768.0, "actual": -16384.0, "error": 16384.0})
        );
    }
    rig.run(1, &base).outcome.says(&[
        "FAIL: loop main differs from its reference in 3 steps",
        "step 1: u is -16384, expected -16385",
    ]);
}

#[test]
fn a_reference_that_is_not_finite_never_matches() {
    let rig = Rig::proportional();
    rig.0.write("reference.csv", "u\nNaN\ninf\n0\n");
    let lax = "loop.main.reference={csv='reference.csv', tolerance=1e300, relative_tolerance=1}";
    let ran = rig.run(1, &[lax, "loop.main.steps=3"]);
    assert_eq!(ran.figure("main/reference/mismatches"), 2);
    assert_eq!(ran.figure("main/reference/largest_error/step"), 0);
}

#[test]
fn a_faulty_reference_is_refused_and_never_overwritten() {
    let rig = Rig::proportional();
    rig.0.write("reference.csv", "u\n1\n2\n");
    let refusal = |arguments: &[&str], phrase| rig.vpil(arguments).expect(2).says(&[phrase]);
    refusal(
        &[REFERENCE],
        "reference.csv: the file ends after 2 rows, and the loop has 20 steps",
    );
    refusal(
        &[REFERENCE, "loop.main.steps=2", "--csv=reference.csv"],
        "already reads",
    );
    assert_eq!(rig.0.read("reference.csv"), "u\n1\n2\n");
}
