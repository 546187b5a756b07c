//! Which steps are explained, in runs and steps too long to be kept whole, and that nothing else
//! changes for it.

use serde_json::{Value, json};
use vpil::{Run, Scenario};

use crate::common::{Folder, repository};
use crate::firmware::{Step, build, step_7};

/// The cycles of the run, of its cores and of its loops.
fn counts(mut result: Value) -> Value {
    for figures in result["loops"].as_object_mut().unwrap().values_mut() {
        let figures = figures.as_object_mut().unwrap();
        figures.retain(|key, _| key != "anatomy" && key != "worst_breakdown");
    }
    let cores = result["cores"].as_array().unwrap().iter();
    let cores = cores.map(|it| {
        ["instructions", "sleep_cycles", "bus_wait_cycles"].map(|key| it[key].as_u64().unwrap())
    });
    json!([result["cycles"], cores.collect::<Vec<_>>(), result["loops"]])
}

#[test]
fn asking_for_reports_changes_no_cycle_count() {
    let folder = Folder::new();
    for example in ["ignition", "foc"] {
        let scenario = repository(&format!("examples/{example}/scenario.toml"));
        let run = |options: &[&str]| {
            let always = [
                "run",
                scenario.to_str().unwrap(),
                "--set=loop.main.steps=60",
                "--json=-",
                "--csv=steps.csv",
            ];
            let result = folder.vpil(&[&always, options].concat()).repeatable_json();
            (result, folder.read("steps.csv"))
        };
        let (plain, plain_rows) = run(&["--no-explain"]);
        assert_eq!(plain["loops"]["main"]["worst_breakdown"], Value::Null);
        let (full, full_rows) = run(&[
            "--explain=3",
            "--explain=59",
            "--junit=r.xml",
            "--markdown=r.md",
            "--html=r.html",
            "--trace=r.pftrace",
            "--vcd=r.vcd",
            "--profile",
            "--coverage=r.info",
        ]);
        assert_eq!(full["loops"]["main"]["anatomy"]["asked"][1]["step"], 59);
        assert_eq!(plain_rows, full_rows);
        assert_eq!(counts(plain), counts(full));
    }
}

#[test]
fn any_step_of_a_long_run_is_replayed() {
    // The sensor `x` is 1,000 + 10 × step, and a step burns as many rounds. Step 77 is the worst.
    let rig = build(
        "volatile uint32_t steps;
        APART void spike(void) { burn(5000); }
        void release(void) {
            burn(vpil_read_u32(0, 0));
            if (steps++ == 77) spike();
            vpil_write_f64(0, 0, 1e4);
        }",
    );
    let settings = [
        "--set=loop.main.period=1ms",
        "--set=loop.main.deadline=17000 cycles",
        "--set=loop.main.steps=401",
        "--set=loop.main.actuation=ideal",
        "--set=loop.main.sensors.0.type=u32",
        "--set=plant.x0=[1000, 0]",
    ];
    let asked = [
        "--explain=400",
        "--explain=0",
        "--explain=333",
        "--explain=333",
        "--json=-",
    ];
    let result = rig.vpil(&[&settings[..], &asked].concat()).expect(1).json();
    let anatomy = &result["loops"]["main"]["anatomy"];
    let [a, b, c] = &anatomy["asked"].as_array().unwrap()[..] else {
        panic!("{anatomy}");
    };
    let steps = [&anatomy["worst"], &anatomy["first_miss"], a, b, c];
    assert_eq!(
        steps.map(|it| it["step"].as_u64().unwrap()),
        [77, 77, 0, 333, 400]
    );
    // Three cycles a round.
    let burnt = |step: &Value| {
        step["functions"][0]["cycles"].as_u64().unwrap()
            - a["functions"][0]["cycles"].as_u64().unwrap()
    };
    assert_eq!([burnt(b), burnt(c)], [3 * 3330, 3 * 4000]);
    // The spike takes step 77 from below the middle to above it.
    assert_eq!(anatomy["median"]["step"], 201);
    assert_eq!(anatomy["median"]["cycles"], anatomy["median_cycles"]);

    let settings = settings.map(|it| it.trim_start_matches("--set="));
    let scenario = Scenario::load_with(rig.0.path("scenario.toml"), settings).unwrap();
    let breakdown = Run::new(&scenario).run().unwrap().loops["main"]
        .worst_breakdown
        .clone();
    assert_eq!(
        serde_json::to_value(breakdown).unwrap(),
        anatomy["worst"]["breakdown"]
    );
}

#[test]
fn a_step_too_long_to_keep_is_counted_whole() {
    let rig = build("void release(void) { burn(PLANTED); finish(); }");
    let [short, long] = [10, 140_010].map(|rounds| step_7(&rig, rounds, &["loop.main.period=5ms"]));
    assert_eq!(
        long.first("functions", &[("function", "burn")])
            - short.sum("functions", &[("function", "burn")]),
        3 * 140_000
    );
}

#[test]
fn a_run_that_fails_explains_the_steps_so_far() {
    let rig = build("void release(void) { if (PLANTED) __builtin_trap(); NOPS(100); finish(); }");
    let ran = rig.run(3, &["plant.x0=[1, 1]", "--explain=8"]);
    assert!(ran.has_note("step 8 of loop `main` has not ended"));
    assert_eq!(Step::of(ran, "main/anatomy/worst").cause("exception"), 12);

    for (option, cause) in [
        (
            "--explain=10",
            "--explain 10: loop `main` has 10 steps, numbered from 0",
        ),
        (
            "--explain=mian:1",
            "there is no loop `mian`; did you mean `main`?",
        ),
        ("--explain=worst", "expected a step's number"),
    ] {
        rig.vpil(&[option]).expect(2).says(&[cause]);
    }
}
