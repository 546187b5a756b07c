//! The terminal report, and the files.

use crate::rig::{Rig, SCENARIO};

#[test]
fn the_terminal_shows_the_verdict_and_then_the_figures() {
    let rig = Rig::proportional();
    let settings = ["plant.x0.1=600", "loop.main.deadline=5us"];
    let ran = rig.run(1, &settings);
    let shown = rig.vpil(&settings).expect(1);
    assert_eq!(shown.stderr, "");
    let lines: Vec<_> = shown.stdout.lines().collect();
    assert_eq!(
        lines[0],
        "FAIL: loop main missed its deadline in 10 of 20 steps"
    );
    assert_eq!(
        lines[2],
        "loop main: 20 steps, period 10 µs, deadline 5 µs (500 cycles)"
    );
    let words = |line: usize| lines[line].split_whitespace().collect::<Vec<_>>();
    let max = ran.figure("main/cycles/max");
    assert_eq!(words(3), ["min", "mean", "p99", "max", "slack"]);
    assert_eq!(words(4)[4..], [max.to_string(), (500 - max).to_string()]);
    assert_eq!(words(5)[7..9], [&(max as f64 / 100.0).to_string(), "µs"]);
    assert!(
        shown
            .stdout
            .contains("10; the first is step 0, released at 0 s"),
        "{shown}"
    );
    assert!(rig.vpil(&[]).expect(0).stdout.starts_with("PASS: "));
}

#[test]
fn a_result_on_standard_output_is_alone_there() {
    let rig = Rig::new(
        "VPIL_INTERRUPT(0) { vpil_uart_put('.'); vpil_write_f64(0, 0, 0); }
        int main(void) { serve(); }",
    );
    let dots = format!("{}\nPASS", ".".repeat(20));
    assert!(rig.vpil(&[]).stdout.starts_with(&dots));
    assert_eq!(rig.vpil(&["--json=-"]).says(&[&dots]).json()["version"], 1);
    let rows = rig.vpil(&["--csv=-"]).says(&[&dots]).stdout;
    assert!(
        rows.starts_with("loop,step,time,cycles,missed,x,y,u\nmain,0,0,"),
        "{rows}"
    );
    assert_eq!(rows.lines().count(), 21);
    rig.vpil(&["--csv=-", "--json=-"]).expect(2);
}

#[test]
fn an_output_that_cannot_be_written_is_never_a_pass() {
    let rig = Rig::proportional();
    for (arguments, cause) in [
        (
            ["--csv=absent/steps.csv", "--json=r.json"],
            "absent/steps.csv: cannot write",
        ),
        (["--csv=same", "--json=same"], "already reads or writes"),
        (
            ["--csv=s.csv", "--json=scenario.toml"],
            "already reads or writes",
        ),
        (["--csv=/dev/full", "--json=r.json"], "no space left"),
    ] {
        assert_eq!(rig.vpil(&arguments).expect(2).says(&[cause]).stdout, "");
    }
    assert!(rig.0.read("r.json").contains(r#""verdict": "error""#));
}

#[test]
fn bad_input_keeps_an_earlier_recording() {
    let rig = Rig::proportional();
    rig.0.write("steps.csv", "earlier");
    rig.vpil(&["--csv=steps.csv", "plant.model=none"]).expect(2);
    assert_eq!(rig.0.read("steps.csv"), "earlier");
}

#[test]
fn names_stay_text_and_columns_stay_distinct() {
    let rig = Rig::proportional();
    let scenario = SCENARIO
        .replace("loop.main", r#"loop."=1+1\u001b[2J""#)
        .replace("\"x\"", "\"time\"")
        .replace("\"y\"", r#""a,\"b\"""#)
        .replace("\"u\"", "\"@SUM(A1)\"");
    rig.0.write("scenario.toml", &scenario);
    let ran = rig.run(0, &[]);
    assert!(!ran.outcome.stderr.contains('\x1b'));
    assert_eq!(ran.json["loops"]["=1+1\x1b[2J"]["steps"], 20);
    let row = &ran.rows[0];
    assert_eq!(row.0["loop"], r"'=1+1\u{1b}[2J");
    let values = ["time", "plant.time", "a,\"b\"", "'@SUM(A1)"].map(|name| row.get(name));
    assert_eq!(values, [0.0, 1.0, 0.0, -16384.0]);

    rig.0.write("reference.csv", rig.0.read("steps.csv"));
    rig.0.write(
        "scenario.toml",
        scenario + "reference.csv = 'reference.csv'",
    );
    rig.run(0, &[]);
}
