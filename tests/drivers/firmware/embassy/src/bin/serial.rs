//! Times bytes on USART1, and sends what USART2 receives back in capitals. DMA moves them all.

#![no_std]
#![no_main]

use embassy::{cycles, exit, report};
use embassy_executor::Spawner;
use embassy_stm32::usart::{Config, Parity, Uart, UartTx};
use embassy_stm32::{bind_interrupts, dma, peripherals, usart};

bind_interrupts!(struct Irqs {
    USART2 => usart::InterruptHandler<peripherals::USART2>;
    DMA1_STREAM5 => dma::InterruptHandler<peripherals::DMA1_CH5>;
    DMA1_STREAM6 => dma::InterruptHandler<peripherals::DMA1_CH6>;
    DMA2_STREAM7 => dma::InterruptHandler<peripherals::DMA2_CH7>;
});

#[embassy_executor::main]
async fn main(_spawner: Spawner) {
    let p = embassy::start();
    let mut config = Config::default();
    config.baudrate = 1_000_000;

    let mut with_parity = config;
    with_parity.parity = Parity::ParityEven;
    let mut log = UartTx::new(p.USART1, p.PA9, p.DMA2_CH7, Irqs, with_parity).unwrap();
    // Each write ends as its last byte enters TDR, so the driver's own time drops out.
    let mut ends = [0; 2];
    for (end, length) in ends.iter_mut().zip([3, 10]) {
        log.write(&[b'.'; 10][..length]).await.unwrap();
        *end = cycles();
    }
    report("ten_frames", ends[1].wrapping_sub(ends[0]));

    let mut port = Uart::new(p.USART2, p.PA3, p.PA2, p.DMA1_CH6, p.DMA1_CH5, Irqs, config).unwrap();
    let mut buffer = [0; 32];
    let length = port.read_until_idle(&mut buffer).await.unwrap();
    buffer.make_ascii_uppercase();
    port.write(&buffer[..length]).await.unwrap();
    exit()
}
