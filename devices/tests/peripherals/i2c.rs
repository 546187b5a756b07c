//! The I2C. I2C1 is on PB6 and PB7, and I2C2 is wired straight to those pins.

use crate::bench::*;
use crate::board::board;

const I2C1: u32 = 0x4000_5400;
const I2C2: u32 = 0x4000_5800;
const CR1: u32 = 0x00;
const CR2: u32 = 0x04;
const OAR1: u32 = 0x08;
const OAR2: u32 = 0x0C;
const DR: u32 = 0x10;
const SR1: u32 = 0x14;
const SR2: u32 = 0x18;
const CCR: u32 = 0x1C;

const PE: u32 = 1;
const ENGC: u32 = 1 << 6;
const NOSTRETCH: u32 = 1 << 7;
const START: u32 = 1 << 8;
const STOP: u32 = 1 << 9;
const ACK: u32 = 1 << 10;
const POS: u32 = 1 << 11;

const SB: u32 = 1;
const ADDR: u32 = 2;
const BTF: u32 = 4;
const ADD10: u32 = 8;
const STOPF: u32 = 0x10;
const RXNE: u32 = 0x40;
const TXE: u32 = 0x80;
const BERR: u32 = 0x100;
const ARLO: u32 = 0x200;
const AF: u32 = 0x400;
const OVR: u32 = 0x800;

const MSL: u32 = 1;
const BUSY: u32 = 2;
const TRA: u32 = 4;

/// A part at 0x50, and another at the 10-bit address 0x2B4.
const PARTS: &str = "
[small]
kind = 'register-file'
wires = { SCL = 'PB6', SDA = 'PB7' }
parameters.i2c.address = 0x50
parameters.registers.ID = { address = 0, words = 4, reset = 0x1122_3304 }
[large]
kind = 'register-file'
wires = { SCL = 'PB6', SDA = 'PB7' }
parameters.i2c = { address = 0x2B4, ten_bit = true }
parameters.registers.ID = { address = 0, reset = 0x5A }";

/// Both have a bit of 20 cycles.
fn bus() -> Bench {
    let mut description = board(PARTS);
    let wires = &mut description.device.get_mut("I2C2").unwrap().wires;
    wires.extend([("SCL", "PB6"), ("SDA", "PB7")].map(|(port, net)| (port.into(), net.into())));
    let mut bench = Bench::on_board(&description);
    bench.set(
        GPIOA + 0x400,
        &[(4, 0xC0), (0x20, 0x4400_0000), (0, 0xA000)],
    );
    bench
        .set(I2C1, &[(CCR, 10), (CR1, PE)])
        .set(I2C2, &[(CCR, 10), (CR1, PE)]);
    bench
}

/// Has I2C1 send a Start condition and an address byte.
fn start(bench: &mut Bench, byte: u32) {
    bench
        .set(I2C1, &[(CR1, PE | ACK | START)])
        .wait_for_bits(I2C1 + SR1, SB);
    bench.set(I2C1, &[(DR, byte)]);
}

/// Clears ADDR, and gives SR2.
fn take_address(bench: &mut Bench, i2c: u32) -> u32 {
    bench.wait_for_bits(i2c + SR1, ADDR);
    bench.read(i2c + SR2)
}

fn status(bench: &mut Bench, i2c: u32) -> [u32; 2] {
    [SR1, SR2].map(|register| bench.peek(i2c + register))
}

#[test]
fn an_address_that_nothing_has_is_not_acknowledged() {
    for mut bench in [bus(), Bench::new()] {
        bench.set(I2C1, &[(CCR, 10), (CR2, 0x100)]);
        start(&mut bench, 0x30);
        let sent = bench.machine.now();
        assert_eq!(bench.wait_for_bits(I2C1 + SR1, AF), sent + 9 * 20);
        assert_eq!(
            (status(&mut bench, I2C1), bench.is_pending(32)),
            ([AF, MSL | BUSY], true)
        );
        bench.set(I2C1, &[(SR1, !AF), (CR1, PE | STOP)]).pass(20);
        assert_eq!(
            (status(&mut bench, I2C1), bench.read(I2C1 + CR1)),
            ([0, 0], PE)
        );
    }
}

