//! Starts a USB device that does not sense VBUS, and reports its first events.

#![no_std]
#![no_main]

use embassy::{cycles, exit, report};
use embassy_executor::Spawner;
use embassy_stm32::usb::{Config, Driver, InterruptHandler};
use embassy_stm32::{bind_interrupts, peripherals};
use embassy_usb_driver::{Bus, Driver as _};

bind_interrupts!(struct Irqs { OTG_FS => InterruptHandler<peripherals::USB_OTG_FS>; });

#[embassy_executor::main]
async fn main(_spawner: Spawner) {
    let p = embassy::start();
    let mut buffer = [0; 128];
    let driver = Driver::new_fs(
        p.USB_OTG_FS,
        Irqs,
        p.PA12,
        p.PA11,
        &mut buffer,
        Config::default(),
    );
    let (mut bus, _control) = driver.start(64);
    report("event", bus.poll().await);
    let start = cycles();
    report("event", bus.poll().await);
    report("cycles", cycles().wrapping_sub(start));
    exit()
}
