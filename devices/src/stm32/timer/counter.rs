//! The time base: prescaler, counter, repetition counter and update events.

use super::fields::*;
use super::{ALL_CHANNELS, Edges, Master, Slave, Timer};
use crate::stm32::field_of;

impl Timer {
    /// CMS: bit 0 lets channels match on the way down, bit 1 on the way up. 0 is edge-aligned.
    pub(super) fn centring(&self) -> u32 {
        field_of(self.cr1, CMS)
    }

    pub(super) fn counts_down(&self) -> bool {
        self.cr1 & DIR != 0
    }

    pub(super) fn turn(&mut self, down: bool) {
        self.cr1 = self.cr1 & !DIR | if down { DIR } else { 0 };
    }

    /// CNT_EN.
    pub(super) fn is_enabled(&self) -> bool {
        self.cr1 & CEN != 0 && (self.slave() != Slave::Gated || self.trigger_level())
    }

    fn runs_on_internal_clock(&self) -> bool {
        let external =
            self.smcr & ECE != 0 || matches!(self.slave(), Slave::Encoder(_) | Slave::Clock);
        self.is_enabled() && !external && self.top != 0 && self.clocked
    }

    /// The counts up to the next one that wraps, turns or matches one of `channels`.
    fn distance(&self, channels: u32) -> u64 {
        let (count, top) = (u64::from(self.count), u64::from(self.top));
        let edge = u64::from(self.centring() == 0);
        let end = match self.counts_down() {
            true => (count + edge).max(1),
            false if count < top + edge => top + edge - count,
            false => u64::from(self.layout.largest) + 1 - count,
        };
        let outputs = self.channels().iter().enumerate();
        let outputs = outputs.filter(|(index, it)| channels >> index & 1 != 0 && it.is_output());
        let ahead = outputs.filter_map(|(_, channel)| match self.counts_down() {
            true => count.checked_sub(channel.compare.into()),
            false => u64::from(channel.compare).checked_sub(count),
        });
        ahead.filter(|&counts| counts > 0).fold(end, u64::min)
    }

    /// The edge of that count.
    pub(super) fn count_due(&self, channels: u32) -> Option<Edges> {
        self.runs_on_internal_clock().then_some(())?;
        let period = u64::from(self.prescale) + 1;
        let clocks = self.distance(channels) * period - u64::from(self.prescaled);
        Some(self.now + clocks)
    }

    /// The edge of the next update event, unless a trigger may bring one sooner. Firmware sets UDIS
    /// only around its writes, so that is taken to be clear by then.
    pub(super) fn update_due(&self) -> Option<Edges> {
        let end = self.count_due(0).filter(|_| self.slave() != Slave::Reset)?;
        let counts = u64::from(self.top) + u64::from(self.centring() == 0);
        Some(end + u64::from(self.repeats) * counts * (u64::from(self.prescale) + 1))
    }

    /// The counter and the prescaler's at `now`, which is before [`Self::count_due`].
    pub(super) fn counters_at(&self, now: Edges) -> (u32, u32) {
        let clocks = (now - self.now) * u64::from(self.runs_on_internal_clock());
        let clocks = clocks + u64::from(self.prescaled);
        let period = u64::from(self.prescale) + 1;
        let counts = (clocks / period) as u32;
        let count = match self.counts_down() {
            true => self.count - counts,
            false => self.count + counts,
        };
        (count, (clocks % period) as u32)
    }

    pub(super) fn count_to(&mut self, now: Edges) {
        let eventful = self.due == Some(now) && self.count_due(ALL_CHANNELS) == Some(now);
        (self.count, self.prescaled) = self.counters_at(now - u64::from(eventful));
        self.now = now;
        if eventful {
            self.prescaled = 0;
            self.step();
        }
    }

    /// Takes a clock from an encoder, a trigger or ETR.
    pub(super) fn clock_externally(&mut self) {
        if self.is_enabled() && self.top != 0 {
            self.prescaled = (self.prescaled + 1) % (self.prescale + 1);
            if self.prescaled == 0 {
                self.step();
            }
        }
    }

    fn step(&mut self) {
        let centred = self.centring() != 0;
        if centred && self.count == 0 {
            self.turn(false);
        }
        let down = self.counts_down();
        let before = self.count;
        self.count = before.wrapping_add_signed(if down { -1 } else { 1 }) & self.layout.largest;
        let at_end = match (centred, down) {
            (true, true) => self.count == 0,
            (true, false) => self.count == self.top,
            (false, true) => before == 0,
            (false, false) => before == self.top || self.count == 0,
        };
        if at_end {
            match self.repeats.checked_sub(1) {
                Some(repeats) => self.repeats = repeats,
                None => self.update_at_end(),
            }
            // After the update, so that a preloaded ARR counts already.
            self.count = if centred != down { self.top } else { 0 };
            self.turn(centred != down);
        }
        let matches_now = !centred || at_end || self.centring() & if down { 1 } else { 2 } != 0;
        for index in 0..self.layout.channels {
            let channel = self.channels[index];
            let equal = channel.compare == self.count;
            // A value that the counter never reaches sets its flag at the overflow.
            let beyond = at_end && channel.compare > self.top && !(centred && down);
            if channel.is_output() && (equal && matches_now || beyond) {
                self.raise(CC1 << index);
            }
            if channel.is_output() && equal {
                self.act_on_match(index);
            }
        }
    }

    fn update_at_end(&mut self) {
        self.repeats = self.rcr;
        self.update(true);
    }

    /// What UG and the reset mode do.
    pub(super) fn reinitialise(&mut self) {
        self.update(self.cr1 & URS == 0);
        if self.centring() != 0 {
            self.turn(false);
        }
        let from_top = self.counts_down() && !matches!(self.slave(), Slave::Encoder(_));
        (self.count, self.prescaled) = (if from_top { self.top } else { 0 }, 0);
        self.pulse_trgo_on(Master::Reset);
    }

    fn update(&mut self, flagged: bool) {
        if self.cr1 & UDIS != 0 {
            return;
        }
        if self.cr1 & OPM != 0 {
            self.cr1 &= !CEN;
        }
        (self.top, self.prescale, self.repeats) = (self.arr, self.psc, self.rcr);
        for channel in &mut self.channels {
            (channel.compare, channel.is_cleared) = (channel.ccr, false);
        }
        if self.bdtr & AOE != 0 && !self.breaks() {
            self.bdtr |= MOE;
        }
        if flagged {
            self.raise(UPDATE);
        }
        self.pulse_trgo_on(Master::Update);
    }
}
