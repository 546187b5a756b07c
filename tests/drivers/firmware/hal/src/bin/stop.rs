//! Enters Stop mode at 168 MHz, and lets the RTC's wake-up timer end it after 10 ms.

#![no_std]
#![no_main]

use hal::{exit, report, timed};
use stm32f4xx_hal::pac;

use stm32f4xx_hal::prelude::*;
use stm32f4xx_hal::rtc::{Event, Rtc};

#[cortex_m_rt::entry]
fn main() -> ! {
    let mut p = pac::Peripherals::take().unwrap();
    let mut rcc = hal::start(p.RCC);
    let mut rtc = Rtc::new(p.RTC, &mut rcc, &mut p.PWR);
    rtc.listen(&mut p.EXTI, Event::Wakeup);
    rtc.enable_wakeup(10.millis().into());
    cortex_m::interrupt::disable();
    let mut core = unsafe { cortex_m::Peripherals::steal() };
    unsafe { pac::NVIC::unmask(pac::Interrupt::RTC_WKUP) };
    core.SCB.set_sleepdeep();
    report("counted", timed(cortex_m::asm::wfi).0);
    report("source", rcc.cfgr().read().sws().bits());
    exit()
}
