//! When the plant feels the outputs, against the integral of what was written.

use crate::rig::{CLOCK, GAIN, Ran, Rig, assert_close};

/// Checks each sample of `x`, given the cycles after its release at which each `u` acts.
#[track_caller]
fn assert_integral(ran: &Ran, delay: impl Fn(f64) -> f64) {
    for sample in &ran.rows {
        let (mut x, mut held) = (1.0, 0.0);
        for row in &ran.rows {
            let acts = row.get("time") + delay(row.get("cycles")) / CLOCK;
            x += (row.get("u") - held) * (sample.get("time") - acts).max(0.0);
            held = row.get("u");
        }
        assert_close(sample.get("x"), x);
        assert_eq!(sample.get("u"), GAIN * sample.get("x"));
    }
}

#[test]
fn timed_outputs_act_at_their_write() {
    let rig = Rig::proportional();
    assert_integral(&rig.run(0, &["plant.x0.1=600"]), |cycles| cycles);
    assert_integral(&rig.run(1, &["plant.x0.1=1600"]), |cycles| cycles);
}

#[test]
fn ideal_outputs_act_at_the_sampling_instant_however_late() {
    let rig = Rig::proportional();
    for (status, delay, misses) in [(0, "plant.x0.1=600", 0), (1, "plant.x0.1=25000", 10)] {
        let ran = rig.run(status, &["loop.main.actuation=ideal", delay]);
        for (step, row) in (0..).zip(&ran.rows) {
            assert_close(row.get("x"), (1.0 + GAIN * 1e-5).powi(step));
            assert_close(row.get("time"), f64::from(step) * 1e-5);
        }
        assert_eq!(
            [ran.figure("main/misses"), ran.figure("main/skipped")],
            [misses, 0]
        );
    }
}

#[test]
fn ideal_releases_keep_their_period_after_a_late_step() {
    let rig = Rig::proportional();
    let run = |steps| rig.run(1, &["loop.main.actuation=ideal", "plant.x0.1=5000", steps]);
    let (one, three) = (run("loop.main.steps=1"), run("loop.main.steps=3"));
    // Step 1 is released as step 0 ends, and step 2 a whole period later.
    let end = one.json["cycles"].as_f64().unwrap() + 1000.0 + three.rows[2].get("cycles");
    assert_eq!(three.json["cycles"], end);
}

#[test]
fn let_outputs_act_at_the_deadline_or_when_late_at_their_write() {
    let rig = Rig::proportional();
    for (status, delay, deadline) in [
        (0, 300, 700.5),
        (0, 300, 1000.0),
        (0, 300, 2500.0),
        (1, 600, 500.0),
        (1, 1600, 500.0),
    ] {
        let settings = [
            "loop.main.actuation=let",
            &format!("plant.x0.1={delay}"),
            &format!("loop.main.deadline={deadline} cycles"),
        ];
        assert_integral(&rig.run(status, &settings), |cycles| cycles.max(deadline));
    }
}

#[test]
fn let_outputs_that_are_just_on_time_ignore_the_wait_for_a_clock_edge() {
    let rig = Rig::proportional();
    let base = [
        "loop.main.actuation=let",
        "plant.x0.1=300",
        "loop.main.period=1000.1 cycles",
    ];
    let longest = rig.run(0, &base).figure("main/cycles/max");
    let deadline = format!("loop.main.deadline={longest} cycles");
    assert_integral(&rig.run(0, &[&base[..], &[&deadline]].concat()), |_| {
        longest as f64
    });
}

#[test]
fn a_sensor_sees_an_output_that_acts_at_its_own_instant() {
    let rig = Rig::new(
        "VPIL_INTERRUPT(0) { vpil_write_f64(0, 0, vpil_read_f64(0, 0) + 1); }
        int main(void) { serve(); }",
    );
    let wire = [
        "plant.c.0.0=0",
        "plant.d=[[1,0],[0,0]]",
        "loop.main.actuation=let",
    ];
    assert_eq!(rig.run(0, &wire).column("x")[..4], [0.0, 1.0, 2.0, 3.0]);
}

#[test]
fn every_write_acts_even_outside_a_step() {
    // `u` is 1 from before START. Each step then writes 5 a thousand times, which ends it at the
    // first, and puts 1 back.
    let rig = Rig::new(
        "VPIL_INTERRUPT(0) {
            for (int i = 0; i < 1000; i++) vpil_write_i32(0, 0, 5);
            vpil_write_i32(0, 0, 1);
        }
        int main(void) { vpil_write_i32(0, 0, 1); serve(); }",
    );
    let base = [
        "loop.main.actuators.0.type=i32",
        "loop.main.period=1ms",
        "loop.main.steps=3",
    ];
    for mode in ["loop.main.actuation=ideal", "loop.main.actuation=let"] {
        let ran = rig.run(0, &[&base[..], &[mode]].concat());
        assert_close(ran.rows[2].get("x"), 1.002);
        assert_eq!(ran.column("u"), [5.0; 3]);
        assert!(ran.has_note("2000 actuator writes came after a step had ended"));
    }
    // The pulse lasts between 1 and 10 cycles for each write.
    let pulse = (rig.run(0, &base).rows[1].get("x") - 1.001) / 4.0 * CLOCK;
    assert_close((pulse - pulse.round()) / CLOCK, 0.0);
    assert!((1000.0..10_000.0).contains(&pulse), "{pulse}");
}
