//! Captures a pulse on PC6, which the program makes with the pin's own resistors and times itself.

#![no_std]
#![no_main]

use hal::{exit, make_pulse, report};
use stm32f4xx_hal::pac;
use stm32f4xx_hal::prelude::*;
use stm32f4xx_hal::timer::Timer;

#[cortex_m_rt::entry]
fn main() -> ! {
    let p = pac::Peripherals::take().unwrap();
    let mut rcc = hal::start(p.RCC);
    let pin = p.GPIOC.split(&mut rcc).pc6;
    let input = Timer::new(p.TIM8, &mut rcc).pwm_input(10.kHz(), pin);
    // SAFETY: No driver uses the pulls of this port.
    let pull_up = |high: bool| {
        _ = unsafe {
            pac::GPIOC::steal()
                .pupdr()
                .write(|it| it.bits(u32::from(high) << 12))
        }
    };
    let (width, period) = make_pulse(pull_up);
    report("made_width", width);
    report("made_period", period);
    report("width", input.get_duty_cycle_clocks());
    report("period", input.get_period_clocks());
    exit()
}
