//! The command's grid, its controllers and its failures.

use crate::rig::{INTEGRATOR, example, near, simulate};

#[test]
fn the_grid_has_both_ends_and_does_not_drift() {
    let ran = simulate(INTEGRATOR, &["simulate.interval=0.3"], 0);
    assert_eq!(ran.table.0, "time,x\n0,0\n0.3,0\n0.6,0\n0.9,0\n1,0\n");
    assert_eq!(ran.figure("seconds"), 1.0);
    let times = simulate(INTEGRATOR, &["simulate.interval=1ms"], 0).table;
    let exact = (0..=1000).map(|row| f64::from(row) / 1000.0);
    assert!(times.column("time").into_iter().eq(exact));
}

#[test]
fn the_ball_lands_on_time() {
    let ball = "plant.model = 'bouncing-ball'\nsimulate = { duration = 6, interval = 0.5 }";
    let mut impacts = simulate(ball, &[], 0).table.column("impact_time");
    impacts.dedup();
    let expected = [0.0, 1.673428262, 3.268639684, 4.515376420, 5.574861098];
    assert!(crate::rig::distance(&impacts, &expected) < 1e-6);
}

#[test]
fn a_continuous_controller_tracks_a_ramp_against_a_disturbance_on_its_own_output() {
    let keys = "stimulus = [{ signal = 'r', ramp = { duration = 2, to = 2 } }, { signal = 'u', step = { at = 0.45, to = 5 } }]";
    let law = "simulate.controller={ model = 'state-space', inputs = ['r', 'x'], outputs = ['u'], a = [], b = [], c = [], d = [[5, -5]] }";
    let ran = simulate(&format!("{INTEGRATOR}{keys}"), &[law], 0);
    let rise = |t: f64| 1.0 - (-5.0 * t.max(0.0)).exp();
    let x = |t: f64| t - rise(t) / 5.0 + rise(t - 0.45);
    ran.follows("x", 1e-7, x);
    ran.follows("u", 1e-6, |t| 5.0 * (t - x(t)) + 5.0 * f64::from(t > 0.45));
}

#[test]
fn a_loops_reference_is_sampled_at_its_period_and_gives_the_defaults() {
    let sampled = "[loop.main]\nperiod = '50 ms'\nsteps = 8\nsensors = ['x']\nactuators = ['u']
        reference.controller = 'state-space'
        reference.parameters = { inputs = ['x'], outputs = ['u'], a = [], b = [], c = [], d = [[-10]] }";
    let scenario = format!("{INTEGRATOR}{sampled}");
    let halving = |t: f64| 0.5f64.powf(t / 0.05);
    let ran = simulate(&scenario, &["plant.x0=[1]"], 0);
    ran.follows("x", 1e-12, halving);
    ran.follows("u", 1e-12, |t| -10.0 * halving(t));

    let in_cycles = "loop.main.period=50000 cycles";
    let platform = "platform={ preset = 'm3', clock = '1 MHz' }";
    let ran = simulate(
        &scenario,
        &["plant.x0=[1]", "simulate={}", in_cycles, platform],
        0,
    );
    assert_eq!(ran.table.column("time").len(), 9);
    ran.follows("x", 1e-12, halving);
}

#[test]
fn the_reference_ignition_fires_the_plugs() {
    let sparks = example("simulate", "ignition", &[], 0)
        .table
        .column("sparks");
    // The crank passes seven top dead centres in the 40 ms.
    assert_eq!((sparks.len(), sparks[8000]), (8001, 7.0));
}

#[test]
fn a_plant_that_diverges_leaves_its_rows_so_far() {
    let ran = simulate(INTEGRATOR, &["plant.a=[[1000]]", "plant.x0=[1]"], 3);
    assert_eq!(ran.json["error"]["kind"], "plant");
    // e^710 is beyond any f64.
    near(*ran.table.column("time").last().unwrap(), 0.7, 0.0);
    ran.outcome.says(&["\"x\"", "0.8 s"]);
}

#[test]
fn names_stay_text_in_the_heading() {
    let names = ["plant.outputs=['=a,b', 'time']", "plant.c=[[1], [1]]"];
    let table = simulate(INTEGRATOR, &names, 0).table;
    assert_eq!(table.0.lines().next(), Some("time,\"'=a,b\",plant.time"));
}
