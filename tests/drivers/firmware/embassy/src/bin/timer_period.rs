//! Counts the cycles in ten periods at 10 kHz, of a timer on each APB.

#![no_std]
#![no_main]

use embassy::{exit, report, time_periods};
use embassy_stm32::time::khz;
use embassy_stm32::timer::CoreInstance;
use embassy_stm32::timer::low_level::{RoundTo, Timer};

fn ten_periods(timer: Timer<impl CoreInstance>) -> u32 {
    timer.set_frequency(khz(10), RoundTo::Slower);
    timer.start();
    time_periods(10, || timer.clear_update_interrupt())
}

#[cortex_m_rt::entry]
fn main() -> ! {
    let p = embassy::start();
    report("tim1", ten_periods(Timer::new(p.TIM1)));
    report("tim2", ten_periods(Timer::new(p.TIM2)));
    exit()
}
