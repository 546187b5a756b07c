//! One ADC's registers: what they hold, and what follows from that alone.

use super::Edges;
use super::converter::Group;
use super::fields::*;
use crate::stm32::{field, field_of};

pub const SR: u32 = 0x00;
pub const CR1: u32 = 0x04;
pub const CR2: u32 = 0x08;
const SMPR1: u32 = 0x0C;
const SMPR2: u32 = 0x10;
const JOFR1: u32 = 0x14;
const HTR: u32 = 0x24;
const LTR: u32 = 0x28;
pub const SQR1: u32 = 0x2C;
pub const SQR3: u32 = 0x34;
pub const JSQR: u32 = 0x38;
pub const JDR1: u32 = 0x3C;
pub const DR: u32 = 0x4C;

/// Each flag, and the bit of CR1 that enables its interrupt.
const INTERRUPTS: [(u32, u32); 4] = [(EOC, EOCIE), (AWD, AWDIE), (JEOC, JEOCIE), (OVR, OVRIE)];
const SAMPLING_CLOCKS: [Edges; 8] = [3, 15, 28, 56, 84, 112, 144, 480];

/// The registers from SR to DR.
#[derive(Clone, Debug)]
pub struct Registers([u32; DR as usize / 4 + 1]);

impl Default for Registers {
    fn default() -> Self {
        let mut registers = Self(Default::default());
        *registers.at(HTR) = CODE;
        registers
    }
}

impl Registers {
    pub fn peek(&self, offset: u32) -> Option<u32> {
        self.0.get(offset as usize / 4).copied()
    }

    pub fn get(&self, offset: u32) -> u32 {
        self.0[offset as usize / 4]
    }

    pub fn at(&mut self, offset: u32) -> &mut u32 {
        &mut self.0[offset as usize / 4]
    }

    pub fn has(&self, offset: u32, bits: u32) -> bool {
        self.get(offset) & bits != 0
    }

    pub fn write(&mut self, offset: u32, value: u32) {
        let modes = ADON | CONT | DMA | DDS | EOCS | ALIGN;
        *self.at(offset) = match offset {
            SR => value & self.get(SR),
            CR1 => value & !CR1_RESERVED,
            CR2 => value & (modes | JEXTSEL | JEXTEN | EXTSEL | EXTEN),
            SMPR1 => value & SMP10_TO_18,
            SMPR2 => value & SMP0_TO_9,
            JOFR1..=LTR => value & CODE,
            SQR1 => value & (L | FOUR_RANKS),
            JSQR => value & (JL | FOUR_RANKS),
            JDR1..=DR => self.get(offset),
            _ => value & SIX_RANKS,
        };
    }

    pub fn interrupts(&self) -> bool {
        (INTERRUPTS.iter()).any(|&(flag, enable)| self.has(SR, flag) && self.has(CR1, enable))
    }

    /// A group's EXTSEL and EXTEN, of which bit 0 takes rising edges and bit 1 falling ones. A
    /// converter that is off has no trigger.
    pub fn trigger(&self, group: Group) -> Option<(u32, u32)> {
        let fields = [[EXTSEL, EXTEN], [JEXTSEL, JEXTEN]][group as usize];
        let [source, edges] = fields.map(|mask| field_of(self.get(CR2), mask));
        (edges != 0 && self.has(CR2, ADON)).then_some((source, edges))
    }

    pub fn length(&self, group: Group) -> u32 {
        match group {
            _ if !self.has(CR1, SCAN) => 1,
            Group::Regular => field_of(self.get(SQR1), L) + 1,
            Group::Injected => field_of(self.get(JSQR), JL) + 1,
        }
    }

    /// The conversions that one trigger allows.
    pub fn allowance(&self, group: Group) -> u32 {
        match group {
            Group::Regular if self.has(CR1, DISCEN) => field_of(self.get(CR1), DISCNUM) + 1,
            Group::Injected if self.has(CR1, JDISCEN) => 1,
            _ => self.length(group),
        }
    }

    pub fn channel(&self, group: Group, rank: u32) -> u32 {
        match group {
            Group::Regular => field(self.get(SQR3 - rank / 6 * 4), rank % 6 * 5, 5),
            // A short injected sequence ends at JSQ4.
            Group::Injected => {
                let position = 3 - field_of(self.get(JSQR), JL) + rank;
                field(self.get(JSQR), 5 * position.min(3), 5)
            }
        }
    }

    pub fn sampling_time(&self, channel: u32) -> Edges {
        let times = self.get(if channel < 10 { SMPR2 } else { SMPR1 });
        SAMPLING_CLOCKS[field(times, channel % 10 * 3, 3) as usize]
    }

    pub fn resolution(&self) -> u32 {
        12 - 2 * field_of(self.get(CR1), RES)
    }

    /// Shows a result to the analog watchdog.
    pub fn watch(&mut self, group: Group, channel: u32, code: u32) {
        let is_guarded = self.has(CR1, [AWDEN, JAWDEN][group as usize])
            && (!self.has(CR1, AWDSGL) || channel == field_of(self.get(CR1), AWDCH));
        let code = code << (12 - self.resolution());
        if is_guarded && !(self.get(LTR)..=self.get(HTR)).contains(&code) {
            *self.at(SR) |= AWD;
        }
    }

    /// Puts a result in its data register.
    pub fn store(&mut self, group: Group, rank: u32, code: u32) {
        let shift = match self.resolution() {
            _ if !self.has(CR2, ALIGN) => 0,
            // Six bits are aligned within a byte.
            6 => 2,
            bits => 16 - bits,
        };
        if group == Group::Regular {
            *self.at(DR) = code << shift;
        } else {
            let signed = code.wrapping_sub(self.get(JOFR1 + 4 * rank));
            *self.at(JDR1 + 4 * rank) = signed << shift.saturating_sub(1) & DATA;
        }
    }
}
