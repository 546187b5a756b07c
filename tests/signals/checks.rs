//! What the plant finds: peaks between samples, and too little dead time.

use crate::common::findings;
use crate::rig::{near, simulate};

#[test]
fn a_peak_between_two_samples_is_found() {
    let grid = "simulate = { duration = '1 s', interval = '1 s' }\nassert.peak = { signal = 'x', max = 0.1 }\n";
    let linear = "plant = { model = 'state-space', inputs = ['u'], outputs = ['x'], b = [[0], [1]], c = [[1, 0]]";
    // A sine that is zero at both samples, and a parabola that is.
    let sine = format!(
        "{grid}{linear}, a = [[0, 1], [-39.47841760435743, 0]], x0 = [0, 6.283185307179586] }}"
    );
    let parabola = format!(
        "{grid}{linear}, a = [[0, 1], [0, 0]], x0 = [0, 4] }}\nstimulus = [{{ signal = 'u', constant = -8 }}]"
    );
    // A ramp, though flat, has the solver integrate the plant.
    let solved = |scenario: &str, level| {
        let plain = scenario.split("\nstimulus").next().unwrap();
        format!(
            "{plain}\nstimulus = [{{ signal = 'u', ramp = {{ at = 0, duration = 2, from = {level}, to = {level} }} }}]"
        )
    };
    for (scenario, time) in [
        (solved(&sine, 0), 0.25),
        (solved(&parabola, -8), 0.5),
        (sine, 0.25),
        (parabola, 0.5),
    ] {
        let ran = simulate(&scenario, &[], 1);
        near(ran.figure("assertions/peak/max/value"), 1.0, 1.3e-3);
        near(ran.figure("assertions/peak/max/time"), time, 0.01);
        simulate(&scenario, &["assert.peak.max=1.001"], 0);
    }
}

#[test]
fn dead_time_is_held_against_the_bridge_s_least() {
    let scenario = "
        simulate = { duration = '20 us', interval = '10 us' }
        stimulus = [
          { signal = 'inverter_high_a', step = { at = '5 us', from = 1, to = 0 } },
          { signal = 'inverter_low_a', step = { at = '5.2 us', to = 1 } },
          { signal = 'inverter_low_b', constant = 1 },
        ]
        [plant]
        model = 'drivetrain'
        component = [
          { kind = 'supply', voltage = 24 },
          { kind = 'inverter', switching = 'gates' },
          { kind = 'pmsm', resistance = 0.4, inductance = 0.6e-3, flux = 0.01, pole_pairs = 4, inertia = 2e-5 },
        ]";
    let at_once = "stimulus.1.step.at=5us";
    for (settings, status, found) in [
        (&[][..], 0, &[][..]),
        (&["plant.component.1.min_dead_time=200e-9"], 0, &[]),
        (
            &["plant.component.1.min_dead_time=201e-9"],
            1,
            &["dead-time fail 1"],
        ),
        (&[at_once], 0, &["dead-time warn 1"]),
        (&[at_once, "plant.component.1.dead_time=100e-9"], 0, &[]),
    ] {
        assert_eq!(
            findings(&simulate(scenario, settings, status).json),
            found,
            "{settings:?}"
        );
    }
}
