//! Which peripheral each stream's channels lead to (RM0090, the tables of DMA request mapping).

use crate::stm32f4::timer::{CC1, COM, TRIGGER, UPDATE};
use Request::{Adc, Receive, Timer, Transmit};

const CC2: u32 = CC1 << 1;
const CC3: u32 = CC1 << 2;
const CC4: u32 = CC1 << 3;

/// A request line. Peripherals go by the numbers in their names.
#[derive(Clone, Copy, Debug)]
pub enum Request {
    Adc(usize),
    Receive(usize),
    Transmit(usize),
    /// Any of these events of a timer.
    Timer(usize, u32),
}

/// Channel, stream and request, for DMA1 and DMA2.
#[rustfmt::skip]
const MAPPING: [&[(u32, usize, Request)]; 2] = [
    &[
        (1, 2, Timer(7, UPDATE)), (1, 4, Timer(7, UPDATE)),
        (2, 0, Timer(4, CC1)), (2, 3, Timer(4, CC2)), (2, 6, Timer(4, UPDATE)), (2, 7, Timer(4, CC3)),
        (3, 1, Timer(2, UPDATE | CC3)), (3, 5, Timer(2, CC1)), (3, 6, Timer(2, CC2 | CC4)),
        (3, 7, Timer(2, UPDATE | CC4)),
        (4, 0, Receive(5)), (4, 1, Receive(3)), (4, 2, Receive(4)), (4, 3, Transmit(3)),
        (4, 4, Transmit(4)), (4, 5, Receive(2)), (4, 6, Transmit(2)), (4, 7, Transmit(5)),
        (5, 2, Timer(3, CC4 | UPDATE)), (5, 4, Timer(3, CC1 | TRIGGER)), (5, 5, Timer(3, CC2)),
        (5, 7, Timer(3, CC3)),
        (6, 0, Timer(5, CC3 | UPDATE)), (6, 1, Timer(5, CC4 | TRIGGER)), (6, 2, Timer(5, CC1)),
        (6, 3, Timer(5, CC4 | TRIGGER)), (6, 4, Timer(5, CC2)), (6, 6, Timer(5, UPDATE)),
        (7, 1, Timer(6, UPDATE)), (7, 4, Transmit(3)),
    ],
    &[
        (0, 0, Adc(1)), (0, 2, Timer(8, CC1 | CC2 | CC3)), (0, 4, Adc(1)),
        (0, 6, Timer(1, CC1 | CC2 | CC3)),
        (1, 2, Adc(2)), (1, 3, Adc(2)),
        (2, 0, Adc(3)), (2, 1, Adc(3)),
        (4, 2, Receive(1)), (4, 5, Receive(1)), (4, 7, Transmit(1)),
        (5, 1, Receive(6)), (5, 2, Receive(6)), (5, 6, Transmit(6)), (5, 7, Transmit(6)),
        (6, 0, Timer(1, TRIGGER)), (6, 1, Timer(1, CC1)), (6, 2, Timer(1, CC2)), (6, 3, Timer(1, CC1)),
        (6, 4, Timer(1, CC4 | TRIGGER | COM)), (6, 5, Timer(1, UPDATE)), (6, 6, Timer(1, CC3)),
        (7, 1, Timer(8, UPDATE)), (7, 2, Timer(8, CC1)), (7, 3, Timer(8, CC2)), (7, 4, Timer(8, CC3)),
        (7, 7, Timer(8, CC4 | TRIGGER | COM)),
    ],
];

/// The request on a channel of a stream of DMA1 (0) or DMA2, if its peripheral is modelled.
pub fn source(controller: usize, stream: usize, channel: u32) -> Option<Request> {
    let mut rows = MAPPING[controller].iter();
    let row = rows.find(|row| (row.0, row.1) == (channel, stream));
    row.map(|row| row.2)
}
