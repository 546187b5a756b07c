//! Mistakes are named, with their place, before anything runs.

use crate::common::Folder;
use crate::rig::{INTEGRATOR, example, launch, simulate};

#[test]
fn mistakes_in_a_scenario() {
    let stimulus = |keys| format!("stimulus = [{{ signal = 'u', {keys} }}]");
    let assertion = |keys| format!("assert.a = {{ signal = 'x', {keys} }}");
    for (line, cause) in [
        (
            stimulus("only = 'run'"),
            "stimulus.0: needs one of `constant`",
        ),
        (
            stimulus("constant = 1, points = []"),
            "cannot go with `constant`",
        ),
        (stimulus("constant = nan"), "must be finite"),
        (stimulus("constant = 1, to = 1"), "goes only with `sines`"),
        (stimulus("points = []"), "at least one point"),
        (
            stimulus("points = [[1, 0], [0, 0]]"),
            "points.1: is earlier",
        ),
        (stimulus("step = { at = -1, to = 1 }"), "from 0 to 1e9"),
        (stimulus("step = { at = '5 cycles', to = 1 }"), "no cycles"),
        (
            stimulus("sines = [{ amplitude = 1, frequency = 0 }]"),
            "frequency: must be above 0",
        ),
        (stimulus("csv = 'absent.csv'"), "absent.csv"),
        (
            "stimulus = [{ signal = 'U', constant = 1 }]".into(),
            "did you mean `u`?",
        ),
        (
            "stimulus = [{ signal = 'x', constant = 1 }]".into(),
            "is an output",
        ),
        ("stimuls = []".into(), "did you mean `stimulus`?"),
        (
            "change = [{ at = 9, parameter = 'a.1.0', value = 1 }]".into(),
            "change.0.parameter",
        ),
        (assertion("from = 0"), "checks nothing"),
        (assertion("min = 1, max = 0"), "below `min`"),
        (assertion("min = nan"), "finite"),
        (assertion("min = 1, minus = 'X'"), "did you mean `x`?"),
        (assertion("min = 1, from = 1, to = 1"), "later than `from`"),
        (assertion("overshoot = '5 %'"), "assert.a.target"),
        (
            assertion("target = 1, overshoot = 5"),
            "must be a percentage",
        ),
        (
            assertion("target = 1, settling_time = 1, to = 1"),
            "must end before `to`",
        ),
        (assertion("max = 1, band = 1"), "only with `settling_time`"),
    ] {
        let ran = simulate(&format!("{INTEGRATOR}{line}"), &[], 2);
        assert_eq!(ran.table.0, "");
        ran.outcome.says(&["scenario.toml:4:", cause]);
    }
}

#[test]
fn mistakes_in_what_to_simulate() {
    for (setting, cause) in [
        ("simulate={ interval = 1 }", "simulate.duration: is missing"),
        ("simulate={ duration = 1 }", "simulate.interval: is missing"),
        ("simulate.interval=0", "at least 1 ns"),
        (
            "simulate={ duration = 1e6, interval = 1e-6 }",
            "more than 1000000000",
        ),
        ("simulate.controller.model=pwm-servo", "it reads `setpoint`"),
        (
            "simulate.controller.model=two_mass",
            "did you mean `two-mass`?",
        ),
    ] {
        simulate(INTEGRATOR, &[setting], 2).outcome.says(&[cause]);
    }
    let law = ["simulate.controller.model=pwm-servo"];
    let ran = example("simulate", "ignition", &law, 2);
    ran.outcome.says(&["only held inputs"]);
}

#[test]
fn mistakes_in_a_sensor() {
    let sensor = |keys| format!("loop.main.sensors.1={{ signal = 'angle', {keys} }}");
    for (setting, cause) in [
        (sensor("noise = -1"), "sensors.1.noise"),
        (sensor("resolution = 0"), "sensors.1.resolution"),
        (
            sensor("faults = [{ kind = 'stuk' }]"),
            "did you mean `stuck`?",
        ),
        (
            sensor("faults = [{ kind = 'stuck', probability = 1 }]"),
            "only a dropout",
        ),
        (
            sensor("faults = [{ kind = 'dropout', probability = 2 }]"),
            "from 0 to 1",
        ),
        (
            "loop.main.sensors.1={ signal = 'angel', noise = 1 }".into(),
            "did you mean `angle`?",
        ),
        (
            "loop.main.actuators.0={ signal = 'command', delay = 1 }".into(),
            "only a sensor",
        ),
    ] {
        example("run", "pwm-servo", &[&setting], 2)
            .outcome
            .says(&[cause]);
    }
}

#[test]
fn mistakes_in_a_csv_stimulus() {
    let folder = Folder::new();
    let stimulus = "stimulus = [{ signal = 'u', csv = 'in.csv' }]";
    folder.write("s.toml", format!("{INTEGRATOR}{stimulus}"));
    for (text, cause) in [
        ("time,u\n", "has no values"),
        ("t,u\n0,1\n", "in.csv:1: there is no column `time`"),
        ("time,u\n1,0\n0,0\n", "in.csv:3: the time is earlier"),
        ("time,u\n0,inf\n", "in.csv:2: the column `u` must be finite"),
        ("time,u\n0,1 V\n", "in.csv:2: `1 V`"),
        ("time,u\n0,1,5\n", "in.csv:2: this row has 3 cells"),
    ] {
        folder.write("in.csv", text);
        let ran = launch(&folder, ["simulate", "s.toml"], &[], 2);
        ran.outcome.says(&[cause]);
    }
}
