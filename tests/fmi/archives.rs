//! Unpacking, the model description, and finding the binary.

use std::fs;

use zip::write::SimpleFileOptions;

use crate::common::Outcome;
use crate::rig::{Package, Rig, Table, VERSIONS};

/// Simulates with a temporary folder of that name, which must be left empty.
fn simulate_in(rig: &Rig, temporary: &str) -> Outcome {
    let folder = rig.0.path(temporary);
    fs::create_dir_all(&folder).unwrap();
    let mut command = rig.0.command(&["simulate", "s.toml", "--csv=-"]);
    let outcome = Outcome::of(command.env("TMPDIR", &folder), b"");
    assert_eq!(fs::read_dir(&folder).unwrap().count(), 0);
    outcome
}

#[track_caller]
fn expect_refusal(rig: &Rig, cause: &str) {
    let outcome = simulate_in(rig, "tmp").expect(2);
    outcome.says(&["s.toml:6:8: plant.file: model.fmu ", cause]);
}

#[test]
fn resources_are_found_whatever_the_temporary_folder_is_called() {
    for version in VERSIONS {
        for temporary in ["plain", "J\u{fc}rgen's 100%"] {
            let rig = Package::new(version).alone("outputs = ['stored']");
            let table = Table::parse(&simulate_in(&rig, temporary).expect(0).stdout);
            assert_eq!(table.last("stored"), 42.5);
        }
    }
}

#[test]
fn the_binary_may_lie_in_the_other_version_s_folder() {
    let modern = format!("binaries\\{}-linux\\model.so", std::env::consts::ARCH);
    for (version, path) in [(2, modern.as_str()), (3, "./binaries/linux64/model.so")] {
        let rig = Package::new(version).move_binary(path).alone("");
        rig.simulate(&[]).follows("x", |t| 2.0 * t);
    }
}

#[test]
fn a_description_may_be_in_latin_1_or_have_a_byte_order_mark() {
    let marked = Package::new(2).edit("<?xml", "\u{feff}<?xml");
    let mut latin = Package::new(2);
    let description = latin.0.get_mut("modelDescription.xml").unwrap();
    description.extend(b"<!-- \xB0C -->");
    for package in [marked, latin] {
        package.alone("").simulate(&[]).follows("x", |t| 2.0 * t);
    }
}

#[test]
fn an_fmu_without_a_linux_binary_says_what_it_has() {
    let mut package = Package::new(2).move_binary("binaries/win64/model.dll");
    (package.0).insert("binaries/darwin64/model.dylib".to_owned(), Vec::new());
    package.0.insert("sources/model.c".to_owned(), Vec::new());
    let has = "it has binaries/darwin64/model.dylib, binaries/win64/model.dll, source code";
    expect_refusal(&package.alone(""), has);
}

#[test]
fn paths_that_escape_and_links_are_refused() {
    let rig = Package::new(2).alone("");
    let outside = rig.0.path("escaped");
    for path in [
        "../../escaped",
        "a\\..\\..\\..\\escaped",
        outside.to_str().unwrap(),
        "C:/escaped",
    ] {
        let mut package = Package::new(2);
        package.0.insert(path.to_owned(), Vec::new());
        package.pack(&rig.0, "model.fmu");
        expect_refusal(&rig, "whose path escapes");
        assert!(!outside.exists());
    }
    let mut archive = Package::new(2).pack(&rig.0, "model.fmu");
    (archive.add_symlink("link", "../..", SimpleFileOptions::default())).unwrap();
    archive.finish().unwrap();
    expect_refusal(&rig, "`link` that is a symbolic link");
}

#[test]
fn absurd_and_false_sizes_are_refused() {
    for (size, cause) in [
        (0xF000_0000u32, "more than 1024 MiB"),
        (2, "`resources/stored.txt`"),
    ] {
        let rig = Package::new(2).alone("");
        let mut bytes = fs::read(rig.0.path("model.fmu")).unwrap();
        // The last entry of the central directory has its unpacked size at offset 24.
        let entry = bytes
            .windows(4)
            .rposition(|it| it == b"PK\x01\x02")
            .unwrap();
        bytes[entry + 24..][..4].copy_from_slice(&size.to_le_bytes());
        rig.0.write("model.fmu", bytes);
        expect_refusal(&rig, cause);
    }
}

#[test]
fn an_unusable_fmu_is_named_with_the_cause() {
    let deep = "<a>".repeat(100_000);
    for (from, to, cause) in [
        ("fmiVersion='3.0'", "fmiVersion='1.0'", "is for FMI 1.0"),
        (
            "<CoSimulation",
            "<ModelExchange",
            "export it for co-simulation",
        ),
        ("<Novel/>", "<Novel>", "is not XML"),
        ("<Novel/>", &deep, "is not XML"),
        (
            "valueReference='1' ",
            "",
            "modelDescription.xml:8: `valueReference` is missing",
        ),
        (
            "Dimension start='2'",
            "Dimension start='9999999999'",
            "array `m` of more than",
        ),
        (
            "{token}",
            "{other}",
            "refuses to be instantiated; it logged \"no instance for {other}\"",
        ),
    ] {
        expect_refusal(&Package::new(3).edit(from, to).alone(""), cause);
    }
    let mislabelled = Package::new(2).edit("'2.0' ", "'3.0' instantiationToken='' ");
    expect_refusal(&mislabelled.alone(""), "lacks fmi3InstantiateCoSimulation");

    let mut package = Package::new(2);
    package.0.first_entry().unwrap().insert(vec![0; 100]);
    expect_refusal(
        &package.alone(""),
        "cannot be loaded: binaries/linux64/model.so",
    );
    package.0.remove("modelDescription.xml");
    let rig = package.alone("");
    expect_refusal(&rig, "has no modelDescription.xml");
    rig.0.write("model.fmu", "text");
    expect_refusal(&rig, "is not a zip archive");
}

#[test]
fn an_output_never_replaces_an_fmu() {
    let rig = Package::new(2).alone("");
    let outcome = rig.0.vpil(&["simulate", "s.toml", "--csv=model.fmu"]);
    outcome.expect(2).says(&["already reads or writes"]);
    rig.simulate(&[]);
}