#[test]
fn ccr_gives_the_high_and_low_times() {
    for (ccr, high, low) in [(10, 10, 10), (0x8005, 5, 10), (0xC002, 18, 32)] {
        let mut bench = bus();
        start(bench.set(I2C1, &[(CCR, ccr)]), 0x30);
        let now = bench.machine.now();
        let expected = format!("{now}:a0 {}:az {}:a0 ", now + low, now + low + high);
        let edges = bench.watch("PB6").pass(200).edges();
        assert!(edges.starts_with(&expected), "{edges}");
    }
}

#[test]
fn sb_and_addr_hold_the_clock_until_their_sequences_are_whole() {
    let mut bench = bus();
    bench
        .set(I2C1, &[(CR1, PE | START)])
        .pass(50)
        .set(I2C1, &[(DR, 0xA0)])
        .pass(400);
    assert_eq!(bench.read(I2C1 + SR1), SB);
    bench.set(I2C1, &[(DR, 0xA0)]).pass(400).read(I2C1 + SR2);
    assert_eq!(status(&mut bench, I2C1), [ADDR | TXE, MSL | BUSY | TRA]);
    take_address(&mut bench, I2C1);
    assert_eq!(bench.set(I2C1, &[(DR, 1)]).read(I2C1 + SR1), TXE);
    assert_eq!(bench.set(I2C1, &[(DR, 2)]).read(I2C1 + SR1), 0);
    assert_eq!(
        [180, 179, 1].map(|it| bench.pass(it).read(I2C1 + SR1)),
        [TXE, TXE, TXE | BTF]
    );
}

#[test]
fn pos_moves_the_missing_acknowledge_to_the_second_byte() {
    for (pos, second) in [(POS, 0x22), (0, 0xFF)] {
        let mut bench = bus();
        start(&mut bench, 0xA1);
        bench.wait_for_bits(I2C1 + SR1, ADDR);
        take_address(bench.set(I2C1, &[(CR1, PE | pos)]), I2C1);
        bench.wait_for_bits(I2C1 + SR1, BTF);
        bench.set(I2C1, &[(CR1, PE | STOP)]).pass(50);
        assert_eq!(
            [DR, SR1, DR, SR1, SR2].map(|it| bench.read(I2C1 + it)),
            [0x11, RXNE, second, 0, 0]
        );
    }
}

#[test]
fn dma_with_last_ends_a_reception_without_an_acknowledge() {
    let mut bench = bus();
    let stream = [(4, 3), (8, I2C1 + DR), (12, SRAM), (0, 1 << 25 | 0x401)];
    start(
        bench.set(0x4002_6010, &stream).set(I2C1, &[(CR2, 0x1800)]),
        0xA1,
    );
    take_address(&mut bench, I2C1);
    // The fourth byte begins with a zero, so a part that went on would block the Stop condition.
    bench.pass(1000).set(I2C1, &[(CR1, PE | STOP)]).pass(50);
    assert_eq!(
        (bench.peek(SRAM), status(&mut bench, I2C1)),
        (0x33_2211, [0, 0])
    );
}

#[test]
fn a_slave_receives_and_stretches_the_clock_while_it_is_full() {
    let mut bench = bus();
    start(bench.set(I2C2, &[(OAR1, 0x4084), (CR1, PE | ACK)]), 0x84);
    take_address(&mut bench, I2C1);
    bench.set(I2C1, &[(DR, 0x81), (DR, 0x42)]).pass(1000);
    assert_eq!(
        (bench.peek(I2C1 + SR1), take_address(&mut bench, I2C2)),
        (0, BUSY)
    );
    bench.wait_for_bits(I2C1 + SR1, BTF);
    bench.set(I2C1, &[(CR1, PE | STOP)]).pass(1000);
    assert_eq!(
        (bench.read(I2C2 + SR1), bench.read(I2C1 + SR2) & MSL),
        (RXNE | BTF, MSL)
    );
    assert_eq!([DR, DR].map(|it| bench.read(I2C2 + it)), [0x81, 0x42]);
    assert_eq!(
        bench.pass(50).set(I2C2, &[(CR1, PE)]).read(I2C2 + SR1),
        STOPF
    );
    assert_eq!(status(bench.set(I2C2, &[(CR1, PE)]), I2C2), [0, 0]);
}

