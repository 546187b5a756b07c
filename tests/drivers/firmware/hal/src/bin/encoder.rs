//! Turns an encoder on PC6 and PC7 with the pins' own resistors: three cycles forward, then one back.

#![no_std]
#![no_main]

use hal::{QUADRATURE, exit, report};
use stm32f4xx_hal::pac;
use stm32f4xx_hal::prelude::*;

fn pull(pulls: &u32) {
    // SAFETY: No driver uses the pulls of this port.
    unsafe { pac::GPIOC::steal().pupdr().write(|it| it.bits(pulls << 12)) };
}

#[cortex_m_rt::entry]
fn main() -> ! {
    let p = pac::Peripherals::take().unwrap();
    let mut rcc = hal::start(p.RCC);
    let port = p.GPIOC.split(&mut rcc);
    let encoder = p.TIM3.qei((port.pc6, port.pc7), &mut rcc);
    (0..3).for_each(|_| QUADRATURE.iter().for_each(pull));
    report("forward", encoder.count());
    QUADRATURE.iter().rev().for_each(pull);
    report("back", encoder.count());
    exit()
}
