//! The commands of the manual that are not run here, and why. All others are.

use std::sync::LazyLock;

use serde_json::Value;

use crate::common::{Folder, repository};

/// A part of the command, and the reason.
pub const EXEMPTIONS: &[(&str, &str)] = &[
    (
        "cargo install",
        "a full build; scripts/try-install makes it",
    ),
    (
        "cargo run",
        "another build, or a Cargo project of the reader's",
    ),
    ("cargo test", "this very suite"),
    ("cargo bench", "minutes of timing, in a release build"),
    ("cargo doc", "another build, and it opens a browser"),
    ("scripts/test", "this very suite"),
    ("scripts/try-install", "two full builds"),
    (
        "scripts/release",
        "a full build; tests/install packs the tests' binary",
    ),
    ("apt-get install", "changes the machine"),
    (
        "pip install",
        "needs the network; scripts/test has fetched the package",
    ),
    ("gh pr comment", "needs GitHub"),
    (
        "gdb-multiarch",
        "needs a second terminal; tests/gdb has such sessions",
    ),
    ("--slurm", "needs a cluster; tests/sweep starts one"),
];

/// Whether `command` is exempt. If so, what can be checked without running it is checked.
pub fn is_exempt(command: &str) -> bool {
    if !EXEMPTIONS.iter().any(|(part, _)| command.contains(part)) {
        return false;
    }
    let folder = Folder::new();
    folder.tool("bash", &["-nc", command]);
    let words: Vec<_> = command.split_whitespace().collect();
    match words[0] {
        // The options are read in order, so a wrong one is refused before the help is reached.
        "vpil" => drop(folder.vpil(&[&words[1..], &["--help"]].concat()).expect(0)),
        script if script.starts_with("scripts/") => assert!(repository(script).exists()),
        _ if words.contains(&"cargo") => check_cargo_targets(&words),
        _ => {}
    }
    true
}

fn check_cargo_targets(words: &[&str]) {
    static WORKSPACE: LazyLock<Value> = LazyLock::new(|| {
        let manifest = format!("--manifest-path={}", repository("Cargo.toml").display());
        let arguments = ["metadata", "--no-deps", "--format-version=1", &manifest];
        serde_json::from_str(&Folder::new().tool(env!("CARGO"), &arguments)).unwrap()
    });
    let value = |option: &str| words.iter().skip_while(|&&it| it != option).nth(1).copied();
    let packages = WORKSPACE["packages"].as_array().unwrap().iter();
    let targets: Vec<_> = packages
        .filter(|package| value("-p").is_none_or(|name| package["name"] == name))
        .flat_map(|package| package["targets"].as_array().unwrap())
        .collect();
    assert!(!targets.is_empty(), "no such package: {words:?}");
    for kind in ["test", "example", "bench"] {
        if let Some(name) = value(&format!("--{kind}")) {
            let is_it = |target: &&Value| target["kind"][0] == kind && target["name"] == name;
            assert!(targets.iter().any(is_it), "no such {kind}: {words:?}");
        }
    }
}
