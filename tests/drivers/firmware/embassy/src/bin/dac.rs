//! Reads the DAC's voltage with the ADC, on the pin that they share.

#![no_std]
#![no_main]

use embassy::{exit, report};
use embassy_stm32::adc::{Adc, SampleTime};
use embassy_stm32::dac::{DacChannel, Value};

#[cortex_m_rt::entry]
fn main() -> ! {
    let p = embassy::start();
    // SAFETY: Both drivers only put the pin in analog mode.
    let mut same_pin = unsafe { p.PA5.clone_unchecked() };
    let mut dac = DacChannel::new_blocking(p.DAC1, p.PA5);
    dac.set(Value::Bit12Left(3000));
    report(
        "sample",
        Adc::new(p.ADC1).blocking_read(&mut same_pin, SampleTime::CYCLES56),
    );
    exit()
}
