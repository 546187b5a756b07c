//! Scans VREFINT and VBAT into memory by DMA, twice.

#![no_std]
#![no_main]

use embassy::{exit, report};
use embassy_stm32::adc::{Adc, AdcChannel, CONTINUOUS, Exten, SampleTime};
use embassy_stm32::{bind_interrupts, dma, peripherals};

bind_interrupts!(struct Irqs {
    DMA2_STREAM0 => dma::InterruptHandler<peripherals::DMA2_CH0>;
});

#[cortex_m_rt::entry]
fn main() -> ! {
    let p = embassy::start();
    let adc = Adc::new(p.ADC1);
    let channels = [
        adc.enable_vrefint().degrade_adc(),
        adc.enable_vbat().degrade_adc(),
    ];
    let sequence = channels.into_iter().map(|it| (it, SampleTime::CYCLES480));
    let mut ring = [0; 4];
    let mut adc = adc.into_ring_buffered(
        p.DMA2_CH0,
        &mut ring,
        Irqs,
        sequence,
        CONTINUOUS,
        Exten::DISABLED,
    );
    let mut scans = [[0; 2]; 2];
    for scan in &mut scans {
        assert!(embassy_futures::block_on(adc.read(scan)).is_ok());
    }
    scans.iter().for_each(|scan| report("results", scan));
    exit()
}
