//! Analog parts, the encoder and register files.

use std::f64::consts::TAU;

use vpil_platform::Value;

use crate::bench::*;
use crate::board::board;

const ENCODER: &str = "[encoder]
kind = 'as5047p'
wires = { CSn = 'cs', CLK = 'sck', MOSI = 'mosi', MISO = 'miso' }";

fn bench(parts: &str) -> Bench {
    Bench::on_board(&board(parts))
}

#[test]
fn constants_and_pulls_yield_to_what_is_stronger() {
    let mut bench = bench(
        "bus = { kind = 'constant', wires.out = 'divider_in', parameters.value = 24 }
        divider = { kind = 'divider', parameters = { top = 39e3, bottom = 2.2e3 } }
        pull = { kind = 'pull', wires.out = 'PC0', parameters.level = 'high' }",
    );
    bench.assert_volts("divider_out", 1.2816, false);
    assert_eq!(bench.carried("PC0"), Value::Pulled(true));
    assert!(!bench.drive("PC0", false).carried("PC0").is_high());
}

#[test]
fn a_thermistor_follows_its_beta() {
    // At 85 °C a part of 10 kΩ and 3380 K has 1,497 Ω.
    for (position, hot) in [("top", 2.8703), ("bottom", 0.4297)] {
        let mut bench = bench(&format!(
            "ntc.kind = 'thermistor'
            ntc.parameters = {{ resistance = 1e4, beta = 3380, resistor = 1e4, position = '{position}' }}"
        ));
        bench.assert_volts("ntc_out", 1.65, false);
        bench
            .feed("ntc_temperature", 85.0)
            .assert_volts("ntc_out", hot, true);
    }
}

#[test]
fn a_low_side_shunt_sees_its_switch_and_its_diode() {
    let mut bench = bench(
        "[shunt]
        kind = 'shunt'
        wires = { high = 'high', low = 'low' }
        [shunt.parameters]
        position = 'low-side'
        resistance = 0.01
        gain = -5
        offset = 1.7
        active_low = ['low']",
    );
    for (high, low, amperes, volts) in [
        (false, false, 4.0, 1.5),
        (false, false, -4.0, 1.9),
        (false, false, -40.0, 3.3),
        (false, false, 40.0, 0.0),
        (false, true, 4.0, 1.5),
        (false, true, -4.0, 1.7),
        (true, true, 4.0, 1.7),
    ] {
        bench
            .drive("high", high)
            .drive("low", low)
            .feed("shunt_current", amperes);
        bench.assert_volts("shunt_out", volts, !high);
    }
}

#[test]
fn the_encoder_gives_the_angle_at_the_end_of_the_command() {
    let mut bench = bench(ENCODER);
    bench.wire_analog(&["encoder_angle"], |_, tick| {
        (tick as f64 + 0.5) * TAU / 16384.0
    });
    bench.at(0x123).bit_bang(0xFFFF, 16);
    assert_eq!(bench.at(0x4000 + 0x700).bit_bang(0xFFFF, 16), 0x0123);
    assert_eq!(bench.at(0x5000).bit_bang(0, 16), 0x8700);
}

#[test]
fn the_uncompensated_angle_is_100_microseconds_old() {
    let mut bench = bench(ENCODER);
    // A quarter of a turn, and a sixteenth in that time.
    bench.wire_analog(&["encoder_angle", "encoder_speed"], |net, _| match net {
        "encoder_angle" => TAU / 4.0 + 1e-6,
        _ => TAU / 16.0 / 100e-6,
    });
    bench.bit_bang(0x7FFE, 16);
    assert_eq!(bench.pass(1).bit_bang(0, 16), 0x0C00);
}

#[test]
fn the_encoder_flags_bad_frames_until_errfl_is_read() {
    for (frame, bits, errfl) in [
        (0x7FFF, 16, 0x8004),
        (0xFF, 8, 0x8001),
        (0x4002, 16, 0x8002),
    ] {
        let mut bench = bench(ENCODER);
        bench.bit_bang(frame, bits);
        assert_eq!(
            [0x4001; 3].map(|it| bench.bit_bang(it, 16)),
            [0xC000, errfl, 0]
        );
    }
}

#[test]
fn the_encoder_s_zero_position_is_written_in_two_frames() {
    let mut bench = bench(ENCODER);
    let answers = [0x8016, 0x8040, 0xFFFF, 0].map(|it| bench.bit_bang(it, 16));
    assert_eq!(answers, [0, 0, 0x8040, 0x3000]);
}

#[test]
fn a_register_file_keeps_read_only_bits_and_latches_what_it_follows() {
    let mut bench = bench(
        "[imu]
        kind = 'register-file'
        wires = { CS = 'cs', SCK = 'sck', MOSI = 'mosi', MISO = 'miso' }
        [imu.parameters]
        spi = { mode = 1, read = 0x80, increment = 0x40 }
        little_endian = true
        registers.CTRL = { address = 0x20, reset = 0x07, read_only = 0x0F }
        registers.X = { address = 0x21, words = 2, scale = 0.01, signed = true }",
    );
    bench.feed("imu_X", -2.0).bit_bang(0x60_A8_55, 24);
    assert_eq!(bench.bit_bang(0xE0 << 24, 32), 0xA7_38_FF);
    assert_eq!(bench.bit_bang(0xA0 << 16, 24), 0xA7_A7);
    assert_eq!(
        bench.feed("imu_X", 1e3).bit_bang(0xE1 << 24, 32),
        0xFF_7F_00
    );
}
