//! The serial ports. Unless a test says otherwise, a bit takes 16 cycles, at 1 Mbaud.

use crate::bench::*;

const PORT: &str = "USART2";

const SR: u32 = 0;
const DR: u32 = 4;
const BRR: u32 = 8;
const CR1: u32 = 0x0C;
const CR2: u32 = 0x10;
const CR3: u32 = 0x14;
const GTPR: u32 = 0x18;

const PE: u32 = 1;
const FE: u32 = 2;
const ORE: u32 = 8;
const IDLE: u32 = 0x10;
const RXNE: u32 = 0x20;
const TC: u32 = 0x40;
const TXE: u32 = 0x80;
const LBD: u32 = 0x100;
const QUIET: u32 = TXE | TC;

const SBK: u32 = 1;
const RWU: u32 = 2;
const RECEIVE: u32 = 0x2004;
const TRANSMIT: u32 = 0x2008;
const PCE: u32 = 1 << 10;
const WAKE: u32 = 1 << 11;
const M: u32 = 1 << 12;
const LINEN: u32 = 1 << 14;
const HDSEL: u32 = 8;

fn port(writes: &[(u32, u32)]) -> Bench {
    let mut bench = Bench::new();
    bench.connect_node(PORT, None);
    bench.set(USART2, &[(BRR, 16)]).set(USART2, writes);
    bench
}

fn flags_at<const N: usize>(bench: &mut Bench, cycles: [u64; N]) -> [u32; N] {
    cycles.map(|cycle| bench.at(cycle).peek(USART2 + SR))
}

fn heard(bench: &mut Bench) -> Vec<(u64, u8)> {
    let replies = bench.node_heard(PORT).into_iter();
    replies.map(|it| (it.at, it.message.bytes[0])).collect()
}

#[test]
fn a_byte_follows_the_idle_frame_and_arrives_as_its_own_ends() {
    let mut bench = port(&[(CR1, TRANSMIT | TC)]);
    bench.read(USART2 + SR);
    bench.set(USART2, &[(DR, 0x41)]);
    assert_eq!(flags_at(&mut bench, [175, 176, 335]), [0, TXE, TXE]);
    let ends = |bench: &mut Bench| bench.serial(PORT, |it, _| (it.take_output(), it.unsent()));
    assert_eq!(ends(&mut bench), (vec![], vec![0x41]));
    assert_eq!(flags_at(&mut bench, [336]), [QUIET]);
    assert_eq!(ends(&mut bench), (vec![0x41], vec![]));
    assert_eq!(heard(&mut bench), [(336, 0x41)]);
}

#[test]
fn a_write_without_txe_replaces_the_waiting_byte_and_without_a_read_leaves_tc() {
    let mut bench = port(&[(CR1, TRANSMIT), (DR, 1), (DR, 2)]);
    assert_eq!(flags_at(&mut bench, [1]), [TC]);
    assert_eq!(heard(bench.at(1000)), [(336, 2)]);
    assert!(bench.has_reported("USART2: DR is written while TXE is clear"));
}

#[test]
fn a_frame_follows_the_bus_clock_oversampling_and_its_bits() {
    // 2.5 * 8 clocks of 4 cycles in a bit; a start bit, 9 data bits and 2 stop bits.
    let mut bench = Bench::new();
    bench.connect_node(PORT, None).set(CFGR, &[(0, 5 << 10)]);
    let cr1 = TRANSMIT | M | 1 << 15;
    bench.set(USART2, &[(BRR, 0x24), (CR2, 0x2000), (CR1, cr1), (DR, 0)]);
    assert_eq!(heard(bench.at(3000)), [(80 * (1 + 12 + 12), 0)]);
}

#[test]
fn a_consoles_byte_takes_a_frame_and_waits_for_room() {
    let mut bench = port(&[]);
    assert!(!bench.serial(PORT, |port, _| port.can_receive()));
    bench.set(USART2, &[(CR1, RECEIVE | RXNE)]);
    bench.serial(PORT, |port, context| port.receive(7, context));
    assert_eq!(flags_at(&mut bench, [159, 160]), [QUIET, QUIET | RXNE]);
    assert!(bench.is_pending(38));
    bench.serial(PORT, |port, context| port.receive(8, context));
    assert_eq!(flags_at(&mut bench, [1000]), [QUIET | RXNE]);
    assert_eq!(
        [1000, 1001].map(|at| bench.at(at).read(USART2 + DR)),
        [7, 8]
    );
}

#[test]
fn a_message_overruns_and_only_the_sequence_clears_the_flags() {
    let mut bench = port(&[(CR1, RECEIVE)]);
    bench.node_sends(PORT, vec![1, 2]);
    let expected = [RXNE, RXNE | ORE, RXNE | ORE, RXNE | ORE | IDLE].map(|it| it | QUIET);
    assert_eq!(flags_at(&mut bench, [319, 320, 479, 480]), expected);
    let reads = [DR, SR, DR, SR].map(|offset| bench.read(USART2 + offset));
    assert_eq!(reads, [1, QUIET | ORE | IDLE, 1, QUIET]);
    assert!(bench.has_reported("overrun"));
}

#[test]
fn a_receiver_misses_the_bytes_that_began_before_it_was_on() {
    let mut bench = port(&[]);
    bench.node_sends(PORT, vec![1, 2, 3]);
    bench.at(200).set(USART2, &[(CR1, RECEIVE)]);
    assert_eq!(flags_at(&mut bench, [479, 480]), [QUIET, QUIET | RXNE]);
    assert_eq!(bench.read(USART2 + DR), 3);
    assert!(bench.has_reported("unused-input"));
}

