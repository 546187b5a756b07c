//! The three ADCs and what they share: clock, triggers and the multi-ADC modes (RM0090, "ADC").

mod converter;
mod fields;
mod inputs;
mod ports;
mod registers;

use std::collections::{BTreeSet, VecDeque};
use std::sync::Arc;

use super::field_of;
use converter::{Converter, GROUPS, Group};
use fields::*;
use inputs::Analog;
use ports::Ports;
use registers::DR;

/// A point in time, or a span, in periods of ADCCLK.
type Edges = u64;

/// The distance between two converters' registers.
const STRIDE: u32 = 0x100;
const CSR: u32 = 0x300;
const CCR: u32 = 0x304;
const CDR: u32 = 0x308;

/// What a DELAY of 0 stands for.
const LEAST_DELAY: Edges = 5;

/// How ADC1's triggers start a group on the converters that work with it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Mode {
    Independent,
    Simultaneous,
    Interleaved,
    Alternate,
}

/// The modes of the regular and the injected group for a value of CCR, unless that is reserved.
fn modes(ccr: u32) -> Option<[Mode; 2]> {
    use Mode::*;
    Some(match ccr & MULTI_MODE {
        0 if ccr & TRIPLE == 0 => [Independent, Independent],
        1 => [Simultaneous, Simultaneous],
        2 => [Simultaneous, Alternate],
        5 => [Independent, Simultaneous],
        6 => [Simultaneous, Independent],
        7 => [Interleaved, Independent],
        9 => [Independent, Alternate],
        _ => return None,
    })
}

#[derive(Clone, Debug)]
pub struct Adcs {
    ports: Arc<Ports>,
    analog: Analog,
    /// The index and channel of each input that was converted with nothing on it.
    unwired: BTreeSet<(usize, u32)>,
    /// For each converter, bit n: channel n has carried a voltage.
    carried_voltage: [u32; 3],
    is_clock_reported: bool,
    /// For each group, bit n: it listens to the trigger with the code n.
    listening: [u32; 2],
    /// The cycle in which that last changed.
    selected_at: Option<vpil_platform::Cycle>,
    /// The edges of its pending events.
    scheduled: [Option<Edges>; 2],
    converters: [Converter; 3],
    ccr: u32,
    cdr: u32,
    /// Regular results of a multi-ADC mode that DMA has yet to fetch from CDR.
    results: VecDeque<u32>,
    dma_ended: bool,
    /// In interleaved mode, the earliest start of the next conversion.
    next_start: Edges,
    /// In alternate trigger mode, the converter that gets the next trigger.
    turn: usize,
}

impl Adcs {
    fn mode(&self, group: Group) -> Mode {
        modes(self.ccr).map_or(Mode::Independent, |modes| modes[group as usize])
    }

    /// How many converters ADC1's triggers serve for this group.
    fn together(&self, group: Group) -> usize {
        match self.mode(group) {
            Mode::Independent => 1,
            _ => self
                .ports
                .count()
                .min(2 + field_of(self.ccr, TRIPLE) as usize),
        }
    }

    /// How many converters have their DMA requests made for them, with the data in CDR.
    fn sharing_dma(&self) -> usize {
        match self.ccr & MULTI_DMA {
            0 => 0,
            _ => Some(self.together(Group::Regular))
                .filter(|&it| it > 1)
                .unwrap_or(0),
        }
    }

    /// How many results a transfer from CDR takes, and the bits for each.
    fn packing(&self) -> (usize, u32) {
        [(0, 16), (1, 16), (2, 16), (2, 8)][field_of(self.ccr, MULTI_DMA) as usize]
    }

    /// An overrun of one of the converters that share DMA stops them all.
    fn has_common_overrun(&self) -> bool {
        (self.converters[..self.sharing_dma()].iter()).any(|it| it.status() & OVR != 0)
    }

    /// Takes a converter's trigger.
    fn start(&mut self, index: usize, group: Group, now: Edges) {
        let count = self.together(group);
        match self.mode(group) {
            _ if index > 0 => self.converters[index].start(group, now),
            Mode::Alternate => self.alternate(count, now),
            _ if group == Group::Regular && self.has_common_overrun() => {}
            _ => (self.converters[..count].iter_mut()).for_each(|it| it.start(group, now)),
        }
    }

