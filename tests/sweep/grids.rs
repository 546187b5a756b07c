//! Grids, ranges and random draws, and the reports on them.

use serde_json::{Value, json};

use crate::rig::Rig;
use crate::{as_single, each, without_anatomy, without_host};

const GRID: &str = "--vary loop.main.deadline=3us,10us --vary plant.x0=[1,100],[1,400]";

#[test]
fn each_run_is_what_vpil_run_gives_whatever_the_number_of_workers() {
    let rig = Rig::proportional();
    let sweep = |jobs| {
        let files = "--json - --csv table.csv --plot plot.svg";
        let outcome = rig.sweep(&format!(
            "{GRID} --set loop.main.steps=6 {files} --jobs {jobs}"
        ));
        let result = without_host(outcome.expect(1).json());
        (result, rig.0.read("table.csv"), rig.0.read("plot.svg"))
    };
    let (result, csv, plot) = sweep(1);
    assert_eq!(sweep(3), (result.clone(), csv.clone(), plot));
    // 400 cycles are 4 µs.
    assert_eq!(each(&result, "/verdict"), ["pass", "fail", "pass", "pass"]);
    assert_eq!(
        (&result["version"], &result["verdict"]),
        (&json!(1), &json!("fail"))
    );

    let mut rows = csv::Reader::from_reader(csv.as_bytes());
    let mut rows = rows.deserialize::<std::collections::BTreeMap<String, String>>();
    let points = [("3us", 100), ("3us", 400), ("10us", 100), ("10us", 400)];
    for (run, (deadline, y)) in result["runs"].as_array().unwrap().iter().zip(points) {
        assert_eq!(
            run["parameters"],
            json!({ "loop.main.deadline": deadline, "plant.x0": [1, y] })
        );
        let settings = [
            format!("loop.main.deadline={deadline}"),
            format!("plant.x0=[1,{y}]"),
        ];
        let single = rig.vpil(&[&settings[0], &settings[1], "loop.main.steps=6", "--json=-"]);
        assert_eq!(as_single(run), without_anatomy(single.repeatable_json()));
        assert!(run["loops"]["main"]["worst_breakdown"].is_object());
        let row = rows.next().unwrap().unwrap();
        assert_eq!(row["plant.x0"], format!("[1,{y}]"));
        assert_eq!(
            row["main.max"],
            run["loops"]["main"]["cycles"]["max"].to_string()
        );
        assert_eq!(row["cause"].is_empty(), run["verdict"] == "pass");
    }
    assert!(rows.next().is_none());

    let shown = rig.sweep(GRID).expect(1).stdout;
    assert!(shown.starts_with("FAIL: 1 of 4 runs failed\n"), "{shown}");
    assert!(
        shown
            .lines()
            .any(|it| it.contains("[1,400]") && it.ends_with("10 late steps")),
        "{shown}"
    );
}

#[test]
fn only_a_step_that_ends_at_its_deadline_has_100_percent_of_it() {
    let rig = Rig::proportional();
    let settings = [
        "plant.x0.1=5000",
        "loop.main.period=1ms",
        "loop.main.steps=1",
    ];
    let max = rig.run(0, &settings).figure("main/cycles/max");
    let (set, deadlines) = (
        settings.join(" --set "),
        format!("{}..{}cycles", max - 1, max + 1),
    );
    let shown = rig.sweep(&format!(
        "--set {set} --vary loop.main.deadline={deadlines}"
    ));
    let shown = shown.expect(1).stdout;
    let shares = shown
        .lines()
        .filter_map(|line| line.split_once(" %")?.0.rsplit(' ').next());
    assert_eq!(
        Vec::from_iter(shares),
        [">100", "100.0", ">99.9"],
        "{shown}"
    );
}

#[test]
fn ranges_are_exact_and_include_their_ends() {
    let rig = Rig::proportional();
    for (key, values, expected) in [
        (
            "plant.x0.0",
            "-0.1..0.2:0.1,7",
            json!([-0.1, 0, 0.1, 0.2, 7]),
        ),
        ("loop.main.steps", "3..1,0x4..0x5", json!([3, 2, 1, 4, 5])),
        (
            "platform.clock",
            "50..130MHz:40",
            json!(["50MHz", "90MHz", "130MHz"]),
        ),
        (
            "platform.memory.sram.size",
            "4MiB..31MiB:x2",
            json!(["4MiB", "8MiB", "16MiB"]),
        ),
    ] {
        let result = rig
            .sweep(&format!("--vary {key}={values} --json -"))
            .expect(0)
            .json();
        assert_eq!(
            Value::from(each(&result, &format!("/parameters/{key}"))),
            expected
        );
    }
}

