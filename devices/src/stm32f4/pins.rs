//! The names that scenarios use, and which pin carries what (the STM32F405 datasheet's pin tables).

use std::fmt;

use super::gpio::PORTS;
use super::layout::{ADC, BASE, BLOCK, GPIOA, TIMERS};
use super::timer::{FIRST_COMPLEMENT, signal_register};
use super::{adc, gpio};

const LINES: [&str; 8] = ["CH1", "CH2", "CH3", "CH4", "CH1N", "CH2N", "CH3N", "BKIN"];

/// Each timer's number, its alternate function, and the pins of each of its lines.
#[rustfmt::skip]
const TIMER_PINS: &[(usize, u32, &[&str])] = &[
    (1, 1, &["PA8 PE9", "PA9 PE11", "PA10 PE13", "PA11 PE14",
             "PA7 PB13 PE8", "PB0 PB14 PE10", "PB1 PB15 PE12", "PA6 PB12 PE15"]),
    (2, 1, &["PA0 PA5 PA15", "PA1 PB3", "PA2 PB10", "PA3 PB11"]),
    (3, 2, &["PA6 PB4 PC6", "PA7 PB5 PC7", "PB0 PC8", "PB1 PC9"]),
    (4, 2, &["PB6 PD12", "PB7 PD13", "PB8 PD14", "PB9 PD15"]),
    (5, 2, &["PA0 PH10", "PA1 PH11", "PA2 PH12", "PA3 PI0"]),
    (8, 3, &["PC6 PI5", "PC7 PI6", "PC8 PI7", "PC9 PI2",
             "PA5 PA7 PH13", "PB0 PB14 PH14", "PB1 PB15 PH15", "PA6 PI4"]),
    (9, 3, &["PA2 PE5", "PA3 PE6"]),
    (10, 3, &["PB8 PF6"]),
    (11, 3, &["PB9 PF7"]),
    (12, 9, &["PB14 PH6", "PB15 PH9"]),
    (13, 9, &["PA6 PF8"]),
    (14, 9, &["PA7 PF9"]),
];

/// The pins of IN0 to IN15: of ADC1 and ADC2, and of ADC3.
const ANALOG_PINS: [&str; 2] = [
    "PA0 PA1 PA2 PA3 PA4 PA5 PA6 PA7 PB0 PB1 PC0 PC1 PC2 PC3 PC4 PC5",
    "PA0 PA1 PA2 PA3 PF6 PF7 PF8 PF9 PF10 PF3 PC0 PC1 PC2 PC3 PF4 PF5",
];

/// A pin of a GPIO port.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Pin {
    pub(super) port: usize,
    pub(super) number: u32,
}

/// One of a timer's inputs or outputs. Timers are counted from 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct TimerLine {
    pub(super) timer: usize,
    pub(super) line: usize,
}

/// What a digital wire can be attached to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Terminal {
    /// A pin, whose GPIO port decides what is behind it.
    Pin(Pin),
    /// A timer's line itself, whichever pin it has.
    Timer(TimerLine),
}

/// The number after `prefix`, if it is from 1 to `most`, counted from 0.
fn index(name: &str, prefix: &str, most: usize) -> Option<usize> {
    let number: usize = name.strip_prefix(prefix)?.parse().ok()?;
    number.checked_sub(1).filter(|&index| index < most)
}

fn port(letter: &str) -> Option<usize> {
    let &[letter] = letter.as_bytes() else {
        return None;
    };
    Some(usize::from(letter.wrapping_sub(b'A'))).filter(|&port| port < PORTS)
}

impl Pin {
    fn named(name: &str) -> Option<Self> {
        let (letter, number) = name.strip_prefix('P')?.split_at_checked(1)?;
        Some(Self {
            port: port(letter)?,
            number: number.parse().ok().filter(|&number| number < 16)?,
        })
    }

    /// The pin of a channel of the ADC with this index.
    pub(super) fn of_channel(adc: usize, channel: u32) -> Option<Self> {
        Self::named(ANALOG_PINS[adc / 2].split(' ').nth(channel as usize)?)
    }

    /// A pin that an ADC can convert, named like `PA3` or `ADC1_IN3`.
    pub fn analog(name: &str) -> Option<Self> {
        let Some((adc, channel)) = name.split_once("_IN") else {
            let mut pins = ANALOG_PINS.iter().flat_map(|pins| pins.split(' '));
            return pins.find(|pin| *pin == name).and_then(Self::named);
        };
        Self::of_channel(index(adc, "ADC", 3)?, channel.parse().ok()?)
    }
}

impl fmt::Display for Pin {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let letter = char::from(b'A' + self.port as u8);
        write!(formatter, "P{letter}{}", self.number)
    }
}

impl Terminal {
    /// One named like `PA8` or `TIM1_CH1N`.
    pub fn named(name: &str) -> Option<Self> {
        let Some((timer, line)) = name.split_once('_') else {
            return Pin::named(name).map(Self::Pin);
        };
        let timer = index(timer, "TIM", TIMERS.len())?;
        let line = LINES.iter().position(|it| *it == line)?;
        let layout = TIMERS[timer];
        let exists = line < layout.channels || layout.advanced && line >= FIRST_COMPLEMENT;
        exists.then_some(Self::Timer(TimerLine { timer, line }))
    }
}

/// Every pin that can carry a timer's line, with the alternate function that selects it.
pub(super) fn timer_pins() -> impl Iterator<Item = (Pin, u32, TimerLine)> {
    TIMER_PINS.iter().flat_map(|&(number, function, lines)| {
        lines.iter().enumerate().flat_map(move |(line, pins)| {
            let timer = number - 1;
            let pins = pins.split(' ').filter_map(Pin::named);
            pins.map(move |pin| (pin, function, TimerLine { timer, line }))
        })
    })
}

/// The address of a register that carries a signal, named like `TIM1.CCR1` or `ADC2.JDR1`.
pub fn register_address(name: &str) -> Option<u32> {
    let (unit, register) = name.split_once('.')?;
    let offset = if let Some(timer) = index(unit, "TIM", TIMERS.len()) {
        TIMERS[timer].offset + signal_register(register, TIMERS[timer].channels)?
    } else if let Some(converter) = index(unit, "ADC", 3) {
        ADC + adc::STRIDE * converter as u32 + adc::data_register(register)?
    } else {
        let port = port(unit.strip_prefix("GPIO")?).filter(|_| register == "IDR")?;
        GPIOA + BLOCK * port as u32 + gpio::IDR
    };
    Some(BASE + offset)
}
