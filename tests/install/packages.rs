//! What is published. `scripts/try-install` builds it too, which takes too long for here.

use std::fs;
use std::process::Command;

use serde_json::Value;

use crate::common::{Outcome, repository};

fn in_checkout(program: &str, arguments: &str) -> String {
    let mut command = Command::new(program);
    command
        .args(arguments.split(' '))
        .current_dir(repository(""));
    Outcome::of(&mut command, b"").expect(0).stdout
}

fn cargo(arguments: &str) -> String {
    in_checkout(env!("CARGO"), &format!("{arguments} --locked"))
}

fn workspace() -> Value {
    serde_json::from_str(&cargo("metadata --no-deps --format-version 1")).unwrap()
}

#[test]
fn each_package_holds_what_its_build_reads_and_its_licences() {
    let workspace = workspace();
    let packages = workspace["packages"].as_array().unwrap().iter();
    let published = packages.filter(|package| package["publish"].is_null());
    let names: Vec<_> = published.map(|it| it["name"].as_str().unwrap()).collect();
    assert!(names.contains(&"vpil") && names.contains(&"vpil-simulation"));
    for package in names {
        let folder = format!("{}/", package.strip_prefix("vpil-").unwrap_or("."));
        let parts = match package {
            "vpil" => "src build.rs examples guest README.md",
            _ => "src build.rs presets chips",
        };
        let parts = parts.split(' ').map(|part| format!("{folder}{part}"));
        let parts: Vec<_> = parts.filter(|part| repository(part).exists()).collect();
        let parts = parts.join(" ");
        let list = cargo(&format!("package --list --allow-dirty -p {package}"));
        let licences = format!("{folder}LICENSE-MIT {folder}LICENSE-APACHE");
        let files = in_checkout("find", &format!("-L {parts} {licences} -type f ! -name .*"));
        for file in files.lines() {
            let name = file.strip_prefix(&folder).unwrap();
            assert!(
                list.lines().any(|line| line == name),
                "{package} lacks {name}"
            );
        }
    }
}

/// With a second one, `cargo run` and `cargo install --git` would ask which is meant.
#[test]
fn the_workspace_has_one_binary() {
    let workspace = workspace();
    let packages = workspace["packages"].as_array().unwrap().iter();
    let targets = packages.flat_map(|package| package["targets"].as_array().unwrap());
    let binaries = targets.filter(|target| target["kind"][0] == "bin");
    assert_eq!(binaries.map(|it| &it["name"]).collect::<Vec<_>>(), ["vpil"]);
}

/// Whether an SPDX expression can be met with permissive licences alone.
fn is_permissive(expression: &str) -> bool {
    let allowed = "0BSD Apache-2.0 BSD-2-Clause BSD-3-Clause ISC MIT Unicode-3.0 Zlib";
    expression
        .replace('/', " OR ")
        .split(" AND ")
        .all(|choices| {
            choices.split(" OR ").any(|choice| {
                let name = choice.trim_matches(['(', ')', ' ']).split(" WITH ").next();
                allowed.split(' ').any(|it| Some(it) == name)
            })
        })
}

#[test]
fn the_binary_needs_no_copyleft_crate_and_no_further_tool() {
    let refused = |edges: &str| {
        let tree = cargo(&format!(
            "tree -p vpil -e {edges} --prefix none --format {{p}}|{{l}}|"
        ));
        let is_refused = |line: &&str| {
            let needs_tool = ["cmake ", "bindgen ", "clang-sys ", "pkg-config "];
            needs_tool.iter().any(|name| line.starts_with(name))
                || !is_permissive(line.split('|').nth(1).unwrap())
        };
        tree.lines()
            .filter(is_refused)
            .collect::<Vec<_>>()
            .join("\n")
    };
    assert_eq!(refused("normal,build,dev"), "");
    let in_benchmark = refused("normal --all-features");
    assert!(in_benchmark.contains("unicorn-engine v"));
}

#[test]
fn no_file_names_this_machine_or_a_registry_of_its_own() {
    let home = std::env::var("HOME").ok().filter(|home| home.len() > 1);
    let places: Vec<_> = home
        .into_iter()
        .chain([env!("CARGO_MANIFEST_DIR").to_owned()])
        .collect();
    let files = in_checkout(
        "find",
        ". -path ./target -prune -o -name .git -prune -o -type f -print",
    );
    assert!(files.contains("./examples/ignition/ignition.elf"));
    for file in files.lines() {
        let bytes = fs::read(repository(file)).unwrap();
        let text = String::from_utf8_lossy(&bytes);
        let starts_path =
            |at: usize| !text[..at].ends_with(|c: char| c.is_alphanumeric() || "._\"".contains(c));
        for place in &places {
            let mut found = text.match_indices(place.as_str());
            let is_whole = |at: usize| !text[at + place.len()..].starts_with(char::is_alphanumeric);
            assert!(
                !found.any(|(at, _)| starts_path(at) && is_whole(at)),
                "{file} names {place}"
            );
        }
        // Spelt in halves, so that this file passes.
        for redirection in [
            concat!("index", "-url"),
            concat!("replace", "-with"),
            concat!("sparse", "+http"),
        ] {
            assert!(!text.contains(redirection), "{file} has {redirection}");
        }
    }
    let lock = fs::read_to_string(repository("Cargo.lock")).unwrap();
    for source in lock.lines().filter(|line| line.starts_with("source = ")) {
        assert!(source.ends_with("/rust-lang/crates.io-index\""), "{source}");
    }
}
