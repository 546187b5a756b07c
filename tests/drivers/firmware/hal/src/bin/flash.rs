//! Programs and erases sector 3 at 16 MHz, and reads the chip's signature.

#![no_std]
#![no_main]

use hal::{exit, report, start_cycle_counter, timed};
use stm32f4xx_hal::flash::FlashExt;
use stm32f4xx_hal::pac;
use stm32f4xx_hal::signature::{FlashSize, Uid};

const SECTOR_3: usize = 0xC000;

#[cortex_m_rt::entry]
fn main() -> ! {
    let mut flash = pac::Peripherals::take().unwrap().FLASH;
    start_cycle_counter();
    let (cycles, ()) = timed(|| flash.unlocked().program(SECTOR_3, [7; 4].iter()).unwrap());
    report("program_cycles", cycles);
    report("programmed", flash.read()[SECTOR_3 + 3]);
    report(
        "erase_cycles",
        timed(|| flash.unlocked().erase(3).unwrap()).0,
    );
    report("erased", flash.read()[SECTOR_3 + 3]);
    report("kib", FlashSize::get().kilo_bytes());
    report("lot", Uid::get().lot_num());
    exit()
}
