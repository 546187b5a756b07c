//! Sets up a DRV8301 and reads an AS5047P on SPI1, and converts the board's analog signals.

#![no_std]
#![no_main]

use hal::{exit, report, timed};
use stm32f4xx_hal::adc::Adc;
use stm32f4xx_hal::adc::config::{AdcConfig, SampleTime};
use stm32f4xx_hal::gpio::{ErasedPin, Output, PinState};
use stm32f4xx_hal::pac;
use stm32f4xx_hal::prelude::*;

#[cortex_m_rt::entry]
fn main() -> ! {
    let p = pac::Peripherals::take().unwrap();
    let mut rcc = hal::start(p.RCC);
    let (a, c) = (p.GPIOA.split(&mut rcc), p.GPIOC.split(&mut rcc));
    let high = PinState::High;
    let mut driver = c.pc6.into_push_pull_output_in_state(high).erase();
    let mut encoder = c.pc7.into_push_pull_output_in_state(high).erase();
    let fault = c.pc9.into_floating_input();
    c.pc8.into_push_pull_output_in_state(high);
    report("wake_up", timed(|| while fault.is_low() {}).0);

    let pins = (Some(a.pa5), Some(a.pa6), Some(a.pa7));
    let spi = p
        .SPI1
        .spi(pins, embedded_hal::spi::MODE_1, 2625.kHz(), &mut rcc);
    let mut spi = spi.frame_size_16bit();
    let mut exchange = |select: &mut ErasedPin<Output>, word: u16| {
        let mut words = [word];
        select.set_low();
        spi.transfer_in_place(&mut words).unwrap();
        select.set_high();
        words[0]
    };
    report("frame", timed(|| exchange(&mut driver, 0x1808)).0);
    exchange(&mut driver, 0x9800);
    report("control", exchange(&mut driver, 0x8000));
    exchange(&mut encoder, 0xFFFF);
    report("angle", exchange(&mut encoder, 0));

    let mut adc = Adc::new(p.ADC1, true, AdcConfig::default(), &mut rcc);
    let (amplifier, time) = (c.pc0.into_analog(), SampleTime::Cycles_56);
    report("low_side_off", adc.convert(&amplifier, time));
    c.pc10.into_push_pull_output_in_state(high);
    report("low_side_on", adc.convert(&amplifier, time));
    report("shunt", adc.convert(&c.pc1.into_analog(), time));
    report("divider", adc.convert(&c.pc2.into_analog(), time));
    report("thermistor", adc.convert(&c.pc3.into_analog(), time));
    exit()
}
