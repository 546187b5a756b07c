//! A timer's registers.

use super::Edges;

use super::{
    ARPE, BREAK, CC1, CCE, CCNE, CCNP, CCP, CCPC, COM, DIR, MOE, Slave, TRIGGER, Timer, UPDATE,
};
use crate::stm32::{Outcome, field, unmodelled_if};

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
const OR: u32 = 0x50;

const OCFE: u32 = 1 << 2;
const OCPE: u32 = 1 << 3;
const OCCE: u32 = 1 << 7;
const ECE: u32 = 1 << 14;
const ETRF: u32 = 7;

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
            EGR | DCR | DMAR | OR => 0,
            _ => return None,
        })
    }

    /// Reading a captured value clears its flag. Says whether the read changed anything.
    pub(super) fn clear_on_read(&mut self, offset: u32) -> bool {
        let before = self.sr;
        if let CCR1..BDTR = offset {
            let index = (offset - CCR1) as usize / 4;
            if !self.channels[index].is_output() {
                self.sr &= !(CC1 << index);
            }
        }
        self.sr != before
    }

    pub(super) fn write_register(&mut self, offset: u32, value: u32) -> Outcome {
        let stored = self.store(offset, value);
        self.follow_registers();
        let fast = (self.channels().iter()).any(|it| it.is_output() && it.mode & OCFE != 0);
        stored.and(unmodelled_if(
            fast && self.slave() != Slave::Off,
            "a timer's OCxFE",
        ))
    }

    fn store(&mut self, offset: u32, value: u32) -> Outcome {
        let layout = self.layout;
        // The writable bits of an advanced timer, of another with four channels, and of the rest.
        let bits = |advanced, general, small: u32| match layout.channels {
            4 if layout.advanced => advanced,
            4 => general,
            _ => small,
        };
        let basic = |basic, other: u32| if layout.channels == 0 { basic } else { other };
        match offset {
            CR1 => {
                let turns_itself =
                    self.centring() != 0 || matches!(self.slave(), Slave::Encoder(_));
                let fixed = if turns_itself { DIR } else { 0 };
                merge(
                    &mut self.cr1,
                    value,
                    bits(0x3FF, 0x3FF, basic(0x8F, 0x38F)) & !fixed,
                );
            }
            CR2 => {
                let writable = bits(0x7FFD, 0xF8, basic(0x70, 0)) & !self.locked(1, 0x7F00);
                merge(&mut self.cr2, value, writable);
            }
            SMCR if layout.channels > 1 => {
                let external = value & ECE != 0 || field(value, 4, 3) == ETRF && value & 7 > 3;
                unmodelled_if(external, "a timer's ETR input")?;
                self.smcr = value & bits(0xFFF7, 0xFFF7, 0xF7);
            }
            DIER => {
                self.dier = value & bits(0x7FFF, 0x5F5F, basic(0x101, self.flags()));
                self.requests &= self.dier >> 8;
            }
            SR => self.sr &= value,
            EGR => self.generate(value & self.flags()),
            CCMR1 | CCMR2 => {
                let first = (offset - CCMR1) as usize / 2;
                for index in first..layout.channels.min(first + 2) {
                    self.write_mode(index, value >> (8 * (index - first)) & 0xFF)?;
                }
            }
            CCER => (0..layout.channels).for_each(|it| self.write_enables(it, value >> (4 * it))),
            CNT => {
                self.count = value & layout.largest;
                if self.centring() != 0 && [0, self.top].contains(&self.count) {
                    self.turn(self.count != 0);
                }
            }
            PSC => self.psc = value & 0xFFFF,
            ARR => self.arr = value & layout.largest,
            RCR if layout.advanced => self.rcr = value & 0xFF,
            CCR1..BDTR => {
                let index = (offset - CCR1) as usize / 4;
                if index < layout.channels && self.channels[index].is_output() {
                    self.channels[index].ccr = value & layout.largest;
                }
            }
            BDTR if layout.advanced => self.write_bdtr(value),
            DCR => unmodelled_if(value != 0, "a timer's DMA bursts")?,
            DMAR => unmodelled_if(true, "a timer's DMA bursts")?,
            OR => unmodelled_if(value != 0, "remapping a timer's inputs")?,
            _ => {}
        }
        Ok(())
    }

    /// Puts in force whatever is not preloaded.
    fn follow_registers(&mut self) {
        if self.cr1 & ARPE == 0 {
            self.top = self.arr;
        }
        for index in 0..self.layout.channels {
            if self.cr2 & CCPC == 0 || index == 3 {
                self.commutate(index);
            }
            let channel = &mut self.channels[index];
            if channel.mode & OCPE == 0 {
                channel.compare = channel.ccr;
            }
        }
        self.feed_filters();
        self.pass_filters(self.now);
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
        if field(self.bdtr, 8, 2) >= level {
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

    fn write_mode(&mut self, index: usize, value: u32) -> Outcome {
        let channel = self.channels[index];
        let locked = self.locked(3, if channel.is_output() { 0x78 } else { 0 });
        // CCxS can change only while the channel is off.
        let fixed = if channel.enables & CCE != 0 { 3 } else { 0 };
        let channel = &mut self.channels[index];
        merge(&mut channel.mode, value, 0xFF & !locked & !fixed);
        let clears = channel.is_output() && channel.mode & OCCE != 0;
        unmodelled_if(clears, "clearing a timer's output by its ETR input")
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
        let lock = if self.bdtr_written { 0x300 } else { 0 };
        let writable = 0xFFFF & !(lock | self.locked(1, 0x70FF) | self.locked(2, 0xC00));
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
