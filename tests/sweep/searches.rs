//! The lowest clock, and the hunt for slow steps.

use serde_json::json;

use crate::common::repository;
use crate::rig::Rig;
use crate::{as_single, each, without_anatomy, without_host};

#[test]
fn the_lowest_clock_is_the_slowest_step_over_the_deadline() {
    let rig = Rig::proportional();
    // One is met at the scenario's own clock, and the other is not.
    for (y, status) in [(200, 0), (2000, 1)] {
        let settings = [
            &format!("plant.x0.1={y}"),
            "loop.main.period=1ms",
            "loop.main.deadline=7us",
        ];
        let cycles = rig.run(status, &settings).figure("main/cycles/max") as f64;
        let step = if y == 200 { 1e5 } else { 1e6 };
        let expected = (cycles / 7e-6 / step).ceil() * step;

        let options = format!("--set {} --lowest-clock --json -", settings.join(" --set "));
        let result = without_host(rig.sweep(&format!("{options} --jobs 3")).expect(0).json());
        let found = &result["lowest_clock"];
        assert_eq!(
            (found["clock_hz"].as_f64(), &found["monotonic"]),
            (Some(expected), &json!(true))
        );
        let clocks = each(&result, "/clock_hz")
            .into_iter()
            .map(|it| it.as_f64().unwrap());
        assert!(clocks.clone().any(|clock| clock == expected - step) && clocks.len() < 16);
        for (clock, verdict) in clocks.zip(each(&result, "/verdict")) {
            assert_eq!(verdict == "pass", clock >= expected);
        }
        let repeated = rig
            .paste(found["command"].as_str().unwrap())
            .expect(0)
            .json();
        assert_eq!(repeated["clock_hz"], found["clock_hz"]);
        if y == 200 {
            assert_eq!(
                result,
                without_host(rig.sweep(&format!("{options} --jobs 1")).json())
            );
        }
    }
}

#[test]
fn a_clock_that_fails_above_one_that_passes_is_told() {
    // It needs 520 cycles, but far more if a period has 700, as at 70 MHz.
    let rig = Rig::new(
        "VPIL_INTERRUPT(0) {
            static uint32_t last;
            uint32_t now = VPIL_TIMER->cycles_low;
            spin(last && now - last - 690 < 20 ? 800 : 480);
            last = now;
            vpil_write_f64(0, 0, 0);
        }
        int main(void) { serve(); }",
    );
    let outcome = rig.sweep("--lowest-clock=40..100MHz:10 --json -").expect(0);
    let found = &outcome
        .says(&["not always better here: the deadlines are also met at the lower 60MHz"])
        .json();
    assert_eq!(
        (
            &found["lowest_clock"]["value"],
            &found["lowest_clock"]["monotonic"]
        ),
        (&json!("80MHz"), &json!(false))
    );

    let outcome = rig.sweep("--lowest-clock=10..40MHz:10 --json -").expect(1);
    assert!(outcome.says(&["no clock tried meets"]).json()["lowest_clock"]["clock_hz"].is_null());
    let outcome = rig.sweep("--lowest-clock=90MHz,100MHz").expect(0);
    assert!(outcome.stdout.contains("a lower one may do"), "{outcome}");
}

#[test]
fn where_firmware_sets_the_clock_the_search_slows_the_core() {
    let rig = Rig(crate::common::Folder::new());
    let scenario = repository("examples/foc/scenario.toml");
    let settings = [
        scenario.to_str().unwrap(),
        "--set=assert={}",
        "--set=loop.main.steps=4",
        "--json=-",
    ];
    let result = rig
        .0
        .vpil(&[&["sweep", "--lowest-clock=0.1..1:0.05"], &settings[..]].concat());
    let found = &result.expect(0).json()["lowest_clock"];
    assert_eq!(found["key"], "platform.core_speed");
    let speed: f64 = found["value"].as_str().unwrap().parse().unwrap();
    assert_eq!(found["clock_hz"].as_f64(), Some((168e6 * speed).round()));
    for (speed, status) in [(speed, 0), (speed - 0.05, 1)] {
        let setting = format!("--set=platform.core_speed={speed:.2}");
        rig.0
            .vpil(&[&["run", &setting], &settings[..]].concat())
            .expect(status);
    }
}

