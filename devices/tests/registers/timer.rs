use crate::bench::Bench;

const CONTROL: u32 = 0x00;
const PERIOD: u32 = 0x04;
const COUNT: u32 = 0x08;
const STATUS: u32 = 0x0C;
const NOTIFY: u32 = 0x10;

/// A timer with a period of 100, given `control` at cycle 10.
fn started(control: u32) -> Bench {
    let mut timer = Bench::new("timer");
    timer.write(PERIOD, 100);
    timer.at(10).write(CONTROL, control);
    timer
}

#[test]
fn status_is_set_at_each_expiry_without_drift() {
    let mut timer = started(0b01);
    assert_eq!(timer.at(109).read(STATUS), 0);
    assert_eq!(timer.at(110).read(STATUS), 1);
    assert_eq!(
        timer.events.next_time(),
        None,
        "further expiries change nothing"
    );
    timer.write(STATUS, 0);
    assert_eq!(timer.read(STATUS), 1);
    timer.at(1_000_057).write(STATUS, 1);
    assert_eq!(timer.at(1_000_109).read(STATUS), 0);
    assert_eq!(timer.at(1_000_110).read(STATUS), 1);
    timer.write(STATUS, 1);
    assert_eq!(timer.events.next_time(), Some(1_000_210));
}

#[test]
fn control_gates_the_interrupt_and_keeps_the_phase() {
    let mut timer = started(0b01);
    assert_eq!(timer.at(150).high, 0);
    timer.write(CONTROL, 0b11);
    assert_eq!((timer.high, timer.read(COUNT)), (1, 40));
    timer.write(STATUS, 1);
    assert_eq!(timer.high, 0);
    timer.write(CONTROL, 0b10);
    assert_eq!(timer.at(999).read(STATUS), 0);
}

#[test]
fn control_disables_a_one_shot_at_its_expiry() {
    let mut timer = started(!0);
    assert_eq!(timer.at(109).read(CONTROL), 0b111);
    assert_eq!(timer.at(110).read(CONTROL), 0b110);
    assert_eq!((timer.high, timer.events.next_time()), (1, None));
}

#[test]
fn period_restarts_the_count_and_is_never_zero() {
    let mut timer = started(0b01);
    timer.at(60).write(PERIOD, 20);
    assert_eq!(
        (timer.read(PERIOD), timer.events.next_time()),
        (20, Some(80))
    );
    timer.refuses_write(PERIOD, 0, "PERIOD of 0");
    Bench::new("timer").refuses_write(CONTROL, 1, "PERIOD of 0");
}

#[test]
fn count_gives_the_cycles_into_the_period() {
    assert_eq!(Bench::new("timer").at(7).read(COUNT), 0);
    let mut timer = started(0b01);
    assert_eq!(timer.at(109).read(COUNT), 99);
    assert_eq!(timer.at(312).read(COUNT), 2);
    assert!(!timer.effects.steady);
    timer.refuses_write(COUNT, 0, "read-only");
}

#[test]
fn notify_moves_the_interrupt() {
    let mut timer = started(0b11);
    assert_eq!((timer.at(110).read(NOTIFY), timer.high), (1, 1));
    timer.write(NOTIFY, 0x1A);
    assert_eq!((timer.read(NOTIFY), timer.high), (0x1A, 0xA));
}

#[test]
fn cycles_count_from_reset() {
    let mut timer = Bench::new("timer");
    assert_eq!(timer.at(0x5_0000_0007).read(0x20), 7);
    assert_eq!(timer.read(0x24), 5);
    assert!(!timer.effects.steady);
    timer.refuses_write(0x20, 0, "read-only");
    timer.check_decoding(CONTROL, &[0x14, 0x28]);
}
