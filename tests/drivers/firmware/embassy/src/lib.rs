//! The start of a program on embassy-stm32. Its time driver has TIM12, and ticks at 1 MHz.

#![no_std]

use embassy_stm32::rcc::{
    APBPrescaler, Pll, PllMul, PllPDiv, PllPreDiv, PllQDiv, PllSource, Sysclk,
};
use embassy_stm32::{Config, Peripherals};

pub use support::*;

/// The core at 168 MHz, APB1 at 42, APB2 at 84 and the PLL's Q at 48. The HSI feeds them, so any crystal will do.
pub fn clocks() -> Config {
    let mut config = Config::default();
    config.rcc.pll_src = PllSource::HSI;
    config.rcc.pll = Some(Pll {
        prediv: PllPreDiv::DIV8,
        mul: PllMul::MUL168,
        divp: Some(PllPDiv::DIV2),
        divq: Some(PllQDiv::DIV7),
        divr: None,
    });
    config.rcc.sys = Sysclk::PLL1_P;
    config.rcc.apb1_pre = APBPrescaler::DIV4;
    config.rcc.apb2_pre = APBPrescaler::DIV2;
    config
}

/// Sets up [`clocks`] and starts the cycle counter.
pub fn start() -> Peripherals {
    start_cycle_counter();
    embassy_stm32::init(clocks())
}
