//! The checks: each with firmware in which it fires, and with the same firmware made healthy.

use std::time::Instant;

use crate::bound::{rig, rig_from};
use crate::common::{Core, findings, line_of};
use crate::rig::{Ran, Rig};

const SOURCE: &str = include_str!("../firmware/bound/flawed.c");

const TABLES: &str = "
[loop.main]
interrupt = 'SysTick'
function = 'step'
period = '10 us'
actuators = [{ signal = 'u', symbol = 'output' }]

[run]
duration = '205 us'

[variables]
flaw = 'flaw'

[[write]]
at = 0
signal = 'flaw'
value = 0
";

/// The values of the firmware's `flaw`.
#[derive(Clone, Copy)]
enum Flaw {
    None,
    Reset,
    Fault,
    DeepTask,
    DeepMain,
    Gap,
    Stale,
    Masked,
    Busy,
    Early,
    Rewrite,
}

fn flawed() -> Rig {
    rig(Core::M3, "flawed.c", &["-fno-toplevel-reorder"], TABLES)
}

#[track_caller]
fn run(rig: &Rig, flaw: Flaw, status: i32, settings: &[&str]) -> Ran {
    let flaw = format!("write.0.value={}", flaw as u8);
    rig.run(status, &[&[&*flaw], settings].concat())
}

#[test]
fn each_flaw_is_found_and_the_healthy_twin_has_none() {
    let rig = flawed();
    assert_eq!(run(&rig, Flaw::None, 0, &[]).findings(), [""; 0]);
    for (flaw, status, found, words) in [
        (Flaw::Reset, 1, "reset fail 1", "reset by SYSRESETREQ"),
        (
            Flaw::Fault,
            1,
            "fault fail 1",
            "took a HardFault: undefined",
        ),
        (
            Flaw::DeepTask,
            1,
            "stack-overflow fail 1",
            "in an area of 256, and ran into `calibration`",
        ),
        (
            Flaw::DeepMain,
            1,
            "stack-overflow fail 1",
            "the stack `main` grew to",
        ),
        (Flaw::Gap, 1, "period fail 1", "had no release for"),
        (
            Flaw::Stale,
            0,
            "stale-output warn 1",
            "had not written `output`",
        ),
    ] {
        let ran = run(&rig, flaw, status, &[]);
        assert_eq!(ran.findings(), [found]);
        // Each comes soon after the fifth tick.
        assert!((5000..5200).contains(&ran.json["findings"][0]["cycle"].as_u64().unwrap()));
        ran.outcome.says(&[words]);
    }
}

#[test]
fn a_variable_that_changes_after_its_step_is_found_at_the_next() {
    let ran = run(&flawed(), Flaw::Rewrite, 0, &[]);
    assert_eq!(ran.findings(), ["late-write warn 1"]);
    assert!((6000..6200).contains(&ran.json["findings"][0]["cycle"].as_u64().unwrap()));
    ran.outcome
        .says(&["`output` changed after its function returned"]);
}

#[test]
fn a_level_can_be_set_and_nothing_counts_outside_the_judged_part() {
    let rig = flawed();
    assert_eq!(
        run(&rig, Flaw::Fault, 0, &["checks.fault=warn"]).findings(),
        ["fault warn 1"]
    );
    assert_eq!(
        run(&rig, Flaw::Stale, 1, &["checks.stale-output=fail"]).findings(),
        ["stale-output fail 1"]
    );
    for flaw in [Flaw::Reset, Flaw::Fault, Flaw::Gap] {
        for setting in ["run.judge_from=95us", "run.judge_until=45us"] {
            assert_eq!(run(&rig, flaw, 0, &[setting]).findings(), [""; 0]);
        }
    }
    assert_eq!(
        run(&rig, Flaw::Reset, 0, &["checks.reset=allow"]).findings(),
        [""; 0]
    );
    for (setting, words) in [
        ("checks.rest=allow", "did you mean `reset`"),
        ("checks.reset=off", "`allow`"),
        ("limits.load=0.8", "must be a percentage"),
        ("limits.latency.SysTock=1us", "did you mean `SysTick`"),
        ("loop.main.deadline=update", "a timer's registers"),
    ] {
        rig.vpil(&[setting]).expect(2).says(&[words]);
    }
}

