//! A timer's registers.

use super::fields::*;
use super::{Edges, Slave, Timer};
use crate::stm32::{bits, field_of};

const CR1: u32 = 0x00;
const CR2: u32 = 0x04;
const SMCR: u32 = 0x08;
const DIER: u32 = 0x0C;
const SR: u32 = 0x10;
const EGR: u32 = 0x14;
const CCMR1: u32 = 0x18;
const CCMR2: u32 = 0x1C;
const CCER: u32 = 0x20;
const CNT: u32 = 0x24;
const PSC: u32 = 0x28;
const ARR: u32 = 0x2C;
const RCR: u32 = 0x30;
const CCR1: u32 = 0x34;
const BDTR: u32 = 0x44;
const DCR: u32 = 0x48;
const DMAR: u32 = 0x4C;
pub const OR: u32 = 0x50;

/// A channel's part of CCMR.
const CHANNEL_MODE: u32 = bits(7, 0);

/// Whether a register has a say in which inputs are used, or in who hears of the timer.
pub(super) fn is_setup(offset: u32) -> bool {
    matches!(offset, CR2 | SMCR | DIER | CCMR1 | CCMR2 | CCER | BDTR | OR)
}

/// The registers that a scenario may name, with their offsets.
pub(super) fn signal_registers(channels: usize) -> impl Iterator<Item = (&'static str, u32)> {
    let compares = ["CCR1", "CCR2", "CCR3", "CCR4"].into_iter().take(channels);
    [("CNT", CNT), ("ARR", ARR)]
        .into_iter()
        .chain(compares.zip((CCR1..).step_by(4)))
}

/// Replaces the bits of `register` that `writable` selects.
fn merge(register: &mut u32, value: u32, writable: u32) {
    *register = *register & !writable | value & writable;
}

impl Timer {
    pub(super) fn register(&self, offset: u32, now: Edges) -> Option<u32> {
        let modes = |first: usize| self.channels[first].mode | self.channels[first + 1].mode << 8;
        Some(match offset {
            CR1 => self.cr1,
            CR2 => self.cr2,
            SMCR => self.smcr,
            DIER => self.dier,
            SR => self.sr,
            CCMR1 => modes(0),
            CCMR2 => modes(2),
            CCER => (self.channels.iter().rev()).fold(0, |ccer, it| ccer << 4 | it.enables),
            CNT => self.counters_at(now).0,
            PSC => self.psc,
            ARR => self.arr,
            RCR => self.rcr,
            CCR1..BDTR => self.channels[(offset - CCR1) as usize / 4].ccr,
            BDTR => self.bdtr,
            DCR => self.dcr,
            DMAR => (self.burst_target().filter(|&it| it != DMAR))
                .and_then(|target| self.register(target, now))
                .unwrap_or(0),
            OR => self.or,
            EGR => 0,
            _ => return None,
        })
    }

    /// The register that DMAR stands for, if this timer has bursts.
    fn burst_target(&self) -> Option<u32> {
        (self.layout.channels == 4).then(|| 4 * (field_of(self.dcr, DBA) + self.burst_index))
    }

    /// The register that an access reaches. An access to DMAR moves the burst on.
    pub(super) fn follow_burst(&mut self, offset: u32) -> u32 {
        let (DMAR, Some(target)) = (offset, self.burst_target()) else {
            return offset;
        };
        self.burst_index = (self.burst_index + 1) % (field_of(self.dcr, DBL) + 1);
        self.burst_goes_on = self.burst_index != 0;
        target
    }

    /// Reading a captured value clears its flag. Says whether the read changed anything.
    pub(super) fn clear_on_read(&mut self, offset: u32) -> bool {
        let before = (self.sr, self.burst_index);
        let offset = self.follow_burst(offset);
        if let CCR1..BDTR = offset {
            let index = (offset - CCR1) as usize / 4;
            if !self.channels[index].is_output() {
                self.sr &= !(CC1 << index);
            }
        }
        (self.sr, self.burst_index) != before
    }

