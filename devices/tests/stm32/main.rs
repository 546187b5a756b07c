//! The STM32F405's peripherals on a whole machine. Expected values follow from RM0090.

mod adc;
mod bench;
mod clocks;
mod dma;
mod garbage;
mod gpio;
mod timer_inputs;
mod timer_outputs;
mod usart;
