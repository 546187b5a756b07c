//! Recordings, variables as signals, timed writes, and the part of a run that is judged.

use crate::common::column;
use crate::duration::ticking;
use crate::rig::{Rig, assert_close};

/// Tick n comes a little after 15 + 10 n us, and `y` is the time.
const TABLES: &str = "
[variables]
count = 'ticks'
half = { symbol = 'ticks', scale = 0.5, offset = 1 }

[[stimulus]]
signal = 'v'
constant = 1
";

fn recorded(rig: &Rig, name: &str) -> Vec<f64> {
    column(&rig.0.read("run.csv"), name)
}

#[test]
fn a_recording_has_every_signal_over_the_whole_run() {
    let rig = ticking("", TABLES);
    rig.run(0, &["run.judge_from=150us"]);
    let csv = rig.0.read("run.csv");
    assert_eq!(
        (csv.lines().next(), csv.lines().count()),
        (Some("time,x,y,count,half"), 1002)
    );
    rig.run(
        0,
        &["record={ interval = '60 us', signals = ['half', 'y', 'v'] }"],
    );
    assert_eq!(recorded(&rig, "time"), [0.0, 60e-6, 120e-6, 180e-6, 200e-6]);
    assert_eq!(recorded(&rig, "half"), [1.0, 3.0, 6.0, 9.0, 10.0]);
    assert_close(recorded(&rig, "y")[3], 180e-6);
    rig.run(
        0,
        &[
            "record={ interval = '60 us', signals = ['half'] }",
            "--vcd=run.vcd",
        ],
    );
    let waves = rig.0.read("run.vcd");
    assert!(
        waves.contains("$scope module recording") && waves.contains("#120000000\nr6 "),
        "{waves}"
    );
}

#[test]
fn a_recording_under_ideal_actuation_follows_the_plant_s_time() {
    let rig = Rig::proportional();
    // Even steps take two periods. A row between releases lies on the line that the input makes.
    let ideal = [
        "loop.main.actuation=ideal",
        "plant.x0=[1, 2000]",
        "record.interval=5us",
    ];
    let ran = rig.run(1, &ideal);
    let (x, rows) = (ran.column("x"), recorded(&rig, "x"));
    assert_eq!(rows.len(), 39);
    for step in 0..19 {
        assert_close(rows[2 * step], x[step]);
        assert_close(rows[2 * step + 1], x[step].midpoint(x[step + 1]));
    }
}

#[test]
fn a_bound_on_a_variable_says_how_often_it_looked() {
    let rig = ticking("", TABLES);
    let bound = "assert.few={ signal = 'count', max = 99 }";
    let ran = rig.run(0, &[bound, "record.interval=50us"]);
    assert!(ran.has_note("`few` saw the firmware's variables only every 50 µs"));
    assert!(!rig.run(0, &[]).has_note("variables only"));
}

#[test]
fn a_variable_or_an_input_is_written_at_its_time() {
    let rig = ticking("", TABLES);
    let writes = "write=[{ at = '100 us', signal = 'half', value = 51 }, { at = '150 us', signal = 'u', value = 1e4 }]";
    rig.run(0, &[writes, "record.interval=50us"]);
    assert_eq!(recorded(&rig, "count"), [0.0, 3.0, 100.0, 105.0, 110.0]);
    assert_close(recorded(&rig, "x")[4], 1.5);
    let simulate = [
        "simulate",
        "scenario.toml",
        "--csv=run.csv",
        "--set",
        writes,
    ];
    rig.0.vpil(&simulate).expect(0);
    assert_close(*recorded(&rig, "x").last().unwrap(), 1.5);
}

#[test]
fn an_assertion_sees_a_variable_at_the_end_of_every_step() {
    let rig = ticking(
        "if (ticks == 7) ticks = 900; else if (ticks == 901) ticks = 8",
        TABLES,
    );
    let ran = rig.run(
        1,
        &[
            "record.interval=50us",
            "assert.low={ signal = 'count', max = 18 }",
        ],
    );
    assert_eq!(ran.json["assertions"]["low"]["max"]["value"], 900.0);
    rig.run(
        0,
        &["assert.low={ signal = 'count', max = 18, from = '100 us' }"],
    );
    let tracks = "assert.low={ signal = 'half', minus = 'x', from = '190 us', min = 8.5, max = 9 }";
    rig.run(0, &[tracks]);
}

