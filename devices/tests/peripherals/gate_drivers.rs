//! The DRV8301 and the DRV8323.

use vpil_platform::Value;

use crate::bench::tim::*;
use crate::bench::*;
use crate::board::board;

const MILLISECOND: u64 = 16_000;

/// Awake, with shunts of 1 mΩ, and the inputs of phase a on TIM1's first pins.
fn driver(kind: &str) -> Bench {
    let wires = match kind {
        "drv8301" => {
            "EN_GATE = 'en', INH_A = 'PA8', INL_A = 'PB13', GH_A = 'high', GL_A = 'low', SO1 = 'so'"
        }
        _ => "ENABLE = 'en', INHA = 'PA8', INLA = 'PB13', GHA = 'high', GLA = 'low', SOA = 'so'",
    };
    let mut bench = Bench::on_board(&board(&format!(
        "[drv]
        kind = '{kind}'
        parameters.shunt = 0.001
        wires = {{ nSCS = 'cs', SCLK = 'sck', SDI = 'mosi', SDO = 'miso', {wires} }}"
    )));
    bench.drive("en", true).at(5 * MILLISECOND);
    bench
}

fn gates(bench: &mut Bench, high: bool, low: bool) -> [bool; 2] {
    bench.drive("PA8", high).drive("PB13", low).pass(10);
    ["high", "low"].map(|net| bench.carried(net).is_high())
}

fn truth_table(bench: &mut Bench) -> String {
    let row = |inputs: u8| match gates(bench, inputs & 2 != 0, inputs & 1 != 0) {
        [false, false] => '-',
        [false, true] => 'L',
        [true, false] => 'H',
        [true, true] => '!',
    };
    (0..4).map(row).collect()
}

fn has_fault(bench: &Bench) -> bool {
    bench.carried("drv_nFAULT") == Value::Level(false)
}

#[test]
fn a_drv8301_answers_each_frame_in_the_next() {
    let mut bench = driver("drv8301");
    let answers = [0x1550, 0x1808, 0x9000, 0x9800, 0x8800, 0xFFFF].map(|it| bench.bit_bang(it, 16));
    assert_eq!(answers, [0, 0, 0, 0x1550, 0x1808, 0x0800]);
    bench.bit_bang(0x1000 >> 1, 15);
    assert_eq!(
        [0x9000, 0].map(|it| bench.bit_bang(it, 16)),
        [0x8000, 0x1550]
    );
}

#[test]
fn a_drv8323_answers_in_the_same_frame_and_can_be_locked() {
    let mut bench = driver("drv8323");
    let defaults = [0x9800, 0xA000, 0xA800, 0xB000].map(|it| bench.bit_bang(it, 16));
    assert_eq!(defaults, [0x3FF, 0x7FF, 0x159, 0x283]);
    let frames = [0x1EFF, 0x32C3, 0xB000, 0x1BFF, 0x32C3, 0xB000];
    assert_eq!(
        frames.map(|it| bench.bit_bang(it, 16)),
        [0x3FF, 0x283, 0x283, 0x6FF, 0x283, 0x2C3]
    );
}

#[test]
fn the_pwm_modes_have_their_truth_tables() {
    for (kind, frame, table) in [
        ("drv8301", 0x1000, "-LH-"),
        ("drv8301", 0x1008, "LLHH"),
        ("drv8323", 0x1000, "-LH-"),
        ("drv8323", 0x1020, "-L-H"),
        ("drv8323", 0x1060, "-LH!"),
        ("drv8323", 0x1004, "----"),
    ] {
        let mut bench = driver(kind);
        bench.bit_bang(frame, 16);
        assert_eq!(truth_table(&mut bench), table, "{kind} {frame:#x}");
    }
}

#[test]
fn a_timer_s_edges_get_the_driver_s_dead_time() {
    let mut bench = driver("drv8323");
    // Three inputs, and 400 ns, which end in the seventh cycle.
    _ = [0x1020, 0x2B59].map(|it| bench.bit_bang(it, 16));
    bench
        .drive("PB13", true)
        .set(GPIOA, &[(0x24, 1), (0, 2 << 16)]);
    bench.set(
        TIM1,
        &[
            (ARR, 99),
            (CCR1, 30),
            (CCMR1, 0x60),
            (CCER, 1),
            (BDTR, 0x8000),
            (CR1, 1),
        ],
    );
    let edges = bench
        .at(80_090)
        .watch("high")
        .watch("low")
        .at(80_190)
        .edges();
    assert_eq!(
        edges,
        "80090:a0 80090:b1 80100:b0 80107:a1 80130:a0 80137:b1"
    );
}

#[test]
fn a_short_pulse_of_the_enable_keeps_the_registers_and_a_long_one_does_not() {
    let mut bench = driver("drv8301");
    bench.bit_bang(0x1008, 16);
    assert_eq!(truth_table(bench.drive("en", false)), "----");
    assert_eq!(truth_table(bench.drive("en", true)), "LLHH");
    bench
        .drive("en", false)
        .pass(161)
        .drive("en", true)
        .pass(4 * MILLISECOND);
    assert_eq!(
        (&*truth_table(&mut bench), has_fault(&bench)),
        ("----", true)
    );
    assert_eq!(
        (&*truth_table(bench.pass(MILLISECOND)), has_fault(&bench)),
        ("-LH-", false)
    );
}

#[test]
fn an_over_current_latches_until_it_is_reset() {
    for (kind, latch, reset, status) in [
        ("drv8301", 0x1010, 0x1014, 0x420),
        ("drv8323", 0x2919, 0x1001, 0x620),
    ] {
        let mut bench = driver(kind);
        bench.bit_bang(latch, 16);
        bench
            .drive("drv_over_current", true)
            .drive("drv_over_current", false);
        assert_eq!(
            (&*truth_table(&mut bench), has_fault(&bench)),
            ("----", true)
        );
        assert_eq!([0x8000; 2].map(|it| bench.bit_bang(it, 16))[1], status);
        bench.bit_bang(reset, 16);
        assert_eq!(
            (&*truth_table(&mut bench), has_fault(&bench)),
            ("-LH-", false)
        );
    }
}

#[test]
fn an_amplifier_has_the_programmed_gain_and_calibration() {
    for (kind, gain_40, calibrate) in [("drv8301", 0x1808, 0x1818), ("drv8323", 0x32C3, 0x32D3)] {
        let mut bench = driver(kind);
        bench.feed("drv_current_a", -10.0).bit_bang(gain_40, 16);
        gates(&mut bench, true, false);
        bench.assert_volts("so", 1.65, false);
        gates(&mut bench, false, true);
        bench.assert_volts("so", 1.25, true);
        bench.bit_bang(calibrate, 16);
        bench.assert_volts("so", 1.65, false);
    }
}
