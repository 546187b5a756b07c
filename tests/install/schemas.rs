//! The JSON Schemas, judged by PyPI's `jsonschema`.

use std::collections::BTreeSet;
use std::fs;
use std::process::Command;

use serde_json::{Value, json};

use crate::common::{Folder, Outcome, repository};
use crate::help::listed;
use crate::rig::Rig;

pub const FORMATS: [&str; 4] = ["scenario", "platform", "result", "sweep"];

fn schema(format: &str) -> Value {
    Folder::new().vpil(&["schema", format]).expect(0).json()
}

/// A document, and what to call it.
type Case = (String, Value);

/// What the validator, which first checks the schema itself, finds wrong with each case.
fn objections(format: &str, cases: &[Case]) -> Vec<Vec<String>> {
    let folder = Folder::new();
    folder.write("schema", schema(format).to_string());
    let mut command = Command::new(repository("target/python/bin/python"));
    command.args(["-Wignore", "-m", "jsonschema", "schema", "--error-format"]);
    command.arg("{file_name} {error.validator} {error.json_path}: {error.message:.200}\n");
    for (index, (_, document)) in cases.iter().enumerate() {
        folder.write(&index.to_string(), document.to_string());
        command.arg(format!("--instance={index}"));
    }
    let outcome = Outcome::of(command.current_dir(folder.path("")), b"");
    let mut found = vec![Vec::new(); cases.len()];
    for line in outcome.stderr.lines() {
        let (index, objection) = line.split_once(' ').expect(line);
        found[index.parse::<usize>().expect(line)].push(objection.to_owned());
    }
    found
}

#[track_caller]
fn validate(format: &str, good: &[Case], bad: &[Case]) {
    assert!(!good.is_empty() && !bad.is_empty());
    let found = objections(format, &[good, bad].concat());
    for ((name, _), objections) in good.iter().zip(&found) {
        assert!(objections.is_empty(), "{name}: {objections:#?}");
    }
    for ((name, _), objections) in bad.iter().zip(&found[good.len()..]) {
        assert!(!objections.is_empty(), "{name} is accepted");
    }
}

fn toml_case(text: &str) -> Case {
    (text.to_owned(), toml::from_str(text).expect(text))
}

/// Every object within `value`, with its JSON pointer.
fn objects<'a>(value: &'a Value, at: String, all: &mut Vec<(String, &'a Value)>) {
    let mut enter = |key: &str, inner| objects(inner, format!("{at}/{key}"), all);
    match value {
        Value::Array(items) => (0..)
            .zip(items)
            .for_each(|(n, it)| enter(&format!("{n}"), it)),
        Value::Object(keys) => {
            keys.iter().for_each(|(key, inner)| enter(key, inner));
            all.push((at, value));
        }
        _ => {}
    }
}

/// Copies of the cases with a stray key in one table each. Tables with the same keys count once.
fn with_stray_keys(cases: &[Case]) -> Vec<Case> {
    let (mut seen, mut spoilt) = (BTreeSet::new(), Vec::new());
    for (name, document) in cases {
        let mut tables = Vec::new();
        objects(document, String::new(), &mut tables);
        for (at, table) in tables {
            if seen.insert(Vec::from_iter(table.as_object().unwrap().keys())) {
                let mut copy = document.clone();
                copy.pointer_mut(&at).unwrap()["stary"] = json!([1]);
                spoilt.push((format!("{name} with {at}/stary"), copy));
            }
        }
    }
    spoilt
}

