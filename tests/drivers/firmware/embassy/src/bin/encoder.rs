//! Turns an encoder on PC6 and PC7 with the pins' own resistors: three cycles forward, then one back.

#![no_std]
#![no_main]

use embassy::{QUADRATURE, exit, report};
use embassy_stm32::pac;
use embassy_stm32::timer::qei::Qei;

fn pull(pulls: &u32) {
    pac::GPIOC.pupdr().write(|it| it.0 = pulls << 12);
}

#[cortex_m_rt::entry]
fn main() -> ! {
    let p = embassy::start();
    let encoder = Qei::new(p.TIM3, p.PC6, p.PC7, Default::default());
    (0..3).for_each(|_| QUADRATURE.iter().for_each(pull));
    report("forward", encoder.count());
    QUADRATURE.iter().rev().for_each(pull);
    report("back", encoder.count());
    exit()
}
