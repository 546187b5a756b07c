//! SPI and I2C, and the parts on them.

use crate::rig::Drivers::{self, Embassy, Hal};

const CHIP: &str = "version = 1\npreset = 'stm32f407'\n";

/// After writes of AB and CD, and with -1.5 on X, these read AB 1D FF 6A.
const REGISTERS: &str = "
[device.sensor.parameters.registers]
FREE = { address = 0x10 }
MIXED = { address = 0x11, reset = 0x12, read_only = 0xF0 }
X = { address = 0x12, words = 2, scale = 0.01, signed = true }
[device.x]
kind = 'constant'
wires.out = 'sensor_X'
parameters.value = -1.5
";

const DRIVE_BOARD: &str = "
[device.driver]
kind = 'drv8301'
parameters.shunt = 0.0005
[device.driver.wires]
nSCS = 'PC6'
SCLK = 'PA5'
SDO = 'PA6'
SDI = 'PA7'
EN_GATE = 'PC8'
nFAULT = 'PC9'
INL_A = 'PC10'
SO1 = 'PC0'
current_a = 'current'

[device.encoder]
kind = 'as5047p'
wires = { CSn = 'PC7', CLK = 'PA5', MISO = 'PA6', MOSI = 'PA7' }
parameters.offset = 1

[device.shunt]
kind = 'shunt'
wires = { current = 'current', out = 'PC1' }
parameters = { position = 'in-line', resistance = 0.0005, gain = 20, offset = 1.65 }

[device.ntc]
kind = 'thermistor'
wires.out = 'PC3'
parameters = { resistance = 10e3, beta = 3380, position = 'top', resistor = 3.3e3 }

[device]
pull = { kind = 'pull', wires.out = 'PC9', parameters.level = 'high' }
current = { kind = 'constant', wires.out = 'current', parameters.value = -33 }
bus = { kind = 'constant', wires.out = 'divider_in', parameters.value = 24 }
divider = { kind = 'divider', wires.out = 'PC2', parameters = { top = 18e3, bottom = 1e3 } }
";

#[test]
fn a_drive_s_board_answers_on_spi_and_through_the_adc() {
    let board = format!("{CHIP}{DRIVE_BOARD}");
    let run = Hal.program("drive_board").board(&board).run();
    run.assert_near("wake_up", 5 * 168_000, 100);
    // Sixteen bits of 64 cycles, and the driver's own code.
    run.assert_near("frame", 16 * 64 + 200, 200);
    assert_eq!(run.number("control"), 0x1808);
    // One radian is 2,607 counts, which has seven ones, so the parity bit is set.
    assert_eq!(run.number("angle"), 0x8000 + 2607);
    for (name, volts) in [
        ("low_side_off", 1.65),
        ("low_side_on", 1.65 - 33.0 * 0.02),
        ("shunt", 1.65 - 33.0 * 0.01),
        ("divider", 24.0 / 19.0),
        ("thermistor", 3.3 * 3.3 / 13.3),
    ] {
        run.assert_near(name, (volts / 3.3 * 4096.0) as i64, 1);
    }
}

#[test]
fn spi_by_dma_needs_each_part_s_mode() {
    let board = format!(
        "{CHIP}
        [device.enable]
        kind = 'constant'
        wires.out = 'driver_ENABLE'
        parameters.level = 'high'
        [device.driver]
        kind = 'drv8323'
        wires = {{ nSCS = 'PC6', SCLK = 'PA5', SDO = 'PA6', SDI = 'PA7' }}
        [device.sensor]
        kind = 'register-file'
        wires = {{ CS = 'PC7', SCK = 'PA5', MISO = 'PA6', MOSI = 'PA7' }}
        parameters.spi = {{ mode = 3, read = 0x80 }}
        {REGISTERS}"
    );
    let run = Embassy.program("spi").board(&board).run();
    assert_eq!(
        run.all("csa_control"),
        [0x283, 0x283 >> 1].map(|it| it.to_string())
    );
    assert_eq!(run.text("read"), "[171, 29, 255, 106]");
    // 64 bytes at 32 cycles a bit, and the driver's own code.
    run.assert_near("burst", 64 * 8 * 32 + 2000, 2000);
}

#[test]
fn i2c_writes_and_reads_every_length() {
    let board = format!(
        "{CHIP}
        [device.sensor]
        kind = 'register-file'
        wires = {{ SCL = 'PB6', SDA = 'PB7' }}
        parameters.i2c.address = 0x68
        {REGISTERS}"
    );
    for drivers in Drivers::BOTH {
        let run = drivers.program("i2c").board(&board).run();
        assert_eq!(run.text("absent"), "true");
        let expected = [
            "[171]",
            "[171, 29]",
            "[171, 29, 255]",
            "[171, 29, 255, 106]",
        ];
        assert_eq!(run.all("read"), expected);
        // Four bytes of nine bits at 420 cycles, the conditions, and the driver's own code.
        run.assert_near("write", 36 * 420 + 2000, 2000);
    }
}