#[test]
fn scenarios() {
    let example = |name| {
        let text = fs::read_to_string(repository(&format!("examples/{name}/scenario.toml")));
        (name, toml_case(&text.unwrap()).1)
    };
    let mut good: Vec<_> = listed("examples").into_iter().map(example).collect();
    let mut bad = with_stray_keys(&good);
    good.extend(
        [
            "platform = { preset = 'shared-bus', dcache = false, memory.ram.wait_states = 2 }",
            "platform = { file = 'board.toml', clock = 1e8 }",
            "loop.a = { interrupt = 3, deadline = '100µs', steps = 1e3 }",
            "plant = { model = 'drivetrain', component = [{ kind = 'inverter', alignment = 'center' }] }",
        ]
        .map(toml_case),
    );
    bad.extend(
        [
            "version = 2",
            "platform.preset = 'm4'",
            "platform = { preset = 'm3', file = 'board.toml' }",
            "platform = { preset = 'm3', dcache = true }",
            "loop.a = { period = '100', steps = 1 }",
            "loop.a = { period = '1 ms', steps = 1.5 }",
            "loop.a = { period = '1 ms', steps = 1, actuation = 'idael' }",
            "loop.a = { steps = 1, sensors = [{ signal = 'x', type = 'f65' }] }",
            "loop.a = { steps = 1, reference = { controller = 'six-step', parameters.limit = 1 } }",
            "plant.model = 'egnine'",
            "plant = { model = 'engine', drag = 1 }",
            "plant = { model = 'fmu', file = 'a.fmu', setp = 1 }",
            "plants.a = { model = 'drivetrain', component = [{ kind = 'motor' }] }",
            "coupling.method = 'newtno'",
            "assert.a = { signal = 'x', band = '5' }",
        ]
        .map(toml_case),
    );
    validate("scenario", &good, &bad);
}

#[test]
fn platforms() {
    let folder = Folder::new();
    let preset = |name: String| {
        let (_, file) = toml_case(&folder.vpil(&["preset", &name]).expect(0).stdout);
        (name, file)
    };
    let mut good: Vec<_> = listed("presets").into_iter().map(preset).collect();
    let mut bad = with_stray_keys(&good);
    // The schema leaves a device's parameters to its kind.
    bad.retain(|(name, _)| !name.contains("/parameters/"));
    good.push(toml_case(
        "preset = 'm3'\nsvd = 'a.svd'\npinned.RCC.CR.HSERDY = 1\ndevice.uart = false",
    ));
    bad.extend(
        [
            "version = 1\ncore = 'cortex-m3'\nclock = '1 MHz'",
            "preset = 'm3'\ncore = 'cortex-m7'",
            "preset = 'm3'\ndevice.a.kind = 'urat'",
            "preset = 'm3'\nfile = 'other.toml'",
        ]
        .map(toml_case),
    );
    validate("platform", &good, &bad);
}

#[test]
fn the_manual_s_excerpts_lack_keys_at_most() {
    let mut excerpts = Vec::new();
    let pages = |folder| fs::read_dir(repository(folder)).unwrap().flatten();
    for page in pages("docs/guide").chain(pages("docs/reference")) {
        let text = fs::read_to_string(page.path()).unwrap_or_default();
        let blocks = text.split("```toml\n").skip(1);
        excerpts.extend(blocks.map(|rest| toml_case(rest.split("```").next().unwrap())));
    }
    // Not Cargo's file, or single keys whose table is not shown.
    let has_table = |text: &str| text.lines().any(|line| line.starts_with('['));
    excerpts.retain(|(text, document)| has_table(text) && document.get("target").is_none());
    assert!(excerpts.len() > 12);
    let found = ["scenario", "platform"].map(|format| objections(format, &excerpts));
    for (index, (text, _)) in excerpts.iter().enumerate() {
        let found = found.each_ref().map(|all| &all[index]);
        let fits = |found: &&Vec<String>| found.iter().all(|it| it.starts_with("required "));
        assert!(found.iter().any(fits), "{text}{found:#?}");
    }
}

fn result_of(folder: &Folder, line: &str) -> Case {
    let arguments: Vec<_> = line.split(' ').chain(["--json=-"]).collect();
    let mut result = folder.vpil(&arguments).json();
    drop_repeats(&mut result);
    (line.to_owned(), result)
}

/// Of a list's items with the same keys it keeps the first, since the validator is slow.
fn drop_repeats(value: &mut Value) {
    let keys = |item: &Value| {
        Vec::from_iter(
            item.as_object()
                .into_iter()
                .flatten()
                .map(|it| it.0.clone()),
        )
    };
    match value {
        Value::Array(items) => {
            let mut seen = BTreeSet::new();
            items.retain(|item| seen.insert((keys(item), item["verdict"].to_string())));
            items.iter_mut().for_each(drop_repeats);
        }
        Value::Object(fields) => fields.values_mut().for_each(drop_repeats),
        _ => {}
    }
}

