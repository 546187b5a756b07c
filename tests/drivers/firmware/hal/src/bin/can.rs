//! Loops frames back through CAN2's filter, and sends one on CAN1 that nobody acknowledges.

#![no_std]
#![no_main]

use bxcan::filter::Mask32;
use bxcan::{Can, Fifo, Frame, StandardId};
use hal::{exit, report, time_periods};
use nb::block;
use stm32f4xx_hal::pac;
use stm32f4xx_hal::prelude::*;

/// 14 quanta of 3 clocks at 42 MHz: 1 Mbit/s.
const TIMING: u32 = 0x001A_0002;

#[cortex_m_rt::entry]
fn main() -> ! {
    let p = pac::Peripherals::take().unwrap();
    let mut rcc = hal::start(p.RCC);
    let pins = p.GPIOB.split(&mut rcc);
    let first = Can::builder(p.CAN1.can((pins.pb9, pins.pb8), &mut rcc));
    let mut first = first.set_bit_timing(TIMING).enable();
    let second = Can::builder(p.CAN2.can((pins.pb13, pins.pb12), &mut rcc));
    let mut second = second.set_bit_timing(TIMING).set_loopback(true).enable();

    let id = |id| StandardId::new(id).unwrap();
    let filter = Mask32::frames_with_std_id(id(0x123), StandardId::MAX);
    first
        .modify_filters()
        .slave_filters()
        .enable_bank(14, Fifo::Fifo1, filter);
    for (number, data) in [(0x122, [9; 3]), (0x123, [1, 2, 3])] {
        block!(second.transmit(&Frame::new_data(id(number), data))).unwrap();
    }
    report(
        "passed",
        &**block!(second.receive()).unwrap().data().unwrap(),
    );

    let empty = Frame::new_data(id(0), []);
    block!(first.transmit(&empty)).unwrap();
    report(
        "thirty_frames",
        time_periods(30, || second.transmit(&empty).is_ok()),
    );
    // SAFETY: Reading ESR changes nothing. The driver has no way to.
    let errors = unsafe { pac::CAN1::steal() }.esr().read();
    report("is_passive", errors.epvf().bit());
    exit()
}