#[test]
fn a_slave_that_may_not_stretch_overruns() {
    let mut bench = bus();
    start(
        bench.set(I2C2, &[(OAR1, 0x84), (CR1, PE | ACK | NOSTRETCH)]),
        0x84,
    );
    take_address(&mut bench, I2C1);
    bench
        .set(I2C1, &[(DR, 0x81), (DR, 0x42)])
        .wait_for_bits(I2C1 + SR1, BTF);
    assert_eq!(
        [SR1, DR].map(|it| bench.read(I2C2 + it)),
        [ADDR | RXNE | OVR, 0x81]
    );
}

#[test]
fn a_slave_tells_its_addresses_apart() {
    for (byte, sr2) in [
        (0x84, BUSY),
        (0x66, BUSY | 0x80),
        (0, BUSY | 0x10),
        (0x85, BUSY | TRA),
    ] {
        let mut bench = bus();
        start(
            bench.set(I2C2, &[(OAR1, 0x84), (OAR2, 0x67), (CR1, PE | ACK | ENGC)]),
            byte,
        );
        assert_eq!(take_address(&mut bench, I2C2), sr2);
    }
}

#[test]
fn a_ten_bit_address_reads_from_a_part_and_from_a_slave() {
    for (low, byte) in [(0xB4, 0x5A), (0x17, 0xC3)] {
        let mut bench = bus();
        start(bench.set(I2C2, &[(OAR1, 0x8217), (CR1, PE | ACK)]), 0xF4);
        bench.wait_for_bits(I2C1 + SR1, ADD10);
        assert_eq!(
            take_address(bench.set(I2C1, &[(DR, low)]), I2C1),
            MSL | BUSY | TRA
        );
        let is_slave = low == 0x17;
        if is_slave {
            assert_eq!(take_address(&mut bench, I2C2), BUSY);
        }
        start(&mut bench, 0xF5);
        bench.wait_for_bits(I2C1 + SR1, ADDR);
        assert_eq!(
            take_address(bench.set(I2C1, &[(CR1, PE | STOP)]), I2C1),
            MSL | BUSY
        );
        if is_slave {
            assert_eq!(take_address(&mut bench, I2C2), BUSY | TRA);
            bench.pass(500).set(I2C2, &[(DR, byte)]);
        }
        assert_eq!(bench.pass(300).read(I2C1 + DR), byte);
        assert_eq!(status(&mut bench, I2C2), [if is_slave { AF } else { 0 }, 0]);
    }
}

#[test]
fn of_two_masters_the_one_that_first_sends_a_one_loses() {
    let mut bench = bus();
    bench.at(100).set(I2C2, &[(CCR, 17), (CR1, PE | START)]);
    start(&mut bench, 0xB0);
    bench.wait_for_bits(I2C2 + SR1, SB);
    assert_eq!(
        take_address(bench.set(I2C2, &[(DR, 0xA0)]), I2C2),
        MSL | BUSY | TRA
    );
    assert_eq!(status(&mut bench, I2C1), [ARLO, BUSY]);
}

#[test]
fn a_start_inside_a_byte_is_a_bus_error_and_a_software_reset_frees_the_bus() {
    let mut bench = bus();
    start(&mut bench, 0xFE);
    bench.pass(55).drive("PB7", false);
    assert_eq!([I2C1, I2C2].map(|it| bench.read(it + SR1)), [BERR; 2]);
    bench
        .set(I2C1, &[(CR1, 0x8000)])
        .drive("PB6", false)
        .drive("PB7", true)
        .drive("PB6", true);
    bench.set(I2C1, &[(CR1, 0)]);
    assert_eq!(
        [I2C1 + SR2, I2C1 + CCR, I2C2 + SR2].map(|it| bench.read(it)),
        [0, 0, BUSY]
    );
}
