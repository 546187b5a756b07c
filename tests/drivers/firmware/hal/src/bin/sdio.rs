//! Looks for an SD card.

#![no_std]
#![no_main]

use hal::{exit, report, timed};
use stm32f4xx_hal::pac;
use stm32f4xx_hal::prelude::*;
use stm32f4xx_hal::sdio::{ClockFreq, SdCard, Sdio};

#[cortex_m_rt::entry]
fn main() -> ! {
    let p = pac::Peripherals::take().unwrap();
    let mut rcc = hal::start(p.RCC);
    let (c, d) = (p.GPIOC.split(&mut rcc), p.GPIOD.split(&mut rcc));
    let mut sdio: Sdio<SdCard> = Sdio::new(p.SDIO, (c.pc12, d.pd2, c.pc8), &mut rcc);
    let (cycles, result) = timed(|| sdio.init(ClockFreq::F4Mhz));
    report("result", result);
    report("cycles", cycles);
    exit()
}
