//! Runs that last a `duration`, in which plant time counts from reset.

use crate::bound::rig_from;
use crate::common::Core;
use crate::rig::{Rig, assert_close};

/// Ticks come every 10 us, from 25 us after reset. `TICK` is the handler's body.
const TICKING: &str = r#"#include "board.h"
volatile uint32_t ticks, boots;
void SysTick_Handler(void) { ticks++; TICK; }
void reset(void) {
    boots++;
    REGISTER(0xE000EDFC) = 1 << 24;
    REGISTER(0xE0001000) = 1;
    for (uint32_t start = CYCCNT; CYCCNT - start < 1500;) {}
    start_ticks(1000);
    sleep_for_ever();
}
"#;

pub fn ticking(tick: &str, rest: &str) -> Rig {
    let tables =
        "[loop.main]\ninterrupt = 'SysTick'\ndeadline = '8 us'\n\n[run]\nduration = '200 us'\n";
    let source = TICKING.replace("TICK;", &format!("{tick};"));
    rig_from(
        Core::M4F,
        ("ticks.c", &source),
        &[],
        &(tables.to_owned() + rest),
    )
}

#[test]
fn the_plant_runs_from_reset_to_the_end_of_the_duration() {
    let rig = ticking(
        "",
        "[[stimulus]]\nsignal = 'v'\nconstant = 1\n[assert.end]\nsignal = 'y'\nmax = 1",
    );
    let ran = rig.run(0, &[]);
    assert_eq!(
        (&ran.json["cycles"], ran.figure("main/steps")),
        (&20_000.into(), 18)
    );
    assert!((25e-6..26e-6).contains(&ran.column("time")[0]));
    assert_close(
        ran.json["assertions"]["end"]["max"]["value"]
            .as_f64()
            .unwrap(),
        200e-6,
    );
}

#[test]
fn a_scenario_needs_no_plant_no_loop_and_no_symbols() {
    let rig = ticking("", "");
    let bare = "platform.preset = 'm4f'\nplatform.clock = '100 MHz'\nfirmware = [{ image = 'ticks.bin' }]\nrun.duration = '200 us'";
    rig.0.tool(
        "arm-none-eabi-objcopy",
        &["-Obinary", "-R.data", "-R.bss", "ticks.elf", "ticks.bin"],
    );
    rig.0.write("scenario.toml", bare);
    assert_eq!(rig.run(0, &[]).json["cycles"], 20_000);
    let ran = rig.run(
        0,
        &["loop.main={ interrupt = 'SysTick', deadline = '1 us' }"],
    );
    assert_eq!(ran.figure("main/steps"), 18);
}

#[test]
fn too_few_steps_in_the_duration_are_an_error() {
    let rig = ticking("", "");
    rig.run(0, &["loop.main.steps=18"]);
    let short = rig.run(3, &["loop.main.steps=19"]);
    short
        .outcome
        .says(&["before loop `main` has done its `steps`", "18 of 19"]);
    let none = rig.run(3, &["loop.main.interrupt=3"]);
    none.outcome
        .says(&["has done a step", "waits for interrupt 3"]);
}

#[test]
fn a_step_that_is_late_at_the_end_counts_and_one_that_has_time_left_does_not() {
    let rig = ticking("if (ticks == 18) delay(2000)", "");
    assert_eq!(rig.run(0, &[]).figure("main/steps"), 17);
    let late = rig.run(1, &["run.duration=204us"]);
    assert_eq!(
        (late.figure("main/steps"), late.figure("main/misses")),
        (18, 1)
    );
}

#[test]
fn a_bound_loop_survives_a_reset_within_its_step() {
    let reset = "if (ticks == 3) { REGISTER(0xE000ED0C) = 0x05FA0004; for (;;) {} }";
    let ran = ticking(reset, "").run(0, &["checks.reset=allow"]);
    // Two steps end before the reset at 45 us, and the ticks come back 25 us after it.
    assert_eq!(
        (ran.figure("main/steps"), ran.figure("main/skipped")),
        (2 + 13, 0)
    );
    assert_close(
        ran.json["loops"]["main"]["period_seconds"]
            .as_f64()
            .unwrap(),
        10e-6,
    );
}
