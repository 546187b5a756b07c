//! Assertions, on step responses that are known in closed form.

use std::f64::consts::PI;

use crate::rig::{INTEGRATOR, Ran, example, near, simulate};

/// From 5 to 3 at 1 s. `lag` has a time constant of 0.1 s; `swing` has ζ = 0.5 and ω = 10 rad/s.
const RESPONSES: &str = r#"
simulate = { duration = "3 s", interval = "1 ms" }
stimulus = [{ signal = "u", step = { at = "1 s", from = 5, to = 3 } }]

[plant]
model = "state-space"
inputs = ["u"]
outputs = ["lag", "swing"]
a = [[-10, 0, 0], [0, 0, 1], [0, -100, -10]]
b = [[10], [0], [100]]
c = [[1, 0, 0], [0, 1, 0]]
x0 = [5, 5, 0]

[assert.it]
"#;

#[track_caller]
fn judge(keys: &str, status: i32) -> Ran {
    let ran = simulate(
        &format!("{RESPONSES}{}", keys.replace(", ", "\n")),
        &[],
        status,
    );
    assert_eq!(ran.json["assertions"]["it"]["passed"], status == 0);
    ran
}

#[test]
fn overshoot_is_a_share_of_the_step_in_its_direction() {
    let keys = "signal = 'swing', from = 1, target = 3, overshoot";
    let ran = judge(&format!("{keys} = '16.4 %'"), 0);
    let damped = 0.75f64.sqrt();
    let expected = 100.0 * (-PI * 0.5 / damped).exp();
    near(ran.figure("assertions/it/overshoot/value"), expected, 1e-3);
    let peak = 1.0 + PI / (10.0 * damped);
    near(ran.figure("assertions/it/overshoot/time"), peak, 5e-4);
    let ran = judge(&format!("{keys} = '16.2%'"), 1);
    ran.outcome.says(&["FAIL overshoot  16.30", "limit 16.2 %"]);
    let ran = judge(&format!("{keys} = '9 %', initial = 7"), 0);
    near(
        ran.figure("assertions/it/overshoot/value"),
        expected / 2.0,
        1e-3,
    );
    judge("signal = 'lag', from = 1, target = 3, overshoot = '0 %'", 0);
}

#[test]
fn settling_counts_from_the_window_to_the_last_entry_into_the_band() {
    let keys = "signal = 'lag', from = 1, target = 3, settling_time";
    // 0.1 ln 50 = 0.39120 and 0.1 ln 20 = 0.29957. The limit's own instant is looked at too.
    for (rest, status, time) in [
        ("0.3913", 0, 0.3913),
        ("0.3911", 1, 0.392),
        ("0.35, band = '5 %'", 0, 0.3),
        ("0.35, band = 0.1", 0, 0.3),
    ] {
        let ran = judge(&format!("{keys} = {rest}"), status);
        near(ran.figure("assertions/it/settling_time/value"), time, 1e-12);
    }
    // It passes through the band at 0.24 s, and its next swing, of 2.7 %, peaks at 0.726 s.
    let ran = judge(
        "signal = 'swing', from = 1, target = 3, settling_time = 0.73",
        1,
    );
    assert!(ran.figure("assertions/it/settling_time/value") < 0.85);

    let ran = judge("signal = 'lag', from = 1, target = 2, settling_time = 1", 1);
    assert!(ran.json["assertions"]["it"]["settling_time"]["value"].is_null());
}

#[test]
fn bounds_hold_within_their_window_and_equal_is_within() {
    judge("signal = 'u', min = 3, max = 5", 0);
    judge("signal = 'u', to = 1, min = 5", 0);
    judge("signal = 'u', to = 1.0001, min = 5", 1);
    let ran = judge(
        "signal = 'lag', minus = 'u', from = 1.1005, to = 1.1006, max = 0.7",
        1,
    );
    near(
        ran.figure("assertions/it/max/value"),
        2.0 * (-1.005f64).exp(),
        1e-12,
    );
    assert_eq!(ran.json["assertions"]["it"]["signal"], "lag - u");
}

#[test]
fn what_could_not_be_judged_does_not_pass() {
    for (keys, cause) in [
        ("signal = 'u', from = 4, max = 9", "before `from`"),
        (
            "signal = 'lag', from = 1, target = 3, settling_time = 5",
            "within `settling_time`",
        ),
        ("signal = 'u', target = 5, overshoot = '5 %'", "no step"),
    ] {
        judge(keys, 1).outcome.says(&["could not be judged", cause]);
    }
    let ran = judge("signal = 'u', to = 4, max = 9", 0);
    ran.outcome.says(&["judged only up to the end, at 3 s"]);
}

#[test]
fn a_spike_between_rows_is_seen_at_its_edge() {
    let keys = "stimulus = [{ signal = 'u', interpolation = 'hold', points = [[0, 0], [0.52, 100], [0.53, -100], [0.54, 0]] }]
        assert.low = { signal = 'x', max = 0.5 }";
    let ran = simulate(&format!("{INTEGRATOR}{keys}"), &[], 1);
    ran.follows("x", 1e-12, |_| 0.0);
    near(ran.figure("assertions/low/max/value"), 1.0, 1e-12);
}

#[test]
fn a_run_looks_between_its_releases_at_the_interval_that_it_is_given() {
    let settings = [
        "loop.main.steps=5",
        "stimulus.1={ signal = 'ripple', sines = [{ amplitude = 1, frequency = 1000 }] }",
        "assert={ small = { signal = 'ripple', max = 0.5 } }",
        "run.interval=250us",
    ];
    example("run", "pwm-servo", &settings[..3], 0);
    let ran = example("run", "pwm-servo", &settings, 1);
    near(ran.figure("assertions/small/max/value"), 1.0, 1e-12);
}
