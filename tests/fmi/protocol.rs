//! The standards' state machines. `model.c` aborts at any call that they forbid.

use vpil_plant::{Fmu, FmuParameters, FmuValue, Plant};

use crate::rig::{Package, Rig, VARIES, VERSIONS};

#[track_caller]
fn expect_failure(rig: &Rig, settings: &[&str], cause: &str) {
    let outcome = rig.outcome(settings).expect(3).says(&[cause]);
    assert!(
        !outcome.stderr.contains("broken rule"),
        "{}",
        outcome.stderr
    );
}

#[test]
fn a_discard_in_version_2_ends_the_run_unless_a_state_was_saved() {
    let quirk = "parameters.quirk = 'discard'";
    let stateless = Package::new(2).edit("canGetAndSetFMUstate", "other");
    expect_failure(
        &stateless.alone(quirk),
        &[],
        "discarded a step, and it cannot restore",
    );
    expect_failure(
        &Package::new(2).alone(quirk),
        &["plant.retry=false"],
        "`retry` is off",
    );

    let rig = Package::new(2).alone("parameters.quirk = 'no state'");
    expect_failure(&rig, &[], "with `retry = false`");
    rig.simulate(&["plant.retry=false"])
        .follows("x", |t| 2.0 * t);
}

#[test]
fn nothing_forbidden_is_called_after_a_failure() {
    for (version, quirk, cause) in [
        (2, "fail", "fmi2DoStep gave an error"),
        (3, "fail", "fmi3DoStep gave an error"),
        (2, "fatal", "fmi2DoStep gave a fatal error"),
        (3, "fatal", "fmi3DoStep gave a fatal error"),
        (2, "pending", "fmi2DoStep went on asynchronously"),
        (2, "no status", "fmi2GetBooleanStatus gave an error"),
    ] {
        let rig = Package::new(version).alone(&format!("parameters.quirk = '{quirk}'"));
        expect_failure(&rig, &[], cause);
    }
}

#[test]
fn an_fmu_is_terminated_and_freed_with_all_its_states() {
    for version in VERSIONS {
        let rig = Package::new(version).alone("parameters.quirk = 'tidy'");
        let stderr = rig.outcome(&[]).expect(0).stderr;
        assert!(!stderr.contains("broken rule"), "{stderr}");
    }
}

#[test]
fn an_fmu_that_refuses_to_log_is_instantiated_anew() {
    for version in VERSIONS {
        let package = Package::new(version).edit("logStatusError", "logStatusFatal");
        package.alone("").simulate(&[]).follows("x", |t| 2.0 * t);
    }
}

#[test]
fn no_parameter_is_set_once_the_fmu_has_ended() {
    let change = "[[change]]\nat = '0.5 s'\nparameter = 'gain'\nvalue = 3";
    for version in VERSIONS {
        let rig = Package::new(version).alone(&format!("parameters.quirk = 'end'\n{change}"));
        expect_failure(&rig, &[], "it has ended the simulation");
    }
}

#[test]
fn a_cycle_reads_only_outputs_and_initial_unknowns_while_it_is_initialised() {
    let rig = Rig::new(
        "[plants.a]\nmodel = 'fmu'\nfile = 'model.fmu'\noutputs = ['stored', 'first_u']
        parameters = { r = 3, a0 = 0.5 }
        [coupling]\nconnections = [{ from = 'a.y', to = 'a.p' }]",
    );
    Package::new(2).pack(&rig.0, "model.fmu");
    let table = rig.simulate(&[]);
    // The loop is y = 3 - y / 2.
    assert!((table.0["a.y"][0] - 2.0).abs() < 1e-6);
    table.follows("a.stored", |_| 42.5);
    table.follows("a.first_u", |_| 2.0);
}

#[test]
fn the_duration_of_a_simulation_is_the_stop_time() {
    for version in VERSIONS {
        let keys = "outputs = ['stop']\nparameters.quirk = 'needs stop'";
        let rig = Package::new(version).alone(keys);
        rig.simulate(&[]).follows("stop", |_| 1.0);
        let coupled = rig.0.read("s.toml").replace("[plant]", "[plants.a]");
        rig.0.write("s.toml", coupled);
        rig.simulate(&["simulate.duration=0.7s"])
            .follows("a.stop", |_| 0.7);
    }
}

#[test]
fn no_step_passes_the_stop_time_even_by_rounding() {
    // Three times 0.1 is a little more than 0.3.
    let keys = "stop_time = '0.3 s'\noutputs = ['stop']\nparameters.quirk = 'needs stop'";
    for version in VERSIONS {
        for package in [
            Package::new(version),
            Package::new(version).edit(VARIES, "other"),
        ] {
            let rig = package.alone(keys);
            let table = rig.simulate(&["simulate.duration=0.3s"]);
            table.follows("stop", |_| 0.3);
            table.follows("x", |t| 2.0 * t);
            expect_failure(&rig, &[], "goes on past its `stop_time` of 0.3 s");
        }
    }
}

#[test]
fn a_saved_state_brings_back_the_phase_the_parameters_and_the_warnings() {
    for version in VERSIONS {
        let rig = Package::new(version).alone("");
        let mut fmu = Fmu::new(&FmuParameters {
            file: rig.0.path("model.fmu"),
            parameters: vec![("quirk".into(), FmuValue::Text("warn".into()))],
            outputs: Vec::new(),
            step: Some(0.25),
            usual_step: None,
            stop_time: None,
            retry: true,
            tolerance: None,
            log: false,
            print_warnings: false,
        })
        .unwrap();
        let inputs = fmu.start_inputs();
        let x_after = |fmu: &mut Fmu, from, to| {
            let mut outputs = vec![0.0; fmu.outputs().len()];
            fmu.advance(from, to, &inputs).unwrap();
            fmu.read(to, &inputs, &mut outputs).unwrap();
            outputs[0]
        };
        let start = fmu.save().unwrap();
        assert_eq!(x_after(&mut fmu, 0.0, 0.5), 1.0);
        let middle = fmu.save().unwrap();
        fmu.set_parameter("gain", 3.0).unwrap();
        assert_eq!(x_after(&mut fmu, 0.5, 1.0), 4.0);
        assert_eq!(fmu.notes().len(), 1);

        fmu.restore(middle.as_ref()).unwrap();
        assert_eq!(fmu.notes().len(), 0);
        assert_eq!(x_after(&mut fmu, 0.5, 1.0), 2.0);
        fmu.restore(start.as_ref()).unwrap();
        assert_eq!(x_after(&mut fmu, 0.0, 0.25), 0.5);
    }
}
