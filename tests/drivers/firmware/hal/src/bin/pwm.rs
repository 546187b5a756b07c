//! Times a PWM of 10 kHz and a quarter on PA8, by polling the pin.

#![no_std]
#![no_main]

use hal::{exit, report, time_pulses};
use stm32f4xx_hal::pac;
use stm32f4xx_hal::prelude::*;

#[cortex_m_rt::entry]
fn main() -> ! {
    let p = pac::Peripherals::take().unwrap();
    let mut rcc = hal::start(p.RCC);
    let pin = p.GPIOA.split(&mut rcc).pa8;
    let (_timer, (channel, ..)) = p.TIM1.pwm_hz(10.kHz(), &mut rcc);
    let mut channel = channel.with(pin);
    channel.set_duty(channel.get_max_duty() / 4);
    channel.enable();
    // SAFETY: Reading IDR changes nothing.
    let port = unsafe { pac::GPIOA::steal() };
    let (width, period) = time_pulses(|| port.idr().read().idr8().bit());
    report("width", width);
    report("period", period);
    exit()
}
