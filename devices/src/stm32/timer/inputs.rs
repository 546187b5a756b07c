//! Input filters, capture, the encoder interface and the slave mode controller.

use super::fields::*;
use super::{Edges, Slave, Timer};
use crate::stm32::field_of;

/// Its inputs: TI1 to TI4 and ETR, which have filters, then BKIN and ITR0 to ITR3.
pub const ETR: usize = 4;
pub const FILTERS: usize = 5;
pub const BKIN: usize = 5;
pub const ITR0: usize = 6;
pub const INPUTS: usize = 10;

/// Values of SMCR's TS. 0 to 3 are the internal triggers.
const TI1F_ED: usize = 4;
const TI1FP1: usize = 5;
const TI2FP2: usize = 6;
const ETRF: usize = 7;

/// The values of CCxS for an input.
const OWN_INPUT: u32 = 1;
const NEIGHBOURS_INPUT: u32 = 2;
const TRC: u32 = 3;

/// For each ICxF or ETF, how long a level must last: in timer clocks up to 3, then in periods of DTS.
const FILTER_PERIODS: [u64; 16] = [
    0, 2, 4, 8, 12, 16, 24, 32, 48, 64, 80, 96, 128, 160, 192, 256,
];

#[derive(Clone, Copy, Debug, Default)]
pub struct Filter {
    level: bool,
    /// When the opposite level will have lasted long enough.
    flips_at: Option<Edges>,
}

impl Filter {
    pub(super) fn due(&self) -> Option<Edges> {
        self.flips_at
    }
}

impl Timer {
    /// Takes the level on an input. Without `filtered` it acts at once.
    pub(super) fn set_input(&mut self, input: usize, level: bool, filtered: bool) {
        if std::mem::replace(&mut self.levels[input], level) == level {
            return;
        }
        if input >= ITR0 {
            return self.take_internal_trigger(input - ITR0, level);
        }
        if input == ETR && level == (self.smcr & ETP == 0) {
            self.external_edges = self.external_edges.wrapping_add(1);
        }
        // Its own output comes back a clock later, or a loop through a trigger would take no time.
        let is_own = input < ETR && self.outputs[input].is_some();
        self.feed_filters(is_own.into());
        self.pass_filters(if filtered || is_own {
            self.now
        } else {
            Edges::MAX
        });
        self.finish();
    }

    /// What a filter is given: a pin, the XOR of three, or ETRP.
    fn unfiltered(&self, input: usize) -> bool {
        match (input, field_of(self.smcr, ETPS)) {
            (0, _) if self.cr2 & TI1S != 0 => self.levels[0] ^ self.levels[1] ^ self.levels[2],
            (ETR, 0) => self.levels[ETR] != (self.smcr & ETP != 0),
            (ETR, halvings) => self.external_edges >> (halvings - 1) & 1 != 0,
            _ => self.levels[input],
        }
    }

    /// Gives the filters of these inputs their levels, with no edge.
    pub(super) fn preset_filters(&mut self, inputs: u32) {
        for input in (0..FILTERS).filter(|input| inputs >> input & 1 != 0) {
            let (level, flips_at) = (self.unfiltered(input), None);
            self.filters[input] = Filter { level, flips_at };
        }
    }

    /// Starts the filters whose level has changed. Each takes `least` clocks or more.
    pub(super) fn feed_filters(&mut self, least: Edges) {
        for input in 0..FILTERS {
            if self.unfiltered(input) == self.filters[input].level {
                self.filters[input].flips_at = None;
                continue;
            }
            let code = match self.channels.get(input) {
                Some(channel) if channel.is_output() => 0,
                Some(channel) => field_of(channel.mode, ICF),
                None => field_of(self.smcr, ETF),
            };
            let period = if code > 3 { self.dts_period() } else { 1 };
            let at = self.now + least.max(FILTER_PERIODS[code as usize] * period);
            self.filters[input].flips_at.get_or_insert(at);
        }
    }

    /// Passes on the levels that will have lasted by `until`.
    pub(super) fn pass_filters(&mut self, until: Edges) {
        for input in 0..FILTERS {
            let filter = &mut self.filters[input];
            if filter.flips_at.take_if(|at| *at <= until).is_some() {
                filter.level = !filter.level;
                match input {
                    _ if !self.clocked => {}
                    ETR => self.take_external_edge(),
                    _ => self.take_edge(input),
                }
            }
        }
    }

    /// ETRF.
    pub(super) fn external_trigger(&self) -> bool {
        self.filters[ETR].level
    }

    fn take_external_edge(&mut self) {
        let rises = self.external_trigger();
        if rises && self.smcr & ECE != 0 {
            self.clock_externally();
        }
        if self.used_trigger_input() == Some(ETR) {
            self.take_trigger(rises);
        }
    }

