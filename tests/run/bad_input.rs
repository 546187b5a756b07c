//! Scenarios with a mistake: status 2, and a message with the file, line and cause.

use crate::common::line_of;
use crate::rig::{Rig, SCENARIO};

/// Checks a scenario whose mistake is on the line that is marked with `#!`.
#[track_caller]
fn assert_refused(rig: &Rig, scenario: &str, cause: &str) {
    rig.0.write("scenario.toml", scenario);
    let place = format!("scenario.toml:{}:", line_of(scenario, "#!"));
    let outcome = rig.vpil(&["--json=-"]).expect(2).says(&[&place, cause]);
    assert_eq!(outcome.json()["verdict"], "error");
}

#[test]
fn a_wrong_value_is_named() {
    let rig = Rig::proportional();
    for (from, to, cause) in [
        ("version = 1", "version = 2", "install a newer vpil"),
        ("[loop.main]", "[loops.main]", "did you mean `loop`?"),
        ("main.elf", "mian.elf", "no such file"),
        ("image =", "imge =", "did you mean `image`?"),
        ("state-space", "statespace", "did you mean `state-space`?"),
        ("b = [[1, 0], [0, 1]]", "b = [[1, 0]]", "plant.b"),
        ("x0 =", "x_0 =", "did you mean `x0`?"),
        ("\"10 us\"", "10", "a duration with its unit"),
        ("10 us", "10 Hz", "one of the units"),
        ("10 us", "1 ns", "at least one cycle"),
        ("steps = 20", "steps = 0", "at least 1"),
        ("steps = 20", "steps = -1", "a whole number"),
        ("steps = 20", "steps = 9e15", "at most"),
        ("steps = 20", "steps = = 20", ""),
        (
            "signal = \"x\"",
            "signal = \"X\"",
            "no output `X`; did you mean `x`?",
        ),
        (
            "signal = \"x\"",
            "signal = \"v\"",
            "`v` is an input of the plant",
        ),
        (
            "signal = \"u\"",
            "signal = \"force\"",
            "no input `force`; expected one of `u`, `v`",
        ),
        (
            "signal = \"u\"",
            "signal = \"x\"",
            "is a sensor of this loop as well",
        ),
        ("actuators = [", "actuators = ['u', ", "`u` is listed twice"),
        (
            "actuators = [",
            "actuators = [7, ",
            "a signal's name, or a table",
        ),
        ("\"u32\"", "\"u16\"", "is `f32`, `f64`, `i32` or `u32`"),
        ("\"u32\"", "\"u32\", scale = 0", "other than zero"),
        ("\"u32\"", "\"u32\", offset = nan", "finite"),
        ("\"u32\"", "\"u32\", colour = 1", "unknown key `colour`"),
    ] {
        let change = |line: &str| match line.contains(from) {
            true => format!("{} #!\n", line.replace(from, to)),
            false => format!("{line}\n"),
        };
        assert_refused(
            &rig,
            &SCENARIO.lines().map(change).collect::<String>(),
            cause,
        );
    }
}

#[test]
fn a_wrong_addition_is_named() {
    let rig = Rig::proportional();
    let many = format!("sensors = [{}] #!", "'x', ".repeat(129));
    let second = |keys: &str| format!("[loop.second]\nperiod = '1 ms'\nsteps = 1\n{keys}");
    for (added, cause) in [
        ("dedline = '1 us' #!", "did you mean `deadline`?"),
        ("actuation = 'LET' #!", "did you mean `let`?"),
        ("channel = 16 #!", "must be 0 to 15"),
        ("irq = 32 #!", "there is no interrupt 32"),
        ("io_core = 1 #!", "there is no core 1"),
        ("step_limit = '1 us' #!", "shorter than the deadline"),
        (
            "actuation = 'let'\ndeadline = '1 s' #!",
            "at most 1000 periods",
        ),
        ("[run]\nstart_limit = '0 s' #!", "at least one cycle"),
        (
            "[loop.main.reference] #!",
            "needs a `controller` or a `csv`",
        ),
        (
            "reference.controller = 'ignitoin' #!",
            "did you mean `ignition`?",
        ),
        (
            "reference.controller = 'ignition' #!",
            "not among the loop's `sensors`",
        ),
        (
            "reference = { controller = 'ignition', parameters.z = 1 } #!",
            "unknown key `z`",
        ),
        ("reference = { controller = 'a', csv = 'b' } #!", "not both"),
        (
            "reference = { csv = 'b', parameters = {} } #!",
            "only a `controller`",
        ),
        ("reference = { csv = 'b', tolerance = -1 } #!", "0 or more"),
        ("reference.csv = 'absent.csv' #!", "no such file"),
        (
            "[loop.second] #!\nperiod = '1 ms'",
            "the key `steps` is missing",
        ),
        (
            "[loop.second] #!\nperiod = '1 ms'\nsteps = 1",
            "give each loop its own `channel`",
        ),
        (
            &second("channel = 1\nactuators = ['u'] #!"),
            "driven by loop `main` already",
        ),
        (
            &second("channel = 1\nreference.controller = 'a' #!"),
            "no actuators to compare",
        ),
        (&second(&many), "at most 128 sensors"),
        (
            &format!(
                "actuation = 'ideal'\n{}",
                second("channel = 1\nactuation = 'let' #!")
            ),
            "must be `ideal`, because loop `main` is",
        ),
    ] {
        assert_refused(&rig, &format!("{SCENARIO}{added}"), cause);
    }
}

#[test]
fn a_missing_part_is_named() {
    let rig = Rig::proportional();
    for (table, cause) in [
        ("[platform]", "needs a `preset`"),
        ("[[firmware]]", "needs a `[[firmware]]` table"),
        ("[plant]", "needs a `[plant]` table"),
        ("[loop.main]", "needs a control loop"),
    ] {
        let kept: Vec<_> = SCENARIO
            .split("\n\n")
            .filter(|part| !part.starts_with(table))
            .collect();
        rig.0.write("scenario.toml", kept.join("\n"));
        rig.vpil(&[]).expect(2).says(&["scenario.toml", cause]);
    }
}

#[test]
fn a_wrong_setting_is_quoted() {
    let refusal = Rig::proportional()
        .vpil(&["loop.main.deadline=40"])
        .expect(2);
    refusal.says(&["--set loop.main.deadline=40", "a duration with its unit"]);
}

#[test]
fn a_setting_for_a_loop_that_is_not_there_names_those_that_are() {
    let outcome = Rig::proportional().vpil(&["loop.mian.steps=3"]);
    outcome.expect(2).says(&["was loop `main` meant?"]);
}
