//! The converters together, restarted, and on other chips and boards. ADCCLK is half of the clock.

use vpil_devices::Preset;
use vpil_platform::{Engine, Value};

use crate::adc::*;
use crate::bench::*;
use crate::dma::{DMA2, HALVES, MINC, WORDS, start, stream};

const CDR: u32 = ADC1 + 0x308;
const CONT: u32 = 2;
const DMA: u32 = 1 << 8;
const EOCS: u32 = 1 << 10;
const OVR: u32 = 0x20;

/// Converter n is on, with PAn as its regular and its injected channel.
fn three(ccr: u32, cr1: u32, cr2: u32) -> Bench {
    let mut bench = converting(&[(CCR, ccr)]);
    for index in 0..3 {
        let writes = [
            (SQR3, index),
            (JSQR, index << 15),
            (CR1, cr1),
            (CR2, cr2 | 1),
        ];
        bench.set(ADC1 + 0x100 * index, &writes);
    }
    bench
}

/// When each sample was taken, and from which pin of port A, such as `10:0`.
fn samples(bench: &Bench) -> String {
    let words = (bench.samples.iter()).map(|(at, pin)| format!("{at}:{}", &pin[2..]));
    words.collect::<Vec<_>>().join(" ")
}

#[test]
fn interleaved_converters_take_turns_at_the_delay_or_after_the_sampling_time() {
    for (ccr, smp, expected) in [
        (
            0x17,
            0,
            "10:0 20:1 30:2 40:0 50:1 60:2 70:0 80:1 90:2 100:0",
        ),
        (0x307, 0, "10:0 26:1 42:0 58:1 74:0 90:1"),
        (0x07, 0o111, "34:0 68:1 102:0"),
    ] {
        let mut bench = three(ccr, 0, CONT);
        bench.set(
            ADC1,
            &[(SMPR2, smp), (0x100 + SMPR2, smp), (CR2, SWSTART | CONT)],
        );
        assert_eq!(samples(bench.at(104)), expected);
    }
}

#[test]
fn dma_modes_2_and_3_pack_interleaved_results_in_pairs() {
    // At 8 bits the pins give 63, 125 and 188.
    for (mode, res, size, words) in [
        (
            2,
            0,
            WORDS,
            [2000 << 16 | 1000, 1000 << 16 | 3000, 3000 << 16 | 2000],
        ),
        (3, 2, HALVES, [0x3FBC_7D3F, 0xBC7D, 0]),
    ] {
        let mut bench = three(mode << 14 | 0x517, res << 24, CONT);
        start(&mut bench, stream(DMA2, 0), size | MINC, [3, CDR, SRAM]);
        bench.set(ADC1, &[(CR2, SWSTART | CONT | DMA)]).at(400);
        assert_eq!([0, 4, 8].map(|it| bench.peek(SRAM + it)), words);
        assert_eq!(bench.read(ADC1 + 0x300) & 0x20_2020, 0);
    }
}

#[test]
fn alternate_triggers_go_round_the_converters() {
    let mut bench = three(0x19, 0, 0);
    for cycle in [0, 10, 20, 50] {
        bench.at(cycle).set(ADC1, &[(CR2, JSWSTART)]);
    }
    assert_eq!(samples(bench.at(100)), "12:0 22:1 32:2 62:0");
}

#[test]
fn an_alternate_trigger_stops_all_regular_groups_and_the_next_is_lost() {
    let mut bench = three(2, 0, 0);
    bench.set(ADC1, &[(JSQR, 4 << 15), (CR2, SWSTART)]);
    for cycle in [20, 30] {
        bench.at(cycle).set(ADC1, &[(CR2, JSWSTART)]);
    }
    assert_eq!(samples(bench.at(200)), "10:0 10:1 32:4 62:0 62:1");
}

#[test]
fn lines_of_the_exti_trigger_both_groups() {
    let mut bench = converting(&[(JSQR, 1 << 15), (CR2, 0x1F2F_0001)]);
    bench.at(10).drive("PA11", true).drive("PA15", true);
    bench.at(100).drive("PA11", false).drive("PA15", false);
    assert_eq!(samples(bench.at(200)), "20:0 112:1");
}

