//! The converters. ADCCLK is half of the clock unless a test says otherwise.

use crate::bench::*;

pub const SR: u32 = 0;
pub const CR1: u32 = 4;
pub const CR2: u32 = 8;
pub const SMPR2: u32 = 0x10;
pub const SQR1: u32 = 0x2C;
pub const SQR3: u32 = 0x34;
pub const JSQR: u32 = 0x38;
pub const JDR1: u32 = 0x3C;
pub const DR: u32 = 0x4C;
pub const CCR: u32 = 0x304;

const EOC: u32 = 2;
const JEOC: u32 = 4;
pub const SCAN: u32 = 1 << 8;
pub const SWSTART: u32 = 1 << 30 | 1;
pub const JSWSTART: u32 = 1 << 22 | 1;

/// 1000 steps on PA0, 2000 on PA1, and so on.
fn thousands(pin: &str, _: u64) -> f64 {
    let number: f64 = pin[2..].parse().unwrap();
    (number + 1.0) * 1000.0 * 3.3 / 4096.0
}

pub fn converting(writes: &[(u32, u32)]) -> Bench {
    let mut bench = Bench::new();
    bench.wire_analog(&["PA0", "ADC1_IN1", "ADC3_IN2", "PA4"], thousands);
    bench.set(ADC1, &[(CR2, 1)]).set(ADC1, writes);
    bench
}

fn pins(bench: &Bench) -> Vec<&str> {
    bench.samples.iter().map(|sample| &*sample.1).collect()
}

#[test]
fn a_conversion_takes_latency_sampling_time_and_a_clock_for_each_bit() {
    for (adcpre, smp, res, sampling, bits) in
        [(0, 0, 0, 3, 12), (1, 1, 0, 15, 12), (3, 7, 2, 480, 8)]
    {
        let period = 2 * u64::from(adcpre) + 2;
        let mut bench = converting(&[
            (CCR, adcpre << 16),
            (SMPR2, smp),
            (CR1, res << 24),
            (CR2, SWSTART),
        ]);
        let end = (2 + sampling + bits) * period;
        assert_eq!(bench.at(end - 1).read(ADC1 + SR), 0x10);
        assert_eq!(bench.at(end).read(ADC1 + SR), 0x10 | EOC);
        assert_eq!(bench.samples, [((2 + sampling) * period, "PA0".into())]);
    }
}

#[test]
fn results_are_rounded_limited_and_aligned() {
    for (channel, res, align, result) in [
        (0, 0, 0, 1000),
        (4, 0, 0, 4095),
        (1, 0, 1, 32000),
        (1, 1, 0, 500),
        (0, 3, 1, 16 << 2),
    ] {
        let mut bench = converting(&[
            (SQR3, channel),
            (CR1, res << 24),
            (CR2, SWSTART | align << 11),
        ]);
        assert_eq!(bench.at(50).read(ADC1 + DR), result);
        assert_eq!(bench.read(ADC1 + SR) & EOC, 0);
    }
}

#[test]
fn a_short_injected_sequence_ends_at_jsq4_and_subtracts_offsets() {
    let jsqr = 1 << 20 | 2 << 10 | 1 << 15;
    let mut bench = converting(&[
        (CR1, SCAN | 0x80),
        (JSQR, jsqr),
        (0x18, 2100),
        (CR2, JSWSTART),
    ]);
    assert!(!bench.at(65).is_pending(18));
    assert!(bench.at(67).is_pending(18));
    assert_eq!(
        [JDR1, JDR1 + 4].map(|it| bench.read(ADC1 + it)),
        [3000, 0x1_0000 - 100]
    );
}

#[test]
fn an_injected_trigger_cuts_in_and_the_regular_conversion_is_repeated() {
    let mut bench = converting(&[(JSQR, 1 << 15), (CR2, SWSTART)]);
    bench.at(20).set(ADC1, &[(CR2, JSWSTART)]);
    assert_eq!(bench.at(60).read(ADC1 + SR) & 6, JEOC);
    assert_eq!(bench.at(90).read(ADC1 + DR), 1000);
    assert_eq!(pins(&bench), ["PA0", "PA1", "PA0"]);
}

