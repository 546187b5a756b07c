//! Several loops at once.

use crate::rig::{Ran, Rig, SCENARIO, assert_close};

/// An outer loop without actuators, longer than the inner loop's period, sets what that writes.
/// The inner loop stops answering at step `y`, if that is not zero.
const CASCADE: &str = "static volatile int32_t demand;
VPIL_INTERRUPT(0) {
    spin(200);
    if (!PARAMETER || vpil_step(0) < PARAMETER) vpil_write_i32(0, 0, demand);
}
VPIL_INTERRUPT(7) {
    for (int i = 0; i < 500; i++) __asm__ volatile(\"nop\");
    demand = 1000 * (vpil_step(3) + 1);
    vpil_done(3);
}
int main(void) { vpil_irq_set_priority(7, 0x80); vpil_irq_enable(7); serve(); }
";

const OUTER: &str = r#"
[loop.outer]
period = "50 us"
steps = 4
channel = 3
irq = 7
sensors = ["x"]
"#;

const IDEAL: [&str; 2] = ["loop.main.actuation=ideal", "loop.outer.actuation=ideal"];

fn cascade() -> Rig {
    let rig = Rig::new(CASCADE);
    let inner = SCENARIO.replace(r#""u", type = "f64""#, r#""u", type = "i32""#);
    rig.0.write("scenario.toml", inner + OUTER);
    rig
}

#[test]
fn a_slow_step_is_pre_empted_except_under_ideal() {
    let rig = cascade();
    let (timed, ideal) = (rig.run(0, &[]), rig.run(0, &IDEAL));
    assert_eq!(
        [timed.figure("main/steps"), timed.figure("outer/steps")],
        [20, 4]
    );
    let unhindered = ideal.figure("outer/cycles/max");
    assert!(unhindered > 1000 && timed.figure("outer/cycles/min") > unhindered + 200);
    assert!(ideal.has_note("pre-empted") && !timed.has_note("pre-empted"));

    let outer: Vec<_> = timed
        .rows
        .iter()
        .filter(|row| row.0["loop"] == "outer")
        .collect();
    let times: Vec<_> = outer.iter().map(|row| row.get("time")).collect();
    assert_eq!(times, [0.0, 5e-5, 10e-5, 15e-5]);
    assert!(
        outer
            .iter()
            .all(|row| row.0["u"].is_empty() && row.0["y"].is_empty())
    );
}

#[test]
fn under_ideal_the_clock_does_not_change_the_signals() {
    let rig = cascade();
    for (status, clock) in [
        (0, "platform.clock=100MHz"),
        (1, "platform.clock=3333333Hz"),
    ] {
        let ran = rig.run(status, &[IDEAL[0], IDEAL[1], clock]);
        let mut x = 1.0;
        for (step, row) in (0u32..).zip(ran.rows.iter().filter(|row| row.0["loop"] == "main")) {
            // A demand arrives after the inner step that was released with it.
            let u = f64::from(1000 * step.div_ceil(5));
            assert_eq!(row.get("u"), u);
            assert_close(row.get("x"), x);
            x += u * 1e-5;
        }
    }
}

#[test]
fn let_and_timed_loops_run_together() {
    let rig = Rig::new(
        "VPIL_INTERRUPT(0) { vpil_write_f64(0, 0, 1000); }
        void vpil_core_main(unsigned core) { vpil_notify(1, 1 << core); vpil_irq_enable(1); for (;;) {} }
        VPIL_INTERRUPT(1) { vpil_write_f32(1, 0, 500); }
        int main(void) { spin(3000); serve(); }",
    );
    let other = "loop.other={period='15us', deadline='12us', steps=9, channel=1, io_core=1, \
                 actuation='let', actuators=['v']}";
    let ran = rig.run(
        0,
        &["platform.cores=2", "loop.main.sensors.1.type=f64", other],
    );
    let main: Vec<_> = ran
        .rows
        .iter()
        .filter(|row| row.0["loop"] == "main")
        .collect();
    let first_write = main[0].get("cycles") * 1e-8;
    for row in main {
        assert_close(
            row.get("x"),
            1.0 + 1000.0 * (row.get("time") - first_write).max(0.0),
        );
        assert_close(row.get("y"), 500.0 * (row.get("time") - 12e-6).max(0.0));
    }
}

#[test]
fn a_loop_that_has_done_its_steps_goes_on_outside_its_figures() {
    let rig = cascade();
    let (long, short) = (rig.run(0, &[]), rig.run(0, &["loop.main.steps=2"]));
    assert_eq!(short.figure("main/steps"), 2);
    assert_eq!(short.json["loops"]["outer"], long.json["loops"]["outer"]);
    let last_x = |ran: &Ran| {
        ran.rows
            .iter()
            .rfind(|row| row.0["loop"] == "outer")
            .unwrap()
            .get("x")
    };
    assert_eq!(last_x(&short), last_x(&long));
}

#[test]
fn a_loop_that_has_done_its_steps_fails_the_run_but_cannot_hold_it_up() {
    let rig = cascade();
    let hangs = ["loop.main.steps=2", "plant.x0.1=2"];
    let ran = rig.run(1, &hangs);
    assert_eq!(
        (ran.figure("main/steps"), ran.figure("main/misses")),
        (2, 1)
    );
    assert_eq!(ran.figure("main/first_miss/step"), 2);
    assert!(ran.figure("main/skipped") > 0);
    let ran = rig.run(1, &[hangs, IDEAL].concat());
    assert!(ran.has_note("loop `main` had done its steps, and was not released after"));
}

#[test]
fn a_loop_that_has_done_its_steps_cannot_starve_another() {
    // After its write, each inner step lingers until the next release.
    let rig = Rig::new(
        "VPIL_INTERRUPT(0) { vpil_write_f64(0, 0, 0); spin(990); }
        VPIL_INTERRUPT(7) { vpil_done(3); }
        int main(void) { vpil_irq_set_priority(7, 0x80); vpil_irq_enable(7); serve(); }",
    );
    rig.0.write(
        "scenario.toml",
        format!("{SCENARIO}{OUTER}step_limit = '20000 cycles'"),
    );
    let ran = rig.run(1, &["loop.main.steps=1"]);
    assert!((10_000..13_000).contains(&ran.figure("outer/cycles/max")));
    assert_eq!(ran.figure("outer/steps"), 4);
}
