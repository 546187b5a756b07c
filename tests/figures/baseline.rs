//! `--baseline`.

use serde_json::{Value, json};

use crate::firmware::{number, patterned, slow};
use crate::rig::Rig;

const ROOMY: &str = "loop.main.deadline=10us";
const AGAINST: &str = "--baseline=base.json";

/// A rig with the result of a run in which no step is slow.
fn recorded() -> (Rig, Value) {
    let rig = patterned();
    rig.vpil(&[ROOMY, "--json=base.json"]).expect(0);
    let result = serde_json::from_str(&rig.0.read("base.json")).unwrap();
    (rig, result)
}

#[test]
fn a_slower_run_fails_and_names_the_function_that_grew() {
    let (rig, base) = recorded();
    let same = rig.run(0, &[ROOMY, AGAINST]);
    assert_eq!(same.json["baseline"]["loops"]["main"]["grown"], json!([]));
    same.outcome.says(&["timing is within the baseline"]);

    let slower = slow(&[7]);
    let ran = rig.run(
        1,
        &[ROOMY, AGAINST, &slower, "--junit=j.xml", "--markdown=m.md"],
    );
    let found = &ran.json["baseline"]["loops"]["main"];
    let before = number(&base["loops"]["main"]["cycles"]["max"]);
    assert_eq!(found["max"]["baseline"], before as f64);
    let grown = &found["grown"][0];
    assert_eq!(grown["function"], "detour");
    assert!(
        (602..=604).contains(&number(&grown["worst"]["now"])),
        "{grown}"
    );
    assert_eq!(grown["median"], json!({"baseline": 0, "now": 0}));
    let sentence = "loop main is slower than the baseline, and detour grew most";
    assert!(
        rig.0
            .read("j.xml")
            .contains(&format!("message=\"{sentence}\""))
    );
    assert!(rig.0.read("m.md").contains("| `detour` | +60"));
    let gain = ran.figure("main/cycles/max") as u64 - before;
    ran.outcome.says(&[sentence, "grew detour: worst step +60"]);

    let percent = 100.0 * gain as f64 / before as f64;
    for (tolerance, status) in [
        (format!("{gain}cycles"), 0),
        (format!("{} cycles", gain - 1), 1),
        (format!("{}%", percent + 0.01), 0),
        (format!("{} %", percent - 0.01), 1),
    ] {
        let tolerance = format!("--baseline-tolerance={tolerance}");
        rig.vpil(&[ROOMY, AGAINST, &slower, &tolerance])
            .expect(status);
    }
    for tolerance in ["5", "-1%", "NaN%", "inf%", "1.5cycles"] {
        let outcome = rig.vpil(&[AGAINST, &format!("--baseline-tolerance={tolerance}")]);
        outcome.expect(2).says(&["such as 2.5%"]);
    }
}

#[test]
fn a_faster_run_passes_and_the_mean_counts_as_well_as_the_worst() {
    let rig = patterned();
    rig.vpil(&[ROOMY, &slow(&[3, 4]), "--json=base.json"])
        .expect(0);
    rig.vpil(&[ROOMY, AGAINST, &slow(&[3])]).expect(0);
    let ran = rig.run(1, &[ROOMY, AGAINST, &slow(&[3, 4, 5])]);
    let found = &ran.json["baseline"]["loops"]["main"];
    assert!(found["max"]["passed"] == true && found["mean"]["passed"] == false);
}

#[test]
fn with_another_clock_times_are_compared() {
    let (rig, _) = recorded();
    let ran = rig.run(1, &[ROOMY, AGAINST, "platform.clock=50MHz"]);
    let max = &ran.json["baseline"]["loops"]["main"]["max"];
    let ratio = max["now"].as_f64().unwrap() / max["baseline"].as_f64().unwrap();
    assert!((ratio - 2.0).abs() < 1e-9 && ran.has_note("0.500 times the baseline's"));
    rig.vpil(&[ROOMY, AGAINST, "platform.clock=200MHz"])
        .expect(0);
}

