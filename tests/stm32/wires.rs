//! When the chip and the plant see each other, and what a scenario may not wire.

use crate::common::{Folder, Outcome};
use crate::{column, with_firmware};

/// The plant counts the ticks for which the pin is high. `clock` rises by an ADC step in a tick.
const SCENARIO: &str = r#"
version = 1
platform = { preset = "stm32f405" }
firmware = [{ image = "firmware.elf" }]
plant = { model = "state-space", inputs = ["gate"], outputs = ["area"], a = [[0]], b = [[16e6]], c = [[1]] }
stimulus = [{ signal = "clock", ramp = { at = 0, duration = "256 us", to = 3.3 } }]

[loop.main]
interrupt = "ADC"
deadline = "50 us"
steps = 3
sensors = [{ signal = "area", symbol = "area" }, { signal = "code", register = "ADC1.JDR1" }]
actuators = [{ signal = "second", register = "TIM1.CCR2" }, { signal = "third", register = "TIM1.CCR3" }]

[wiring]
actuators = [{ signal = "gate", pin = "PA8" }]
sensors = [{ signal = "clock", analog = "ADC1_IN0" }]
"#;

fn run(folder: &Folder, settings: &[&str]) -> Outcome {
    folder.write("scenario.toml", SCENARIO);
    let mut arguments = vec!["run", "scenario.toml", "--csv", "steps.csv"];
    arguments.extend(settings.iter().flat_map(|setting| ["--set", setting]));
    folder.vpil(&arguments)
}

#[test]
fn edges_reach_the_plant_at_their_tick_whatever_the_cores_speed() {
    let folder = with_firmware("pulses.c", &[]);
    for setting in [
        "platform.core_speed=1",
        "platform.core_speed=0.37",
        "wiring.actuators.0.pin=TIM1_CH1",
    ] {
        run(&folder, &[setting]).expect(0);
        let areas = column(&folder.read("steps.csv"), "area");
        for (area, expected) in areas.iter().zip([0.0, 401.0, 802.0]) {
            assert!((area - expected).abs() < 1e-6, "{areas:?}");
        }
    }
}

#[test]
fn an_adc_samples_twelve_of_its_clocks_before_it_interrupts() {
    let folder = with_firmware("pulses.c", &[]);
    run(&folder, &[]).expect(0);
    assert_eq!(
        column(&folder.read("steps.csv"), "code"),
        [0.0, 1576.0, 3176.0]
    );
    run(&folder, &["wiring.sensors.0.delay=10us"]).expect(0);
    assert_eq!(
        column(&folder.read("steps.csv"), "code"),
        [0.0, 1416.0, 3016.0]
    );
}

#[test]
fn a_step_ends_at_the_last_compare_write_and_not_at_the_return() {
    let folder = with_firmware("pulses.c", &[]);
    run(&folder, &[]).expect(0);
    let csv = folder.read("steps.csv");
    assert_eq!(
        (column(&csv, "second")[2], column(&csv, "third")[2]),
        (2.0, 3.0)
    );
    // The entry takes 12 cycles and each of four writes 3; the work after them takes over 100.
    assert!((24.0..60.0).contains(&column(&csv, "cycles")[2]), "{csv}");
}

#[test]
fn a_step_that_never_ends_names_its_register() {
    let folder = with_firmware("pulses.c", &["-DFORGETFUL"]);
    let outcome = run(&folder, &["loop.main.step_limit=1ms"]);
    outcome
        .expect(3)
        .says(&["has not ended", "has not written TIM1.CCR3"]);
}

#[test]
fn the_usart_prints_and_what_is_missing_is_named() {
    let folder = with_firmware("greeting.c", &[]);
    let outcome = folder.vpil(&[
        "exec",
        "firmware.elf",
        "--platform",
        "stm32f405",
        "--json",
        "result.json",
    ]);
    let outcome = outcome.expect(123).says(&["boot ROM", "greeting.c"]);
    assert_eq!(outcome.stdout, "ready\n");
    assert!(
        folder
            .read("result.json")
            .contains("ADC1_IN0 was converted with nothing wired")
    );
}

#[test]
fn mistakes_are_named_with_their_key() {
    let folder = with_firmware("pulses.c", &[]);
    for (setting, words) in [
        ("wiring.actuators.0.pin=PA16", "neither a pin"),
        ("wiring.actuators.0.pin=TIM3_CH1N", "neither a pin"),
        ("wiring.actuators.0.pin=PA0", "on this pin already"),
        (
            "wiring.actuators.0.signal=area",
            "is an output of the plant",
        ),
        ("wiring.actuators.0.symbol=area", "belongs to a loop"),
        (
            "wiring.actuators.0.analog=PA1",
            "exactly one of `pin` and `analog`",
        ),
        ("wiring.constants.PA8=high", "on this pin already"),
        ("wiring.constants.PA1=3.3 A", "or a voltage such as"),
        (
            "wiring.constants.PA9=3.3 V",
            "nothing measures this pin's voltage",
        ),
        ("wiring.sensors.0.analog=PA8", "no input of an ADC"),
        ("wiring.sensors.0.pin=PA1", "exactly one of"),
        ("wiring.sensors.0.scale=0", "other than zero"),
        ("wiring.interval=0s", "at least one cycle"),
        ("loop.main.sensors.1.register=ADC4.DR", "must be like"),
        ("loop.main.sensors.1.noise=1", "under `[wiring]`"),
        ("loop.main.sensors.1.pin=PA1", "under `[wiring]`"),
        (
            "loop.main.actuators.0.register=ADC1.DR",
            "a timer's registers",
        ),
        ("loop.main.actuation=let", "must be `timed`"),
        ("platform.preset=m4f", "platform with peripherals"),
        ("platform.core_speed=0", "from 0.001 to 1"),
        ("platform.device.peripherals.crystal=1Hz", "1 to 50 MHz"),
    ] {
        run(&folder, &[setting]).expect(2).says(&[words]);
    }
    let exec = ["exec", "firmware.elf", "--set", "platform.core_speed=0.5"];
    folder.vpil(&exec).expect(125).says(&["set `clock`"]);
}

#[test]
fn a_constant_holds_a_pin_and_a_device_names_its_interrupt_without_symbols() {
    let folder = with_firmware("pulses.c", &[]);
    folder.tool("arm-none-eabi-strip", &["firmware.elf"]);
    let sensors = "loop.main.sensors=[{ signal = 'code', register = 'ADC1.JDR1' }]";
    let held = [
        "wiring.sensors=[]",
        "stimulus=[]",
        sensors,
        "wiring.constants.PA0=0.825 V",
    ];
    run(&folder, &held).expect(0);
    assert_eq!(column(&folder.read("steps.csv"), "code"), [1024.0; 3]);
}

#[test]
fn the_dac_s_voltage_drives_an_input_of_the_plant() {
    let folder = with_firmware("quarter.c", &[]);
    let settings = [
        "loop={}",
        "stimulus=[]",
        "run.duration=1ms",
        "record.signals=['gate']",
        "wiring={ actuators = [{ signal = 'gate', analog = 'PA4', scale = 2 }] }",
    ];
    run(&folder, &settings).expect(0);
    let volts = column(&folder.read("steps.csv"), "gate");
    assert!(
        volts[0] == 0.0 && (volts[1000] - 2.0 * 3.3 / 4.0).abs() < 1e-3,
        "{}",
        volts[1000]
    );
}