#[test]
fn sweeps() {
    let Rig(folder) = Rig::proportional();
    let good = [
        "sweep scenario.toml --vary=platform.clock=1MHz,100MHz",
        "sweep scenario.toml --lowest-clock=1MHz,100MHz",
        "sweep scenario.toml --hunt --samples=2 --shard=1/2 --journal=journal",
        "sweep absent.toml --hunt",
    ]
    .map(|line| result_of(&folder, line));
    assert!(
        good[..3]
            .iter()
            .all(|(_, it)| it["runs"][0]["cycles"].is_u64())
    );
    let mut bad = with_stray_keys(&good);
    // What lies within a run is as in any result, but for its parameters, which may have any names.
    bad.retain(|(name, _)| name.matches('/').count() <= 3 || !name.contains("/runs/"));
    validate("sweep", &good, &bad);
}

#[test]
fn results() {
    let Rig(folder) = Rig::proportional();
    for example in ["ignition-overrun", "two-mass"] {
        folder.vpil(&["new", example, example]).expect(0);
    }
    let faster = ["run", "scenario.toml", "--json=earlier.json", "--profile"];
    folder.vpil(&faster).expect(0);
    let result = |line| result_of(&folder, line);
    let good = [
        "run scenario.toml",
        "run scenario.toml --max-cycles=10",
        "run absent.toml",
        "run scenario.toml --profile --set=plant.x0.1=600 --baseline=earlier.json --explain=3",
        "run ignition-overrun/scenario.toml --set=loop.main.steps=30",
        "run two-mass/scenario.toml --set=loop.main.steps=30",
        "simulate two-mass/scenario.toml",
        "exec main.elf --until=main --dump=0:8",
    ]
    .map(result);
    assert_eq!(good[3].1["verdict"], "fail");
    let mut bad = with_stray_keys(&good);
    for (at, value) in [
        ("/verdict", json!("passed")),
        ("/loops/main/steps", json!(-1)),
    ] {
        let mut spoilt = good[0].1.clone();
        *spoilt.pointer_mut(at).unwrap() = value;
        bad.push((at.to_owned(), spoilt));
    }
    validate("result", &good, &bad);
}

/// The name and the schema of every key.
fn keys_in(schema: &Value) -> Vec<(&String, &Value)> {
    let mut all = Vec::new();
    objects(schema, String::new(), &mut all);
    // A map from causes to cycles is described as a whole, and so is a choice with one key.
    all.retain(|(at, it)| !(at.contains("/oneOf/") && it.as_object().unwrap().len() == 1));
    all.retain(|(at, _)| at.ends_with("/properties") && !at.ends_with("/breakdown/properties"));
    let keys = all
        .into_iter()
        .flat_map(|(_, keys)| keys.as_object().unwrap());
    keys.collect()
}

#[test]
fn every_key_has_a_description() {
    let mut bare = BTreeSet::new();
    for format in FORMATS {
        for (name, key) in keys_in(&schema(format)) {
            if key.get("description").or(key.get("const")).is_none() {
                bare.insert(format!("{format}: {name}"));
            }
        }
    }
    assert!(
        bare.is_empty(),
        "these fields need a doc comment: {bare:#?}"
    );
}

/// A field's key is in the schema by derivation. This finds those that are read past their type.
#[test]
fn every_key_that_the_code_spells_out_is_in_the_schema() {
    let schema = schema("scenario");
    let known: BTreeSet<_> = keys_in(&schema)
        .into_iter()
        .map(|(name, _)| name.as_str())
        .collect();
    let read = r#"\.(take\(|(section|contains|path_at)\(&\[)\K"\w+"(, "\w+")*|serde\(rename = \K"\w+"(?=\)\]$)"#;
    let mut grep = Command::new("grep");
    grep.args(["-rhoP", read, "scenario/src", "simulation/src"]);
    let found = Outcome::of(grep.current_dir(repository("")), b"")
        .expect(0)
        .stdout;
    let spelt: BTreeSet<_> = found.split('"').skip(1).step_by(2).collect();
    assert!(spelt.contains("svd_stubs") && spelt.contains("max_iterations"));
    assert_eq!(&spelt - &known, BTreeSet::new());
}
