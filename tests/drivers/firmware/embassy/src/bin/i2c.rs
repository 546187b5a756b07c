//! Writes and reads a sensor at 0x68 on I2C1, at 400 kHz, by DMA and interrupts.

#![no_std]
#![no_main]

use embassy::{cycles, exit, report};
use embassy_executor::Spawner;
use embassy_stm32::i2c::{self, Config, I2c};
use embassy_stm32::time::khz;
use embassy_stm32::{bind_interrupts, dma, peripherals};

bind_interrupts!(struct Irqs {
    I2C1_EV => i2c::EventInterruptHandler<peripherals::I2C1>;
    I2C1_ER => i2c::ErrorInterruptHandler<peripherals::I2C1>;
    DMA1_STREAM0 => dma::InterruptHandler<peripherals::DMA1_CH0>;
    DMA1_STREAM6 => dma::InterruptHandler<peripherals::DMA1_CH6>;
});

#[embassy_executor::main]
async fn main(_spawner: Spawner) {
    let p = embassy::start();
    let mut config = Config::default();
    config.frequency = khz(400);
    let mut i2c = I2c::new(p.I2C1, p.PB6, p.PB7, p.DMA1_CH6, p.DMA1_CH0, Irqs, config);

    let start = cycles();
    i2c.write(0x68, &[0x10, 0xAB, 0xCD]).await.unwrap();
    report("write", cycles().wrapping_sub(start));
    for length in 1..=4 {
        let bytes = &mut [0; 4][..length];
        i2c.write_read(0x68, &[0x10], bytes).await.unwrap();
        report("read", bytes);
    }
    report("absent", i2c.write(0x69, &[0]).await.is_err());
    exit()
}