#[test]
fn a_variable_that_is_not_a_number_fails_its_assertion() {
    let rig = ticking("if (ticks == 18) ticks = ~0u", TABLES);
    let settings = [
        "variables.count={ symbol = 'ticks', type = 'f32' }",
        "assert.low={ signal = 'count', max = 1 }",
    ];
    let cause = rig.run(1, &settings).json["assertions"]["low"]["unjudged"].to_string();
    assert!(cause.contains("is NaN at 0.000195"), "{cause}");
}

#[test]
fn steps_are_judged_between_two_times_or_conditions() {
    let rig = ticking("if (ticks == 2 || ticks == 17) delay(300)", TABLES);
    assert_eq!(rig.run(1, &[]).figure("main/misses"), 2);
    for (from, until) in [
        ("'50 us'", "'150 us'"),
        (
            "{ signal = 'count', min = 3 }",
            "{ signal = 'half', min = 7.5 }",
        ),
        ("{ signal = 'y', min = 50e-6 }", "150e-6"),
    ] {
        let ran = rig.run(
            0,
            &[
                &format!("run.judge_from={from}"),
                &format!("run.judge_until={until}"),
            ],
        );
        assert_eq!(ran.figure("main/steps"), 10);
        assert!((55e-6..56e-6).contains(&ran.column("time")[0]));
        assert!((4500..5500).contains(&ran.json["startup_cycles"].as_u64().unwrap()));
    }
    let never = rig.run(3, &["run.judge_from={ signal = 'count', min = 19 }"]);
    never.outcome.says(&[
        "before anything was judged",
        "has never held: `count` is 18",
    ]);
}

#[test]
fn short_and_long_calls_are_shown_apart() {
    let rig = ticking("if (ticks % 2 == 0) delay(100)", "");
    for (every, after, judged) in [(1, 0, [9, 9]), (2, 0, [9, 0]), (2, 1, [0, 9])] {
        let ran = rig.run(
            0,
            &[
                &format!("loop.main.every={every}"),
                &format!("loop.main.after={after}"),
            ],
        );
        assert_eq!(
            ["short", "long"].map(|kind| ran.figure(&format!("main/calls/{kind}/steps"))),
            judged
        );
        assert!(ran.figure("main/calls/short/max_cycles") < 30);
        assert!(ran.figure("main/calls/long/min_cycles") > 300);
        let is_warned = ran.findings().contains(&"short-call warn 9".into());
        assert_eq!(is_warned, judged == [9, 0]);
        ran.outcome.says(&["long       9 calls of"]);
    }
}

#[test]
fn mistakes_are_named_with_their_key() {
    let rig = ticking("", TABLES);
    for (setting, words) in [
        ("variables.count=tick", "did you mean `ticks`"),
        ("variables.x=ticks", "the plant has a signal `x` too"),
        ("variables.half.scale=0", "other than zero"),
        (
            "variables.count={ symbol = '0x70000000', type = 'u8' }",
            "no memory at",
        ),
        ("record.signals=['boots']", "name it under `[variables]`"),
        ("record.signals=['x', 'x']", "listed twice"),
        ("record.interval=0", "at least 1 ns"),
        (
            "write=[{ at = 0, signal = 'x', value = 1 }]",
            "nor an input of the plant",
        ),
        (
            "write=[{ at = 0, signal = 'count', value = -1 }]",
            "cannot hold",
        ),
        ("run.judge_from=1", "earlier than the end"),
        ("run.judge_until=0", "later than `judge_from`"),
        (
            "run.judge_from={ signal = 'count' }",
            "needs a `min` or a `max`",
        ),
        (
            "run.judge_from={ signal = 'count', min = 2, max = 1 }",
            "can never hold",
        ),
        (
            "run.judge_from={ signal = 'cuont', min = 2 }",
            "did you mean `count`",
        ),
        ("loop.main.actuation=ideal", "with a `run.duration`"),
    ] {
        rig.vpil(&[setting]).expect(2).says(&[words]);
    }
}
