//! Release phases, evictions and the bus aggressor, against hand calculations and on both engines.

use crate::common::repository;
use crate::rig::{Rig, assert_close};

/// Reads `y` lines of 32 bytes, with one LDM of eight words for each.
const READER: &str = r#"static uint32_t table[512] __attribute__((aligned(32)));
VPIL_INTERRUPT(0) {
    const uint32_t *at = table;
    for (uint32_t lines = PARAMETER; lines > 0; lines--)
        __asm__ volatile("ldm %0!, {r2-r6, r8-r10}" : "+r"(at) : : "r2", "r3", "r4", "r5", "r6", "r8", "r9", "r10");
    vpil_write_f64(0, 0, 0);
}
int main(void) { serve(); }
"#;

/// The cycles that the last step takes for 10 more lines.
fn ten_lines(rig: &Rig, settings: &[&str]) -> f64 {
    let [few, many] = ["plant.x0.1=10", "plant.x0.1=20"].map(|lines| {
        let always = [lines, "loop.main.steps=3", "loop.main.period=100us"];
        rig.run(0, &[&always, settings].concat()).column("cycles")[2]
    });
    many - few
}

#[test]
fn an_evicted_line_costs_a_fill_and_a_dirty_one_a_write_back_too() {
    let rig = Rig::new(READER);
    let cached = ["platform.preset=shared-bus", "platform.cores=1"];
    let with = |settings: &[&str]| ten_lines(&rig, &[&cached, settings].concat());
    let (warm, cold) = (with(&[]), with(&["disturbance.evict=1"]));
    let dirty = with(&["disturbance.evict=1", "disturbance.dirty=true"]);
    // Eight words with one wait state take 16 cycles, where a hit takes 1.
    assert_eq!((cold - warm, dirty - cold), (10.0 * 15.0, 10.0 * 16.0));

    let partly = |seed| {
        let settings = ["disturbance.evict=0.5", "plant.x0.1=30", seed];
        rig.run(0, &[&cached[..], &settings].concat())
            .column("cycles")
    };
    assert_ne!(partly("disturbance.seed=1"), partly("disturbance.seed=2"));
}

#[test]
fn a_full_aggressor_puts_a_burst_between_any_two_accesses() {
    let rig = Rig::new(READER);
    let settings = [
        "disturbance.aggressor.load=1",
        "disturbance.aggressor.burst=16",
    ];
    // The loop's own few cycles fit within a burst. The aggressor pauses after 1024 cycles.
    let [few, many] = ["plant.x0.1=1", "plant.x0.1=3"].map(|lines| {
        let ran = rig.run(
            0,
            &[&settings[..], &[lines, "loop.main.period=100us"]].concat(),
        );
        assert!(ran.has_note("a synthetic bus master asked for `sram` 100 % of the time"));
        let breakdown = ran.json["loops"]["main"]["worst_breakdown"]
            .as_object()
            .unwrap();
        let sum: i64 = breakdown.values().filter_map(|it| it.as_i64()).sum();
        assert_eq!(sum, ran.figure("main/cycles/max"));
        assert!(ran.figure("main/worst_breakdown/contention") >= 7 * 16);
        ran.column("cycles")[1]
    });
    assert_eq!(many - few, 16.0 * (16.0 + 1.0));

    let slowed = ["0", "0.2", "0.7"]
        .map(|load| ten_lines(&rig, &[&format!("disturbance.aggressor.load={load}")]));
    assert!(slowed.is_sorted_by(|a, b| a < b), "{slowed:?}");
}

#[test]
fn a_delay_moves_the_releases_and_leaves_the_signals_alone() {
    let rig = Rig::proportional();
    let [plain, delayed] = ["0cycles", "777cycles"].map(|delay| {
        rig.run(
            0,
            &[
                "loop.main.actuation=ideal",
                &format!("disturbance.delay={delay}"),
            ],
        )
    });
    let end = |ran: &crate::rig::Ran| ran.json["cycles"].as_u64().unwrap();
    assert_eq!(end(&delayed), end(&plain) + 777);
    for column in ["time", "x", "u"] {
        assert_eq!(plain.column(column), delayed.column(column));
    }
}

#[test]
fn a_phase_moves_a_loop_in_plant_time_along_with_its_delayed_sensors() {
    let ran = Rig::proportional().run(
        0,
        &[
            "loop.main.phase=2.505us",
            "stimulus=[{ signal = 'wave', sines = [{ amplitude = 1, frequency = 20e3 }] }]",
            "loop.main.sensors.0={ signal = 'wave', type = 'f64', delay = '1 us' }",
        ],
    );
    for (step, row) in ran.rows.iter().enumerate() {
        let time = 2.505e-6 + 10e-6 * step as f64;
        assert_close(row.get("time"), time);
        assert_close(
            row.get("wave"),
            (std::f64::consts::TAU * 20e3 * (time - 1e-6)).sin(),
        );
    }
}

#[test]
fn both_engines_agree_on_disturbed_cores_and_on_a_disturbed_chip() {
    let rig = Rig(crate::common::Folder::new());
    for (example, settings) in [
        (
            "ignition",
            ["disturbance.delay=3us", "disturbance.dirty=true"],
        ),
        ("foc", ["assert={}", "disturbance.aggressor.memory=sram1"]),
    ] {
        let scenario = repository(&format!("examples/{example}/scenario.toml"));
        let run = |more: &[&str]| {
            let mut arguments = vec![
                "run",
                scenario.to_str().unwrap(),
                "--json=-",
                "--set=loop.main.steps=12",
            ];
            arguments.extend(
                settings
                    .iter()
                    .flat_map(|it| ["--set", it])
                    .chain(more.iter().copied()),
            );
            rig.0.vpil(&arguments).repeatable_json()
        };
        let mean = |result: &serde_json::Value| {
            result["loops"]["main"]["cycles"]["mean"].as_f64().unwrap()
        };
        let plain = mean(&run(&[]));
        for setting in [
            "--set=disturbance.evict=0.9",
            "--set=disturbance.aggressor.load=0.6",
        ] {
            let result = run(&[setting]);
            assert_eq!(result, run(&[setting, "--engine=lockstep"]));
            assert!(mean(&result) > plain, "{example} {setting}");
        }
    }
}

#[test]
fn bad_disturbances_are_refused() {
    let rig = Rig::proportional();
    for (setting, message) in [
        ("disturbance.evict=nan", "from 0 to 1"),
        ("disturbance.delay=1ns", "at least one cycle"),
        ("disturbance.aggressor.load=50", "from 0.001 to 1"),
        ("disturbance.aggressor.burst=0", "1 to 64"),
        (
            "disturbance.aggressor.memory=code",
            "no memory `code` is on the bus",
        ),
    ] {
        rig.vpil(&[setting]).expect(2).says(&[message]);
    }
    let foc = repository("examples/foc/scenario.toml");
    for (setting, message) in [
        ("disturbance.delay=1us", "loops that the firmware paces"),
        (
            "loop.main.phase=1us",
            "belongs to the environment interface",
        ),
    ] {
        rig.0
            .vpil(&["run", foc.to_str().unwrap(), "--set", setting])
            .expect(2)
            .says(&[message]);
    }
}
