//! Copies ten words by DMA in bursts of four, which leaves two for single transfers.

#![no_std]
#![no_main]

use embassy::{exit, report};
use embassy_stm32::dma::{self, Burst, Channel, FifoThreshold, TransferOptions};
use embassy_stm32::{bind_interrupts, peripherals};

bind_interrupts!(struct Irqs {
    DMA2_STREAM0 => dma::InterruptHandler<peripherals::DMA2_CH0>;
});

#[cortex_m_rt::entry]
fn main() -> ! {
    let p = embassy::start();
    let from: [u32; 10] = core::array::from_fn(|index| index as u32 + 1);
    let mut to = [0u32; 10];
    let mut options = TransferOptions::default();
    options.fifo_threshold = Some(FifoThreshold::Full);
    (options.pburst, options.mburst) = (Burst::Incr4, Burst::Incr4);
    let mut channel = Channel::new(p.DMA2_CH0, Irqs);
    // SAFETY: Both arrays outlive the transfer, and have the same length.
    embassy_futures::block_on(unsafe {
        channel.transfer(0, &raw const from[..], to.as_mut_ptr(), options)
    });
    report("copy", to);
    exit()
}
