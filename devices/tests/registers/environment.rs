use vpil_devices::environment::{Action, Entry, Environment, Format, SLOTS, Slot, Wiring};
use vpil_platform::Signal;

use crate::bench::Bench;

const START: u32 = 0x8;
const CHANNEL: usize = 2;
const NOTIFY: u32 = 0x3000;
const STEP: u32 = 0x3004;
const DONE: u32 = 0x3008;
const SENSOR: u32 = 0x3100;
const ACTUATOR: u32 = 0x3500;

const END: Action = Action::EndStep { channel: CHANNEL };

/// A loop on channel 2 with interrupt 5, an `f32` and an `f64` sensor, and these actuators.
fn connected(actuators: &[Format]) -> Bench {
    let slot = |&format| Slot {
        signal: "x".into(),
        format,
    };
    let wiring = Wiring {
        name: "main".into(),
        irq: 5,
        io_core: 0,
        sensors: [Format::F32, Format::F64].iter().map(slot).collect(),
        actuators: actuators.iter().map(slot).collect(),
    };
    let mut bench = Bench::new("environment");
    bench.host(|device: &mut Environment, _| device.connect(CHANNEL, wiring));
    bench
}

fn release(bench: &mut Bench) {
    let sensors = [0x11, 0x33_0000_0022];
    bench.host(|device: &mut Environment, context| device.release(CHANNEL, &sensors, context));
}

fn log(bench: &mut Bench) -> Vec<(u64, Action)> {
    let mut entries = Vec::new();
    bench.host(|device: &mut Environment, _| device.drain_log(&mut entries));
    entries
        .into_iter()
        .map(|Entry { at, action }| (at, action))
        .collect()
}

fn actuate(slot: usize, value: f64) -> Action {
    Action::Actuate {
        channel: CHANNEL,
        slot,
        value,
    }
}

#[test]
fn id_core_and_cores_need_no_scenario() {
    let mut bench = Bench::new("environment");
    assert_eq!(bench.read(0x0), 0x4C49_5056);
    assert_eq!(bench.on(3).read(0x4), 3);
    assert_eq!(bench.read(0xC), 4);
    for register in [0x0, 0x4, 0xC] {
        bench.refuses_write(register, 0, "read-only");
    }
    bench.refuses_write(START, 1, "there is no scenario");
    bench.refuses_read(SENSOR, "there is no scenario");
}

#[test]
fn start_wakes_the_host_once() {
    let mut bench = connected(&[]);
    bench.write(START, 0);
    assert_eq!(bench.read(START), 0);
    bench.at(40).write(START, 1);
    assert!(bench.effects.wants_host);
    bench.at(50).on(1).write(START, 1);
    assert_eq!(bench.read(START), 1);
    assert_eq!(log(&mut bench), [(41, Action::Start)]);
}

#[test]
fn notify_chooses_the_cores_that_a_release_interrupts() {
    let mut bench = connected(&[]);
    release(&mut bench);
    assert_eq!(bench.effects.signals, [Signal::Pulse { cores: 1, irq: 5 }]);
    bench.write(NOTIFY, 0x1C);
    assert_eq!(bench.read(NOTIFY), 0x1C);
    release(&mut bench);
    assert_eq!(
        bench.effects.signals,
        [Signal::Pulse { cores: 0xC, irq: 5 }]
    );
}

#[test]
fn step_numbers_the_releases() {
    let mut bench = connected(&[]);
    for expected in [u32::MAX, 0, 1] {
        assert_eq!(bench.read(STEP), expected);
        assert!(bench.effects.steady);
        release(&mut bench);
    }
    bench.refuses_write(STEP, 0, "read-only");
}

#[test]
fn done_ends_only_a_running_step_without_actuators() {
    let mut bench = connected(&[]);
    bench.write(DONE, 1);
    release(&mut bench);
    bench.write(NOTIFY, 1);
    bench.at(7).on(3).write(DONE, 0);
    assert!(bench.effects.wants_host);
    bench.write(DONE, 1);
    assert_eq!(log(&mut bench), [(8, END)]);

    let mut bench = connected(&[Format::F32]);
    release(&mut bench);
    bench.write(DONE, 1);
    assert_eq!(log(&mut bench), []);
}

