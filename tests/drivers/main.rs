//! The STM32F4's peripherals under drivers that others wrote: embassy-stm32 and stm32f4xx-hal.
//!
//! The programs are in `firmware/`. They report what they observe, and the tests hold that to ST's manual, RM0090.

#[path = "../common/mod.rs"]
mod common;
mod rig;

mod control;
mod other;
mod serial;
mod system;

/// The start-up code of embassy-stm32 needs DBGMCU, SYSCFG and EXTI, which `stm32f405` lacks.
const RUNNING: [rig::Drivers; 1] = [rig::Drivers::Hal];
