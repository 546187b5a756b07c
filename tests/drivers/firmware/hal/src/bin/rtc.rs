//! Runs the calendar from the LSI with a second of 1 ms, into an alarm in the new year and two wake-ups.

#![no_std]
#![no_main]

use hal::{exit, report, start_cycle_counter, time_periods};
use stm32f4xx_hal::pac;
use stm32f4xx_hal::prelude::*;
use stm32f4xx_hal::rtc::{Alarm, Event, Rtc};
use time::{Date, Month, Time};

#[cortex_m_rt::entry]
fn main() -> ! {
    let mut p = pac::Peripherals::take().unwrap();
    start_cycle_counter();
    let mut rtc = Rtc::lsi_with_config(p.RTC, &mut p.RCC.constrain(), &mut p.PWR, 7, 3);
    let eve = Date::from_calendar_date(2024, Month::December, 31).unwrap();
    let alarm = Time::from_hms(0, 0, 2).unwrap();
    rtc.set_alarm(Alarm::AlarmA, eve.next_day().unwrap(), alarm)
        .unwrap();
    rtc.set_datetime(&eve.with_hms(23, 59, 58).unwrap())
        .unwrap();
    while !rtc.is_pending(Event::AlarmA) {}
    let now = rtc.get_datetime();
    report(
        "alarm",
        (now.year(), now.ordinal(), now.hour(), now.second()),
    );

    rtc.enable_wakeup(2000u32.micros::<1, 1_000_000>().into());
    let has_woken = || {
        let is_pending = rtc.is_pending(Event::Wakeup);
        if is_pending {
            rtc.clear_interrupt(Event::Wakeup);
        }
        is_pending
    };
    report("wakeups", time_periods(2, has_woken));
    exit()
}