    /// Simultaneous regular groups all wait for the injected one, and a further trigger in that time
    /// is lost (RM0090, "Combined regular simultaneous + alternate trigger mode").
    fn alternate(&mut self, count: usize, now: Edges) {
        let is_combined = self.mode(Group::Regular) == Mode::Simultaneous;
        let converters = &mut self.converters[..count];
        let is_busy = |group| converters.iter().any(|it| it.is_busy(group));
        if is_combined && is_busy(Group::Regular) && is_busy(Group::Injected) {
            return;
        }
        let turn = self.turn % count;
        self.turn = turn + 1;
        converters[turn].start(Group::Injected, now);
        if is_combined && converters[turn].is_busy(Group::Injected) {
            converters.iter_mut().for_each(Converter::pause);
        }
    }

    fn resume_after_injection(&mut self, now: Edges) {
        let converters = &mut self.converters;
        if converters[0].is_paused() && !converters.iter().any(|it| it.is_busy(Group::Injected)) {
            converters.iter_mut().for_each(|it| it.resume(now));
        }
    }

    /// Delays a new conversion until its turn in interleaved mode (RM0090, "Interleaved mode").
    fn interleave(&mut self, index: usize) {
        if self.mode(Group::Regular) == Mode::Interleaved
            && index < self.together(Group::Regular)
            && let Some((start, sampling)) = self.converters[index].postpone(self.next_start)
        {
            let delay = LEAST_DELAY + Edges::from(field_of(self.ccr, DELAY));
            self.next_start = start
                + if delay > sampling {
                    delay
                } else {
                    sampling + 2
                };
        }
    }

    fn run_to(&mut self, now: Edges) {
        let sharing = self.sharing_dma();
        for index in 0..self.ports.count() {
            if self.converters[index].due() == Some(now)
                && let Some(result) = self.converters[index].fire(now, index < sharing)
                && index < sharing
                && !self.dma_ended
                && !self.has_common_overrun()
            {
                if self.results.len() < sharing + self.packing().0 - 1 {
                    self.results.push_back(result);
                } else {
                    self.converters[index].overrun();
                    self.results.clear();
                }
            }
        }
        self.resume_after_injection(now);
    }

    fn requests(&self, index: usize) -> bool {
        let common = index == 0 && (1..=self.results.len()).contains(&self.packing().0);
        common || self.converters[index].requests()
    }

    /// Its DMA stream has had its last item.
    fn end_dma(&mut self, index: usize) {
        self.converters[index].end_dma();
        if index == 0 && self.sharing_dma() > 0 && self.ccr & MULTI_DDS == 0 {
            self.dma_ended = true;
            self.results.clear();
        }
    }

    fn common_data(&self) -> u32 {
        let (count, bits) = self.packing();
        let next = self.results.iter().take(count).rev();
        match self.together(Group::Regular) {
            _ if !self.results.is_empty() => {
                next.fold(0, |word, result| word << bits | result & ((1 << bits) - 1))
            }
            2 if count == 0 || self.dma_ended => [1, 0].iter().fold(0, |word, &index| {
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
        let taken = if offset == CDR { self.packing().0 } else { 0 }.min(self.results.len());
        if taken > 0 {
            self.cdr = self.common_data();
            self.results.drain(..taken);
            for index in 0..self.together(Group::Regular) {
                self.converters[index].after_read(DR);
            }
        }
        taken > 0
    }

    fn write_register(&mut self, offset: u32, value: u32, now: Edges) {
        let index = (offset / STRIDE) as usize;
        if let Some(converter) = self.converters.get_mut(index) {
            let started = converter.write(offset % STRIDE, value, now);
            for group in GROUPS.into_iter().filter(|&group| started[group as usize]) {
                self.start(index, group, now);
            }
            self.resume_after_injection(now);
        } else if offset == CCR {
            let multi = MULTI_MODE | TRIPLE | DELAY | MULTI_DDS | MULTI_DMA;
            self.ccr = value & (multi | ADCPRE | VBATE | TSVREFE);
            self.dma_ended &= value & MULTI_DMA != 0;
            if self.sharing_dma() == 0 {
                self.results.clear();
            }
            // The independent mode resets the sequencer.
            if value & MULTI_MODE == 0 {
                (self.turn, self.next_start) = (0, 0);
            }
        }
    }
}
