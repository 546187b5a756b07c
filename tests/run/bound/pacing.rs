//! Releases, actuation and overruns, with the integrator `x' = u` under `u = GAIN * x`.

use super::{rig, rig_from};
use crate::common::Core;
use crate::rig::{CLOCK, GAIN, Ran, assert_close};

const PERIOD: f64 = 10e-6;

const MAIN: &str = r#"[loop.main]
interrupt = "SysTick"
function = "model_step0"
deadline = "8 us"
steps = 12
sensors = [
  { signal = "x", symbol = "model_U.position" },
  { signal = "y", symbol = "extra_rounds" },
]
actuators = [{ signal = "u", symbol = "model_Y.force" }]
"#;

/// Checks each sample against the last, given the seconds after which a step's output acts.
#[track_caller]
fn assert_follows(ran: &Ran, delay: impl Fn(f64) -> f64) {
    let (mut x, mut held) = (1.0, 0.0);
    for (number, row) in ran.rows.iter().enumerate() {
        assert_close(row.get("time"), number as f64 * PERIOD);
        assert_close(row.get("x"), x);
        assert_eq!(row.get("u"), GAIN * row.get("x"));
        let delay = delay(row.get("cycles"));
        x += held * delay + row.get("u") * (PERIOD - delay);
        held = row.get("u");
    }
    assert_eq!(ran.rows.len(), 12);
}

#[test]
fn outputs_act_at_the_return_at_the_deadline_or_at_once() {
    for core in Core::ALL {
        let rig = rig(core, "model.c", &[], MAIN);
        let timed = rig.run(0, &[]);
        assert_follows(&timed, |cycles| cycles / CLOCK);
        assert_eq!(timed.json["loops"]["main"]["period_seconds"], PERIOD);
        assert_eq!(timed.json["notes"].as_array().unwrap().len(), 0);
        assert_follows(&rig.run(0, &["loop.main.actuation=let"]), |_| 8e-6);
        assert_follows(&rig.run(0, &["loop.main.actuation=ideal"]), |_| 0.0);
    }
}

#[test]
fn without_an_interrupt_the_entry_is_the_release() {
    let loops = MAIN.replace("interrupt = \"SysTick\"", "");
    let rig = rig(Core::M4F, "model.c", &[], &loops);
    assert_follows(&rig.run(0, &[]), |cycles| cycles / CLOCK);

    let ran = rig.run(1, &["loop.main.actuation=ideal", "loop.main.period=20us"]);
    assert_close(ran.rows[1].get("x"), 1.0 + GAIN * 20e-6);
    ran.outcome
        .says(&["every 10 µs on average, and its `period` is 20 µs"]);
}

#[test]
fn a_late_step_misses_and_the_release_that_finds_it_running_is_skipped() {
    let rig = rig(Core::M4F, "model.c", &[], MAIN);
    let slowed = |rounds| rig.run(1, &[&format!("plant.x0=[1, {rounds}]")]);
    let late = slowed(270);
    assert!((801..1000).contains(&late.figure("main/cycles/max")));
    assert_eq!(
        ["main/misses", "main/skipped"].map(|it| late.figure(it)),
        [1, 0]
    );
    assert_follows(&late, |cycles| cycles / CLOCK);

    for rounds in [400, 750] {
        let ran = slowed(rounds);
        let skipped = ran.figure("main/cycles/max") / 1000;
        assert_eq!(skipped, 3 * rounds / 1000);
        assert_eq!(ran.figure("main/skipped"), skipped);
        assert_eq!(
            (ran.figure("main/misses"), ran.figure("main/worst_step")),
            (1, 3)
        );
        assert_close(ran.rows[4].get("time"), (4 + skipped) as f64 * PERIOD);
        // However many ticks came, the exception was pending once.
        assert!(ran.has_note("1 call of its function had no release"));
    }
}

