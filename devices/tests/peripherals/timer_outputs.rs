//! Counting, update events and the output stage.

use crate::bench::tim::*;
use crate::bench::*;

const MOE: u32 = 1 << 15;
const PWM_1: u32 = 0x60;
const PRELOAD: u32 = 8;
const CENTRED: u32 = 0x20;

/// TIM1 with ARR = 8 and CCR1 = 4, as in the manual's figures, then `writes`, and started.
fn pwm(cr1: u32, writes: &[(u32, u32)]) -> Bench {
    let mut bench = Bench::new();
    bench.set(
        TIM1,
        &[
            (ARR, 8),
            (CCR1, 4),
            (CCMR1, PWM_1 | PRELOAD),
            (CCER, 1),
            (BDTR, MOE),
        ],
    );
    bench
        .set(TIM1, writes)
        .set(TIM1, &[(CR1, cr1), (EGR, 1), (SR, 0), (CR1, cr1 | 1)]);
    bench.watch("TIM1_CH1").watch("TIM1_CH1N");
    bench
}

/// The cycles up to `end` in which `flag` is set anew.
fn flagged(bench: &mut Bench, flag: u32, end: u64) -> Vec<u64> {
    let is_set = |&cycle: &u64| {
        let set = bench.at(cycle).read(TIM1 + SR) & flag != 0;
        bench.set(TIM1, &[(SR, 0)]);
        set
    };
    (1..=end).filter(is_set).collect()
}

#[test]
fn the_counter_goes_up_down_or_both_ways() {
    let counts = |cr1| {
        let mut bench = pwm(cr1, &[(ARR, 3)]);
        [0, 1, 2, 3, 4, 5, 6, 7].map(|cycle| bench.at(cycle).read(TIM1 + CNT))
    };
    assert_eq!(counts(0), [0, 1, 2, 3, 0, 1, 2, 3]);
    assert_eq!(counts(0x10), [3, 2, 1, 0, 3, 2, 1, 0]);
    assert_eq!(counts(CENTRED), [0, 1, 2, 3, 2, 1, 0, 1]);
}

#[test]
fn tim2_has_32_bits_and_tim3_has_16() {
    let mut bench = Bench::new();
    bench
        .set(TIM2, &[(CR1, 1)])
        .set(TIM3, &[(CR1, 1)])
        .at(0x3_0005);
    assert_eq!(
        (bench.read(TIM2 + CNT), bench.read(TIM3 + CNT)),
        (0x3_0005, 5)
    );
}

#[test]
fn the_prescaler_waits_for_an_update() {
    let mut bench = pwm(0, &[]);
    bench.at(2).set(TIM1, &[(PSC, 2)]);
    assert_eq!(flagged(&mut bench, 1, 40), [9, 36]);
}

#[test]
fn arr_is_preloaded_only_with_arpe() {
    for (cr1, updates) in [(0, vec![5, 10, 15]), (0x80, vec![9, 14])] {
        let mut bench = pwm(cr1, &[]);
        bench.at(2).set(TIM1, &[(ARR, 4)]);
        assert_eq!(flagged(&mut bench, 1, 15), updates);
    }
}

#[test]
fn the_repetition_counter_thins_out_updates() {
    assert_eq!(flagged(&mut pwm(0, &[(RCR, 2)]), 1, 60), [27, 54]);
    assert_eq!(flagged(&mut pwm(CENTRED, &[]), 1, 33), [8, 16, 24, 32]);
    assert_eq!(flagged(&mut pwm(CENTRED, &[(RCR, 1)]), 1, 33), [16, 32]);
}

#[test]
fn udis_stops_updates_and_urs_hides_those_by_software() {
    assert_eq!(flagged(&mut pwm(2, &[]), 1, 30), [0; 0]);
    assert_eq!(pwm(4, &[]).set(TIM1, &[(EGR, 1)]).read(TIM1 + SR), 0);
    assert_eq!(pwm(0, &[]).set(TIM1, &[(EGR, 1)]).read(TIM1 + SR), 1);
}

#[test]
fn one_pulse_mode_stops_at_the_update() {
    let mut bench = pwm(8, &[(CCMR1, 0), (CCMR1, 0x70)]);
    assert_eq!(bench.at(40).edges(), "0:a0 4:a1 9:a0");
    assert_eq!(bench.read(TIM1 + CR1), 8);
}

#[test]
fn edge_aligned_pwm_is_as_in_the_manual() {
    assert_eq!(pwm(0, &[]).at(18).edges(), "0:a1 4:a0 9:a1 13:a0 18:a1");
    assert_eq!(pwm(0, &[(CCR1, 8)]).at(10).edges(), "0:a1 8:a0 9:a1");
    assert_eq!(pwm(0, &[(CCR1, 9)]).at(40).edges(), "0:a1");
    assert_eq!(pwm(0, &[(CCR1, 0)]).at(40).edges(), "0:a0");
    assert_eq!(pwm(0, &[(CCER, 3)]).at(9).edges(), "0:a0 4:a1 9:a0");
}

#[test]
fn centre_aligned_pwm_is_as_in_the_manual() {
    assert_eq!(
        pwm(CENTRED, &[]).at(28).edges(),
        "0:a1 4:a0 12:a1 20:a0 28:a1"
    );
    assert_eq!(pwm(CENTRED, &[(CCR1, 7)]).at(16).edges(), "0:a1 7:a0 9:a1");
    assert_eq!(pwm(CENTRED, &[(CCR1, 8)]).at(40).edges(), "0:a1");
    assert_eq!(pwm(CENTRED, &[(CCR1, 0)]).at(40).edges(), "0:a0");
}

