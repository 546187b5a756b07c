//! Runs that cannot be completed.

use crate::common::line_of;
use crate::rig::{Ran, Rig};

/// Step 3 goes wrong in the way that `y` chooses.
const FAULTY: &str = "void _exit(int);
static volatile uint32_t counter;
__attribute__((noinline)) static void go_wrong(uint32_t how) {
    if (how == 1) for (;;) counter++; /* endless */
    if (how == 2) _exit(0);
    if (how == 3) counter = *(volatile uint32_t *)0x70000000; /* unmapped */
    if (how == 4) *(volatile uint32_t *)0x5F001504 = 0x7FF80000; /* NaN */
    if (how == 5) *(volatile uint32_t *)0x5F001100 = 1; /* sensor */
    if (how == 6) spin(2000000);
    if (how == 8) while (!counter) {} /* spinning */
    counter++;
}
VPIL_INTERRUPT(0) {
    if (vpil_step(0) == 3) go_wrong(PARAMETER);
    if (vpil_step(0) < 3 || PARAMETER != 7) vpil_write_f64(0, 0, 1);
}
int main(void) { serve(); }
";

/// Checks the kind of error, and that the terminal and the result both have each phrase.
#[track_caller]
fn assert_stopped(ran: Ran, kind: &str, steps: i64, phrases: &[&str]) {
    assert_eq!(ran.json["error"]["kind"], kind, "{}", ran.outcome);
    assert_eq!(ran.figure("main/steps"), steps);
    let message = ran.json["error"]["message"].as_str().unwrap();
    for phrase in phrases {
        assert!(
            message.contains(phrase),
            "`{phrase}` is missing from {message}"
        );
    }
    ran.outcome.says(phrases).says(&["ERROR: ", "core 0"]);
}

#[test]
fn a_step_that_goes_wrong_is_named_with_its_line_and_the_steps_before_it_are_kept() {
    let rig = Rig::new(FAULTY);
    let place = |marker| format!("main.c:{}", line_of(FAULTY, marker));
    for (how, kind, phrases) in [
        (
            1,
            "limit",
            [
                &place("endless"),
                "go_wrong",
                "step 3 of loop `main` has not ended in 50000",
            ],
        ),
        (
            2,
            "exit",
            ["exited with status 0", "go_wrong", "has done 3 of 20 steps"],
        ),
        (3, "fault", [&place("unmapped"), "go_wrong", "0x70000000"]),
        (
            4,
            "misuse",
            [
                &place("NaN"),
                "go_wrong",
                "NaN is written to ACTUATOR 0 (`u`)",
            ],
        ),
        (
            5,
            "misuse",
            [
                &place("sensor"),
                "go_wrong",
                "SENSOR 0 (`x`) of loop `main` is read-only",
            ],
        ),
        (
            7,
            "deadlock",
            [
                &place("int main"),
                "step 3",
                "not written the high word of ACTUATOR 0",
            ],
        ),
        (8, "deadlock", [&place("spinning"), "go_wrong", "step 3"]),
    ] {
        let limit = if how == 1 { "50000 cycles" } else { "1 s" };
        let settings = [
            format!("plant.x0.1={how}"),
            format!("loop.main.step_limit={limit}"),
        ];
        assert_stopped(rig.run(3, &[&settings[0], &settings[1]]), kind, 3, &phrases);
    }

    let overrun = rig.run(1, &["plant.x0.1=6"]);
    assert_eq!(
        [overrun.figure("main/steps"), overrun.figure("main/skipped")],
        [20, 2000]
    );
}

#[test]
fn firmware_that_never_starts_the_loops_is_told_so() {
    let never = "START was never written";
    let asleep = Rig::new("int main(void) { for (;;) vpil_wait_for_interrupt(); }");
    assert_stopped(asleep.run(3, &[]), "deadlock", 0, &[never, "main.c:1"]);
    assert_stopped(
        Rig::new("int main(void) { return 0; }").run(3, &[]),
        "exit",
        0,
        &[never],
    );
    let busy = Rig::new("int main(void) { for (volatile int i = 0;; i++) {} }");
    let ran = busy.run(3, &["run.start_limit=1ms"]);
    assert_eq!(ran.json["cycles"], 100_000);
    assert_stopped(ran, "limit", 0, &[never, "main.c:1", "run.start_limit"]);
}

#[test]
fn wiring_that_differs_from_the_firmware_is_explained() {
    let rig = Rig::proportional();
    for (setting, kind, phrase) in [
        ("loop.main.irq=5", "deadlock", "interrupt 5 is not enabled"),
        (
            "loop.main.io_core=1",
            "misuse",
            "only the loop's `io_core`, core 1",
        ),
        ("loop.main.actuators=[]", "misuse", "has no ACTUATOR 0"),
        (
            "loop.main.actuators.0.scale=1e308",
            "plant",
            "`u` of loop `main` is -inf",
        ),
    ] {
        assert_stopped(
            rig.run(3, &["platform.cores=2", setting]),
            kind,
            0,
            &[phrase],
        );
    }
    // The low word of the double passes for a float, and ends the first step.
    let narrow = rig.run(3, &["loop.main.actuators=['u']"]);
    assert_stopped(narrow, "misuse", 1, &["needs `type = \"f64\"`"]);
    rig.0
        .vpil(&["exec", "main.elf"])
        .expect(126)
        .says(&["there is no scenario"]);
}

#[test]
fn max_cycles_stops_a_run_that_needs_one_more() {
    let rig = Rig::proportional();
    let needed = rig.run(0, &[]).json["cycles"].as_u64().unwrap();
    rig.run(0, &[&format!("--max-cycles={needed}")]);
    let ran = rig.run(3, &[&format!("--max-cycles={}", needed - 1)]);
    assert_eq!(ran.json["cycles"], needed - 1);
    assert_stopped(ran, "limit", 19, &["has done 19 of 20 steps"]);
}

#[test]
fn a_plant_that_diverges_is_named_with_the_time() {
    // `y` grows by e^200 in each period, and e^800 overflows.
    let settings = [
        "plant.a.1.1=2e7",
        "plant.x0.1=1",
        "loop.main.sensors.1.scale=1e306",
    ];
    let ran = Rig::proportional().run(3, &settings);
    assert_stopped(ran, "plant", 4, &["plant failure by 0.00004 s", "diverged"]);
}
