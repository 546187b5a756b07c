//! Copies ten bytes by DMA in bursts of four, which leaves two for single transfers.

#![no_std]
#![no_main]

use hal::{exit, report};
use stm32f4xx_hal::dma::config::{BurstMode, DmaConfig, FifoThreshold};
use stm32f4xx_hal::dma::traits::Direction;
use stm32f4xx_hal::dma::{MemoryToMemory, StreamsTuple, Transfer};
use stm32f4xx_hal::pac;

#[cortex_m_rt::entry]
fn main() -> ! {
    let p = pac::Peripherals::take().unwrap();
    let mut rcc = hal::start(p.RCC);
    let stream = StreamsTuple::new(p.DMA2, &mut rcc).0;
    let [from, to] = cortex_m::singleton!(: [[u8; 10]; 2] = [[0; 10]; 2]).unwrap();
    *from = core::array::from_fn(|index| index as u8 + 1);
    let config = (DmaConfig::default()
        .memory_increment(true)
        .peripheral_increment(true))
    .fifo_enable(true)
    .fifo_threshold(FifoThreshold::Full)
    .memory_burst(BurstMode::Burst4)
    .peripheral_burst(BurstMode::Burst4);
    let mut transfer: Transfer<_, 0, _, MemoryToMemory<u8>, _> =
        Transfer::init_memory_to_memory(stream, MemoryToMemory::<u8>::new(), to, from, config);
    transfer.start(|_| {});
    transfer.wait();
    report("copy", transfer.release().2);
    exit()
}