#[test]
fn the_hunt_finds_a_bad_phase_that_the_plain_run_never_meets() {
    // In the second half of each period, it masks interrupts for 300 cycles.
    let rig = Rig::new(
        r#"VPIL_INTERRUPT(0) { vpil_write_f64(0, 0, 0); }
        int main(void) {
            vpil_irq_enable(0);
            vpil_start();
            for (uint32_t due = VPIL_TIMER->cycles_low + 500;; due += 1000) {
                while ((int32_t)(VPIL_TIMER->cycles_low - due) < 0) {}
                __asm__ volatile("cpsid i");
                spin(300);
                __asm__ volatile("cpsie i");
            }
        }"#,
    );
    let options = "--hunt --samples 16 --set loop.main.deadline=150cycles --set loop.main.steps=3 \
                   --set disturbance.aggressor.load=0 --json -";
    let outcome = rig
        .sweep(options)
        .expect(1)
        .says(&["the bus aggressor was not varied"]);
    let result = outcome.json();
    assert_eq!(
        (
            &result["runs"][0]["verdict"],
            &result["runs"][0]["parameters"]
        ),
        (&json!("pass"), &json!({}))
    );
    let plain = result["runs"][0]["loops"]["main"]["cycles"]["max"]
        .as_u64()
        .unwrap();
    let worst = result["worst_observed"]["main"]["cycles"].as_u64().unwrap();
    // Fifteen phases leave no gap of a tenth of the period.
    assert!((200..=340).contains(&(worst - plain)), "{outcome}");
}

#[test]
fn the_hunt_moves_one_loop_against_another() {
    // Released together, `main` goes first. Released just after `slow`, it must wait for that.
    let rig = Rig::new(
        "VPIL_INTERRUPT(0) { vpil_write_f64(0, 0, 0); }
        VPIL_INTERRUPT(1) { spin(500); vpil_done(1); }
        int main(void) { vpil_irq_enable(1); serve(); }",
    );
    let options = "--hunt --samples 12 --set loop.main.deadline=150cycles --set loop.main.steps=3 \
                   --set loop.slow={period='10us',steps=3,channel=1} \
                   --set disturbance.aggressor.load=0 --json -";
    let result = rig.sweep(options).expect(1).json();
    assert_eq!(result["runs"][0]["verdict"], "pass");
    let worst = &result["worst_observed"]["main"];
    let run = &result["runs"][worst["run"].as_u64().unwrap() as usize];
    let phase = run["parameters"]["loop.slow.phase"].as_str().unwrap();
    let phase: u64 = phase.trim_end_matches("cycles").parse().unwrap();
    // What is left of the 500 cycles, and two entries into an interrupt.
    let rest = worst["cycles"].as_u64().unwrap() + 500 - phase;
    assert!((0..80).contains(&rest), "{worst}");
}

#[test]
fn the_printed_command_reproduces_the_worst_find() {
    let rig = Rig(crate::common::Folder::new());
    rig.0
        .vpil(&["new", "ignition", "it's $(here) `too`"])
        .expect(0);
    let scenario = "it's $(here) `too`/scenario.toml";
    let hunt = [
        "sweep",
        scenario,
        "--hunt",
        "--samples=8",
        "--set=loop.main.steps=10",
        "--set=loop.main.deadline=50 us",
    ];
    let outcome = rig
        .0
        .vpil(&[&hunt[..], &["--json=result.json"]].concat())
        .expect(0);
    let shown = &outcome.stdout;
    assert!(
        shown.contains("worst observed") && !shown.contains("bound"),
        "{shown}"
    );

    let result = rig.result("result.json");
    let maxima = each(&result, "/loops/main/cycles/max");
    let most = maxima.iter().filter_map(|it| it.as_u64()).max().unwrap();
    let worst = &result["worst_observed"]["main"];
    assert!(worst["cycles"] == most && most > maxima[0].as_u64().unwrap());
    for key in ["delay", "evict", "aggressor.load"] {
        let values = each(&result, &format!("/parameters/disturbance.{key}"));
        assert!(
            values
                .iter()
                .filter(|it| !it.is_null())
                .any(|it| *it != values[1]),
            "{key}"
        );
    }

    let command = shown
        .lines()
        .map(str::trim)
        .find(|line| line.starts_with("vpil run "))
        .unwrap();
    assert_eq!(worst["command"], command);
    let expected = as_single(&result["runs"][worst["run"].as_u64().unwrap() as usize]);
    for engine in ["blocks", "lockstep"] {
        let repeated = rig.paste(&format!("{command} --engine {engine}"));
        assert_eq!(
            without_anatomy(repeated.expect(0).repeatable_json()),
            expected
        );
    }
}
