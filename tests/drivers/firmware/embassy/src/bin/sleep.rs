//! Counts the cycles of a millisecond's wait under the executor, which sleeps until the time driver's interrupt.

#![no_std]
#![no_main]

use embassy::{cycles, exit, report};
use embassy_executor::Spawner;
use embassy_time::Timer;

#[embassy_executor::main]
async fn main(_spawner: Spawner) {
    embassy::start();
    let start = cycles();
    Timer::after_millis(1).await;
    report("cycles", cycles().wrapping_sub(start));
    exit()
}
