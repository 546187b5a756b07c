//! Where each peripheral lies, and its clock gate and interrupts (RM0090's memory map and vectors).

use super::gpio::PORTS;
use super::rcc::Bus::{Ahb1, Apb1, Apb2};
use super::rcc::Gate;

/// The address that offsets count from.
pub const BASE: u32 = 0x4000_0000;
/// The room that each peripheral has.
pub const BLOCK: u32 = 0x400;

pub const ADC: u32 = 0x1_2000;
pub const ADC_IRQ: u16 = 18;
const PWR: u32 = 0x7000;
pub const GPIOA: u32 = 0x2_0000;
const RCC: u32 = 0x2_3800;
const DMA1: u32 = 0x2_6000;
const DMA2: u32 = 0x2_6400;

#[derive(Clone, Copy, Debug, Default)]
pub struct TimerLayout {
    pub offset: u32,
    pub channels: usize,
    pub advanced: bool,
    /// The counter's largest value.
    pub largest: u32,
    /// For update, capture and compare, trigger and commutation, and break.
    pub irqs: [u16; 4],
    /// The numbers of the timers on ITR0 to ITR3.
    pub masters: [usize; 4],
}

const fn timer(offset: u32, channels: usize, irq: u16, masters: [usize; 4]) -> TimerLayout {
    TimerLayout {
        offset,
        channels,
        advanced: false,
        largest: 0xFFFF,
        irqs: [irq; 4],
        masters,
    }
}

const fn wide(offset: u32, irq: u16, masters: [usize; 4]) -> TimerLayout {
    TimerLayout {
        largest: u32::MAX,
        ..timer(offset, 4, irq, masters)
    }
}

const fn advanced(offset: u32, break_irq: u16, masters: [usize; 4]) -> TimerLayout {
    TimerLayout {
        advanced: true,
        irqs: [break_irq + 1, break_irq + 3, break_irq + 2, break_irq],
        ..timer(offset, 4, 0, masters)
    }
}

/// TIM1 to TIM14.
pub const TIMERS: [TimerLayout; 14] = [
    advanced(0x1_0000, 24, [5, 2, 3, 4]),
    wide(0x0000, 28, [1, 8, 3, 4]),
    timer(0x0400, 4, 29, [1, 2, 5, 4]),
    timer(0x0800, 4, 30, [1, 2, 3, 8]),
    wide(0x0C00, 50, [2, 3, 4, 8]),
    timer(0x1000, 0, 54, [0; 4]),
    timer(0x1400, 0, 55, [0; 4]),
    advanced(0x1_0400, 43, [1, 2, 4, 5]),
    timer(0x1_4000, 2, 24, [2, 3, 10, 11]),
    timer(0x1_4400, 1, 25, [0; 4]),
    timer(0x1_4800, 1, 26, [0; 4]),
    timer(0x1800, 2, 43, [4, 5, 13, 14]),
    timer(0x1C00, 1, 44, [0; 4]),
    timer(0x2000, 1, 45, [0; 4]),
];

/// The offset and interrupt of USART1 to USART6.
pub const USARTS: [(u32, u16); 6] = [
    (0x1_1000, 37),
    (0x4400, 38),
    (0x4800, 39),
    (0x4C00, 52),
    (0x5000, 53),
    (0x1_1400, 71),
];

/// A peripheral. Those of a kind are counted from 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Unit {
    Rcc,
    Pwr,
    Gpio(usize),
    Usart(usize),
    Timer(usize),
    Adcs,
    Dma(usize),
}

impl Unit {
    pub fn at(offset: u32) -> Option<Self> {
        let block = offset & !(BLOCK - 1);
        let port = (block.wrapping_sub(GPIOA) / BLOCK) as usize;
        match block {
            RCC => Some(Self::Rcc),
            PWR => Some(Self::Pwr),
            ADC => Some(Self::Adcs),
            DMA1 => Some(Self::Dma(0)),
            DMA2 => Some(Self::Dma(1)),
            _ if port < PORTS => Some(Self::Gpio(port)),
            _ => (TIMERS
                .iter()
                .position(|it| it.offset == block)
                .map(Self::Timer))
            .or_else(|| USARTS.iter().position(|it| it.0 == block).map(Self::Usart)),
        }
    }
}

/// The gate of the peripheral at an offset. On the APBs its bit follows from its address.
pub fn gate(offset: u32) -> Gate {
    match offset {
        ..0x1_0000 => Gate(Apb1, offset / BLOCK % 32),
        // The three ADCs share a block, and each has a bit.
        ADC..0x1_2300 => Gate(Apb2, 8 + (offset - ADC) / 0x100),
        0x1_0000..GPIOA => Gate(Apb2, offset / BLOCK % 32),
        DMA1..DMA2 => Gate(Ahb1, 21),
        DMA2..0x2_6800 => Gate(Ahb1, 22),
        _ => Gate(Ahb1, offset / BLOCK % 32),
    }
}

/// The offsets of the peripherals that the RCC can reset.
pub fn resettable() -> impl Iterator<Item = u32> {
    let ports = (0..PORTS as u32).map(|port| GPIOA + port * BLOCK);
    let numbered = TIMERS
        .map(|it| it.offset)
        .into_iter()
        .chain(USARTS.map(|it| it.0));
    [PWR, ADC, DMA1, DMA2]
        .into_iter()
        .chain(ports)
        .chain(numbered)
}
