//! Feeds a watchdog of 4 ms three times, 3 ms apart, and then lets it reset the chip.

#![no_std]
#![no_main]

use hal::{cycles, exit, report, start_cycle_counter};
use stm32f4xx_hal::pac;
use stm32f4xx_hal::prelude::*;
use stm32f4xx_hal::watchdog::IndependentWatchdog;

#[cortex_m_rt::entry]
fn main() -> ! {
    let p = pac::Peripherals::take().unwrap();
    let was_reset = p.RCC.csr().read().wdgrstf().bit();
    report("was_reset", was_reset);
    if was_reset {
        exit()
    }
    start_cycle_counter();
    let mut watchdog = IndependentWatchdog::new(p.IWDG);
    watchdog.start(4.millis());
    for feed in 1..=3 {
        while cycles() < feed * 48_000 {}
        watchdog.feed();
    }
    report("reload", watchdog.interval().to_millis());
    loop {
        cortex_m::asm::wfi();
    }
}
