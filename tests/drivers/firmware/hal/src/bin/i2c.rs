//! Writes and reads a sensor at 0x68 on I2C1, at 400 kHz.

#![no_std]
#![no_main]

use hal::{exit, report, timed};
use stm32f4xx_hal::pac;
use stm32f4xx_hal::prelude::*;

const SENSOR: u8 = 0x68;

#[cortex_m_rt::entry]
fn main() -> ! {
    let p = pac::Peripherals::take().unwrap();
    let mut rcc = hal::start(p.RCC);
    let b = p.GPIOB.split(&mut rcc);
    let mut i2c = p.I2C1.i2c((b.pb6, b.pb7), 400.kHz(), &mut rcc);

    report("absent", i2c.write(SENSOR + 1, &[0]).is_err());
    report(
        "write",
        timed(|| i2c.write(SENSOR, &[0x10, 0xAB, 0xCD]).unwrap()).0,
    );
    for length in 1..=4 {
        let bytes = &mut [0; 4][..length];
        i2c.write_read(SENSOR, &[0x10], bytes).unwrap();
        report("read", bytes);
    }
    exit()
}
