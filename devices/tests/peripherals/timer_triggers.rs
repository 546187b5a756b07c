//! ETR, the option registers, and what a trigger does to outputs and other timers.

use vpil_platform::{Rate, Value};

use crate::bench::tim::*;
use crate::bench::*;

const TIM5: u32 = 0x4000_0C00;
const TIM11: u32 = 0x4001_4800;
const ECE: u32 = 1 << 14;
const ETP: u32 = 1 << 15;
const ON_ETRF: u32 = 0x70;
const PWM_1: u32 = 0x60;
const PWM_2: u32 = 0x70;

/// Pulses of `width` on a net, one every 20 cycles from cycle 10.
fn pulse(bench: &mut Bench, net: &str, count: u64, width: u64) {
    for start in (10..).step_by(20).take(count as usize) {
        bench.at(start).drive(net, true);
        bench.at(start + width).drive(net, false);
    }
    bench.at(20 * count + 10);
}

#[test]
fn etr_clocks_the_counter_through_its_prescaler_and_filter() {
    for (smcr, width, count) in [
        (ECE, 5, 8),
        (ECE | ETP, 5, 8),
        (ON_ETRF | 7, 5, 8),
        (ECE | ON_ETRF | 7, 5, 8),
        (ECE | 1 << 12, 5, 4),
        (ECE | 3 << 12, 5, 1),
        (ECE | 3 << 8, 7, 0),
        (ECE | 3 << 8, 9, 8),
    ] {
        let mut bench = Bench::new();
        bench.set(TIM3, &[(SMCR, smcr), (CR1, 1)]);
        pulse(&mut bench, "TIM3_ETR", 8, width);
        assert_eq!(bench.read(TIM3 + CNT), count, "{smcr:#x}");
    }
}

#[test]
fn etr_resets_gates_or_starts_the_counter() {
    // The pulses are from 10 to 15 and from 30 to 35, and the counter is read at 50.
    for (smcr, cr1, count) in [(4, 1, 20), (ETP | 4, 1, 15), (5, 1, 10), (6, 0, 40)] {
        let mut bench = Bench::new();
        bench.set(TIM3, &[(SMCR, ON_ETRF | smcr), (CR1, cr1)]);
        pulse(&mut bench, "TIM3_ETR", 2, 5);
        assert_eq!(bench.read(TIM3 + CNT), count, "{smcr:#x}");
    }
}

#[test]
fn etr_clears_an_output_until_an_update_finds_it_low() {
    for (ccmr, edges) in [
        (PWM_1, "0:a1 60:a0 100:a1 160:a0 200:a1"),
        (PWM_1 | 0x80, "0:a1 20:a0 200:a1"),
        (0x50 | 0x80, "0:a1"),
    ] {
        let mut bench = Bench::new();
        bench.set(
            TIM3,
            &[(ARR, 99), (CCR1, 60), (CCMR1, ccmr), (CCER, 1), (CR1, 1)],
        );
        bench.watch("TIM3_CH1").at(20).drive("TIM3_ETR", true);
        bench.at(110).drive("TIM3_ETR", false).at(210);
        assert_eq!(bench.edges(), edges);
    }
}

#[test]
fn fast_enable_starts_a_pulse_at_the_trigger() {
    for (ocfe, edges) in [(0, "0:a0 40:a1 60:a0"), (4, "0:a0 10:a1 60:a0")] {
        let mut bench = Bench::new();
        bench.set(
            TIM3,
            &[
                (ARR, 49),
                (CCR1, 30),
                (CCMR1, 0x100 | PWM_2 | ocfe),
                (CCER, 1),
            ],
        );
        bench.set(TIM3, &[(SMCR, 0x66), (CR1, 8)]).watch("TIM3_CH1");
        bench.at(10).drive("TIM3_CH2", true).at(200);
        assert_eq!(bench.edges(), edges);
    }
}

#[test]
fn with_msm_a_master_and_its_slave_start_together() {
    let mut bench = Bench::new();
    bench
        .set(TIM2, &[(SMCR, 6)])
        .set(TIM1, &[(CR2, 0x10), (SMCR, 0x80 | ON_ETRF | 6)]);
    bench.at(10).drive("TIM1_ETR", true).at(50);
    assert_eq!([TIM1, TIM2].map(|it| bench.read(it + CNT)), [40, 40]);
}

#[test]
fn pwm_acts_at_once_only_after_the_frozen_mode() {
    for (before, edges) in [
        (0, "0:a0 10:a1 60:a0 100:a1"),
        (0x40, "0:a0 100:a1"),
        (PWM_2, "0:a0 100:a1"),
    ] {
        let mut bench = Bench::new();
        bench.set(
            TIM3,
            &[(ARR, 99), (CCR1, 60), (CCMR1, before), (CCER, 1), (CR1, 1)],
        );
        bench
            .watch("TIM3_CH1")
            .at(10)
            .set(TIM3, &[(CCMR1, PWM_1)])
            .at(110);
        assert_eq!(bench.edges(), edges);
    }
}

