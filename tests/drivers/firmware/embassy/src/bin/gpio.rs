//! Reads pins that nothing outside drives.

#![no_std]
#![no_main]

use embassy::{exit, report};
use embassy_stm32::gpio::{Flex, Input, Pull, Speed};

#[cortex_m_rt::entry]
fn main() -> ! {
    let p = embassy::start();

    report("pulled_up", Input::new(p.PC0, Pull::Up).is_high());
    report("pulled_down", Input::new(p.PC1, Pull::Down).is_high());

    let mut output = Flex::new(p.PC2);
    output.set_as_output(Speed::Low);
    output.set_high();
    report("driven_high", output.is_high());
    output.toggle();
    report("toggled", output.is_high());

    let mut drain = Flex::new(p.PC3);
    drain.set_low();
    drain.set_as_input_output_pull(Speed::Low, Pull::Up);
    report("drain_low", drain.is_high());
    drain.set_high();
    report("drain_released", drain.is_high());
    exit()
}