#[test]
fn draws_follow_from_the_seed_and_from_their_distributions() {
    let rig = Rig::proportional();
    let draw = |options: &str| {
        let options = format!("{options} --set loop.main.steps=1 --json -");
        without_host(rig.sweep(&options).expect(0).json())
    };
    let uniform = "--random plant.x0.0=uniform(2,4)";
    let others = "--random plant.c.0.0=normal(10,2) --random plant.b.0.0=loguniform(1,1e4) \
                  --random loop.main.deadline=5us,6us";
    let many = draw(&format!("{uniform} {others} --samples 64 --seed 7"));
    let values = |result: &Value, key: &str| each(result, &format!("/parameters/{key}"));
    // Means and deviations from the closed forms; the mean of 64 is within four standard errors.
    for (key, bend, mean, deviation) in [
        (
            "plant.x0.0",
            (|it| it) as fn(f64) -> f64,
            3.0,
            2.0 / 12f64.sqrt(),
        ),
        ("plant.c.0.0", |it| it, 10.0, 2.0),
        ("plant.b.0.0", f64::log10, 2.0, 4.0 / 12f64.sqrt()),
    ] {
        let numbers: Vec<_> = values(&many, key)
            .iter()
            .map(|it| bend(it.as_f64().unwrap()))
            .collect();
        let found = numbers.iter().sum::<f64>() / 64.0;
        let spread = (numbers.iter().map(|it| (it - found).powi(2)).sum::<f64>() / 63.0).sqrt();
        assert!((found - mean).abs() < deviation / 2.0, "{key}: {found}");
        assert!((spread / deviation - 1.0).abs() < 0.35, "{key}: {spread}");
    }
    let fives = values(&many, "loop.main.deadline")
        .iter()
        .filter(|it| *it == "5us")
        .count();
    assert!((16..=48).contains(&fives), "{fives}");

    // Fewer samples, fewer keys and a grid leave a key's draws as they are.
    let first = &values(&many, "plant.x0.0")[..2];
    let few = draw(&format!(
        "{uniform} --samples 2 --seed 7 --vary platform.clock=90MHz,99MHz"
    ));
    assert_eq!(values(&few, "plant.x0.0"), [first, first].concat());
    assert_ne!(
        values(
            &draw(&format!("{uniform} --samples 2 --seed 8")),
            "plant.x0.0"
        ),
        first
    );
}

