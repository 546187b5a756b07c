//! Files of version 1 open whole, and those of a later version are refused.

use std::fs;

use serde_json::{Value, json};

use crate::common::{Core, Folder, Outcome, repository};
use crate::fmu::Package;

/// A copy of the frozen files, and the firmware that they name.
fn frozen() -> Folder {
    let folder = Folder::new();
    for entry in fs::read_dir(repository("tests/formats/version-1")).unwrap() {
        let entry = entry.unwrap();
        fs::copy(entry.path(), folder.path("").join(entry.file_name())).unwrap();
    }
    let source = folder.read("firmware.c");
    folder.bare(Core::M3, "loop.c", &source, &[]);
    folder.bare(Core::M3, "bound.c", &source, &["-DBOUND"]);
    let moved = [
        "-j.text",
        "--change-addresses=0x1000",
        "loop.elf",
        "second.elf",
    ];
    folder.tool("arm-none-eabi-objcopy", &moved);
    folder
}

fn vpil(folder: &Folder, line: &str) -> Outcome {
    folder.vpil(&Vec::from_iter(line.split(' ')))
}

/// An unknown key is an error, and the scenarios' assertions hold their keys to their meanings.
#[test]
fn scenarios_and_platforms_pass() {
    let folder = frozen();
    Package::new(3).pack(&folder, "model.fmu");
    for (command, assertions) in [
        ("run loop.toml", 2),
        ("run chip.toml", 1),
        ("simulate plants.toml", 1),
        ("simulate ignition.toml", 0),
        ("simulate servo.toml", 0),
        ("simulate two-mass.toml", 0),
        ("exec bound.elf --platform=flash.toml --until=step", 0),
    ] {
        let result = vpil(&folder, &format!("{command} --json=-"))
            .expect(0)
            .json();
        let judged = result["assertions"].as_object().map_or(0, |all| all.len());
        assert_eq!(judged, assertions, "{command}");
    }
}

#[test]
fn a_result_serves_as_a_baseline() {
    let folder = frozen();
    let stored: Value = serde_json::from_str(&folder.read("result.json")).unwrap();
    let stored = &stored["loops"]["main"];
    // Far slower, whatever has become of the timing since.
    let slower = "--set=platform.memory.flash.wait_states=30 --baseline=result.json --json=-";
    let result = vpil(&folder, &format!("run loop.toml {slower}"))
        .expect(1)
        .json();
    let compared = &result["baseline"]["loops"]["main"];
    for figure in ["mean", "p99", "max"] {
        let expected = stored["cycles"][figure].as_f64().unwrap();
        assert_eq!(compared[figure]["baseline"].as_f64(), Some(expected));
    }
    let grown = &compared["grown"][0];
    let mut functions = stored["anatomy"]["worst"]["functions"]
        .as_array()
        .unwrap()
        .iter();
    let function = functions.find(|it| it["function"] == grown["function"]);
    assert_eq!(
        grown["worst"]["baseline"].as_f64(),
        function.unwrap()["cycles"].as_f64()
    );
}

/// Fields may have been added since.
fn assert_holds(now: &Value, stored: &Value, at: &str) {
    match stored {
        Value::Object(fields) => {
            for (name, value) in fields {
                let at = format!("{at}/{name}");
                assert_holds(now.get(name).expect(&at), value, &at);
            }
        }
        Value::Array(items) => {
            assert_eq!(now.as_array().map(Vec::len), Some(items.len()), "{at}");
            for (index, item) in items.iter().enumerate() {
                assert_holds(&now[index], item, &format!("{at}/{index}"));
            }
        }
        _ => assert_eq!(now, stored, "{at}"),
    }
}

#[test]
fn journals_merge_into_the_result_that_they_gave() {
    let folder = frozen();
    let merged = vpil(
        &folder,
        "sweep --merge shard-1.jsonl shard-2.jsonl --json=-",
    );
    let mut stored: Value = serde_json::from_str(&folder.read("sweep.json")).unwrap();
    assert_eq!(stored["runs"].as_array().unwrap().len(), 2);
    stored["host"] = json!({});
    assert_holds(&merged.expect(0).json(), &stored, "");
}

#[test]
fn a_later_version_is_refused_as_such() {
    let folder = frozen();
    // Each has something that this version would otherwise object to.
    let toml = ("version = 1", "version = 2\nnovel = 1");
    for (file, (now, later), command) in [
        ("loop.toml", toml, "run loop.toml"),
        (
            "loop.toml",
            toml,
            "sweep loop.toml --vary=platform.fill_seed=1,2",
        ),
        ("servo.toml", toml, "simulate servo.toml"),
        ("board.toml", toml, "run loop.toml"),
        ("flash.toml", toml, "exec bound.elf --platform=flash.toml"),
        (
            "result.json",
            (
                "\"version\": 1,\n  \"verdict\": \"pass\"",
                "\"version\": 2,\n  \"verdict\": 0",
            ),
            "run loop.toml --baseline=result.json",
        ),
        (
            "shard-2.jsonl",
            ("\"vpil_sweep\":1,\"vpil\"", "\"vpil_sweep\":2,\"novel\""),
            "sweep --merge shard-1.jsonl shard-2.jsonl",
        ),
    ] {
        let text = folder.read(file);
        assert!(text.contains(now), "{file}");
        folder.write(file, text.replacen(now, later, 1));
        let status = if command.starts_with("exec") { 125 } else { 2 };
        vpil(&folder, command)
            .expect(status)
            .says(&[file, "version 2"]);
        folder.write(file, text);
    }
}