#[test]
fn a_finding_is_in_every_report_with_its_line_and_its_command() {
    let rig = flawed();
    let outputs = [
        "--junit=junit.xml",
        "--markdown=summary.md",
        "--html=page.html",
    ];
    let ran = run(&rig, Flaw::DeepTask, 1, &outputs);
    let cycle = &ran.json["findings"][0]["cycle"];
    let place = format!("in deep at flawed.c:{}", line_of(SOURCE, "/* deep */"));
    let command =
        format!("vpil run scenario.toml --set write.0.value=3 --gdb 3333 --stop-at {cycle}cycles");
    let files = ["junit.xml", "summary.md", "page.html"].map(|name| rig.0.read(name));
    for text in files.iter().chain([&ran.outcome.stderr]) {
        for part in ["stack-overflow", &place, &command] {
            assert!(text.contains(part), "{part} is not in {text}");
        }
    }
    assert!(files[0].contains("type=\"stack-overflow\""));
    assert!(files[2].contains("<h2>Recording</h2>"));
}

#[test]
fn under_exec_a_finding_only_warns_unless_its_level_is_set() {
    let source = "__attribute__((noipa)) int deep(void) { volatile char line[70000]; line[0] = 0; return line[0]; }
        int main(void) { return deep(); }";
    let rig = Rig::new(source);
    let exec = |more: &[&str]| {
        rig.0
            .vpil(&[&["exec", "main.elf", "--json=-"], more].concat())
    };
    let outcome = exec(&[])
        .expect(0)
        .says(&["warning: the stack `main` grew", "vpil exec main.elf --gdb"]);
    assert_eq!(findings(&outcome.json()), ["stack-overflow warn 1"]);
    assert_eq!(
        exec(&["--set=checks.stack-overflow=fail"]).expect(1).json()["verdict"],
        "fail"
    );
    assert_eq!(
        exec(&["--set=checks.stack-overflow=allow"])
            .expect(0)
            .stderr,
        ""
    );
}

#[test]
fn a_period_is_held_against_the_stated_one_or_else_its_own() {
    let rig = flawed();
    let slow = run(&rig, Flaw::None, 1, &["loop.main.period=9.8us"]);
    slow.outcome
        .says(&["every 10 µs on average, and its `period` is 9.8 µs"]);
    run(&rig, Flaw::None, 0, &["loop.main.period=9.95us"]);
    let unstated = "loop.main={ interrupt = 'SysTick', deadline = '5 us' }";
    assert!(
        run(&rig, Flaw::Gap, 0, &[unstated])
            .findings()
            .contains(&"period warn 1".into())
    );
    let early = run(&rig, Flaw::Early, 0, &[]);
    assert_eq!(early.findings(), ["period warn 1"]);
    early.outcome.says(&["was released again after only"]);
    // The run ends within the gap.
    assert_eq!(
        run(&rig, Flaw::Gap, 1, &["run.duration=75us"]).findings(),
        ["period fail 1"]
    );
}

#[test]
fn skips_behind_masked_interrupts_get_no_hint_to_hide_them() {
    let ran = run(&flawed(), Flaw::Masked, 1, &[]);
    assert!(ran.figure("main/skipped") > 0 && !ran.has_note("`every`") && !ran.has_note("`after`"));
}

#[test]
fn load_stacks_and_latency_are_held_against_limits_and_a_baseline() {
    let rig = flawed();
    let lenient = [
        "loop.main.allowance={ misses = 9, steps = 10 }",
        "checks.stack-overflow=allow",
    ];
    let limits =
        "limits={ load = '50 %', stack_margin = '50 %', latency = { SysTick = '20 cycles' } }";
    let healthy = run(&rig, Flaw::None, 0, &[limits]);
    assert_eq!(healthy.json["stacks"][0]["name"], "task_stack");
    rig.0.write("base.json", healthy.json.to_string());
    let baseline = |figure| {
        [
            "--baseline=base.json".into(),
            "--baseline-tolerance=50%".into(),
            format!("--baseline-also={figure}"),
        ]
    };
    run(
        &rig,
        Flaw::None,
        0,
        &baseline("load,stack,latency")
            .each_ref()
            .map(String::as_str),
    );
    for (flaw, figure, found) in [
        (Flaw::Busy, "load", "load fail 1"),
        (Flaw::DeepTask, "stack", "stack-margin fail 1"),
        (Flaw::Masked, "latency", "latency fail 1"),
    ] {
        assert_eq!(
            run(&rig, flaw, 1, &[&lenient[..], &[limits]].concat()).findings(),
            [found]
        );
        let options = baseline(figure);
        let settings = [&lenient[..], &options.each_ref().map(String::as_str)].concat();
        assert_eq!(run(&rig, flaw, 1, &settings).findings(), [found]);
    }
    let never = run(&rig, Flaw::None, 1, &["limits.latency.3=1us"]);
    never.outcome.says(&["its handler never began"]);
}

