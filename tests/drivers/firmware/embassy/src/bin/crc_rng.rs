//! Sums two words, and times a hundred random numbers.

#![no_std]
#![no_main]

use embassy::{exit, report, timed};
use embassy_stm32::crc::Crc;
use embassy_stm32::rng::{InterruptHandler, Rng};
use embassy_stm32::{bind_interrupts, peripherals};

bind_interrupts!(struct Irqs { RNG => InterruptHandler<peripherals::RNG>; });

#[cortex_m_rt::entry]
fn main() -> ! {
    let p = embassy::start();
    report(
        "crc",
        Crc::new(p.CRC).feed_words(&[0x3132_3334, 0x3536_3738]),
    );

    let mut rng = Rng::new(p.RNG, Irqs);
    let (cycles, ones) = timed(|| (0..100).map(|_| rng.next_u32().count_ones()).sum::<u32>());
    report("cycles", cycles);
    report("ones", ones);
    exit()
}
