//! The three ADCs and what they share: clock, triggers and simultaneous modes (RM0090, "ADC").

mod converter;

use std::collections::VecDeque;

use vpil_platform::Tick;

use super::{Outcome, field, unmodelled_if};
use converter::{Converter, DR, GROUPS, Group, JDR1};

/// The distance between two converters' registers.
pub const STRIDE: u32 = 0x100;
const CSR: u32 = 0x300;
const CCR: u32 = 0x304;
const CDR: u32 = 0x308;

const DDS: u32 = 1 << 13;
const VBATE: u32 = 1 << 22;
const TSVREFE: u32 = 1 << 23;

/// The low four bits of MULTI.
const BOTH_SIMULTANEOUS: u32 = 1;
const INJECTED_SIMULTANEOUS: u32 = 5;
const REGULAR_SIMULTANEOUS: u32 = 6;

/// VREF+ and VBAT.
const SUPPLY_VOLTS: f64 = 3.3;

/// A timer's signal that can start conversions: 1 to 4 for a channel's output, or this.
pub const TRGO: usize = 0;

/// The timer's number and the signal for each EXTSEL, and then for each JEXTSEL.
#[rustfmt::skip]
const TRIGGERS: [[(usize, usize); 15]; 2] = [
    [(1, 1), (1, 2), (1, 3), (2, 2), (2, 3), (2, 4), (2, TRGO), (3, 1), (3, TRGO), (4, 4),
     (5, 1), (5, 2), (5, 3), (8, 1), (8, TRGO)],
    [(1, 4), (1, TRGO), (2, 1), (2, TRGO), (3, 2), (3, 4), (4, 1), (4, 2), (4, 3), (4, TRGO),
     (5, 4), (5, TRGO), (8, 2), (8, 3), (8, 4)],
];

/// The offset of a converter's register, by a name that a scenario may use.
pub fn data_register(name: &str) -> Option<u32> {
    let position = ["JDR1", "JDR2", "JDR3", "JDR4", "DR"]
        .iter()
        .position(|it| *it == name);
    position.map(|position| JDR1 + 4 * position as u32)
}

/// What of the timers' doings others act on.
#[derive(Clone, Copy, Debug)]
pub enum Attention {
    None,
    /// Only TRGO.
    Triggers,
    Everything,
}

#[derive(Clone, Debug)]
pub struct Adcs {
    converters: [Converter; 3],
    ccr: u32,
    cdr: u32,
    /// Regular results of a simultaneous mode that DMA has yet to fetch from CDR.
    results: VecDeque<u32>,
    dma_ended: bool,
}

impl Default for Adcs {
    fn default() -> Self {
        let mut adcs = Self {
            converters: std::array::from_fn(|_| Converter::new()),
            ccr: 0,
            cdr: 0,
            results: VecDeque::new(),
            dma_ended: false,
        };
        adcs.set_clock(1);
        adcs
    }
}

impl Adcs {
    /// `divider` is HCLK over PCLK2.
    pub fn set_clock(&mut self, divider: u64) {
        for converter in &mut self.converters {
            converter.period = divider * u64::from(2 * field(self.ccr, 16, 2) + 2);
        }
    }

    /// How many converters ADC1's triggers start for this group.
    fn together(&self, group: Group) -> usize {
        match (self.ccr & 15, group) {
            (BOTH_SIMULTANEOUS, _)
            | (INJECTED_SIMULTANEOUS, Group::Injected)
            | (REGULAR_SIMULTANEOUS, Group::Regular) => 2 + field(self.ccr, 4, 1) as usize,
            _ => 1,
        }
    }

    /// How many results a transfer from CDR takes; 0 if DMA does not use it.
    fn packing(&self) -> usize {
        match self.together(Group::Regular) > 1 && !self.dma_ended {
            true => field(self.ccr, 14, 2) as usize,
            false => 0,
        }
    }

    fn start(&mut self, index: usize, group: Group, now: Tick) {
        let count = if index == 0 { self.together(group) } else { 1 };
        for converter in &mut self.converters[index..][..count] {
            converter.start(group, now);
        }
    }

    /// The most that any waits for.
    pub fn attention(&self) -> Attention {
        let mut attention = Attention::None;
        for converter in &self.converters {
            for group in GROUPS {
                let (selected, edges) = converter.trigger(group);
                if edges != 0 {
                    match TRIGGERS[group as usize].get(selected as usize) {
                        Some((_, TRGO)) => attention = Attention::Triggers,
                        _ => return Attention::Everything,
                    }
                }
            }
        }
        attention
    }

    /// Takes an edge of a signal of the timer with this number.
    pub fn take_edge(&mut self, source: (usize, usize), rises: bool, now: Tick) {
        for index in 0..3 {
            for group in GROUPS {
                let (selected, edges) = self.converters[index].trigger(group);
                if edges & if rises { 1 } else { 2 } != 0
                    && TRIGGERS[group as usize].get(selected as usize) == Some(&source)
                {
                    self.start(index, group, now);
                }
            }
        }
    }