#[test]
fn a_slower_rate_shares_the_interrupt() {
    let slow = r#"[loop.slow]
interrupt = "SysTick"
every = 4
after = 3
function = "model_step1"
deadline = "10 us"
steps = 3
sensors = [{ signal = "x", symbol = "slow_position" }]
actuators = [{ signal = "v", symbol = "model_Y.trim" }]
"#;
    let rig = rig(Core::M3, "model.c", &[], &format!("{MAIN}{slow}"));
    let ran = rig.run(0, &[]);
    let (slow, main): (Vec<_>, Vec<_>) = ran.rows.iter().partition(|it| it.0["loop"] == "slow");
    for (row, with) in slow.iter().zip([3, 7, 11].map(|step| main[step])) {
        assert_eq!(
            (row.get("time"), row.get("x")),
            (with.get("time"), with.get("x"))
        );
        assert_eq!(row.get("v"), 2.0 * row.get("x"));
        assert!(row.get("cycles") > with.get("cycles"));
    }
    assert_eq!(slow.len(), 3);

    let ran = rig.run(1, &["loop.slow.every=1", "loop.slow.after=0"]);
    assert_eq!(ran.figure("slow/skipped"), 9);
    assert!(ran.has_note("set `every`"));

    let ideal = ["loop.slow.actuation=ideal", "loop.main.actuation=ideal"];
    rig.vpil(&ideal)
        .expect(2)
        .says(&["only if it is the only loop"]);
}

#[test]
fn a_bound_loop_and_one_on_the_environment_interface_share_plant_time() {
    let source = r#"#define IRQ3 serve
#include "board.h"
float rate = 1;
void serve(void) { REGISTER(0x5F001008) = 1; }
void SysTick_Handler(void) { static int ticks; if (++ticks == 3) REGISTER(0x5F000008) = 1; }
void reset(void) { REGISTER(0xE000E100) = 8; start_ticks(1000); sleep_for_ever(); }
"#;
    let loops = r#"[loop.main]
interrupt = "SysTick"
deadline = "1 us"
actuation = "let"
steps = 6
actuators = [{ signal = "u", symbol = "rate" }]
[loop.watch]
period = "7 us"
irq = 3
steps = 5
sensors = [{ signal = "x", type = "f64" }]
"#;
    let ran = rig_from(Core::M3, ("main.c", source), &[], loops).run(0, &[]);
    let watched: Vec<_> = ran
        .rows
        .iter()
        .filter(|it| it.0["loop"] == "watch")
        .collect();
    let start = watched[0].get("time");
    assert!((20e-6..21e-6).contains(&start), "{start}");
    for (number, row) in watched.iter().enumerate() {
        assert_close(row.get("time"), start + number as f64 * 7e-6);
        assert_close(row.get("x"), 1.0 + row.get("time") - 1e-6);
    }
}

#[test]
fn outputs_are_compared_with_a_reference() {
    let rig = rig(Core::M4F, "model.c", &[], MAIN);
    let rows = (0..12).map(|step| format!("{}\n", GAIN * (1.0 + GAIN * PERIOD).powi(step)));
    rig.0
        .write("expected.csv", format!("u\n{}", rows.collect::<String>()));
    let reference = "loop.main.reference={ csv = 'expected.csv', tolerance = 1e-8 }";
    let ran = rig.run(0, &[reference, "loop.main.actuation=ideal"]);
    assert_eq!(ran.figure("main/reference/steps"), 12);
    let ran = rig.run(1, &[reference]);
    assert_eq!(ran.figure("main/reference/first_mismatch/step"), 1);
}

/// Such a loop repeats itself exactly, like a deadlock, which is looked for after 2^22 cycles.
#[test]
fn a_function_that_is_called_without_pause_is_no_deadlock() {
    let source = r#"#include "board.h"
NOINLINE void step(void) { __asm__(".rept 600; nop; .endr"); }
void SysTick_Handler(void) {}
void reset(void) { for (;;) step(); }
"#;
    let loops = "[loop.main]\nfunction = 'step'\ndeadline = '10 us'\nsteps = 7100\n";
    let rig = rig_from(Core::M3, ("main.c", source), &[], loops);
    let result = rig.vpil(&["--json=-"]).expect(0).json();
    assert!(result["cycles"].as_u64().unwrap() > 1 << 22);
}