#[test]
fn a_baseline_is_read_however_it_was_saved() {
    let (rig, mut base) = recorded();
    let text = rig.0.read("base.json").replace('\n', "\r\n");
    let marked = format!("\u{FEFF}{text}");
    let utf16: Vec<_> = marked.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let floats = base.to_string().replace("\"steps\":20,", "\"steps\":20.0,");
    base["loops"]["main"]
        .as_object_mut()
        .unwrap()
        .remove("anatomy");
    base["later"] = json!({"field": [1]});
    for bytes in [marked.into(), utf16, floats.into(), base.to_string().into()] {
        rig.0.write("base.json", bytes);
        rig.vpil(&[ROOMY, AGAINST]).expect(0);
    }
    let ran = rig.run(1, &[ROOMY, AGAINST, &slow(&[7])]);
    assert!(ran.has_note("functions are not compared"));
}

#[test]
fn a_baseline_of_another_experiment_fails() {
    let (rig, base) = recorded();
    for (setting, cause) in [
        ("loop.main.steps=10", "its loop `main` has 20 steps, not 10"),
        (
            "loop.main.period=20us",
            "its loop `main` has a period of 10 µs, not 20 µs",
        ),
    ] {
        let ran = rig.run(1, &[ROOMY, AGAINST, setting]);
        assert_eq!(ran.json["baseline"]["differences"], json!([cause]));
        ran.outcome.says(&["FAIL: the baseline does not match"]);
    }
    let mut more = base.clone();
    more["loops"]["outer"] = base["loops"]["main"].clone();
    rig.0.write("base.json", more.to_string());
    let ran = rig.run(1, &[ROOMY, AGAINST]);
    ran.outcome
        .says(&["its loop `outer` is not in the scenario"]);

    // The firmware serves the same interrupt for both loops.
    rig.0.write("base.json", base.to_string());
    let bound = "loop.outer={ function = \"steady\", deadline = \"5 us\", steps = 5 }";
    let ran = rig.run(1, &[ROOMY, AGAINST, bound]);
    ran.outcome.says(&["it has no loop `outer`"]);
}

#[test]
fn a_file_that_can_guard_nothing_is_bad_input() {
    let (rig, base) = recorded();
    let text = base.to_string();
    let changed = |pointer, value| {
        let mut result = base.clone();
        *result.pointer_mut(pointer).unwrap() = value;
        result.to_string()
    };
    let stopped = rig
        .vpil(&["--max-cycles=5000", "--json=-"])
        .expect(3)
        .stdout;
    for (contents, cause) in [
        (stopped, "is the result of a run that stopped early"),
        (String::new(), "is empty"),
        (text[..text.len() / 2].to_owned(), "is not JSON"),
        ("[1, 2]".into(), "is not a result"),
        ("{\"version\": 1, \"runs\": []}".into(), "of a sweep"),
        (changed("/version", json!(2)), "has version 2"),
        (changed("/loops", json!({})), "has no loops"),
        (
            text.replace("\"main\":", "\"other\":"),
            "loop `other`, and no `main`",
        ),
        (
            changed("/loops/main/cycles", json!(null)),
            "not a whole result",
        ),
        (
            changed("/loops/main/cycles/max", json!(-1)),
            "impossible figures",
        ),
    ] {
        rig.0.write("base.json", contents);
        let outcome = rig.vpil(&[AGAINST, "--junit=j.xml"]).expect(2);
        outcome.says(&["error: base.json", cause]);
        assert!(rig.0.read("j.xml").contains("errors=\"1\""));
    }
    rig.vpil(&["--baseline=absent.json"])
        .expect(2)
        .says(&["absent.json: cannot read"]);

    rig.0.write("base.json", &text);
    rig.vpil(&[AGAINST, "--json=base.json"]).expect(2);
    assert_eq!(rig.0.read("base.json"), text);
}
