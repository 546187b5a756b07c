//! The help, and the listings.

use std::collections::BTreeSet;
use std::fs;

use crate::common::{Folder, repository};

/// The names that `vpil --help` lists.
pub fn commands() -> Vec<String> {
    let help = Folder::new().vpil(&["--help"]).expect(0).stdout;
    let lines = help.lines().skip_while(|&line| line != "Commands:").skip(1);
    let names = lines.map_while(|line| line.split_whitespace().next());
    names
        .filter(|&name| name != "help")
        .map(String::from)
        .collect()
}

pub fn listed(what: &str) -> Vec<String> {
    let text = Folder::new().vpil(&["list", what]).expect(0).stdout;
    let name = |line: &str| {
        assert!(line.ends_with('.'), "no description: {line}");
        line.split(' ').next().unwrap().to_owned()
    };
    text.lines().map(name).collect()
}

#[test]
fn every_command_has_examples_that_work() {
    let commands = commands();
    assert!(commands.len() >= 9);
    for name in commands.iter().map(String::as_str).chain(["help"]) {
        let folder = Folder::new();
        let help = folder.vpil(&[name, "--help"][..2 - usize::from(name == "help")]);
        let help = help.expect(0).stdout;
        let examples = &help[help.find("\nExamples").expect(name)..];
        if examples.contains("in the folder of `vpil new ignition .`") {
            folder.vpil(&["new", "ignition", "."]).expect(0);
        }
        let lines: Vec<_> = examples
            .lines()
            .filter(|it| it.starts_with("  vpil "))
            .collect();
        assert!(!lines.is_empty(), "{name}");
        // As they stand, but with short runs.
        let shim = r#"vpil() { case $1 in run | sweep) "$0" "$@" --set loop.main.steps=40;; *) "$0" "$@";; esac; }"#;
        let script = format!("{shim}\n{}", lines.join("\n"));
        folder.tool("bash", &["-exc", &script, env!("CARGO_BIN_EXE_vpil")]);
    }
}

#[test]
fn the_listings_are_complete() {
    let files = |folder: &str| {
        let paths = fs::read_dir(repository(folder))
            .unwrap()
            .flatten()
            .map(|it| it.path());
        let paths = paths.filter(|it| {
            it.join("scenario.toml").exists() || it.extension().is_some_and(|end| end == "toml")
        });
        BTreeSet::from_iter(paths.map(|it| it.file_stem().unwrap().to_str().unwrap().to_owned()))
    };
    assert_eq!(BTreeSet::from_iter(listed("examples")), files("examples"));
    assert_eq!(
        BTreeSet::from_iter(listed("presets")),
        &files("devices/presets") | &files("devices/chips")
    );

    let (folder, manual) = (
        Folder::new(),
        fs::read_to_string(repository("docs/guide/plants.md")).unwrap(),
    );
    let everything = folder.vpil(&["list"]).expect(0).stdout;
    for name in ["plants", "controllers", "laws"]
        .into_iter()
        .flat_map(listed)
    {
        assert!(manual.contains(&format!("`{name}`")), "{name}");
        assert!(everything.contains(&format!("\n  {name} ")), "{name}");
    }
    let rows = manual.lines().skip_while(|line| !line.starts_with("| [`"));
    assert_eq!(
        rows.take_while(|line| line.starts_with('|')).count(),
        listed("plants").len()
    );
}

#[test]
fn a_printed_preset_is_the_same_platform() {
    let folder = Folder::new();
    folder.vpil(&["new", "ignition", "."]).expect(0);
    folder.write(
        "board.toml",
        folder.vpil(&["preset", "shared-bus"]).expect(0).stdout,
    );
    let run = |setting| {
        let arguments = [
            "run",
            "scenario.toml",
            "--set=loop.main.steps=20",
            "--json=-",
            setting,
        ];
        folder.vpil(&arguments).expect(0).json()["cycles"]
            .as_u64()
            .unwrap()
    };
    assert_eq!(
        run("--set=platform.file=board.toml"),
        run("--set=version=1")
    );
    folder
        .vpil(&["preset", "m4"])
        .expect(2)
        .says(&["did you mean"]);
}
