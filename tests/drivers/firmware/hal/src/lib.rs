//! The start of a program on stm32f4xx-hal.

#![no_std]

use stm32f4xx_hal::pac::RCC;
use stm32f4xx_hal::prelude::*;
use stm32f4xx_hal::rcc::{Config, Rcc};

pub use support::*;

/// The core at 168 MHz, APB1 at 42, APB2 at 84 and the PLL's Q at 48. The HSI feeds them, so any crystal will do.
pub fn clocks() -> Config {
    Config::hsi()
        .sysclk(168.MHz())
        .pclk1(42.MHz())
        .pclk2(84.MHz())
        .require_pll48clk()
}

/// Sets up [`clocks`] and starts the cycle counter.
pub fn start(rcc: RCC) -> Rcc {
    start_cycle_counter();
    rcc.freeze(clocks())
}
