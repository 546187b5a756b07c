//! The checks that need a chip: on compare writes, pins and clocks.

use serde_json::Value;

use crate::common::{Folder, findings, with_set};
use crate::with_firmware;

const SCENARIO: &str = r#"
platform = { preset = "stm32f405" }
firmware = [{ image = "firmware.elf" }]
plant = { model = "state-space", inputs = ["gate"], outputs = ["area"], a = [[0]], b = [[1]], c = [[1]] }
run = { duration = "1 ms" }
variables = { trigger = "trigger", wait = "wait", again = "again" }
write = [
  { at = "50 us", signal = "wait", value = 0 },
  { at = "50 us", signal = "again", value = 0 },
  { at = "50 us", signal = "trigger", value = 800 },
]

[loop.main]
interrupt = "ADC"
period = "100 us"
sensors = [{ signal = "code", register = "ADC1.JDR1" }]
actuators = [{ signal = "duty", register = "TIM1.CCR1" }]

[wiring]
actuators = [{ signal = "gate", pin = "PA8" }]
sensors = [{ signal = "area", analog = "PA0" }]
"#;

#[track_caller]
fn run(folder: &Folder, status: i32, settings: &[&str]) -> Value {
    folder.write("scenario.toml", SCENARIO);
    let arguments = [
        &["run", "scenario.toml", "--json=-"],
        &with_set(settings)[..],
    ]
    .concat();
    folder.vpil(&arguments).expect(status).json()
}

fn checks(result: &Value) -> Vec<String> {
    let names = findings(result).into_iter();
    names
        .map(|it| it.rsplit_once(' ').unwrap().0.to_owned())
        .collect()
}

#[test]
fn a_compare_write_must_come_before_the_update_and_not_again_after_the_deadline() {
    let folder = with_firmware("preload.c", &[]);
    for (settings, status, found) in [
        (&[][..], 0, &[][..]),
        (&["write.0.value=250"], 0, &["missed-update warn"]),
        // The update falls within the conversion.
        (&["write.2.value=1580"], 0, &["missed-update warn"]),
        (&["write.1.value=20", "loop.main.deadline=20us"], 0, &[]),
        (
            &["write.1.value=100", "loop.main.deadline=20us"],
            1,
            &["late-write fail"],
        ),
        (
            &["wiring.actuators.0.pin=PA9"],
            0,
            &["unused-input warn"; 2],
        ),
    ] {
        assert_eq!(
            checks(&run(&folder, status, settings)),
            found,
            "{settings:?}"
        );
    }
}

#[test]
fn a_deadline_can_be_the_next_update() {
    let folder = with_firmware("preload.c", &[]);
    let update = "loop.main.deadline=update";
    // The conversion takes 3 + 3 + 12 clocks of the ADC, of two ticks each, from tick 800.
    let deadline = run(&folder, 0, &[update])["loops"]["main"]["deadline_cycles"].as_u64();
    assert!((762..=765).contains(&deadline.unwrap()), "{deadline:?}");
    let late = run(&folder, 1, &[update, "write.0.value=250"]);
    assert_eq!(
        late["loops"]["main"]["misses"],
        late["loops"]["main"]["steps"]
    );
    let unbuffered = run(
        &folder,
        3,
        &[update, "loop.main.actuators.0.register=TIM1.CCR2"],
    );
    assert!(
        unbuffered["error"]["message"]
            .to_string()
            .contains("not preloaded")
    );
}

#[test]
fn slack_within_the_measured_error_is_a_warning() {
    let folder = with_firmware("preload.c", &[]);
    let wait = "write.0.value=100";
    let cycles = run(&folder, 0, &[wait])["loops"]["main"]["cycles"]["max"]
        .as_u64()
        .unwrap();
    let with_slack = |percent: u64, preset: &str| {
        let deadline = format!(
            "loop.main.deadline={}cycles",
            cycles * (100 + percent) / 100
        );
        checks(&run(&folder, 0, &[wait, &deadline, preset]))
    };
    assert_eq!(
        with_slack(10, "platform.preset=stm32f405"),
        ["timing-margin warn"]
    );
    assert_eq!(with_slack(13, "platform.preset=stm32f405"), [""; 0]);
    assert_eq!(with_slack(10, "platform.preset=stm32f411"), [""; 0]);
}

#[test]
fn a_clock_that_the_user_sets_only_warns() {
    let folder = with_firmware("preload.c", &[]);
    let found = checks(&run(
        &folder,
        0,
        &["platform.clock=200MHz", "loop.main.period=8us"],
    ));
    for check in ["clock-limit warn", "flash-wait-states warn"] {
        assert!(found.contains(&check.into()), "{found:?}");
    }
}