#[test]
fn a_new_sequence_restarts_the_conversion() {
    for (cr2, sequence, shift, data) in [(SWSTART, SQR3, 0, DR), (JSWSTART, JSQR, 15, JDR1)] {
        let mut bench = converting(&[(CR2, cr2)]);
        bench.at(20).set(ADC1, &[(sequence, 1 << shift)]);
        assert_eq!([50, 60].map(|at| bench.at(at).read(ADC1 + data)), [0, 2000]);
    }
}

#[test]
fn a_result_from_before_dma_was_set_makes_no_request() {
    let mut bench = converting(&[(CR2, SWSTART)]);
    bench.at(50).set(ADC1, &[(SQR3, 1), (CR2, DMA | 1)]);
    start(&mut bench, stream(DMA2, 0), HALVES, [1, ADC1 + DR, SRAM]);
    bench.at(100).set(ADC1, &[(CR2, DMA | SWSTART)]);
    assert_eq!(bench.at(200).peek(SRAM), 2000);
}

#[test]
fn triggers_are_ignored_until_an_overrun_is_cleared() {
    for mode in [DMA, EOCS] {
        let mut bench = converting(&[(CR2, SWSTART | CONT | mode)]);
        bench.at(100).set(ADC1, &[(SQR3, 1), (CR2, SWSTART | mode)]);
        assert_eq!(
            [SR, DR].map(|it| bench.at(200).peek(ADC1 + it)),
            [OVR | 0x12, 1000]
        );
        bench.set(ADC1, &[(SR, 0), (CR2, SWSTART | mode)]).at(300);
        assert_eq!([SR, DR].map(|it| bench.peek(ADC1 + it)), [0x12, 2000]);
    }
}

#[test]
fn a_fixed_voltage_is_held_at_the_end_of_the_sampling_time() {
    for (change, result) in [(8, 2048), (12, 0)] {
        let mut bench = Bench::new();
        let pin = bench.net("PA0");
        bench.machine.drive(&[(pin, Value::Volts(0.0))], false);
        bench.set(ADC1, &[(CR2, 1), (CR2, SWSTART)]).at(change);
        bench.machine.drive(&[(pin, Value::Volts(1.65))], false);
        assert_eq!(bench.at(50).read(ADC1 + DR), result);
    }
}

#[test]
fn internal_channels_follow_the_chip_and_the_reference() {
    // 0.76 V, 1.21 V, and 3.3 V over 2 or 4, in 4096ths of the reference.
    for (preset, reference, ccr, channel, result) in [
        ("stm32f405", 3.3, 3, 16, 943),
        ("stm32f405", 3.3, 3, 18, 2048),
        ("stm32f405", 2.5, 2, 17, 1982),
        ("stm32f401", 3.3, 1, 18, 1024),
        ("stm32f446", 3.3, 2, 18, 943),
        ("stm32f411", 3.3, 3, 18, 1024),
    ] {
        let mut description = Preset::named(preset).unwrap().description();
        let adc = description.device.get_mut("ADC").unwrap();
        adc.parameters
            .insert("reference".into(), toml::Value::Float(reference));
        let mut bench = Bench::at_reset(&description, SLEEP, Engine::Blocks).with_all_clocks();
        bench.set(
            ADC1,
            &[(CCR, ccr << 22), (SQR3, channel), (CR2, 1), (CR2, SWSTART)],
        );
        assert_eq!(bench.at(50).read(ADC1 + DR), result, "{preset}");
    }
}

#[test]
fn a_clock_outside_the_datasheet_is_reported_when_it_converts() {
    // PCLK2 is 1 MHz, or 2 MHz.
    for (ppre2, cr2, words) in [
        (7, SWSTART, Some("0.5 MHz")),
        (7, 1, None),
        (6, SWSTART, None),
    ] {
        let mut bench = Bench::new();
        bench
            .set(CFGR, &[(0, ppre2 << 13)])
            .set(ADC1, &[(CR2, 1), (CR2, cr2)]);
        bench.assert_misuse(words);
    }
}
