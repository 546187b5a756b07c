//! Scans VREFINT and VBAT into memory by DMA, twice.

#![no_std]
#![no_main]

use hal::{exit, report};
use stm32f4xx_hal::adc::config::{AdcConfig, Clock, Dma, SampleTime, Scan, Sequence};
use stm32f4xx_hal::adc::{Adc, Vbat, Vref};
use stm32f4xx_hal::dma::config::DmaConfig;
use stm32f4xx_hal::dma::{StreamsTuple, Transfer};
use stm32f4xx_hal::pac;

#[cortex_m_rt::entry]
fn main() -> ! {
    let p = pac::Peripherals::take().unwrap();
    let mut rcc = hal::start(p.RCC);
    let config = AdcConfig::default().clock(Clock::Pclk2_div_4);
    let mut adc = Adc::new(
        p.ADC1,
        true,
        config.dma(Dma::Continuous).scan(Scan::Enabled),
        &mut rcc,
    );
    adc.configure_channel(&Vref, Sequence::One, SampleTime::Cycles_480);
    adc.configure_channel(&Vbat, Sequence::Two, SampleTime::Cycles_480);
    adc.enable_temperature_and_vref();
    adc.enable_vbat();
    let stream = StreamsTuple::new(p.DMA2, &mut rcc).0;
    let [first, second] = cortex_m::singleton!(: [[u16; 2]; 2] = [[0; 2]; 2]).unwrap();
    let config = DmaConfig::default().memory_increment(true);
    let mut transfer = Transfer::init_peripheral_to_memory(stream, adc, first, None, config);
    let mut spare = second;
    for _ in 0..2 {
        transfer.start(|adc| adc.start_conversion());
        transfer.wait();
        (spare, _) = transfer.next_transfer(spare).unwrap();
        report("results", &spare);
    }
    exit()
}
