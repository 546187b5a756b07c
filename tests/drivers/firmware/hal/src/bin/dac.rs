//! Reads the DAC's voltage with the ADC, on the pin that they share.

#![no_std]
#![no_main]

use hal::{exit, report};
use stm32f4xx_hal::adc::Adc;
use stm32f4xx_hal::adc::config::{AdcConfig, SampleTime};
use stm32f4xx_hal::dac::{DacOut, DacPin};
use stm32f4xx_hal::pac;
use stm32f4xx_hal::prelude::*;

#[cortex_m_rt::entry]
fn main() -> ! {
    let p = pac::Peripherals::take().unwrap();
    let mut rcc = hal::start(p.RCC);
    let pin = p.GPIOA.split(&mut rcc).pa4.into_analog();
    let mut adc = Adc::new(p.ADC1, true, AdcConfig::default(), &mut rcc);
    // SAFETY: Each driver only takes the pin as proof of its analog mode.
    let same_pin = unsafe { core::ptr::read(&pin) };
    let mut dac = p.DAC.constrain(pin, &mut rcc);
    dac.enable();
    dac.set_value(3000);
    report("sample", adc.convert(&same_pin, SampleTime::Cycles_56));
    exit()
}