    /// Whether a capture, the encoder interface or the XOR takes one of TI1 to TI4.
    pub(super) fn captures_or_counts(&self, input: usize) -> bool {
        self.channels[input].mode & CCS == OWN_INPUT
            || self.channels[input ^ 1].mode & CCS == NEIGHBOURS_INPUT
            || input < 2 && matches!(self.slave(), Slave::Encoder(_))
            || input < 3 && self.cr2 & TI1S != 0
    }

    /// The input behind TRGI, if anything acts on that.
    pub(super) fn used_trigger_input(&self) -> Option<usize> {
        let follows = !matches!(self.slave(), Slave::Off | Slave::Encoder(_));
        let captures = || self.channels.iter().any(|it| it.mode & CCS == TRC);
        (follows || self.cr2 & CCUS != 0 || captures()).then(|| match self.trigger_source() {
            TI1F_ED | TI1FP1 => 0,
            TI2FP2 => 1,
            ETRF => ETR,
            source => ITR0 + source,
        })
    }

    /// TIxFPy: an input with a channel's polarity. One that takes both edges is not inverted.
    fn polarised(&self, input: usize, channel: usize) -> bool {
        self.filters[input].level != (self.channels[channel].enables & (CCP | CCNP) == CCP)
    }

    /// Whether the edge that an input has just had is one that a channel's polarity selects.
    fn selects(&self, input: usize, channel: usize) -> bool {
        let both = self.channels[channel].enables & (CCP | CCNP) == CCP | CCNP;
        both || self.polarised(input, channel)
    }

    fn take_edge(&mut self, input: usize) {
        for (channel, selection) in [(input, OWN_INPUT), (input ^ 1, NEIGHBOURS_INPUT)] {
            if self.selects(input, channel) {
                self.offer_capture(channel, selection);
            }
        }
        if let Slave::Encoder(edges) = self.slave() {
            // Every edge gives the direction, even one that is not counted.
            if input < 2 {
                let equal = self.polarised(0, 0) == self.polarised(1, 1);
                self.turn(equal == (input == 0));
            }
            if edges >> input & 1 != 0 {
                self.clock_externally();
            }
            return;
        }
        match (self.trigger_source(), input) {
            (TI1F_ED, 0) => self.take_trigger(true),
            (TI1FP1, 0) | (TI2FP2, 1) => self.take_trigger(self.selects(input, input)),
            _ => {}
        }
    }

    fn offer_capture(&mut self, index: usize, selection: u32) {
        let channel = &mut self.channels[index];
        if channel.mode & CCS == selection && channel.enables & CCE != 0 {
            channel.edges = (channel.edges + 1) % (1 << field_of(channel.mode, ICPSC));
            if channel.edges == 0 {
                self.capture(index);
            }
        }
    }

    pub(super) fn capture(&mut self, index: usize) {
        self.channels[index].ccr = self.count;
        if self.sr & CC1 << index != 0 {
            self.sr |= CC1OF << index;
        }
        self.raise(CC1 << index);
    }

    fn trigger_source(&self) -> usize {
        field_of(self.smcr, TS) as usize
    }

    /// TRGI.
    pub(super) fn trigger_level(&self) -> bool {
        match self.trigger_source() {
            source @ 0..=3 => self.levels[ITR0 + source],
            TI1FP1 => self.polarised(0, 0),
            TI2FP2 => self.polarised(1, 1),
            ETRF => self.external_trigger(),
            _ => false,
        }
    }

    fn take_internal_trigger(&mut self, source: usize, level: bool) {
        let now = self.now;
        // At most one rise in a period, or timers that trigger each other would never end.
        if source == self.trigger_source()
            && self.clocked
            && !(level && self.triggered_at.replace(now) == Some(now))
        {
            self.take_trigger(level);
            self.finish();
        }
    }

    fn take_trigger(&mut self, rises: bool) {
        let slave = self.slave();
        let is_flagged = match slave {
            Slave::Off => false,
            Slave::Gated => self.cr1 & CEN != 0,
            _ => rises,
        };
        if is_flagged {
            self.raise(TRIGGER);
        }
        if !rises {
            return;
        }
        if self.trigger_source() <= TI1F_ED {
            (0..self.layout.channels).for_each(|index| self.offer_capture(index, TRC));
        }
        if self.cr2 & (CCPC | CCUS) == CCPC | CCUS {
            self.commutation_event();
        }
        match slave {
            Slave::Reset => self.reinitialise(),
            Slave::Trigger => self.cr1 |= CEN,
            // ETRF wins if both external clocks are on.
            Slave::Clock if self.smcr & ECE == 0 => self.clock_externally(),
            Slave::Clock | Slave::Gated => {}
            Slave::Off | Slave::Encoder(_) => return,
        }
        self.enable_fast();
    }

    pub(super) fn commutation_event(&mut self) {
        (0..3).for_each(|index| self.commutate(index));
        self.raise(COM);
    }
}
