//! `vpil new`.

mod common;

use std::fs;

use common::{Folder, repository};

#[test]
fn every_example_with_firmware_is_written_whole_and_builds_on_its_own() {
    let mut count = 0;
    for example in fs::read_dir(repository("examples"))
        .unwrap()
        .map(Result::unwrap)
    {
        let has = |name| example.path().join(name).exists();
        if !has("scenario.toml") || !has("Makefile") {
            continue;
        }
        let folder = Folder::new();
        folder
            .vpil(&["new", example.file_name().to_str().unwrap(), "a/my demo"])
            .expect(0);
        let copy = folder.path("a/my demo");
        folder.tool(
            "diff",
            &[
                "-r",
                "-x",
                "guest",
                example.path().to_str().unwrap(),
                "a/my demo",
            ],
        );
        folder.tool(
            "diff",
            &[
                "-r",
                repository("guest").to_str().unwrap(),
                "a/my demo/guest",
            ],
        );

        let is_image = |path: &std::path::PathBuf| path.extension().is_some_and(|end| end == "elf");
        let image = fs::read_dir(&copy)
            .unwrap()
            .map(|entry| entry.unwrap().path())
            .find(is_image);
        let image = image.expect("a prebuilt image");
        fs::remove_file(&image).unwrap();
        folder.tool("make", &["-C", "a/my demo"]);
        assert!(image.exists());
        count += 1;
    }
    assert!(count >= 2);
}

/// Their firmware is not ours to ship, so an image that only sleeps stands in for it.
#[test]
fn the_examples_of_drives_load_and_do_not_pass_a_dead_firmware() {
    let vectors = [0x2000_1000u32, 0x0800_0009, 0xE7FD_BF30].map(u32::to_le_bytes);
    for example in ["vesc", "odrive", "mcsdk"] {
        let folder = Folder::new();
        let written = folder.vpil(&["new", example, "drive"]).expect(0);
        assert!(written.stdout.contains("firmware.0.image="));
        assert!(!folder.path("drive/guest").exists());
        let run = ["run", "drive/scenario.toml"];
        folder
            .vpil(&run)
            .expect(2)
            .says(&[&format!("{example}.elf")]);

        folder.write("sleep.bin", vectors.concat());
        let settings = ["firmware.0.image=sleep.bin", "wiring.interval=10ms"];
        let options = settings.map(|it| ["--set", it]).concat();
        let outcome = folder.vpil(&[&run[..], &options].concat());
        outcome.expect(3).says(&["loop `main`"]);
    }
}

#[test]
fn the_next_command_can_be_pasted_into_a_shell() {
    let folder = Folder::new();
    let advice = folder
        .vpil(&["new", "ignition", "it's $mine"])
        .expect(0)
        .stdout;
    let scenario = advice
        .lines()
        .find_map(|line| line.strip_prefix("  vpil run "))
        .unwrap();
    let listed = folder.tool("sh", &["-c", &format!("ls {scenario}")]);
    assert_eq!(listed, "it's $mine/scenario.toml\n");
}

#[test]
fn nothing_is_overwritten() {
    let folder = Folder::new();
    folder.write("demo/scenario.toml", "mine");
    folder
        .vpil(&["new", "ignition", "demo"])
        .expect(2)
        .says(&["demo/scenario.toml: already exists"]);
    assert_eq!(folder.read("demo/scenario.toml"), "mine");
    assert_eq!(fs::read_dir(folder.path("demo")).unwrap().count(), 1);

    folder.write("other/guest", "a file in the way");
    folder
        .vpil(&["new", "ignition", "other"])
        .expect(2)
        .says(&["cannot write"]);
    assert!(!folder.path("other/scenario.toml").exists());

    folder.write("third/notes.txt", "mine");
    folder.vpil(&["new", "ignition", "third"]).expect(0);
    assert_eq!(folder.read("third/notes.txt"), "mine");
}

#[test]
fn a_wrong_name_gets_the_list() {
    let folder = Folder::new();
    let phrases = ["did you mean `ignition`?", "ignition-overrun"];
    folder
        .vpil(&["new", "ignitoin", "demo"])
        .expect(2)
        .says(&phrases);
    assert!(!folder.path("demo").exists());
}
