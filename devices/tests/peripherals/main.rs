//! The STM32F405's peripherals on a whole machine. Expected values follow from RM0090.

mod bench;
mod garbage;

// Clocks, resets, power and flash.
mod clocks;
mod flash;
mod power;
mod rcc;

// Pins, timers, converters and DMA.
mod adc;
mod adc_modes;
mod dma;
mod dma_bursts;
mod gpio;
mod timer_inputs;
mod timer_outputs;
mod timer_triggers;

// Serial ports and CAN.
mod can;
mod far_end;
mod usart;

// SPI, I2C and the parts on a board.
mod board;
mod gate_drivers;
mod i2c;
mod parts;
mod spi;

// The others.
mod crc_rng;
mod dac;
mod exti;
mod rtc;
mod unplugged;
mod watchdogs;