#[test]
fn bad_input_is_refused_before_any_run() {
    let rig = Rig::proportional();
    for (options, message) in [
        (
            "--vary loop.main.dedline=1us,2us",
            "did you mean `deadline`?",
        ),
        ("--vary plant.xo=[1,0]", "unknown key `xo`"),
        (
            "--vary platform.cores=1,2 --vary platform.clock=90MHz,9OMHz",
            "9OMHz",
        ),
        ("--vary platform.cores=1..17", "17 is out of range"),
        ("--random loop.main.steps=uniform(1,9)", "whole number"),
        (
            "--random plant.x0.0=unifrom(1,9)",
            "did you mean `uniform`?",
        ),
        ("--random plant.x0.0=uniform(2,1)", "must be below"),
        ("--vary platform.cores", "KEY=VALUES"),
        ("--vary platform.cores=1,,2", "a value is empty"),
        ("--vary plant.x0=[1,0", "not closed"),
        ("--vary plant.x0.0=0.5..2", "needs a step"),
        ("--vary plant.x0.0=1..2:0", "must not be 0"),
        ("--vary loop.main.deadline=500ns..2us:100ns", "in one unit"),
        (
            "--vary plant.x0.0=1 --random plant.x0[0]=1,2",
            "varied twice",
        ),
        (
            "--vary plant.x0.0=0..1000 --vary plant.x0.1=1..1000",
            "has 1001000 runs",
        ),
        (
            "--vary plant.x0.0=0..1e18 --vary plant.x0.1=0..1e18",
            "1 to 1000000",
        ),
        ("--hunt --samples 0", "has 0 runs"),
        ("--lowest-clock=2MHz,1MHz", "must rise"),
        (
            "--vary platform.cores=1 --csv main.elf",
            "already reads or writes",
        ),
    ] {
        rig.0.write("result.json", r#"{"verdict": "pass"}"#);
        let options = format!("{options} --json result.json --journal runs");
        rig.sweep(&options).expect(2).says(&[message]);
        let result = rig.result("result.json");
        assert_eq!(
            (&result["verdict"], &result["runs"]),
            (&json!("error"), &json!([]))
        );
        assert!(!rig.0.path("runs").exists(), "{options}");
    }
}

#[test]
fn a_run_that_cannot_start_or_end_loses_no_other() {
    let rig = Rig::proportional();
    let options = "--vary plant.x0.1=0,5000,1 --set loop.main.step_limit=2000cycles --json -";
    let outcome = rig
        .sweep(options)
        .expect(3)
        .says(&["run 1: step 0 of loop `main` has not ended"]);
    assert_eq!(each(&outcome.json(), "/verdict"), ["pass", "error", "pass"]);

    // Each value is good with some other, and only one combination is not.
    let options = "--vary loop.main.period=1ms,50ns --vary platform.clock=10MHz,1GHz \
                   --set loop.main.steps=1 --set loop.main.deadline=1ms --set loop.main.actuation=ideal";
    let result = rig.sweep(&format!("{options} --json -")).expect(2).json();
    assert_eq!(each(&result, "/verdict"), ["pass", "pass", "error", "pass"]);
    assert_eq!(result["runs"][2]["error"]["kind"], "input");
}

#[test]
fn values_stay_text_in_the_table_and_the_plot() {
    let rig = Rig::proportional();
    let name = "@<script>&\x1b[2J].elf";
    std::fs::copy(rig.0.path("main.elf"), rig.0.path(name)).unwrap();
    let options = format!("--vary firmware.0.image=main.elf,{name} --csv t.csv --plot p.svg");
    assert!(!rig.sweep(&options).expect(0).stdout.contains('\x1b'));
    assert!(rig.0.read("t.csv").contains("\n1,'@<script>"));
    let plot = rig.0.read("p.svg");
    let plot = roxmltree::Document::parse(&plot).unwrap();
    assert!(plot.descendants().any(|it| {
        it.text()
            .is_some_and(|it| it.trim().starts_with("@<script>&"))
    }));
    assert!(!plot.descendants().any(|it| it.has_tag_name("script")));
}

#[test]
fn the_plot_puts_each_run_on_its_side_of_the_deadline() {
    let rig = Rig::proportional();
    rig.sweep(&format!("{GRID} --plot plot.svg")).expect(1);
    let plot = rig.0.read("plot.svg");
    let plot = roxmltree::Document::parse(&plot).unwrap();
    let number =
        |node: roxmltree::Node, name| node.attribute(name).unwrap().parse::<f64>().unwrap();
    // The dashes of the deadline are the only red lines. The first are the legend's.
    let dashes = plot
        .descendants()
        .filter(|it| it.attribute("stroke") == Some("#C0392B"));
    let height = |dash: roxmltree::Node| {
        let y = dash.attribute("points").unwrap().split([',', ' ']).nth(1);
        y.unwrap().parse::<f64>().unwrap()
    };
    let mut deadlines = Vec::from_iter(dashes.map(height));
    deadlines.dedup();
    let marks = Vec::from_iter(plot.descendants().filter(|it| it.has_attribute("class")));
    assert_eq!((deadlines.len(), marks.len()), (3, 8));
    for (&deadline, marks) in deadlines[1..].iter().zip(marks.chunks(4)) {
        let (passes, failure) = (&marks[..3], marks[3]);
        assert!(passes.iter().all(|&it| number(it, "cy") > deadline));
        assert!(number(failure, "cy") < deadline);
        assert_eq!(failure.attribute("class"), Some("fail"));
        assert!(
            failure
                .first_child()
                .unwrap()
                .text()
                .unwrap()
                .starts_with("run 1: ")
        );
    }
}
