//! Feeds a window watchdog inside its window, and then at once again, which resets the chip.

#![no_std]
#![no_main]

use embassy::{exit, report};
use embassy_stm32::pac::RCC;
use embassy_stm32::wdg::WindowWatchdog;
use embassy_time::{Duration, block_for};

#[cortex_m_rt::entry]
fn main() -> ! {
    if RCC.csr().read().wwdgrstf() {
        report("step", "reset");
        exit()
    }
    let p = embassy::start();
    let mut watchdog = WindowWatchdog::new(p.WWDG, 2000, 1000);
    block_for(Duration::from_micros(1500));
    watchdog.pet();
    report("step", "fed");
    watchdog.pet();
    block_for(Duration::from_micros(10));
    report("step", "survived");
    exit()
}
