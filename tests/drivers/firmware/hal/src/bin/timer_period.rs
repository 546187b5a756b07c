//! Counts the cycles in ten periods at 10 kHz, of a timer on each APB.

#![no_std]
#![no_main]

use hal::{exit, report, time_periods};
use stm32f4xx_hal::pac;
use stm32f4xx_hal::prelude::*;
use stm32f4xx_hal::timer::{CounterHz, Instance};

fn ten_periods(mut timer: CounterHz<impl Instance>) -> u32 {
    timer.start(10.kHz()).unwrap();
    time_periods(10, || timer.wait().is_ok())
}

#[cortex_m_rt::entry]
fn main() -> ! {
    let p = pac::Peripherals::take().unwrap();
    let mut rcc = hal::start(p.RCC);
    report("tim1", ten_periods(p.TIM1.counter_hz(&mut rcc)));
    report("tim2", ten_periods(p.TIM2.counter_hz(&mut rcc)));
    exit()
}
