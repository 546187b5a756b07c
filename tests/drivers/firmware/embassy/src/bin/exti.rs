//! Waits for the falling edge that a pin's own pull-down makes after 100 microseconds.

#![no_std]
#![no_main]

use embassy::{cycles, exit, report};
use embassy_executor::Spawner;
use embassy_futures::join::join;
use embassy_stm32::exti::{ExtiInput, InterruptHandler};
use embassy_stm32::gpio::Pull;
use embassy_stm32::pac::GPIOC;
use embassy_stm32::pac::gpio::vals::Pupdr;
use embassy_stm32::{bind_interrupts, interrupt};
use embassy_time::Timer;

bind_interrupts!(struct Irqs { EXTI9_5 => InterruptHandler<interrupt::typelevel::EXTI9_5>; });

#[embassy_executor::main]
async fn main(_spawner: Spawner) {
    let p = embassy::start();
    let mut input = ExtiInput::new(p.PC7, p.EXTI7, Pull::Up, Irqs);
    let wait = async {
        input.wait_for_falling_edge().await;
        cycles()
    };
    let pull_down = async {
        Timer::after_micros(100).await;
        GPIOC.pupdr().modify(|it| it.set_pupdr(7, Pupdr::PULL_DOWN));
        cycles()
    };
    let (woken, pulled) = join(wait, pull_down).await;
    report("latency", woken.wrapping_sub(pulled));
    exit()
}