#[test]
fn sensor_holds_the_latched_bits() {
    let mut bench = connected(&[]);
    assert_eq!(bench.read(SENSOR), 0);
    release(&mut bench);
    assert_eq!(
        [0, 8, 12].map(|at| bench.read(SENSOR + at)),
        [0x11, 0x22, 0x33]
    );
    bench.refuses_read(SENSOR + 4, "SENSOR 0 (`x`) of loop `main` is 32 bits wide");
    bench.refuses_read(SENSOR + 16, "no SENSOR 2");
    bench.refuses_write(SENSOR, 0, "read-only");
    bench.refuses_read(0x1100, "no loop of the scenario has `channel = 0`");
    bench.check_decoding(SENSOR, &[0x10, 0x300C, 0x3900, 0x1_1000]);
}

#[test]
fn actuator_written_last_ends_the_step() {
    let mut bench = connected(&[Format::F32, Format::I32, Format::U32]);
    release(&mut bench);
    bench.at(1).write(ACTUATOR + 16, !0);
    bench.at(2).write(ACTUATOR, 0x3FC0_0000);
    bench.at(3).write(ACTUATOR, 0xC000_0000);
    assert!(!bench.effects.wants_host);
    bench.at(4).write(ACTUATOR + 8, !0);
    assert!(bench.effects.wants_host);
    bench.at(5).write(ACTUATOR + 8, 3);
    assert_eq!(bench.read(ACTUATOR), 0xC000_0000);
    let expected = [
        (2, actuate(2, 4_294_967_295.0)),
        (3, actuate(0, 1.5)),
        (4, actuate(0, -2.0)),
        (5, actuate(1, -1.0)),
        (5, END),
        (6, actuate(1, 3.0)),
    ];
    assert_eq!(log(&mut bench), expected);
}

#[test]
fn actuator_of_two_words_counts_with_the_high_one() {
    let mut bench = connected(&[Format::F64]);
    let [low, high] = [(ACTUATOR, 1), (ACTUATOR + 4, 0x3FF0_0000)];
    let whole = actuate(0, 1.0 + f64::EPSILON);
    let mut step = |words: [(u32, u32); 2]| {
        release(&mut bench);
        for (offset, word) in words {
            bench.write(offset, word);
        }
        log(&mut bench)
            .into_iter()
            .map(|entry| entry.1)
            .collect::<Vec<_>>()
    };
    assert_eq!(step([high, low]), [actuate(0, 1.0), END, whole]);
    assert_eq!(step([low, high]), [whole, END]);
    assert_eq!(step([low, high]), [whole, END]);
}

#[test]
fn actuator_refuses_other_cores_and_numbers_that_are_not_finite() {
    let mut bench = connected(&[Format::F32, Format::F64]);
    bench.refuses_write(ACTUATOR, 0x7FC0_0000, "NaN is written to ACTUATOR 0");
    bench.refuses_write(ACTUATOR + 12, 0xFFF0_0000, "-inf is written to ACTUATOR 1");
    bench.refuses_write(ACTUATOR + 4, 0, "32 bits wide");
    bench.refuses_write(ACTUATOR + 16, 0, "no ACTUATOR 2");
    bench
        .on(1)
        .refuses_write(ACTUATOR, 0, "only the loop's `io_core`, core 0");
}

#[test]
fn actuator_slots_can_all_be_used() {
    let mut bench = connected(&[Format::U32; SLOTS]);
    release(&mut bench);
    for slot in 0..128 {
        bench.write(ACTUATOR + 8 * slot, slot);
        assert_eq!(bench.effects.wants_host, slot == 127);
    }
}

#[test]
fn log_stays_short_when_a_step_writes_without_end() {
    let mut bench = connected(&[Format::U32; 2]);
    release(&mut bench);
    let woken = (1..1000).find(|_| {
        bench.write(ACTUATOR, 1);
        bench.effects.wants_host
    });
    assert_eq!(woken, Some(256));
}