#[test]
fn tim5_measures_a_slow_clock_on_its_fourth_channel() {
    // Rising edges, every eighth of them, and both edges of 32 kHz, at 16 MHz.
    for (ccmr, ccer, distance) in [(1, 1, 500), (0xD, 1, 4000), (1, 0xB, 250)] {
        let mut bench = Bench::new();
        let lse = bench.net("LSE");
        bench
            .machine
            .drive(&[(lse, Value::Clock(Rate::Hertz(32_000)))], false);
        bench.set(
            TIM5,
            &[
                (OR, 2 << 6),
                (CCMR2, ccmr << 8),
                (CCER, ccer << 12),
                (CR1, 1),
            ],
        );
        let [first, second] = [4010, 4010 + distance].map(|at| bench.at(at).read(TIM5 + CCR4));
        assert_eq!([first, second], [4000, 4000 + distance as u32]);
    }
}

#[test]
fn or_takes_tim8_off_tim2_and_refuses_only_a_source_that_is_used() {
    for (or, started) in [(0, 1), (2 << 10, 0)] {
        let mut bench = Bench::new();
        bench
            .set(TIM2, &[(OR, or), (SMCR, 0x16)])
            .set(TIM8, &[(EGR, 1)]);
        assert_eq!([CR1, OR].map(|it| bench.read(TIM2 + it)), [started, or]);
    }
    (Bench::new().set(TIM11, &[(OR, 2)])).refuses(TIM11 + CCMR1, 1, "Unmodelled");
}

#[test]
fn an_output_comes_back_a_clock_later_and_can_interrupt() {
    let mut bench = Bench::new();
    // Channel 2 captures the fall of channel 1's pin.
    bench.set(
        TIM3,
        &[(ARR, 99), (CCR1, 60), (CCMR1, 0x200 | PWM_1), (CCER, 0x31)],
    );
    bench.set(TIM3, &[(DIER, 4), (CR1, 1)]);
    assert!(!bench.at(60).is_pending(29));
    assert!(bench.at(62).is_pending(29));
    assert_eq!(bench.read(TIM3 + CCR2), 61);
}

#[test]
fn a_channel_that_becomes_an_input_has_the_level_of_its_pin() {
    let mut bench = Bench::new();
    bench.set(GPIOA, &[(0x0C, 1 << 12), (0x20, 2 << 24), (0, 2 << 12)]);
    bench.set(TIM3, &[(CCMR1, 0x40), (CCER, 1), (CR1, 1)]);
    bench.set(TIM3, &[(CCER, 0), (CCMR1, 1), (CCER, 0xB), (SMCR, 0x55)]);
    assert_eq!(
        bench.at(10).read(TIM3 + SR) & 2,
        0,
        "there has been no edge"
    );
    bench.drive("PA6", false).at(30);
    assert_eq!([CCR1, CNT].map(|it| bench.read(TIM3 + it)), [10, 10]);
}

#[test]
fn an_interrupt_at_the_end_of_a_chain_comes_in_its_own_cycle() {
    let mut bench = Bench::new();
    // TIM1's update clocks TIM2, and TIM2's clocks TIM3.
    bench.set(TIM3, &[(ARR, 1), (SMCR, 0x17), (DIER, 1), (CR1, 1)]);
    bench.set(TIM2, &[(ARR, 2), (SMCR, 7), (CR2, 0x20), (CR1, 1)]);
    bench.set(TIM1, &[(ARR, 9), (CR2, 0x20), (CR1, 1)]);
    assert!(!bench.at(59).is_pending(29));
    assert!(bench.at(61).is_pending(29));
}

#[test]
fn an_output_that_an_update_enables_triggers_in_time() {
    let mut bench = Bench::new();
    // With AOE, channel 4 goes from released to high at 100, and the injected group then takes 36 cycles.
    bench.set(ADC1, &[(4, 0x80), (8, 1 << 20 | 1)]);
    bench.set(
        TIM1,
        &[
            (ARR, 99),
            (CCMR2, 0x5000),
            (CCER, 1 << 12),
            (BDTR, 1 << 14),
            (CR1, 1),
        ],
    );
    assert!(!bench.at(135).is_pending(18));
    assert!(bench.at(137).is_pending(18));
}

#[test]
fn an_encoder_on_one_input_turns_at_the_edges_of_both() {
    let mut bench = Bench::new();
    bench.set(TIM3, &[(CCMR1, 0x101), (SMCR, 1), (CR1, 1)]);
    bench
        .drive("TIM3_CH1", true)
        .drive("TIM3_CH2", true)
        .drive("TIM3_CH2", false);
    assert_eq!([CNT, CR1].map(|it| bench.read(TIM3 + it)), [1, 0x11]);
}

#[test]
fn a_running_counter_may_not_become_centre_aligned() {
    Bench::new().set(TIM1, &[(CR1, 0x21)]).assert_misuse(None);
    (Bench::new().set(TIM1, &[(CR1, 1), (CR1, 0x21)])).assert_misuse(Some("centre-aligned"));
}
