//! The peripherals of ST's STM32. A chip's file in `chips/` says which it has, and how they are wired.

mod peripheral;

// Clocks, resets, power and flash.
pub(crate) mod dbgmcu;
pub(crate) mod flash;
pub(crate) mod pwr;
pub(crate) mod rcc;

// Pins, timers, converters and DMA.
pub(crate) mod adc;
pub(crate) mod dma;
pub(crate) mod gpio;
pub(crate) mod timer;

// Serial ports and CAN.
pub(crate) mod can;
pub(crate) mod usart;

// SPI and I2C.
pub(crate) mod i2c;
pub(crate) mod spi;

// The others.
pub(crate) mod backup_sram;
pub(crate) mod crc;
pub(crate) mod dac;
pub(crate) mod exti;
pub(crate) mod iwdg;
pub(crate) mod rng;
pub(crate) mod rtc;
pub(crate) mod syscfg;
pub(crate) mod unplugged;
pub(crate) mod wwdg;

use vpil_platform::DeviceError;

pub(crate) use peripheral::OnBus;
use peripheral::{Peripheral, Read};

type Outcome<T = ()> = Result<T, DeviceError>;

/// The value of a field of `bits` bits.
fn field(register: u32, first: u32, bits: u32) -> u32 {
    register >> first & ((1 << bits) - 1)
}

fn unmodelled_if(used: bool, what: &str) -> Outcome {
    match used {
        true => Err(DeviceError::Unmodelled(what.into())),
        false => Ok(()),
    }
}

/// The mask of a field, from its highest bit to its lowest as the manual writes them.
const fn bits(highest: u32, lowest: u32) -> u32 {
    u32::MAX >> (31 - highest) & u32::MAX << lowest
}

/// The value of the field with this mask.
const fn field_of(register: u32, mask: u32) -> u32 {
    (register & mask) >> mask.trailing_zeros()
}

/// Whether the rest of a chip depends on this kind of device, so that no stub can take its place.
pub fn is_indispensable(kind: &str) -> bool {
    ["stm32f4-rcc", "stm32f4-syscfg"].contains(&kind)
}

/// Whether this kind of device keeps its model when `svd_stubs` names it. Platform files of version
/// 1 count on that for these kinds, and on a stub for every other.
pub fn outranks_svd_stub(kind: &str) -> bool {
    const KINDS: [&str; 8] = [
        "stm32-gpio",
        "stm32-timer",
        "stm32f4-adc",
        "stm32f4-dma",
        "stm32f4-flash",
        "stm32f4-pwr",
        "stm32f4-rcc",
        "stm32f4-usart",
    ];
    KINDS.contains(&kind)
}
