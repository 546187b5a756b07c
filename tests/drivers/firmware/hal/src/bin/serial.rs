//! Times bytes on USART1, and sends what USART2 receives back in capitals.

#![no_std]
#![no_main]

use hal::{exit, report, time_periods};
use nb::block;
use stm32f4xx_hal::pac;
use stm32f4xx_hal::prelude::*;
use stm32f4xx_hal::serial::{Config, Serial};

#[cortex_m_rt::entry]
fn main() -> ! {
    let p = pac::Peripherals::take().unwrap();
    let mut rcc = hal::start(p.RCC);
    let pins = p.GPIOA.split(&mut rcc);
    let config = Config::default().baudrate(1_000_000.bps());

    let with_parity = config.wordlength_9().parity_even();
    let mut log = p.USART1.tx::<u8>(pins.pa9, with_parity, &mut rcc).unwrap();
    block!(log.write(b'.')).unwrap();
    report("ten_frames", time_periods(10, || log.write(b'.').is_ok()));

    let mut port: Serial<_> = p
        .USART2
        .serial((pins.pa2, pins.pa3), config, &mut rcc)
        .unwrap();
    loop {
        let byte = block!(port.read()).unwrap();
        block!(port.write(byte.to_ascii_uppercase())).unwrap();
        if byte == b'\n' {
            exit()
        }
    }
}
