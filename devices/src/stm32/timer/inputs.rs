//! Input filters, capture, the encoder interface and the slave mode controller.

use super::Edges;

use super::{BREAK_LINE, CC1, CCE, CCNP, CCP, CCPC, CCUS, CEN, COM, Slave, TI1S, TRIGGER, Timer};
use crate::stm32::field;

/// Values of SMCR's TS. 0 to 3 are the internal triggers.
const TI1F_ED: usize = 4;
const TI1FP1: usize = 5;
const TI2FP2: usize = 6;

/// The values of CCxS for an input.
const OWN_INPUT: u32 = 1;
const NEIGHBOURS_INPUT: u32 = 2;
pub const TRC: u32 = 3;

/// For each ICxF, how long a level must last: in timer clocks up to 3, then in periods of DTS.
const FILTER_PERIODS: [u64; 16] = [
    0, 2, 4, 8, 12, 16, 24, 32, 48, 64, 80, 96, 128, 160, 192, 256,
];

#[derive(Clone, Copy, Debug, Default)]
pub struct Filter {
    /// The level on the pin.
    pin: bool,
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
    /// Takes the level on one of its lines. Without `filtered` it acts at once.
    pub(super) fn set_input(&mut self, line: usize, level: bool, filtered: bool) {
        match self.channels.get_mut(line) {
            Some(channel) => channel.input.pin = level,
            None if line == BREAK_LINE => self.break_input = level,
            None => {}
        }
        self.feed_filters();
        self.pass_filters(if filtered { self.now } else { Edges::MAX });
        self.finish();
    }

    pub(super) fn feed_filters(&mut self) {
        let mut levels = self.channels.map(|channel| channel.input.pin);
        if self.cr2 & TI1S != 0 {
            levels[0] ^= levels[1] ^ levels[2];
        }
        let periods = [1, self.dts_period()];
        for (channel, level) in self.channels.iter_mut().zip(levels) {
            let code = if channel.is_output() {
                0
            } else {
                channel.mode >> 4
            } as usize;
            let at = self.now + FILTER_PERIODS[code] * periods[usize::from(code > 3)];
            let input = &mut channel.input;
            input.flips_at = (level != input.level).then(|| input.flips_at.unwrap_or(at));
        }
    }

    /// Passes on the levels that will have lasted by `until`.
    pub(super) fn pass_filters(&mut self, until: Edges) {
        for index in 0..self.layout.channels {
            let input = &mut self.channels[index].input;
            if input.flips_at.take_if(|at| *at <= until).is_some() {
                input.level = !input.level;
                if self.clocked {
                    self.take_edge(index);
                }
            }
        }
    }

    /// TIxFPy: an input with a channel's polarity.
    fn polarised(&self, input: usize, channel: usize) -> bool {
        self.channels[input].input.level != (self.channels[channel].enables & CCP != 0)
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
            if input < 2 && edges & 2 >> input != 0 {
                let equal = self.polarised(0, 0) == self.polarised(1, 1);
                self.turn(equal == (input == 0));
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
        if channel.mode & 3 == selection && channel.enables & CCE != 0 {
            channel.edges = (channel.edges + 1) % (1 << field(channel.mode, 2, 2));
            if channel.edges == 0 {
                self.capture(index);
            }
        }
    }

    pub(super) fn capture(&mut self, index: usize) {
        self.channels[index].ccr = self.count;
        // CCxOF.
        self.sr |= (self.sr & CC1 << index) << 8;
        self.raise(CC1 << index);
    }

    pub(super) fn trigger_source(&self) -> usize {
        field(self.smcr, 4, 3) as usize
    }

    /// TRGI.
    pub(super) fn trigger_level(&self) -> bool {
        match self.trigger_source() {
            source @ 0..=3 => self.internal[source],
            TI1FP1 => self.polarised(0, 0),
            TI2FP2 => self.polarised(1, 1),
            _ => false,
        }
    }

    /// Takes a new level on one of ITR0 to ITR3.
    pub(super) fn set_trigger(&mut self, source: usize, level: bool) {
        let now = self.now;
        self.internal[source] = level;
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
        if slave == Slave::Gated || rises && slave != Slave::Off {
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
            Slave::Clock => self.clock_externally(),
            Slave::Off | Slave::Encoder(_) | Slave::Gated => {}
        }
    }

    pub(super) fn commutation_event(&mut self) {
        (0..3).for_each(|index| self.commutate(index));
        self.raise(COM);
    }
}
