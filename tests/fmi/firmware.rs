//! An FMU under firmware on the STM32F405: behind its pins, and in a loop that is bound by name.

use crate::common::{Core, repository};
use crate::rig::{Package, Rig, Table, VARIES};

/// `x` counts the ticks for which `u` is 1. Left alone, `u` would be 2.
const SCENARIO: &str = "parameters = { gain = 16e6 }
[platform]
preset = 'stm32f405'
[[firmware]]
image = 'main.elf'
[loop.main]
interrupt = 'ADC'
period = '100 us'
steps = 3
sensors = [{ signal = 'x', symbol = 'area' }]
";

const WIRED: &str = "actuators = [{ signal = 'third', register = 'TIM1.CCR3' }]
[wiring]
actuators = [{ signal = 'u', pin = 'PA8' }]
sensors = [{ signal = 'y', analog = 'ADC1_IN0' }]";

/// The firmware leaves `area` alone, so each step feeds back what it was given.
const BOUND: &str = "actuators = [{ signal = 'u', symbol = 'area', scale = -3.125e-4 }]
[plant.parameters]
gain = 16e6
x0 = 1";

fn rig(package: &Package, scenario: &str) -> Rig {
    let rig = package.alone(scenario);
    let path = |path| repository(path).display().to_string();
    let (headers, script) = (path("examples/foc"), path("examples/foc/stm32f405.ld"));
    let (start, source) = (path("examples/foc/start.c"), path("tests/stm32/pulses.c"));
    let options = ["-nostdlib", "-I", &headers, "-T", &script, "-o", "main.elf"];
    (rig.0).gcc(Core::M4F, &[&options[..], &[&start, &source]].concat());
    rig
}

#[track_caller]
fn expect_x(rig: &Rig, setting: &str, expected: [f64; 3]) {
    let outcome = rig.0.vpil(&["run", "s.toml", "--csv=-", "--set", setting]);
    let found = &Table::parse(&outcome.expect(0).stdout).0["x"];
    let errors = (0..3).map(|step| (found[step] - expected[step]).abs());
    assert!(errors.sum::<f64>() < 1e-6, "{found:?}");
}

#[test]
fn a_wired_input_follows_its_pin_from_time_zero() {
    let rig = rig(&Package::new(2), &format!("{SCENARIO}{WIRED}"));
    expect_x(&rig, "plant.step=100us", [0.0, 401.0, 802.0]);
}

#[test]
fn an_fmu_that_cannot_vary_its_step_feels_a_bound_loop_late_and_a_note_says_so() {
    let scenario = format!("{}{BOUND}", SCENARIO.split_once('\n').unwrap().1);
    let rig = rig(&Package::new(3).edit(VARIES, "other"), &scenario);
    // In a period, an input takes away half of the `x` that it was made from.
    expect_x(&rig, "loop.main.actuation=timed", [1.0, 1.0, 0.5]);
    let notes = rig.notes("run", &[]);
    assert!(notes.contains("step of 0.0001 s, so it felt"), "{notes}");

    // Nothing drives it without firmware, so the input keeps its start value.
    assert!((rig.simulate(&["plant.parameters.gain=1"]).last("x") - 3.0).abs() < 1e-12);
}