#[test]
fn scan_discontinuous_continuous_and_automatic_modes() {
    for (cr1, cr2, order) in [
        (0, 0, &["PA2"][..]),
        (SCAN, 0, &["PA2", "PA0", "PA1"]),
        (SCAN | 1 << 11 | 1 << 13, 0, &["PA2", "PA0"]),
        (SCAN, 2, &["PA2", "PA0", "PA1", "PA2"]),
        (SCAN | 1 << 10, 0, &["PA2", "PA0", "PA1", "PA4"]),
    ] {
        let sequence = [
            (SQR1, 2 << 20),
            (SQR3, 2 | 1 << 10),
            (JSQR, 4 << 15),
            (CR1, cr1),
        ];
        let mut bench = converting(&sequence);
        assert_eq!(
            pins(bench.set(ADC1, &[(CR2, SWSTART | cr2)]).at(120)),
            order
        );
    }
}

#[test]
fn an_unread_result_overruns_only_with_eocs() {
    for (eocs, overrun) in [(0, 0), (1 << 10, 0x20)] {
        let status = converting(&[(CR2, SWSTART | 2 | eocs)])
            .at(200)
            .read(ADC1 + SR);
        assert_eq!(status & 0x20, overrun);
    }
}

#[test]
fn the_watchdog_guards_one_channel_or_all() {
    for (cr1, high, flag) in [(0, 1000, 0), (0, 999, 1), (0x201, 999, 0)] {
        let mut bench = converting(&[(0x24, high), (CR1, 1 << 23 | cr1), (CR2, SWSTART)]);
        assert_eq!(bench.at(50).read(ADC1 + SR) & 1, flag);
    }
}

#[test]
fn timers_trigger_by_trgo_or_by_an_edge_of_a_channel() {
    for (jextsel, jexten, at) in [(1, 1, 200), (0, 2, 60), (0, 1, 200)] {
        let mut bench = converting(&[]);
        let channel_4 = [
            (tim::CCR4, 60),
            (tim::CCMR2, 0x6000),
            (tim::CCER, 1 << 12),
            (tim::BDTR, 1 << 15),
        ];
        bench
            .set(TIM1, &channel_4)
            .set(TIM1, &[(tim::ARR, 199), (tim::CR2, 0x20), (tim::CR1, 1)]);
        bench
            .set(ADC1, &[(CR2, 1 | jextsel << 16 | jexten << 20)])
            .at(250);
        assert_eq!(bench.samples, [(at + 12, "PA0".into())]);
    }
}

#[test]
fn simultaneous_converters_sample_together() {
    let mut bench = converting(&[
        (CCR, 0x15),
        (0x100 + JSQR, 1 << 15),
        (0x200 + JSQR, 2 << 15),
    ]);
    bench
        .set(ADC1, &[(0x100 + CR2, 1), (0x200 + CR2, 1), (CR2, JSWSTART)])
        .at(50);
    assert_eq!(
        [0, 0x100, 0x200].map(|it| bench.read(ADC1 + it + JDR1)),
        [1000, 2000, 3000]
    );
    assert!(bench.samples.iter().all(|sample| sample.0 == 12));
    assert_eq!(bench.read(ADC1 + 0x300), 0x0C_0C_0C);
}

#[test]
fn vrefint_is_known_and_an_unwired_channel_is_named() {
    let mut bench = converting(&[(CCR, 1 << 23), (SQR3, 17), (CR2, SWSTART)]);
    assert_eq!(bench.at(50).read(ADC1 + DR), 1502);
    assert_eq!(
        bench
            .set(ADC1, &[(SQR3, 9), (CR2, SWSTART)])
            .at(100)
            .read(ADC1 + DR),
        0
    );
    assert_eq!(
        bench.machine.device_notes().collect::<Vec<_>>(),
        ["ADC1_IN9 was converted with nothing wired to it, as 0 V"]
    );
}
