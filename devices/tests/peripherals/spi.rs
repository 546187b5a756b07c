//! The SPI, with SPI1 on PA4 to PA7.

use vpil_devices::serial::Endpoint;
use vpil_platform::{Description, Value};

use crate::bench::*;
use crate::board::board;

const SPI1: u32 = 0x4001_3000;
const SPI2: u32 = 0x4000_3800;
const CR1: u32 = 0x00;
const CR2: u32 = 0x04;
const SR: u32 = 0x08;
const DR: u32 = 0x0C;
const CRCPR: u32 = 0x10;

const MSTR: u32 = 1 << 2;
const SPE: u32 = 1 << 6;
const LSBFIRST: u32 = 1 << 7;
const SSM: u32 = 1 << 9;
const RXONLY: u32 = 1 << 10;
const DFF: u32 = 1 << 11;
const CRCNEXT: u32 = 1 << 12;
const CRCEN: u32 = 1 << 13;
const BIDIOE: u32 = 1 << 14;
const BIDIMODE: u32 = 1 << 15;
/// With SSI, and a clock of PCLK / 8.
const MASTER: u32 = MSTR | SPE | SSM | 1 << 8 | 2 << 3;

const RXNE: u32 = 1;
const TXE: u32 = 2;
const CRCERR: u32 = 0x10;
const MODF: u32 = 0x20;
const OVR: u32 = 0x40;
const BSY: u32 = 0x80;

fn with_pins(description: &Description) -> Bench {
    let mut bench = Bench::on_board(description);
    bench.set(GPIOA, &[(0x20, 0x5555_0000), (0, 0xAA00)]);
    bench
}

/// SPI2 is wired straight to SPI1's pins.
fn pair(slave_output: &str) -> Bench {
    let mut description = description();
    let wires = &mut description.device.get_mut("SPI2").unwrap().wires;
    let pins = [
        ("NSS", "PA4"),
        ("SCK", "PA5"),
        ("MISO", slave_output),
        ("MOSI", "PA7"),
    ];
    wires.extend(pins.map(|(port, net)| (port.into(), net.into())));
    with_pins(&description)
}

fn exchange(bench: &mut Bench, from_master: u32, from_slave: u32) -> [u32; 2] {
    bench
        .set(SPI2, &[(DR, from_slave)])
        .set(SPI1, &[(DR, from_master)])
        .pass(140);
    [SPI2, SPI1].map(|spi| bench.read(spi + DR))
}

#[test]
fn a_frame_has_the_edges_and_flags_of_the_manual() {
    let mut bench = with_pins(&description());
    bench.set(SPI1, &[(CR1, MASTER)]).watch("PA5").watch("PA7");
    bench.at(10).set(SPI1, &[(DR, 0xC0)]);
    let flags = [11, 12, 71, 72, 75, 76].map(|cycle| bench.at(cycle).read(SPI1 + SR));
    let (busy, full) = (BSY | TXE, BSY | TXE | RXNE);
    assert_eq!(flags, [0, busy, busy, full, full, TXE | RXNE]);
    let edges = bench.edges();
    assert!(
        edges.starts_with("0:a0 0:b0 12:b1 16:a1 20:a0 24:a1 28:a0 28:b0 32:a1"),
        "{edges}"
    );
    assert!(edges.ends_with("72:a1 76:a0"), "{edges}");
}

#[test]
fn master_and_slave_exchange_frames_in_every_format() {
    for format in [0, 1, 2, 3, LSBFIRST, DFF | 1, DFF | LSBFIRST | 2] {
        let mut bench = pair("PA6");
        bench.set(SPI1, &[(CR1, MASTER | format)]);
        bench.set(SPI2, &[(CR1, SPE | format)]).drive("PA4", false);
        let mask = if format & DFF == 0 { 0xFF } else { 0xFFFF };
        for words in [[0x12C5, 0xE093], [0x8001, 0x7F7E]] {
            assert_eq!(
                exchange(&mut bench, words[0], words[1]),
                words.map(|it| it & mask)
            );
        }
    }
}

