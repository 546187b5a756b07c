//! Reads pins that nothing outside drives.

#![no_std]
#![no_main]

use hal::{exit, report};
use stm32f4xx_hal::gpio::PinState;
use stm32f4xx_hal::pac;
use stm32f4xx_hal::prelude::*;

#[cortex_m_rt::entry]
fn main() -> ! {
    let p = pac::Peripherals::take().unwrap();
    let mut rcc = hal::start(p.RCC);
    let port = p.GPIOC.split(&mut rcc);

    report("pulled_up", port.pc0.into_pull_up_input().is_high());
    report("pulled_down", port.pc1.into_pull_down_input().is_high());

    // The driver has no way to read a push-pull output's pin.
    // SAFETY: Reading IDR changes nothing.
    let pc2_is_high = || unsafe { pac::GPIOC::steal() }.idr().read().idr2().bit();
    let mut output = port.pc2.into_push_pull_output();
    output.set_high();
    report("driven_high", pc2_is_high());
    output.toggle();
    report("toggled", pc2_is_high());

    let drain = port.pc3.into_open_drain_output_in_state(PinState::Low);
    let mut drain = drain.internal_pull_up(true);
    report("drain_low", drain.is_high());
    drain.set_high();
    report("drain_released", drain.is_high());
    exit()
}
