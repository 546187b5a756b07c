//! Capture, encoders, Hall sensors and timers that trigger each other.

use crate::bench::tim::*;
use crate::bench::*;

#[test]
fn pwm_input_measures_period_and_width() {
    let mut bench = Bench::new();
    bench.set(
        TIM3,
        &[(CCMR1, 0x201), (CCER, 0x31), (SMCR, 0x54), (CR1, 1)],
    );
    for (cycle, level) in [(10, true), (40, false), (110, true)] {
        bench.at(cycle).drive("TIM3_CH1", level);
    }
    assert_eq!(
        bench.read(TIM3 + SR) & 0x606,
        0x206,
        "channel 1 has overcaptured"
    );
    assert_eq!(
        (bench.read(TIM3 + CCR1), bench.read(TIM3 + CCR2)),
        (100, 30)
    );
    assert_eq!(bench.read(TIM3 + SR) & 6, 0);
}

#[test]
fn a_filter_delays_an_edge_and_drops_a_glitch() {
    let mut bench = Bench::new();
    bench.set(TIM3, &[(CCMR1, 0x31), (CCER, 1), (CR1, 1)]);
    bench
        .at(10)
        .drive("TIM3_CH1", true)
        .at(17)
        .drive("TIM3_CH1", false);
    assert_eq!(bench.at(50).read(TIM3 + SR), 0);
    assert_eq!(bench.drive("TIM3_CH1", true).at(90).read(TIM3 + CCR1), 58);
}

#[test]
fn the_capture_prescaler_takes_every_fourth_edge() {
    let mut bench = Bench::new();
    bench.set(TIM3, &[(CCMR1, 0x09), (CCER, 0xB), (CR1, 1)]);
    for edge in 1..=7 {
        bench.at(10 * edge).drive("TIM3_CH1", edge % 2 == 1);
    }
    assert_eq!(bench.read(TIM3 + CCR1), 40);
}

#[test]
fn an_encoder_counts_both_ways_through_its_pins() {
    let forward = [("PA6", true), ("PA7", true), ("PA6", false), ("PA7", false)];
    for (sms, ccer, counts) in [(3, 0, 4), (1, 0, 2), (2, 0, 2), (3, 2, 96)] {
        let mut bench = Bench::new();
        bench.set(GPIOA, &[(0, 0xA000), (0x20, 0x2200_0000)]);
        bench.set(
            TIM3,
            &[
                (ARR, 99),
                (CCMR1, 0x101),
                (CCER, ccer),
                (SMCR, sms),
                (CR1, 1),
            ],
        );
        for (pin, level) in forward {
            bench.drive(pin, level);
        }
        assert_eq!(bench.at(500).read(TIM3 + CNT), counts);
        for (pin, level) in forward.into_iter().rev() {
            bench.drive(pin, !level);
        }
        assert_eq!(bench.read(TIM3 + CNT), 0);
        assert_eq!(bench.read(TIM3 + CR1), if ccer == 0 { 0x11 } else { 1 });
    }
}

#[test]
fn a_hall_edge_is_timed_and_commutates_tim1_after_a_delay() {
    let mut bench = Bench::new();
    // The XOR of the inputs resets TIM3 and is captured; OC2REF in PWM mode 2 is its TRGO.
    bench.set(
        TIM3,
        &[
            (CR2, 0xD0),
            (CCR2, 20),
            (CCMR1, 0x7003),
            (CCER, 1),
            (SMCR, 0x44),
            (CR1, 1),
        ],
    );
    bench
        .at(100)
        .drive("TIM3_CH1", true)
        .at(350)
        .drive("TIM3_CH3", true);
    assert_eq!(bench.read(TIM3 + CCR1), 250);
    bench.set(
        TIM1,
        &[
            (SMCR, 0x20),
            (BDTR, 1 << 15),
            (CR2, 5),
            (CCMR1, 0x50),
            (CCER, 1),
        ],
    );
    assert_eq!(bench.watch("TIM1_CH1").at(400).edges(), "370:a1");
}

#[test]
fn a_master_resets_gates_starts_or_clocks_its_slave() {
    // TIM1 updates every 10 cycles, and its OC1REF is high for the first 3 of them.
    for (mms, sms, cr1, count) in [(2, 4, 1, 5), (4, 5, 1, 12), (2, 6, 0, 25), (2, 7, 1, 3)] {
        let mut bench = Bench::new();
        bench.set(TIM8, &[(SMCR, sms), (CR1, cr1)]);
        bench.set(
            TIM1,
            &[
                (ARR, 9),
                (CCR1, 3),
                (CCMR1, 0x60),
                (CR2, mms << 4),
                (CR1, 1),
            ],
        );
        assert_eq!(bench.at(35).read(TIM8 + CNT), count, "{sms}");
        assert_eq!(bench.read(TIM8 + SR) & 0x40, 0x40);
    }
}

#[test]
fn timers_that_reset_each_other_come_to_rest() {
    let mut bench = Bench::new();
    bench
        .set(TIM2, &[(SMCR, 4), (CR1, 1)])
        .set(TIM1, &[(SMCR, 0x14), (CR1, 1)]);
    assert_eq!(
        bench.at(50).set(TIM1, &[(EGR, 1)]).at(57).read(TIM2 + CNT),
        7
    );
}