#[test]
fn a_master_in_the_wrong_phase_gets_shifted_data() {
    let mut bench = pair("PA6");
    bench
        .set(SPI1, &[(CR1, MASTER)])
        .set(SPI2, &[(CR1, SPE | 1)]);
    assert_eq!(exchange(&mut bench, 0, 0x54)[1], 0x2A);
}

#[test]
fn a_slave_with_nss_high_neither_listens_nor_drives() {
    let mut bench = pair("PA6");
    bench
        .set(SPI1, &[(CR1, MASTER)])
        .set(SPI2, &[(CR1, SPE)])
        .drive("PA4", true);
    assert_eq!(exchange(&mut bench, 0xFF, 0xFF), [0, 0]);
    assert_eq!(
        (bench.read(SPI2 + SR), bench.carried("PA6")),
        (0, Value::Floating)
    );
}

#[test]
fn an_overrun_keeps_the_first_frame_until_dr_and_sr_are_read() {
    let mut bench = with_pins(&description());
    bench
        .set(SPI1, &[(CR2, 0x20), (CR1, MASTER), (DR, 0)])
        .drive("PA6", true)
        .pass(100);
    bench.drive("PA6", false).set(SPI1, &[(DR, 0)]).pass(100);
    assert_eq!(
        (bench.read(SPI1 + SR), bench.is_pending(35)),
        (OVR | TXE | RXNE, true)
    );
    let reads = [DR, SR, SR].map(|register| bench.read(SPI1 + register));
    assert_eq!(reads, [0xFF, OVR | TXE, TXE]);
}

#[test]
fn a_low_nss_is_a_mode_fault_unless_the_master_drives_it() {
    let mut bench = with_pins(&description());
    bench
        .drive("PA4", true)
        .set(SPI1, &[(CR1, MSTR | SPE)])
        .drive("PA4", false);
    bench.drive("PA4", true).set(SPI1, &[(CR1, MSTR | SPE)]);
    assert_eq!([CR1, SR].map(|it| bench.read(SPI1 + it)), [0, MODF | TXE]);
    bench.set(SPI1, &[(CR1, MSTR | SPE)]);
    assert_eq!([CR1, SR].map(|it| bench.read(SPI1 + it)), [MSTR | SPE, TXE]);

    let mut bench = with_pins(&description());
    bench
        .watch("PA4")
        .set(SPI1, &[(CR2, 4)])
        .at(5)
        .set(SPI1, &[(CR1, MSTR | SPE)]);
    bench.at(9).set(SPI1, &[(CR1, MSTR)]);
    assert_eq!((bench.read(SPI1 + SR), &*bench.edges()), (TXE, "5:a0 9:az"));
}

#[test]
fn the_crc_follows_the_data_and_is_checked() {
    // The check value of CRC-8/SMBUS, whose polynomial is 7, is 0xF4.
    for (polynomial, errors) in [(7, 0), (0x31, CRCERR)] {
        let mut bench = pair("PA6");
        bench.set(SPI1, &[(CR1, MASTER | CRCEN)]);
        bench.set(SPI2, &[(CRCPR, polynomial), (CR1, SPE | CRCEN)]);
        for byte in b"123456789".map(u32::from) {
            exchange(&mut bench, byte, 0xA5);
        }
        bench.set(SPI2, &[(CR1, SPE | CRCEN | CRCNEXT)]);
        bench
            .set(SPI1, &[(CR1, MASTER | CRCEN | CRCNEXT)])
            .pass(140);
        assert_eq!(
            [SPI1, SPI2].map(|it| bench.read(it + SR) & CRCERR),
            [errors; 2]
        );
        assert_eq!(
            (bench.read(SPI2 + DR), bench.read(SPI1 + CR1) & CRCNEXT),
            (0xF4, 0)
        );
    }
}

