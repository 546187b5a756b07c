//! Asks for more than the chip's 168 MHz, which the driver refuses with a panic.

#![no_std]
#![no_main]

use stm32f4xx_hal::pac;
use stm32f4xx_hal::prelude::*;

#[cortex_m_rt::entry]
fn main() -> ! {
    let p = pac::Peripherals::take().unwrap();
    p.RCC.freeze(hal::clocks().sysclk(200.MHz()));
    hal::exit()
}
