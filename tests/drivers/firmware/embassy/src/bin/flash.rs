//! Programs a word in sector 3 at 16 MHz, resets the chip, and finds it again.

#![no_std]
#![no_main]

use embassy::{exit, report, start_cycle_counter, timed};
use embassy_stm32::flash::Flash;
use embassy_stm32::pac;

const SECTOR_3: u32 = 0xC000;

#[cortex_m_rt::entry]
fn main() -> ! {
    start_cycle_counter();
    let mut flash = Flash::new_blocking(embassy_stm32::init(Default::default()).FLASH);
    let mut word = [0; 4];
    flash.blocking_read(SECTOR_3, &mut word).unwrap();
    report("word", u32::from_le_bytes(word));
    report("reset_flags", pac::RCC.csr().read().0 >> 24);
    pac::RCC.csr().modify(|it| it.set_rmvf(true));
    if word != [0xFF; 4] {
        exit()
    }
    let (cycles, ()) = timed(|| flash.blocking_write(SECTOR_3, &[7, 0, 0, 0]).unwrap());
    report("program_cycles", cycles);
    cortex_m::peripheral::SCB::sys_reset()
}