    pub fn due(&self) -> Option<Tick> {
        self.converters.iter().filter_map(Converter::due).min()
    }

    pub fn run_to(&mut self, now: Tick) {
        for index in 0..3 {
            if self.converters[index].due() == Some(now)
                && let Some(result) = self.converters[index].fire(now)
                && self.packing() > 0
                && index < self.together(Group::Regular)
            {
                match self.results.len() < self.together(Group::Regular) + self.packing() - 1 {
                    true => self.results.push_back(result),
                    false => self.converters[index].overrun(),
                }
            }
        }
    }

    /// The instant, the converter and the channel of each voltage that is waited for.
    pub fn asks(&self) -> impl Iterator<Item = (Tick, usize, u32)> {
        let asks = self.converters.iter().map(Converter::asks).enumerate();
        asks.filter_map(|(index, asks)| asks.map(|(at, channel)| (at, index, channel)))
    }

    pub fn hold(&mut self, index: usize, volts: f64, now: Tick) {
        self.converters[index].hold(volts / SUPPLY_VOLTS, now);
    }

    /// The datasheet's typical values: the sensor at 25 °C, VREFINT, and VBAT over two.
    pub fn internal_volts(&self, index: usize, channel: u32) -> Option<f64> {
        let on = |bit| index == 0 && self.ccr & bit != 0;
        match channel {
            16 if on(TSVREFE) => Some(0.76),
            17 if on(TSVREFE) => Some(1.21),
            18 if on(VBATE) => Some(SUPPLY_VOLTS / 2.0),
            _ => None,
        }
    }

    pub fn interrupts(&self) -> bool {
        self.converters.iter().any(Converter::interrupts)
    }

    pub fn requests(&self, index: usize) -> bool {
        let common = index == 0 && (1..=self.results.len()).contains(&self.packing());
        common || self.converters[index].requests()
    }

    /// Its DMA stream has had its last item.
    pub fn end_dma(&mut self, index: usize) {
        self.converters[index].end_dma();
        self.dma_ended |= index == 0 && self.packing() > 0 && self.ccr & DDS == 0;
    }

    fn common_data(&self) -> u32 {
        let next = self.results.iter().take(self.packing()).rev();
        match (self.together(Group::Regular), self.packing()) {
            _ if !self.results.is_empty() => next.fold(0, |word, result| word << 16 | result),
            (2, 0) => [1, 0].iter().fold(0, |word, &index| {
                word << 16 | self.converters[index].peek(DR).unwrap_or(0)
            }),
            _ => self.cdr,
        }
    }

    pub fn peek(&self, offset: u32) -> Option<u32> {
        match offset {
            CSR => Some((self.converters.iter().rev()).fold(0, |csr, it| csr << 8 | it.status())),
            CCR => Some(self.ccr),
            CDR => Some(self.common_data()),
            _ => self
                .converters
                .get((offset / STRIDE) as usize)?
                .peek(offset % STRIDE),
        }
    }

    /// Says whether the read changed anything.
    pub fn after_read(&mut self, offset: u32) -> bool {
        if let Some(converter) = self.converters.get_mut((offset / STRIDE) as usize) {
            return converter.after_read(offset % STRIDE);
        }
        let taken = if offset == CDR { self.packing() } else { 0 }.min(self.results.len());
        if taken > 0 {
            self.cdr = self.common_data();
            self.results.drain(..taken);
            for index in 0..self.together(Group::Regular) {
                self.converters[index].after_read(DR);
            }
        }
        taken > 0
    }

    /// `divider` is HCLK over PCLK2.
    pub fn write(&mut self, offset: u32, value: u32, divider: u64, now: Tick) -> Outcome {
        let index = (offset / STRIDE) as usize;
        if let Some(converter) = self.converters.get_mut(index) {
            let started = converter.write(offset % STRIDE, value)?;
            for group in GROUPS.into_iter().filter(|&group| started[group as usize]) {
                self.start(index, group, now);
            }
        } else if offset == CCR {
            let known = [
                0,
                BOTH_SIMULTANEOUS,
                INJECTED_SIMULTANEOUS,
                REGULAR_SIMULTANEOUS,
            ];
            let interleaved = !known.contains(&(value & 15)) || field(value, 14, 2) == 3;
            unmodelled_if(
                interleaved,
                "the ADCs' interleaved and alternate trigger modes",
            )?;
            self.ccr = value & 0x00C3_EF1F;
            if field(value, 14, 2) == 0 {
                self.dma_ended = false;
                self.results.clear();
            }
            self.set_clock(divider);
        }
        Ok(())
    }
}