    /// What the manual forbids about a write.
    pub(super) fn misuse(&self, offset: u32, value: u32) -> Option<&'static str> {
        let becomes_centred = self.layout.channels == 4 && self.cr1 & CMS == 0 && value & CMS != 0;
        match offset {
            CR1 if becomes_centred && self.cr1 & value & CEN != 0 => {
                Some("a running timer was switched from edge-aligned to centre-aligned counting")
            }
            CR1 if self.layout.channels > 0 && value & CKD == CKD => {
                Some("a timer's CKD was given the reserved value 3")
            }
            _ => None,
        }
    }

    pub(super) fn write_register(&mut self, offset: u32, value: u32) {
        self.store(offset, value);
        self.follow_registers(is_setup(offset));
    }

    /// The bits that this timer has in CR1, CR2, SMCR or DIER.
    fn implemented(&self, offset: u32) -> u32 {
        let (channels, advanced) = (self.layout.channels, self.layout.advanced);
        let when = |has: bool, bits: u32| if has { bits } else { 0 };
        let has_dma = matches!(channels, 0 | 4);
        match offset {
            CR1 => {
                CEN | UDIS
                    | URS
                    | OPM
                    | ARPE
                    | when(channels > 0, CKD)
                    | when(channels == 4, DIR | CMS)
            }
            CR2 => {
                when(has_dma, MMS)
                    | when(channels == 4, CCDS | TI1S)
                    | when(advanced, CCPC | CCUS | OIS)
            }
            SMCR => {
                when(channels > 1, SMS | TS | MSM) | when(channels == 4, ETF | ETPS | ECE | ETP)
            }
            _ => {
                self.flags()
                    | when(
                        has_dma,
                        self.flags() << DMA_ENABLES.trailing_zeros() & DMA_ENABLES,
                    )
            }
        }
    }

    fn store(&mut self, offset: u32, value: u32) {
        let layout = self.layout;
        match offset {
            CR1 => {
                let turns_itself =
                    self.centring() != 0 || matches!(self.slave(), Slave::Encoder(_));
                let writable = self.implemented(CR1) & if turns_itself { !DIR } else { !0 };
                merge(&mut self.cr1, value, writable);
            }
            CR2 => {
                let writable = self.implemented(CR2) & !self.locked(1, OIS);
                merge(&mut self.cr2, value, writable);
            }
            // MSM has nothing to make up for, since a trigger here reaches every timer at once.
            SMCR => self.smcr = value & self.implemented(SMCR),
            DIER => {
                self.dier = value & self.implemented(DIER);
                self.requests &= field_of(self.dier, DMA_ENABLES);
            }
            SR => self.sr &= value,
            EGR => self.generate(value & self.flags()),
            CCMR1 | CCMR2 => {
                let first = (offset - CCMR1) as usize / 2;
                for index in first..layout.channels.min(first + 2) {
                    self.write_mode(index, value >> (8 * (index - first)));
                }
            }
            CCER => (0..layout.channels).for_each(|it| self.write_enables(it, value >> (4 * it))),
            CNT => {
                self.count = value & layout.largest;
                if self.centring() != 0 && [0, self.top].contains(&self.count) {
                    self.turn(self.count != 0);
                }
            }
            PSC => self.psc = value & PRESCALER,
            ARR => self.arr = value & layout.largest,
            RCR if layout.advanced => self.rcr = value & REP,
            CCR1..BDTR => {
                let index = (offset - CCR1) as usize / 4;
                if index < layout.channels && self.channels[index].is_output() {
                    self.channels[index].ccr = value & layout.largest;
                }
            }
            BDTR if layout.advanced => self.write_bdtr(value),
            DCR if layout.channels == 4 => {
                (self.dcr, self.burst_index, self.burst_goes_on) = (value & (DBL | DBA), 0, false);
            }
            OR => self.or = value & self.ports.remap.map_or(0, |remap| remap.field),
            _ => {}
        }
    }

    /// Whether a write to this register waits for the next update event.
    pub(super) fn is_preloaded(&self, offset: u32) -> bool {
        match offset {
            ARR => self.cr1 & ARPE != 0,
            PSC | RCR => true,
            CCR1..BDTR => {
                let channel = &self.channels[(offset - CCR1) as usize / 4];
                channel.is_output() && channel.mode & OCPE != 0
            }
            _ => false,
        }
    }

    /// Puts in force whatever is not preloaded.
    fn follow_registers(&mut self, is_setup: bool) {
        if self.cr1 & ARPE == 0 {
            self.top = self.arr;
        }
        for index in 0..self.layout.channels {
            if is_setup && (self.cr2 & CCPC == 0 || index == 3) {
                self.commutate(index);
            }
            let channel = &mut self.channels[index];
            if channel.mode & OCPE == 0 {
                channel.compare = channel.ccr;
            }
        }
        if is_setup {
            self.feed_filters(0);
            self.pass_filters(self.now);
        }
        self.finish();
    }

    /// The bits of SR's low byte that this timer has.
    fn flags(&self) -> u32 {
        let channels = self.layout.channels;
        let trigger = if channels > 1 { TRIGGER } else { 0 };
        let advanced = if self.layout.advanced { COM | BREAK } else { 0 };
        ((CC1 << channels) - 1) | trigger | advanced
    }

    /// `bits` if LOCK is at `level` or above.
    fn locked(&self, level: u32, bits: u32) -> u32 {
        if field_of(self.bdtr, LOCK) >= level {
            bits
        } else {
            0
        }
    }

    fn generate(&mut self, events: u32) {
        if events & UPDATE != 0 {
            self.reinitialise();
        }
        for index in (0..4).filter(|index| events & CC1 << index != 0) {
            match self.channels[index].is_output() {
                true => self.raise(CC1 << index),
                false => self.capture(index),
            }
        }
        if events & COM != 0 {
            self.commutation_event();
        }
        if events & TRIGGER != 0 {
            self.raise(TRIGGER);
        }
        if events & BREAK != 0 {
            self.sr |= BREAK;
            self.stop_outputs();
        }
    }

    fn write_mode(&mut self, index: usize, value: u32) {
        let channel = self.channels[index];
        let locked = self.locked(3, if channel.is_output() { OCM | OCPE } else { 0 });
        // CCxS can change only while the channel is off.
        let fixed = if channel.enables & CCE != 0 { CCS } else { 0 };
        let channel = &mut self.channels[index];
        merge(&mut channel.mode, value, CHANNEL_MODE & !locked & !fixed);
    }

    fn write_enables(&mut self, index: usize, value: u32) {
        let is_output = self.channels[index].is_output();
        let locked = self.locked(2, if is_output { CCP | CCNP } else { 0 });
        let complement = if self.layout.advanced && index < 3 {
            CCNE
        } else {
            0
        };
        let channel = &mut self.channels[index];
        merge(
            &mut channel.enables,
            value,
            (CCE | CCP | CCNP | complement) & !locked,
        );
        if channel.enables & CCE == 0 {
            channel.edges = 0;
        }
    }

    fn write_bdtr(&mut self, value: u32) {
        // LOCK takes only the first write after reset.
        let lock = if self.bdtr_written { LOCK } else { 0 };
        let (first, second) = (DTG | BKE | BKP | AOE, OSSI | OSSR);
        let locked = lock | self.locked(1, first) | self.locked(2, second);
        let writable = (MOE | LOCK | first | second) & !locked;
        if value & MOE == 0 {
            self.stop_outputs();
        }
        let held_off = self.bdtr & MOE == 0;
        merge(&mut self.bdtr, value, writable);
        if held_off && self.breaks() {
            self.bdtr &= !MOE;
        }
        self.bdtr_written = true;
    }
}
