//! Reads a DRV8323 and a sensor on SPI1 by DMA, in their modes and in a wrong one.

#![no_std]
#![no_main]

use embassy::{cycles, exit, report};
use embassy_executor::Spawner;
use embassy_stm32::gpio::{Level, Output, Speed};
use embassy_stm32::spi::{Config, MODE_0, MODE_1, MODE_3, Spi};
use embassy_stm32::time::khz;
use embassy_stm32::{bind_interrupts, dma, peripherals};
use embassy_time::Timer;

bind_interrupts!(struct Irqs {
    DMA2_STREAM0 => dma::InterruptHandler<peripherals::DMA2_CH0>;
    DMA2_STREAM3 => dma::InterruptHandler<peripherals::DMA2_CH3>;
});

#[embassy_executor::main]
async fn main(_spawner: Spawner) {
    let mut p = embassy::start();
    let mut driver = Output::new(p.PC6, Level::High, Speed::Low);
    let mut sensor = Output::new(p.PC7, Level::High, Speed::Low);
    let mut config = Config::default();
    config.frequency = khz(5250);
    let (sck, mosi, miso) = (p.PA5.reborrow(), p.PA7.reborrow(), p.PA6.reborrow());
    let (tx, rx) = (p.DMA2_CH3.reborrow(), p.DMA2_CH0.reborrow());
    let mut spi = Spi::new(p.SPI1.reborrow(), sck, mosi, miso, tx, rx, Irqs, config);
    Timer::after_millis(1).await;

    for mode in [MODE_1, MODE_0] {
        config.mode = mode;
        spi.set_config(&config).unwrap();
        let mut words = [0xB000u16];
        driver.set_low();
        spi.transfer_in_place(&mut words).await.unwrap();
        driver.set_high();
        report("csa_control", words[0]);
    }

    // SCK rests on its pull between transfers, and the driver sets that only as it takes the pin.
    drop(spi);
    config.mode = MODE_3;
    let mut spi = Spi::new(
        p.SPI1, p.PA5, p.PA7, p.PA6, p.DMA2_CH3, p.DMA2_CH0, Irqs, config,
    );
    sensor.set_low();
    spi.write(&[0x10u8, 0xAB, 0xCD]).await.unwrap();
    sensor.set_high();
    let mut bytes = [0u8; 64];
    sensor.set_low();
    spi.write(&[0x90u8]).await.unwrap();
    let start = cycles();
    spi.read(&mut bytes).await.unwrap();
    report("burst", cycles().wrapping_sub(start));
    sensor.set_high();
    report("read", &bytes[..4]);
    exit()
}
