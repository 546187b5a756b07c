//! The serial ports.

use crate::bench::*;

const SR: u32 = 0;
const DR: u32 = 4;
const BRR: u32 = 8;
const CR1: u32 = 0x0C;
const TRANSMIT: u32 = 0x2008;

#[test]
fn flags_follow_the_idle_frame_and_then_each_byte() {
    let mut bench = Bench::new();
    bench.set(USART2, &[(BRR, 16), (CR1, TRANSMIT | 0x40), (DR, 0x41)]);
    bench.refuses(USART2 + DR, 0x42, "TXE is clear");
    let flags = [159, 160, 319, 320].map(|cycle| bench.at(cycle).read(USART2 + SR));
    assert_eq!(flags, [0, 0x80, 0x80, 0xC0]);
    assert!(bench.is_pending(38));
    assert_eq!(bench.serial("USART2", |port, _| port.take_output()), b"A");
}

#[test]
fn a_frame_follows_the_bus_clock_oversampling_and_its_bits() {
    // 2.5 * 8 clocks of 4 cycles in a bit; a start bit, 9 data bits and 2 stop bits.
    let mut bench = Bench::new();
    bench.set(CFGR, &[(0, 5 << 10)]);
    bench.set(
        USART2,
        &[
            (BRR, 0x24),
            (0x10, 0x2000),
            (CR1, TRANSMIT | 0x9000),
            (DR, 0),
        ],
    );
    assert_eq!(
        [959, 960].map(|cycle| bench.at(cycle).read(USART2 + SR)),
        [0, 0x80]
    );
}

#[test]
fn a_received_byte_sets_rxne_and_a_silent_frame_idle() {
    let mut bench = Bench::new();
    assert!(!bench.serial("USART2", |port, _| port.can_receive()));
    bench.set(USART2, &[(BRR, 16), (CR1, 0x2024)]);
    bench.serial("USART2", |port, context| port.receive(7, context));
    assert!(bench.is_pending(38));
    assert_eq!(
        [SR, DR, SR].map(|offset| bench.read(USART2 + offset)),
        [0xE0, 7, 0xC0]
    );
    assert!(!bench.at(159).serial("USART2", |port, _| port.can_receive()));
    assert!(bench.at(161).serial("USART2", |port, _| port.can_receive()));
    assert_eq!(bench.at(320).read(USART2 + SR), 0xD0);
}