#[test]
fn parity_takes_the_top_bit() {
    // The manual's example: 00110101 has four ones.
    for (format, word) in [(PCE, 0x35), (PCE | 1 << 9, 0xB5), (M | PCE | 1 << 9, 0x135)] {
        let mut bench = port(&[(CR1, RECEIVE | format)]);
        bench.node_sends(PORT, vec![0x35]).at(180);
        assert_eq!(
            [SR, DR].map(|it| bench.read(USART2 + it)),
            [QUIET | RXNE, word]
        );
    }
}

#[test]
fn another_baud_rate_garbles_both_ways() {
    // At half the rate each bit is sampled twice: the start bit, and then those of 0b0101.
    let mut bench = port(&[(CR2, LINEN), (CR1, RECEIVE | TRANSMIT | PCE), (DR, 0x55)]);
    bench
        .connect_node(PORT, Some(500_000))
        .node_sends(PORT, vec![5])
        .at(400);
    assert_eq!(
        [SR, DR].map(|it| bench.read(USART2 + it)),
        [QUIET | RXNE | FE, 0b0110_0110]
    );
    assert_eq!(heard(&mut bench), [(336, 0x7F)]);
    assert!(bench.has_reported("1000000 baud against the far end's 500000"));
    bench.node_sends(PORT, vec![8]).at(720);
    assert_eq!(bench.read(USART2 + SR), QUIET | RXNE | PE);
    bench.read(USART2 + DR);
    bench.node_sends(PORT, vec![0]).at(1040);
    assert_eq!(bench.read(USART2 + SR), QUIET | RXNE | FE | LBD);
}

#[test]
fn a_rate_within_the_tolerance_passes() {
    for (baud, is_garbled) in [(1_037_000, false), (1_038_000, true)] {
        let mut bench = port(&[(CR1, RECEIVE)]);
        bench
            .connect_node(PORT, Some(baud))
            .node_sends(PORT, vec![5])
            .at(200);
        assert_eq!(bench.has_reported("garble"), is_garbled);
    }
}

#[test]
fn mute_mode_ends_at_an_idle_line_or_its_own_address() {
    let mut bench = port(&[(CR1, RECEIVE | RWU)]);
    bench.node_sends(PORT, vec![1, 2]);
    assert_eq!(
        [479, 480].map(|at| bench.at(at).read(USART2 + CR1) & RWU),
        [RWU, 0]
    );
    assert_eq!(bench.read(USART2 + SR), QUIET);

    let mut bench = port(&[(CR2, 1), (CR1, RECEIVE | WAKE)]);
    bench.node_sends(PORT, vec![0x80, 7, 0x81]);
    assert_eq!(flags_at(&mut bench, [479, 480]), [QUIET, QUIET | RXNE]);
    assert_eq!(bench.read(USART2 + DR), 0x81);
}

#[test]
fn a_break_has_ten_low_bits_or_thirteen_under_lin() {
    for (cr2, bits) in [(0, 11), (LINEN, 14)] {
        let mut bench = port(&[(CR2, cr2), (CR1, TRANSMIT | SBK)]);
        let end = 176 + 16 * bits;
        assert_eq!(
            [end - 1, end].map(|at| bench.at(at).read(USART2 + CR1) & SBK),
            [SBK, 0]
        );
    }
}

#[test]
fn a_single_wire_echoes_all_nine_bits() {
    let mut bench = port(&[(CR3, HDSEL), (CR1, TRANSMIT | RECEIVE | M), (DR, 0x1A5)]);
    assert_eq!(bench.at(16 * 23).read(USART2 + DR), 0x1A5);
}

#[test]
fn a_smartcard_has_no_idle_frame_and_a_guard_time() {
    let format = TRANSMIT | M | PCE;
    let mut bench = port(&[
        (CR2, 0x3000),
        (CR3, 0x20),
        (GTPR, 0x500),
        (CR1, format),
        (SR, 0),
        (DR, 1),
    ]);
    assert_eq!(flags_at(&mut bench, [16 * 17 - 1, 16 * 17]), [TXE, QUIET]);
}

#[test]
fn rts_holds_a_message_back() {
    let mut bench = port(&[(CR3, 1 << 8), (CR1, RECEIVE)]);
    bench.node_sends(PORT, vec![1, 2]);
    assert_eq!(
        [1000, 1159, 1160].map(|at| bench.at(at).read(USART2 + DR)),
        [1, 1, 2]
    );
    assert!(!bench.has_reported("overrun"));
}

#[test]
fn a_synchronous_frame_clocks_in_the_idle_line() {
    let mut bench = port(&[(CR2, 1 << 11), (CR1, TRANSMIT), (DR, 1)]);
    assert_eq!(heard(bench.at(400)), [(336, 1)]);
    bench.set(USART2, &[(CR1, TRANSMIT | RECEIVE)]);
    bench.set(USART2, &[(DR, 2)]);
    assert_eq!(bench.at(559).read(USART2 + SR) & 0x20, 0);
    assert_eq!(bench.at(560).read(USART2 + SR) & 0x20, 0x20);
    assert_eq!(bench.read(USART2 + DR), 0xFF);
}
