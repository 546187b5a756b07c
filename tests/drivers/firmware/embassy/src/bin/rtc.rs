//! Sets the calendar and a backup register, resets the chip, and reads both.

#![no_std]
#![no_main]

use cortex_m::peripheral::SCB;
use embassy::{exit, report};
use embassy_stm32::rtc::{DateTime, DayOfWeek, Rtc, RtcConfig};

#[cortex_m_rt::entry]
fn main() -> ! {
    let p = embassy::start();
    let (mut rtc, time) = Rtc::new(p.RTC, RtcConfig::default());
    if rtc.read_backup_register(19) == Some(0) {
        let now = DateTime::from(2031, 5, 17, DayOfWeek::Saturday, 12, 34, 56, 0).unwrap();
        rtc.set_datetime(now).unwrap();
        rtc.write_backup_register(19, 42);
        SCB::sys_reset()
    }
    let now = time.now().unwrap();
    report("backup", rtc.read_backup_register(19));
    report(
        "now",
        (
            now.year(),
            now.month(),
            now.day(),
            now.hour(),
            now.minute(),
            now.second(),
        ),
    );
    exit()
}
