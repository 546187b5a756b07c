//! Reports the registers that the clock set-up leaves.

#![no_std]
#![no_main]

use hal::{exit, report};
use stm32f4xx_hal::pac;

#[cortex_m_rt::entry]
fn main() -> ! {
    let p = pac::Peripherals::take().unwrap();
    let rcc = hal::start(p.RCC);
    report("cr", rcc.cr().read().bits());
    report("cfgr", rcc.cfgr().read().bits());
    report("acr", p.FLASH.acr().read().bits());
    exit()
}
