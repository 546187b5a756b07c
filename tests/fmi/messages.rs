//! What an FMU logs and declares, and how that reaches the user.

use std::fs;

use crate::common::Folder;
use crate::rig::{Package, VERSIONS};

fn warnings(stderr: &str) -> Vec<&str> {
    Vec::from_iter(stderr.lines().filter(|it| it.starts_with("warning:")))
}

#[test]
fn a_warning_is_shown_once_and_counted_in_a_note() {
    for version in VERSIONS {
        let rig = Package::new(version).alone("");
        assert_eq!(warnings(&rig.outcome(&[]).expect(0).stderr), [""; 0]);
        let quirk = ["plant.parameters.quirk=warn"];
        let text = "the FMU model.fmu had a problem at 0.5 s: it logged \"oil is hot\"";
        let outcome = rig.outcome(&quirk).expect(0);
        assert_eq!(warnings(&outcome.stderr), [format!("warning: {text}")]);
        assert_eq!(
            rig.notes("simulate", &quirk),
            format!("{text} (5 times in all)")
        );
    }
}

#[test]
fn warnings_are_bounded_in_number() {
    let rig = Package::new(2).alone("step = '1 ms'\nparameters.quirk = 'nag'");
    assert_eq!(warnings(&rig.outcome(&[]).expect(0).stderr).len(), 10);
    let notes = rig.notes("simulate", &[]);
    assert_eq!(notes.lines().count(), 11);
    assert!(notes.contains("gave 990 more warnings"), "{notes}");
}

#[test]
fn a_warning_is_shown_without_a_message_or_from_another_thread() {
    for version in VERSIONS {
        let rig = Package::new(version).alone("");
        for (quirk, text) in [
            ("mute", "DoStep gave a warning without a message"),
            ("thread", "a worker is late"),
        ] {
            let outcome = rig.outcome(&[&format!("plant.parameters.quirk='{quirk}'")]);
            let lines = warnings(&outcome.stderr);
            assert!(lines.len() == 1 && lines[0].contains(text), "{lines:?}");
        }
    }
}

#[test]
fn an_fmu_that_fails_to_terminate_leaves_no_pass() {
    for version in VERSIONS {
        let rig = Package::new(version).alone("parameters.quirk = 'bad end'");
        let outcome = rig.outcome(&[]).expect(3);
        outcome.says(&[
            "plant failure at the end",
            "Terminate gave an error",
            "tank not empty",
        ]);
    }
}

#[test]
fn a_message_names_its_variables() {
    for version in VERSIONS {
        let rig = Package::new(version).alone("parameters.quirk = 'names'");
        let unknown = if version == 2 { "#r99#" } else { "#99#" };
        let text = format!("\"gain and n in slot #2, not {unknown} #\"");
        let outcome = rig.outcome(&[]).expect(3).says(&[&text]);
        assert_eq!(warnings(&outcome.stderr), [""; 0]);
    }
}

#[test]
fn a_variable_has_the_limits_of_its_declared_type() {
    for (version, types, real, integer) in [
        (
            2,
            "<SimpleType name='T'><Real min='0' max='5'/></SimpleType>
            <SimpleType name='E'><Enumeration><Item value='1'/><Item value='3'/></Enumeration></SimpleType>",
            "<Real ",
            "<Integer ",
        ),
        (
            3,
            "<Float64Type name='T' min='0' max='5'/>
            <EnumerationType name='E'><Item value='1'/><Item value='3'/></EnumerationType>",
            "<Float64 ",
            "<Int32 ",
        ),
    ] {
        let rig = Package::new(version)
            .edit(real, &format!("{real} declaredType='T' max='9' "))
            .edit(integer, &format!("{integer} declaredType='E' "))
            .edit("<Novel/>", &format!("<TypeDefinitions>{types}</TypeDefinitions>"))
            .alone("[[stimulus]]\nsignal = 'u'\nstep = { at = '0.5 s', to = 9 }");
        assert_eq!(rig.notes("simulate", &["plant.parameters.gain=9"]), "");
        (rig.outcome(&["plant.parameters.gain=-1"]).expect(2)).says(&["expected at least 0"]);
        (rig.outcome(&["plant.parameters.factor=2"]).expect(2)).says(&["expected one of 1, 3"]);
        let notes = rig.notes("simulate", &["stimulus.0.step.to=10"]);
        assert!(notes.contains("0.5 s: its input \"u\" left the range from 0 to 9"), "{notes}");
    }
}

#[test]
fn a_time_that_is_not_ours_is_refused_or_noted() {
    let with_unit = |unit: &str, definitions: &str| {
        let time = format!(
            "<Float64 name='t' valueReference='99' causality='independent' unit='{unit}'/>"
        );
        let rest =
            format!("{time}</ModelVariables><UnitDefinitions>{definitions}</UnitDefinitions>");
        Package::new(3)
            .edit("</ModelVariables>", &rest)
            .alone("")
            .outcome(&[])
    };
    with_unit("s", "<Unit name='s'><BaseUnit s='1'/></Unit>").expect(0);
    with_unit("ms", "")
        .expect(2)
        .says(&["counts its time in `ms`"]);
    with_unit(
        "tick",
        "<Unit name='tick'><BaseUnit s='1' factor='0.1'/></Unit>",
    )
    .expect(2);

    let late = Package::new(2).edit("tolerance=", "startTime='3' tolerance=");
    assert!(
        late.alone("")
            .notes("simulate", &[])
            .contains("starts at 3 s")
    );
    let inexact = Package::new(3).alone("parameters.quirk = 'inexact'");
    assert!(
        inexact
            .notes("simulate", &[])
            .contains("up to 2.00e-3 s from where")
    );
}

#[test]
fn an_fmu_that_lacks_python_or_its_tool_says_so() {
    for (source, cause) in [
        (
            "extern int PyExc_OSError; int f(void) { return PyExc_OSError; }",
            "expects Python",
        ),
        (
            "int Py_IsInitialized(void); int f(void) { return Py_IsInitialized(); }",
            "expects Python",
        ),
        // A missing function that is never called does not stop the loading.
        (
            "int g(void); int f(void) { return g(); }",
            "lacks fmi2Instantiate",
        ),
    ] {
        let folder = Folder::new();
        folder.write("f.c", source);
        folder.tool("cc", &["-shared", "-fPIC", "-Wl,-z,lazy", "f.c"]);
        let mut package = Package::new(2);
        let binary = fs::read(folder.path("a.out")).unwrap();
        package.0.insert("binaries/linux64/model.so".into(), binary);
        package.alone("").outcome(&[]).expect(2).says(&[cause]);
    }
    let package = Package::new(2)
        .edit("guid='{token}'", "guid='other' generationTool='Solver 9'")
        .edit("<CoSimulation", "<CoSimulation needsExecutionTool='true'");
    (package.alone("").outcome(&[]).expect(2)).says(&["needs its tool to run: \"Solver 9\""]);
}
