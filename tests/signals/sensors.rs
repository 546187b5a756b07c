//! Sensor models, as firmware sees them. The sensor measures a signal that equals the time.

use crate::rig::{Ran, distance, example, near};

fn sense(keys: &str, steps: u32, more: &[&str]) -> Ran {
    let sensor = format!("loop.main.sensors.3={{ signal = 'clock', type = 'f64', {keys} }}");
    let settings = [
        "stimulus.1={ signal = 'clock', ramp = { duration = 10, to = 10 } }",
        "assert={}",
        &sensor,
        &format!("loop.main.steps={steps}"),
    ];
    example("run", "pwm-servo", &[&settings, more].concat(), 0)
}

fn noise(keys: &str, steps: u32, more: &[&str]) -> Vec<f64> {
    let table = sense(keys, steps, more).table;
    let pairs = table.column("clock").into_iter().zip(table.column("time"));
    pairs.map(|(reading, time)| reading - time).collect()
}

#[test]
fn a_reading_is_rounded_to_the_resolution() {
    let readings = sense("resolution = 0.003", 9, &[]).table.column("clock");
    let expected = [0, 0, 3, 3, 3, 6, 6, 6, 9].map(|ms| f64::from(ms) / 1e3);
    assert!(distance(&readings, &expected) < 1e-15);
}

#[test]
fn a_delay_is_exact_whether_or_not_it_is_whole_periods() {
    let wave =
        "stimulus.1={ signal = 'clock', sines = [{ amplitude = 1, frequency = 310, phase = 1 }] }";
    for delay in [0.0003, 0.002, 0.0275] {
        sense(&format!("delay = {delay}"), 60, &[wave]).follows("clock", 1e-12, |t| {
            (std::f64::consts::TAU * 310.0 * (t - delay).max(0.0) + 1.0).sin()
        });
    }
}

#[test]
fn noise_is_white_and_normal() {
    let values = noise("noise = 2", 4000, &[]);
    let mean = |of: &dyn Fn(usize) -> f64| (1..4000).map(of).sum::<f64>() / 3999.0;
    // Each tolerance is four standard errors.
    near(mean(&|at| values[at]), 0.0, 0.127);
    near(mean(&|at| values[at].powi(2)), 4.0, 0.358);
    near(mean(&|at| values[at] * values[at - 1]), 0.0, 0.253);
    near(
        mean(&|at| f64::from(values[at].abs() > 4.0)),
        0.0455,
        0.0132,
    );
}

#[test]
fn noise_depends_on_the_seed_and_the_time_alone() {
    let first = noise("noise = 1, seed = 7", 40, &[]);
    let elsewhere = ["--engine=lockstep", "platform.clock=7MHz"];
    assert_eq!(first, noise("noise = 1, seed = 7", 40, &elsewhere));
    let slower = noise("noise = 1, seed = 7", 20, &["loop.main.period=2ms"]);
    assert!(first.iter().step_by(2).eq(&slower));
    assert!(distance(&first, &noise("noise = 1, seed = 8", 40, &[])) > 1.0);

    let twin = "loop.main.sensors.0={ signal = 'setpoint', noise = 1, seed = 7 }";
    let table = sense("noise = 1, seed = 7", 40, &[twin]).table;
    let other: Vec<_> = table.column("setpoint").iter().map(|it| it - 1.0).collect();
    assert!(distance(&first, &other) > 1.0);
}

#[test]
fn a_sensor_sticks_and_drops_out_and_recovers() {
    let faults = "faults = [{ kind = 'stuck', from = '1.5 ms', to = '4 ms' },
        { kind = 'dropout', from = '5 ms', to = '7 ms' }, { kind = 'stuck', from = '8 ms', value = -1 }]";
    let readings = sense(faults, 10, &[]).table.column("clock");
    let expected = [0.0, 1e-3, 1.5e-3, 1.5e-3, 4e-3, 0.0, 0.0, 7e-3, -1.0, -1.0];
    assert!(distance(&readings, &expected) < 1e-15, "{readings:?}");

    let faults = "faults = [{ kind = 'dropout', probability = 0.25, value = -1 }]";
    let readings = sense(faults, 2000, &[]).table.column("clock");
    let lost = readings.iter().filter(|&&reading| reading == -1.0).count();
    near(lost as f64, 500.0, 4.0 * 375f64.sqrt());
}

#[test]
fn assertions_judge_the_plant_and_not_a_broken_sensor() {
    let stuck =
        "loop.main.sensors.1={ signal = 'angle', faults = [{ kind = 'stuck', value = 1 }] }";
    let ran = example("run", "pwm-servo", &[stuck, "loop.main.steps=1200"], 1);
    ran.follows("angle", 0.0, |_| 1.0);
    assert_eq!(ran.json["loops"]["main"]["misses"], 0);
    ran.outcome.says(&["FAIL: assertion step failed"]);
}
