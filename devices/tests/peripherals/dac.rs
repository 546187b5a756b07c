//! The DAC.

use crate::bench::*;

const DAC: u32 = 0x4000_7400;
const CR: u32 = 0x00;
const SWTRIGR: u32 = 0x04;
const DHR12R1: u32 = 0x08;
const DOR1: u32 = 0x2C;
const DOR2: u32 = 0x30;
const SR: u32 = 0x34;

const TIM6: u32 = 0x4000_1000;
/// An update, and so a trigger, every 100 cycles.
const TRIGGERS: &[(u32, u32)] = &[(tim::ARR, 99), (tim::CR2, 0x20), (tim::CR1, 1)];

impl Bench {
    fn dac_output(&mut self, cycle: u64) -> u32 {
        self.at(cycle).read(DAC + DOR1)
    }
}

#[test]
fn each_holding_register_has_its_alignment() {
    let mut bench = Bench::new();
    for (cycle, (offset, outputs)) in (1..).zip([
        (0x08, [0x678, 0]),
        (0x0C, [0x567, 0]),
        (0x10, [0x780, 0]),
        (0x14, [0x780, 0x678]),
        (0x18, [0x780, 0x567]),
        (0x1C, [0x780, 0x780]),
        (0x20, [0x678, 0x234]),
        (0x24, [0x567, 0x123]),
        (0x28, [0x780, 0x560]),
    ]) {
        bench.set(DAC, &[(offset, 0x1234_5678)]).at(cycle);
        assert_eq!([DOR1, DOR2].map(|it| bench.read(DAC + it)), outputs);
    }
}

#[test]
fn the_pin_gets_its_share_of_the_reference_as_far_as_the_buffer_reaches() {
    let mut bench = Bench::new();
    for (cycle, (control, code, volts)) in (1..).zip([
        (0, 9, None),
        (1, 2048, Some(1.65)),
        (1, 0, Some(0.2)),
        (3, 0, Some(0.0)),
    ]) {
        bench.set(DAC, &[(CR, control), (DHR12R1, code)]).at(cycle);
        assert_eq!(bench.machine.net_value(bench.net("PA4")).volts(), volts);
    }
}

#[test]
fn waves_are_as_in_the_manuals_figures() {
    for (control, base, wave) in [
        (0xB7D, 0, &[0xAAA, 0xD55][..]),
        (0x1BD, 10, &[10, 11, 12, 13, 12, 11, 10, 11]),
        (0x1BD, 0xFFE, &[0xFFE, 0xFFF, 0xFFF]),
    ] {
        let mut bench = Bench::new();
        bench.set(DAC, &[(CR, control), (DHR12R1, base)]);
        for (cycle, &value) in (1..).zip(wave) {
            assert_eq!(bench.set(DAC, &[(SWTRIGR, 1)]).dac_output(cycle), value);
        }
    }
}

#[test]
fn a_trigger_takes_three_cycles_and_dma_brings_the_next_value_until_it_underruns() {
    let mut bench = Bench::new();
    bench.machine.load(SRAM, &[11, 0, 22, 0]).unwrap();
    // DMA1's stream 5 takes two half-words to channel 7.
    bench.set(
        0x4002_6088,
        &[(4, 2), (8, DAC + DHR12R1), (12, SRAM), (0, 0x0E00_2C41)],
    );
    bench
        .set(DAC, &[(CR, 0x3005), (DHR12R1, 5)])
        .set(TIM6, TRIGGERS);
    assert_eq!(
        [102, 103, 203, 303].map(|it| bench.dac_output(it)),
        [0, 5, 11, 22]
    );
    assert_eq!(
        (bench.at(399).read(DAC + SR), bench.is_pending(54)),
        (0, false)
    );
    assert_eq!(
        (bench.at(400).read(DAC + SR), bench.is_pending(54)),
        (1 << 13, true)
    );
}

#[test]
fn a_pin_triggers_by_its_edge_and_not_by_its_first_level() {
    let mut bench = Bench::new();
    bench
        .set(DAC, &[(CR, 0x04), (DHR12R1, 5)])
        .drive("PA9", true)
        .set(DAC, &[(CR, 0x35)]);
    assert_eq!(bench.dac_output(10), 0);
    assert_eq!(
        bench.drive("PA9", false).drive("PA9", true).dac_output(13),
        5
    );
}
