//! Parameters, start values and the types of signals.

use crate::rig::{Package, VERSIONS};

#[test]
fn undriven_inputs_keep_their_start_values() {
    for version in VERSIONS {
        let rig = Package::new(version).alone("outputs = ['stored', 'tolerance', 'x']");
        let table = rig.simulate(&[]);
        assert_eq!(table.0["time"].len(), 11);
        table.follows("x", |t| 2.0 * t);
        table.follows("product", |_| 3.0);
        table.follows("off", |_| 0.0);
        table.follows("stored", |_| 42.5);
        table.follows("tolerance", |_| 1e-4);
    }
}

#[test]
fn parameters_and_start_values_of_each_type_are_set() {
    for version in VERSIONS {
        let rig = Package::new(version).alone(
            "tolerance = 1e-7\noutputs = ['tolerance']
            parameters = { 'lag.rate' = 9, x0 = 5, factor = -4, u = 6, n = 7, on = false }",
        );
        let table = rig.simulate(&["plant.parameters.lag.rate=3"]);
        table.follows("x", |t| 2.0 + 3.0 * (-3.0 * t).exp());
        table.follows("product", |_| -28.0);
        table.follows("off", |_| 1.0);
        table.follows("tolerance", |_| 1e-7);
    }
}

#[test]
fn a_stimulus_replaces_the_start_value_from_initialisation_on() {
    for version in VERSIONS {
        let rig = Package::new(version).alone(
            "outputs = ['first_u', 'settings']
            [[stimulus]]\nsignal = 'u'\nstep = { at = '0.25 s', from = 7, to = -1 }
            [[stimulus]]\nsignal = 'n'\nconstant = 4.6",
        );
        let table = rig.simulate(&[]);
        table.follows("first_u", |_| 7.0);
        table.follows("x", |t| (7.0 * t).min(2.0 - t));
        table.follows("product", |_| 5.0);
        assert_eq!(table.last("settings"), 2.0, "only changes are passed on");
    }
}

#[test]
fn only_a_tunable_parameter_changes_during_a_run() {
    for version in VERSIONS {
        let change = "[[change]]\nat = '0.5 s'\nparameter = 'gain'\nvalue = -1";
        let rig = Package::new(version).alone(change);
        rig.simulate(&[]).follows("x", |t| 2.0 * t.min(1.0 - t));
        let refused = rig.outcome(&["change.0.parameter=x0"]).expect(2);
        refused.says(&["`x0`: not one of the FMU's tunable parameters"]);
    }
}

#[test]
fn arrays_are_sized_by_structural_parameters() {
    let rig = Package::new(3).alone(
        "outputs = ['m']
        parameters = { m = [[1, 2, 3], [4, 5, 6]], v = [10, 0, 1000], size = 3, origin = 8 }
        [[stimulus]]\nsignal = 'v[2]'\nconstant = 100",
    );
    let table = rig.simulate(&[]);
    table.follows("w[1]", |_| 3210.0);
    table.follows("w[2]", |_| 6540.0);
    table.follows("m[2,1]", |_| 4.0);
    table.follows("total", |_| 200.5);
    assert_eq!(table.0["x"][0], 8.0);
}

#[test]
fn a_signal_that_does_not_fit_its_type_ends_the_run() {
    let rig = Package::new(3).alone("[[stimulus]]\nsignal = 'small'\nconstant = 256");
    let outcome = rig.outcome(&[]).expect(3);
    outcome.says(&["its input \"small\", of type UInt8, cannot be 256"]);
}

#[test]
fn a_bad_key_is_named_with_its_line_and_cause() {
    for (line, cause) in [
        (
            "parameters.gian = 1",
            "no variable `gian`; did you mean `gain`?",
        ),
        (
            "parameters.x = 1",
            "plant.parameters.x: this variable is constant or calculated",
        ),
        (
            "parameters.factor = 1.5",
            "expected a whole number, but found 1.5",
        ),
        ("parameters.factor = 3e9", "expected at most 2147483647"),
        ("parameters.factor = 9007199254740993", "would lose digits"),
        ("parameters.size = 4", "expected at most 3"),
        ("parameters.gain = nan", "expected a finite number"),
        ("parameters.gain = 'high'", "expected a number"),
        ("parameters.gain = [1]", "expected one value"),
        ("parameters.on = 2", "expected true or false"),
        ("parameters.quirk = 1", "expected text"),
        ("parameters.m = [[1, 2, 3], [4]]", "expected 2 by 2 values"),
        ("parameters = 1", "expected a table"),
        ("outputs = ['stroed']", "did you mean `stored`?"),
        ("step = '0 s'", "must be at least 1 ns"),
        ("tolerance = 0", "must be above 0"),
        ("setp = '1 s'", "did you mean `step`?"),
    ] {
        let outcome = Package::new(3).alone(line).outcome(&[]);
        outcome.expect(2).says(&["s.toml:7:", cause]);
    }
}
