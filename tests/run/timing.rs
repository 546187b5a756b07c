//! The cycles of a step, and the judgement at the boundaries.

use crate::rig::{CLOCK, Rig};

#[test]
fn a_step_runs_from_its_release_to_its_last_write() {
    // START and the last actuator are written by the same code, so the same number of cycles
    // after it reads the timer. The first release is one cycle after START, and so is a step's end
    // after its write.
    let rig = Rig::new(
        "static volatile uint32_t started;
        __attribute__((noipa)) static uint32_t stamp(uint32_t address, uint32_t bits) {
            uint32_t now = VPIL_TIMER->cycles_low;
            *(volatile uint32_t *)address = now | bits;
            return now;
        }
        VPIL_INTERRUPT(0) {
            vpil_write_u32(0, 1, started);
            spin(37 * vpil_step(0));
            stamp(0x5F001500, 0);
        }
        int main(void) {
            started = stamp(0x5F000008, 1);
            vpil_irq_enable(0);
            for (;;) vpil_wait_for_interrupt();
        }",
    );
    let actuators = "loop.main.actuators=[{signal='u',type='u32'},{signal='v',type='u32'}]";
    for (text, period) in [("10 us", 1000.0), ("10.0025 us", 1000.25)] {
        let ran = rig.run(0, &[actuators, &format!("loop.main.period={text}")]);
        for (step, row) in (0..).map(f64::from).zip(&ran.rows) {
            let since_start = row.get("u") - row.get("v");
            assert_eq!(row.get("cycles"), since_start - (step * period).ceil());
            assert_eq!(
                (row.get("step"), row.get("time")),
                (step, step * period / CLOCK)
            );
        }
        assert_eq!(ran.figure("main/deadline_cycles"), 1000);
    }
}

#[test]
fn a_step_that_ends_at_its_deadline_is_on_time() {
    let rig = Rig::proportional();
    let slow = "plant.x0.1=300";
    let longest = rig.run(0, &[slow]).figure("main/cycles/max");
    for (deadline, slack) in [
        (format!("{longest} cycles"), 0),
        (format!("{} ns", 10 * longest), 0),
        (format!("{}.999999 ns", 10 * longest - 1), -1),
        (format!("{} cycles", longest - 1), -1),
    ] {
        let ran = rig.run(-slack, &[slow, &format!("loop.main.deadline={deadline}")]);
        assert_eq!(ran.figure("main/slack_cycles"), i64::from(slack));
        assert_eq!(ran.figure("main/misses") > 0, slack < 0);
        assert_eq!(ran.figure("main/skipped"), 0);
    }
}

#[test]
fn a_step_that_ends_at_the_next_release_does_not_skip_it() {
    let rig = Rig::proportional();
    for mode in ["timed", "let", "ideal"] {
        let mode = format!("loop.main.actuation={mode}");
        let two_steps = ["plant.x0.1=500", "loop.main.steps=2", &mode];
        let first = rig.run(0, &two_steps).rows[0].get("cycles");
        let run = |status, period: f64| {
            let period = format!("loop.main.period={period} cycles");
            let ran = rig.run(status, &[&two_steps[..], &[&period]].concat());
            let counts = [ran.figure("main/misses"), ran.figure("main/skipped")];
            (counts, ran.rows[1].get("time"), ran.has_note("waited"))
        };
        assert_eq!(run(0, first), ([0, 0], first / CLOCK, false));
        let period = first - 1.0;
        let late = match mode.ends_with("ideal") {
            true => ([1, 0], period / CLOCK, true),
            false => ([1, 1], 2.0 * period / CLOCK, false),
        };
        assert_eq!(run(1, period), late);
    }
}

#[test]
fn skipped_releases_are_counted_and_fail_the_run_without_a_miss() {
    // Each even step covers two further releases.
    let ran = Rig::proportional().run(1, &["plant.x0.1=2300", "loop.main.deadline=30us"]);
    let counts = ["steps", "misses", "skipped"].map(|key| ran.figure(&format!("main/{key}")));
    assert_eq!(counts, [20, 0, 20]);
    assert_eq!(ran.column("time")[..5], [0.0, 3e-5, 4e-5, 7e-5, 8e-5]);
}

#[test]
fn a_skipped_release_leaves_the_registers_and_the_interrupt_alone() {
    let rig = Rig::new(
        "VPIL_INTERRUPT(0) {
            static uint32_t entries;
            double x = vpil_read_f64(0, 0);
            spin(2500);
            vpil_write_f64(0, 0, x == vpil_read_f64(0, 0) && vpil_step(0) == entries++ ? 1 : -1);
        }
        int main(void) { serve(); }",
    );
    let ran = rig.run(1, &[]);
    assert_eq!(ran.column("u"), [1.0; 20]);
    assert_eq!(ran.figure("main/skipped"), 40);
    assert!(ran.figure("main/cycles/min") > 2500);
}

#[test]
fn the_figures_describe_the_rows() {
    let rig = Rig::new(
        "VPIL_INTERRUPT(0) { spin(vpil_step(0) * 7 % 300 * 20); vpil_write_f64(0, 0, 0); }
        int main(void) { serve(); }",
    );
    let settings = [
        "loop.main.steps=300",
        "loop.main.period=80us",
        "loop.main.deadline=50us",
    ];
    let ran = rig.run(1, &settings);
    let cycles = ran.column("cycles");
    let mut sorted = cycles.clone();
    sorted.sort_by(f64::total_cmp);
    let mean = cycles.iter().sum::<f64>() / 300.0;
    let found = &ran.json["loops"]["main"];
    for (key, expected) in [
        ("min", sorted[0]),
        ("mean", mean),
        ("p99", sorted[296]),
        ("max", sorted[299]),
    ] {
        assert_eq!(found["cycles"][key], expected, "{key}");
        assert_eq!(found["seconds"][key], expected / CLOCK, "{key}");
    }
    let late: Vec<_> = (0..300).filter(|&step| cycles[step] > 5000.0).collect();
    let marked: Vec<_> = (0..300)
        .filter(|&step| ran.rows[step].get("missed") == 1.0)
        .collect();
    assert_eq!(marked, late);
    assert_eq!(found["misses"], late.len());
    assert_eq!(found["first_miss"]["step"], late[0]);
    assert_eq!(found["first_miss"]["cycles"], cycles[late[0]]);
    assert_eq!(found["worst_step"], 257, "257 * 7 % 300 is 299");
    assert_eq!(found["slack_seconds"], (5000.0 - sorted[299]) / CLOCK);
}

#[test]
fn firmware_may_poll_for_releases_on_another_core() {
    let rig = Rig::new(
        "void vpil_core_main(unsigned core) {
            for (uint32_t step = 0;; step++) {
                while (vpil_step(0) != step) {}
                vpil_write_f64(0, 0, core);
            }
        }
        int main(void) { spin(3000); vpil_notify(0, 0); serve(); }",
    );
    let ran = rig.run(0, &["platform.cores=2", "loop.main.io_core=1"]);
    assert_eq!(ran.column("u"), [1.0; 20]);
    assert!(!ran.has_note("after a step had ended"));
}
