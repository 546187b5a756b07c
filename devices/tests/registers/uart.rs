use vpil_devices::Uart;
use vpil_devices::serial::Serial;
use vpil_isa::Size;

use crate::bench::Bench;

const DATA: u32 = 0x00;
const STATUS: u32 = 0x04;
const CONTROL: u32 = 0x08;
const CYCLES_PER_BYTE: u32 = 0x0C;
const NOTIFY: u32 = 0x10;

fn receive(uart: &mut Bench, byte: u8) {
    uart.host(|uart: &mut Uart, context| uart.receive(byte, context));
}

#[test]
fn data_reaches_the_host_by_lines_or_batches() {
    let mut uart = Bench::new("uart");
    uart.try_write(DATA, Size::Byte, b'a'.into()).unwrap();
    assert!(!uart.effects.wants_host);
    uart.write(DATA, 0x100 | u32::from(b'\n'));
    assert!(uart.effects.wants_host);
    assert_eq!(uart.host(|uart: &mut Uart, _| uart.take_output()), b"a\n");
    let woken = (1..=300).find(|_| {
        uart.write(DATA, 0);
        uart.effects.wants_host
    });
    assert_eq!(woken, Some(256));
}

#[test]
fn status_shows_reception_and_overrun() {
    let mut uart = Bench::new("uart");
    assert_eq!(uart.read(STATUS), 0b1001);
    receive(&mut uart, 7);
    assert_eq!(uart.read(STATUS), 0b1011);
    receive(&mut uart, 8);
    assert_eq!(uart.read(STATUS), 0b1111);
    assert_eq!((uart.read(DATA), uart.read(DATA)), (7, 0));
    assert_eq!(uart.read(STATUS), 0b1101);
    uart.write(STATUS, 0b100);
    assert_eq!(uart.read(STATUS), 0b1001);
    uart.check_decoding(STATUS, &[0x14]);
}

#[test]
fn cycles_per_byte_paces_the_transmitter() {
    let mut uart = Bench::new("uart");
    uart.write(CYCLES_PER_BYTE, 100);
    assert_eq!(uart.read(CYCLES_PER_BYTE), 100);
    uart.at(5).write(DATA, 1);
    assert_eq!(uart.read(STATUS), 0b0001);
    uart.at(9).write(DATA, 2);
    assert_eq!(uart.at(104).read(STATUS), 0b0000);
    uart.refuses_write(DATA, 3, "TX_READY is clear");
    assert_eq!(uart.at(105).read(STATUS), 0b0001);
    assert_eq!(
        uart.events.next_time(),
        Some(205),
        "polling TX_IDLE is no deadlock"
    );
    assert_eq!(uart.at(205).read(STATUS), 0b1001);
}

#[test]
fn control_enables_each_cause_of_the_interrupt() {
    let mut uart = Bench::new("uart");
    uart.write(CONTROL, 0b10);
    assert_eq!((uart.read(CONTROL), uart.high), (0b10, 0));
    receive(&mut uart, 7);
    assert_eq!(uart.high, 1);
    uart.read(DATA);
    assert_eq!(uart.high, 0);

    uart.write(CYCLES_PER_BYTE, 100);
    uart.write(CONTROL, 0b01);
    uart.write(DATA, 1);
    assert_eq!(uart.high, 1);
    uart.write(DATA, 2);
    assert_eq!(uart.at(99).high, 0);
    assert_eq!(uart.at(100).high, 1);
}

#[test]
fn notify_chooses_the_cores() {
    let mut uart = Bench::new("uart");
    assert_eq!(uart.read(NOTIFY), 1);
    uart.write(CONTROL, 0b01);
    uart.write(NOTIFY, 0b110);
    assert_eq!(uart.high, 0b110);
}
