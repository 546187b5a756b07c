//! Reports the registers that the clock set-up leaves.

#![no_std]
#![no_main]

use embassy::{exit, report};
use embassy_stm32::pac::{FLASH, RCC};

#[cortex_m_rt::entry]
fn main() -> ! {
    embassy::start();
    report("cr", RCC.cr().read().0);
    report("cfgr", RCC.cfgr().read().0);
    report("acr", FLASH.acr().read().0);
    exit()
}