#[test]
fn one_data_line_serves_both_ways() {
    let mut bench = pair("PA7");
    bench
        .set(SPI1, &[(CR1, MASTER | BIDIMODE | BIDIOE)])
        .set(SPI2, &[(CR1, SPE | BIDIMODE)]);
    bench.set(SPI1, &[(DR, 0x96)]).pass(100);
    assert_eq!((bench.read(SPI2 + DR), bench.read(SPI1 + SR)), (0x96, TXE));
    bench.set(SPI2, &[(DR, 0x3D), (CR1, SPE | BIDIMODE | BIDIOE)]);
    bench.set(SPI1, &[(CR1, MASTER | BIDIMODE)]).pass(20);
    assert_eq!(bench.read(SPI1 + SR), TXE);
    bench
        .set(SPI1, &[(CR1, MASTER & !SPE | BIDIMODE)])
        .pass(400);
    assert_eq!([SR, DR].map(|it| bench.read(SPI1 + it)), [TXE | RXNE, 0x3D]);
}

#[test]
fn a_receiver_whose_clock_reaches_no_pin_still_samples_at_its_edges() {
    let mut bench = Bench::new();
    bench.set(SPI1, &[(CR1, MASTER | RXONLY)]);
    // It samples at the cycles 6, 14 and so on.
    bench
        .at(10)
        .drive("SPI1_MISO", true)
        .at(35)
        .drive("SPI1_MISO", false);
    assert_eq!(
        (bench.wait_for_bits(SPI1 + SR, RXNE), bench.read(SPI1 + DR)),
        (62, 0x70)
    );
    assert_eq!(bench.wait_for_bits(SPI1 + SR, RXNE | BSY), 126);
}

#[test]
fn i2s_and_ti_mode_are_refused_only_at_a_transfer() {
    let mut bench = Bench::new();
    bench
        .set(SPI2, &[(0x1C, 0x800)])
        .refuses(SPI2 + 0x1C, 0xF00, "I2S");
    (Bench::new().set(SPI2, &[(0x1C, 0xE00)])).refuses(SPI2 + DR, 1, "I2S");
    (Bench::new().set(SPI2, &[(DR, 1)])).refuses(SPI2 + 0x1C, 0xE00, "I2S");
    const I2S2EXT: u32 = 0x4000_3400;
    (Bench::new().set(I2S2EXT, &[(0x1C, 0x900)])).refuses(I2S2EXT + 0x1C, 0xD00, "I2S");
    bench
        .set(SPI1, &[(CR2, 0x10), (CR1, MASTER)])
        .pass(100)
        .set(SPI1, &[(DR, 0)]);
    assert!(format!("{:?}", bench.machine.run_until(200)).contains("TI mode"));
}

#[test]
fn a_message_reaches_a_slave_that_answers_by_dma() {
    const DMA2: u32 = 0x4002_6400;
    for mode in 0..4 {
        let description = board(&format!(
            "[host]
            kind = 'spi-master'
            wires = {{ NSS = 'PA4', SCK = 'PA5', MISO = 'PA6', MOSI = 'PA7' }}
            parameters = {{ frequency = '1 MHz', mode = {mode} }}"
        ));
        let mut bench = with_pins(&description);
        bench.machine.load(SRAM, &[0xC1, 0x22, 0x83]).unwrap();
        // Streams 0 and 3 on channel 3, circular.
        for (stream, memory, direction) in [(0x10, SRAM + 4, 0), (0x58, SRAM, 0x40)] {
            let control = 3 << 25 | 0x501 | direction;
            bench.set(
                DMA2 + stream,
                &[(4, 3), (8, SPI1 + DR), (12, memory), (0, control)],
            );
        }
        bench.set(SPI1, &[(CR2, 3), (CR1, SPE | mode)]).at(100);
        let (_, host) = Endpoint::all(&description)
            .find(|it| it.0 == "host")
            .unwrap();
        host.connect(&mut bench.machine, None);
        host.send(&mut bench.machine, &vec![1, 2, 3].into());
        host.send(&mut bench.machine, &vec![0x94, 5, 6].into());
        let replies = host.take_replies(&mut bench.at(2000).machine);
        let replies: Vec<_> = replies
            .into_iter()
            .map(|it| (it.at, it.message.bytes))
            .collect();
        // 24 bits and two pauses of 16 cycles each, and one more between the messages.
        let expected = [100 + 26 * 16, 100 + 53 * 16].map(|at| (at, vec![0xC1, 0x22, 0x83]));
        assert_eq!(
            (replies, bench.peek(SRAM + 4)),
            (expected.into(), 0x06_0594)
        );
    }
}