#[test]
fn what_the_run_never_reaches_or_moves_is_named() {
    let rig = flawed();
    for (setting, words) in [
        (
            "stimulus=[{ signal = 'v', step = { at = 1, to = 1 } }]",
            "before the stimulus on `v` at 1 s",
        ),
        (
            "stimulus=[{ signal = 'v', points = [[0, 0], [2, 0], [3, 1]] }]",
            "before the stimulus on `v` at 2 s",
        ),
        ("write.0.at=1", "before the write to `flaw`"),
        ("loop.main.actuators=[]", "the plant never moved"),
    ] {
        let ran = rig.run(0, &[setting]);
        assert_eq!(ran.findings(), ["unused-input warn 1"]);
        ran.outcome.says(&[words]);
    }
    let reached = rig.run(
        0,
        &["stimulus=[{ signal = 'v', ramp = { at = 0, duration = 9, to = 1 } }]"],
    );
    assert_eq!(reached.findings(), [""; 0]);
}

#[test]
fn a_second_write_to_the_environment_interface_must_be_on_time() {
    let rig = Rig::new(
        "VPIL_INTERRUPT(0) {
            uint32_t wait = PARAMETER, step = vpil_step(0);
            vpil_write_f64(0, 0, 1);
            if (step == 3) { spin(wait); vpil_write_f64(0, 0, 2); spin(20); }
        }
        int main(void) { serve(); }",
    );
    let after = |cycles, status| {
        rig.run(
            status,
            &["loop.main.deadline=5us", &format!("plant.x0.1={cycles}")],
        )
    };
    assert_eq!(after(100, 0).findings(), [""; 0]);
    assert_eq!(after(600, 1).findings(), ["late-write fail 1"]);
    after(1100, 1)
        .outcome
        .says(&["by the handler of the step before"]);
}

#[test]
fn a_late_write_from_outside_the_handler_is_a_warning() {
    let rig = Rig::new(
        "static volatile uint32_t wait, step;
        VPIL_INTERRUPT(0) { wait = PARAMETER; step = vpil_step(0); vpil_write_f64(0, 0, 1); }
        int main(void) {
            vpil_irq_enable(0);
            vpil_start();
            for (;;) {
                vpil_wait_for_interrupt();
                if (step == 3) { spin(wait); vpil_write_f64(0, 0, 2); }
            }
        }",
    );
    let after = |cycles| {
        rig.run(
            0,
            &["loop.main.deadline=5us", &format!("plant.x0.1={cycles}")],
        )
    };
    assert_eq!(after(100).findings(), [""; 0]);
    assert_eq!(after(600).findings(), ["late-write warn 1"]);
}

#[test]
fn a_stack_inside_a_variable_has_only_its_own_array() {
    for (declaration, stack) in [
        ("uint64_t stacks[2][32];", "stacks[1]"),
        (
            "struct { uint32_t id; uint64_t stack[32]; } tasks[2];",
            "tasks[1].stack",
        ),
    ] {
        let source = SOURCE
            .replace("uint64_t task_stack[32];", declaration)
            .replace("task_stack", stack);
        let rig = rig_from(Core::M3, ("flawed.c", &source), &[], TABLES);
        assert_eq!(run(&rig, Flaw::None, 0, &[]).findings(), [""; 0]);
        let deep = run(&rig, Flaw::DeepTask, 1, &[]);
        assert_eq!(deep.findings(), ["stack-overflow fail 1"]);
        deep.outcome
            .says(&[&format!("the stack `{stack}`"), "in an area of 256"]);
    }
}

#[test]
fn a_run_in_real_time_waits_for_the_wall_clock_and_has_the_same_result() {
    let rig = flawed();
    let settings = [
        "platform.clock=100kHz",
        "loop.main.period=10ms",
        "run.duration=400ms",
        "--json=-",
    ];
    let started = Instant::now();
    let paced = rig
        .vpil(&[&settings[..], &["--realtime"]].concat())
        .expect(0);
    assert!(started.elapsed().as_secs_f64() >= 0.4);
    assert_eq!(
        paced.repeatable_json(),
        rig.vpil(&settings).repeatable_json()
    );
}
