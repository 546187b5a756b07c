//! Deadlines when firmware programs the PLL.

use serde_json::Value;

use crate::{column, with_firmware};

const SCENARIO: &str = r#"
version = 1
platform = { preset = "stm32f405" }
firmware = [{ image = "firmware.elf" }]
loop.main = { period = "100 us", deadline = "20 us", steps = 10, irq = 18, sensors = ["clock"] }
plant = { model = "state-space", inputs = ["one"], outputs = ["clock"], a = [[0]], b = [[1]], c = [[1]] }
stimulus = [{ signal = "one", constant = 1 }]
"#;

fn run(slow_steps: u32, settings: &[&str], status: i32) -> (Value, String) {
    let folder = with_firmware("speed_up.c", &[&format!("-DSLOW_STEPS={slow_steps}")]);
    folder.write("scenario.toml", SCENARIO);
    let mut arguments = vec!["run", "scenario.toml", "--json", "-", "--csv", "steps.csv"];
    arguments.extend(settings.iter().flat_map(|setting| ["--set", setting]));
    let result = folder.vpil(&arguments).expect(status).json();
    (result, folder.read("steps.csv"))
}

#[test]
fn times_are_counted_at_the_plls_rate() {
    let (result, _) = run(0, &[], 0);
    assert_eq!(result["clock_hz"], 168_000_000);
    assert_eq!(result["loops"]["main"]["deadline_cycles"], 3360);
    let cycles = result["cycles"].as_u64().unwrap();
    assert!((9 * 16_800..10 * 16_800).contains(&cycles), "{cycles}");
}

#[test]
fn a_clock_beyond_the_datasheet_or_the_wait_states_fails() {
    for (flag, check) in [
        ("-DMHZ=216", "clock-limit"),
        ("-DWAIT_STATES=4", "flash-wait-states"),
    ] {
        let folder = with_firmware("speed_up.c", &["-DSLOW_STEPS=0", flag]);
        folder.write("scenario.toml", SCENARIO);
        folder
            .vpil(&["run", "scenario.toml", "--json=-"])
            .expect(1)
            .says(&[&format!("check {check} failed")]);
    }
    assert_eq!(run(0, &[], 0).0["findings"], serde_json::json!([]));
}

#[test]
fn a_deadline_in_cycles_stays_so_many_cycles() {
    let (result, _) = run(0, &["loop.main.deadline=500 cycles"], 1);
    assert_eq!(result["loops"]["main"]["deadline_cycles"], 500);
    assert_eq!(result["loops"]["main"]["misses"], 10);
}

#[test]
fn core_speed_shortens_the_deadline_in_cycles() {
    let (result, _) = run(0, &["platform.core_speed=0.1"], 1);
    assert_eq!(result["loops"]["main"]["deadline_cycles"], 336);
}

#[test]
fn each_step_is_judged_at_its_own_clock_and_the_plant_keeps_time() {
    for actuation in ["loop.main.actuation=timed", "loop.main.actuation=ideal"] {
        let (result, csv) = run(4, &[actuation], 1);
        let main = &result["loops"]["main"];
        assert_eq!((&main["misses"], &main["skipped"]), (&4.into(), &0.into()));
        let slow = main["worst_step"].as_u64().unwrap() < 4;
        assert_eq!(main["deadline_cycles"], if slow { 320 } else { 3360 });
        // The first four steps run at 16 MHz, and the others at 168.
        let cycles = column(&csv, "cycles");
        let slowest = cycles[..4].iter().copied().fold(0.0, f64::max);
        let quickest = cycles[4..].iter().copied().fold(f64::MAX, f64::min);
        assert_eq!(main["slack_cycles"].as_f64(), Some(320.0 - slowest));
        for (key, expected) in [("max", slowest / 16e6), ("min", quickest / 168e6)] {
            let found = main["seconds"][key].as_f64().unwrap();
            assert!((found - expected).abs() < 1e-12, "{key}: {found}");
        }
        assert!(result["notes"].to_string().contains("the clock changed"));
        for (step, clock) in column(&csv, "clock").into_iter().enumerate() {
            assert!((clock - step as f64 * 1e-4).abs() < 1e-10, "{csv}");
        }
        // Nine periods, the last step, and the way from reset to START.
        let seconds = result["seconds"].as_f64().unwrap();
        assert!((903e-6..920e-6).contains(&seconds), "{seconds}");
    }
}
