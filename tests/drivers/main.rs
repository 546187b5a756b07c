//! The STM32F4's peripherals under drivers that others wrote: embassy-stm32 and stm32f4xx-hal.
//!
//! The programs are in `firmware/`. They report what they observe, and the tests hold that to ST's manual, RM0090.

#[path = "../common/mod.rs"]
mod common;
mod rig;

mod control;
mod other;
mod serial;
mod spi_i2c;
mod system;