#[test]
fn cms_chooses_the_slope_on_which_a_channel_flags() {
    assert_eq!(flagged(&mut pwm(0x20, &[]), 2, 16), [12]);
    assert_eq!(flagged(&mut pwm(0x40, &[]), 2, 16), [4]);
    assert_eq!(flagged(&mut pwm(0x60, &[]), 2, 16), [4, 12]);
}

#[test]
fn a_compare_value_is_preloaded_only_with_ocpe() {
    for (mode, edges) in [
        (PRELOAD, "0:a1 4:a0 9:a1 15:a0"),
        (0, "0:a1 6:a0 9:a1 15:a0"),
    ] {
        let mut bench = pwm(0, &[(CCMR1, PWM_1 | mode)]);
        assert_eq!(bench.at(2).set(TIM1, &[(CCR1, 6)]).at(17).edges(), edges);
    }
}

#[test]
fn a_match_sets_clears_or_toggles() {
    assert_eq!(
        pwm(0, &[(CCMR1, 0x40), (CCMR1, 0x10)]).at(20).edges(),
        "0:a0 4:a1"
    );
    assert_eq!(
        pwm(0, &[(CCMR1, 0x50), (CCMR1, 0x20)]).at(20).edges(),
        "0:a1 4:a0"
    );
    assert_eq!(
        pwm(0, &[(CCMR1, 0x40), (CCMR1, 0x30)]).at(20).edges(),
        "0:a0 4:a1 13:a0"
    );
}

#[test]
fn dead_time_delays_each_rise_and_swallows_a_shorter_pulse() {
    let edges = |ccr| {
        let mut bench = pwm(CENTRED, &[(CCER, 5), (BDTR, MOE | 3), (CCR1, ccr)]);
        bench.at(16).edges();
        bench.at(32).edges()
    };
    assert_eq!(edges(4), "20:a0 23:b1 28:b0 31:a1");
    assert_eq!(edges(7), "23:a0 28:a1");
}

#[test]
fn dtg_has_four_ranges_in_periods_of_dts() {
    for (dtg, ckd, ticks) in [
        (127, 0, 127),
        (0x81, 0, 130),
        (0xC1, 0, 264),
        (0xFF, 0, 1008),
        (5, 2, 20),
    ] {
        let mut bench = pwm(ckd << 8, &[(CCMR1, 0x40), (CCER, 5), (BDTR, MOE | dtg)]);
        bench.at(2000).edges();
        let edges = bench.set(TIM1, &[(CCMR1, 0x50)]).at(4000).edges();
        assert_eq!(edges, format!("2000:b0 {}:a1", 2000 + ticks));
    }
}

#[test]
fn a_lone_complement_follows_the_reference_and_ossr_holds_the_other() {
    assert_eq!(pwm(0, &[(CCER, 4)]).at(4).edges(), "0:b1 4:b0");
    assert_eq!(
        pwm(0, &[(CCER, 6), (BDTR, MOE | 1 << 11)]).at(4).edges(),
        "0:a1 0:b1 4:b0"
    );
    assert_eq!(pwm(0, &[(BDTR, 0)]).at(20).edges(), "");
}

#[test]
fn a_break_goes_to_the_idle_levels_after_the_dead_time() {
    // BKE, active high, OSSI; the complement idles high.
    let bdtr = MOE | 0x3400 | 2;
    let mut bench = pwm(
        0,
        &[
            (CCMR1, 0x50),
            (CCER, 5),
            (CR2, 1 << 9),
            (DIER, 0x80),
            (BDTR, bdtr),
        ],
    );
    bench.at(10).edges();
    assert_eq!(bench.drive("TIM1_BKIN", true).at(20).edges(), "10:a0 12:b1");
    assert!(bench.is_pending(24));
    bench.set(TIM1, &[(SR, 0), (BDTR, bdtr)]);
    assert_eq!(
        (bench.read(TIM1 + SR), bench.read(TIM1 + BDTR)),
        (0x80, bdtr - MOE)
    );
    assert_eq!(bench.drive("TIM1_BKIN", false).at(40).edges(), "");
}

#[test]
fn aoe_brings_the_outputs_back_at_the_next_update() {
    let mut bench = pwm(0, &[(BDTR, MOE | 1 << 14)]);
    assert_eq!(
        bench.at(2).set(TIM1, &[(EGR, 0x80)]).at(10).edges(),
        "0:a1 2:az 9:a1"
    );
}

#[test]
fn with_ccpc_a_channel_changes_at_the_commutation() {
    let mut bench = pwm(0, &[(CCMR1, 0x50), (CR2, 1)]);
    bench
        .at(1)
        .set(TIM1, &[(CCER, 4)])
        .at(5)
        .set(TIM1, &[(DIER, 0x20), (EGR, 0x20)]);
    assert_eq!(bench.edges(), "0:a1 5:az 5:b1");
    assert!(bench.is_pending(26));
}

#[test]
fn lock_is_written_once_and_guards_the_dead_time() {
    let mut bench = Bench::new();
    bench.set(TIM8, &[(BDTR, 0x105), (BDTR, MOE | 9)]);
    assert_eq!(bench.read(TIM8 + BDTR), MOE | 0x105);
}

#[test]
fn each_timer_has_its_interrupts() {
    for (base, flag, irq) in [
        (TIM1, 1, 25),
        (TIM1, 4, 27),
        (TIM8, 1, 44),
        (TIM8, 2, 46),
        (TIM8, 0x80, 43),
        (TIM3, 2, 29),
        (0x4000_1000, 1, 54),
        (0x4001_4800, 2, 26),
    ] {
        let mut bench = Bench::new();
        assert!(!bench.set(base, &[(EGR, flag)]).is_pending(irq));
        assert!(bench.set(base, &[(DIER, flag)]).is_pending(irq), "{irq}");
    }
}
