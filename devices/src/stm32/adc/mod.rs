//! The three ADCs and what they share: clock, triggers and simultaneous modes (RM0090, "ADC").

mod converter;
mod ports;

use std::collections::{BTreeSet, VecDeque};
use std::sync::Arc;

use super::{Outcome, field, unmodelled_if};
use converter::{Converter, DR, GROUPS, Group};
use ports::Ports;

/// A point in time, or a span, in periods of ADCCLK.
type Edges = u64;

/// The distance between two converters' registers.
const STRIDE: u32 = 0x100;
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

#[derive(Clone, Debug)]
pub struct Adcs {
    ports: Arc<Ports>,
    /// The index and channel of each input that was converted with nothing on it.
    unwired: BTreeSet<(usize, u32)>,
    converters: [Converter; 3],
    ccr: u32,
    cdr: u32,
    /// Regular results of a simultaneous mode that DMA has yet to fetch from CDR.
    results: VecDeque<u32>,
    dma_ended: bool,
}

impl Adcs {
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

    fn start(&mut self, index: usize, group: Group, now: Edges) {
        let count = if index == 0 { self.together(group) } else { 1 };
        let present = self.ports.count();
        for converter in self.converters[..present]
            .iter_mut()
            .skip(index)
            .take(count)
        {
            converter.start(group, now);
        }
    }

    fn due(&self) -> Option<Edges> {
        self.converters.iter().filter_map(Converter::due).min()
    }

    fn run_to(&mut self, now: Edges) {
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

    /// The datasheet's typical values: the sensor at 25 °C, VREFINT, and VBAT over two.
    fn internal_volts(&self, index: usize, channel: u32) -> Option<f64> {
        let on = |bit| index == 0 && self.ccr & bit != 0;
        match channel {
            16 if on(TSVREFE) => Some(0.76),
            17 if on(TSVREFE) => Some(1.21),
            18 if on(VBATE) => Some(SUPPLY_VOLTS / 2.0),
            _ => None,
        }
    }

    fn interrupts(&self) -> bool {
        self.converters.iter().any(Converter::interrupts)
    }

    fn requests(&self, index: usize) -> bool {
        let common = index == 0 && (1..=self.results.len()).contains(&self.packing());
        common || self.converters[index].requests()
    }

    /// Its DMA stream has had its last item.
    fn end_dma(&mut self, index: usize) {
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

    fn register(&self, offset: u32) -> Option<u32> {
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
    fn clear_on_read(&mut self, offset: u32) -> bool {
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

    fn write_register(&mut self, offset: u32, value: u32, now: Edges) -> Outcome {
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
        }
        Ok(())
    }
}
