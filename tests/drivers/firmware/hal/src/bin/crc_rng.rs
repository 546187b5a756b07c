//! Sums two words, and times a hundred random numbers.

#![no_std]
#![no_main]

use hal::{exit, report, timed};
use rand_core::RngCore;
use stm32f4xx_hal::crc32::Crc32;
use stm32f4xx_hal::pac;
use stm32f4xx_hal::prelude::*;

#[cortex_m_rt::entry]
fn main() -> ! {
    let p = pac::Peripherals::take().unwrap();
    let mut rcc = hal::start(p.RCC);
    report(
        "crc",
        Crc32::new(p.CRC, &mut rcc).update(&[0x3132_3334, 0x3536_3738]),
    );

    let mut rng = p.RNG.constrain(&mut rcc);
    let (cycles, ones) = timed(|| (0..100).map(|_| rng.next_u32().count_ones()).sum::<u32>());
    report("cycles", cycles);
    report("ones", ones);
    exit()
}
