//! Loops frames back through CAN1's filter, and then sends one that nobody acknowledges.

#![no_std]
#![no_main]

use embassy::{cycles, exit, report};
use embassy_executor::Spawner;
use embassy_stm32::can::filter::Mask32;
use embassy_stm32::can::{self, Can, Fifo, Frame, StandardId};
use embassy_stm32::{bind_interrupts, pac, peripherals};
use embassy_time::Timer;

bind_interrupts!(struct Irqs {
    CAN1_TX => can::TxInterruptHandler<peripherals::CAN1>;
    CAN1_RX0 => can::Rx0InterruptHandler<peripherals::CAN1>;
    CAN1_RX1 => can::Rx1InterruptHandler<peripherals::CAN1>;
    CAN1_SCE => can::SceInterruptHandler<peripherals::CAN1>;
});

#[embassy_executor::main]
async fn main(_spawner: Spawner) {
    let p = embassy::start();
    let mut can = Can::new(p.CAN1, p.PB8, p.PB9, Irqs);
    let filter = Mask32::frames_with_std_id(StandardId::new(0x123).unwrap(), StandardId::MAX);
    can.modify_filters().enable_bank(0, Fifo::Fifo1, filter);
    can.modify_config()
        .set_bitrate(1_000_000)
        .set_loopback(true);
    can.set_tx_fifo_scheduling(true);
    can.enable().await;

    for (id, data) in [(0x122, [9; 3]), (0x123, [1, 2, 3])] {
        can.write(&Frame::new_standard(id, &data).unwrap()).await;
    }
    report("passed", can.read().await.unwrap().frame.data());

    // Once the mailboxes are full, each write ends with a frame.
    let empty = Frame::new_standard(0, &[]).unwrap();
    let mut ends = [0; 36];
    for end in &mut ends {
        can.write(&empty).await;
        *end = cycles();
    }
    report("thirty_frames", ends[35].wrapping_sub(ends[5]));

    can.flush_all().await;
    can.modify_config().set_loopback(false);
    can.enable().await;
    can.write(&empty).await;
    Timer::after_millis(2).await;
    report("is_passive", pac::CAN1.esr().read().epvf());
    exit()
}
