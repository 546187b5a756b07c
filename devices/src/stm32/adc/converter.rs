//! One ADC: its registers, its two sequences and the time that a conversion takes.

use super::Edges;
use crate::stm32::{Outcome, field, unmodelled_if};

const SR: u32 = 0x00;
const CR1: u32 = 0x04;
const CR2: u32 = 0x08;
const SMPR1: u32 = 0x0C;
const SMPR2: u32 = 0x10;
const JOFR1: u32 = 0x14;
const HTR: u32 = 0x24;
const LTR: u32 = 0x28;
const SQR1: u32 = 0x2C;
const SQR3: u32 = 0x34;
const JSQR: u32 = 0x38;
pub const JDR1: u32 = 0x3C;
pub const DR: u32 = 0x4C;

const AWD: u32 = 1;
const EOC: u32 = 1 << 1;
const JEOC: u32 = 1 << 2;
const JSTRT: u32 = 1 << 3;
const STRT: u32 = 1 << 4;
const OVR: u32 = 1 << 5;

const SCAN: u32 = 1 << 8;
const AWDSGL: u32 = 1 << 9;
const JAUTO: u32 = 1 << 10;
const DISCEN: u32 = 1 << 11;
const JDISCEN: u32 = 1 << 12;
const JAWDEN: u32 = 1 << 22;
const AWDEN: u32 = 1 << 23;
/// Each flag, and the bit of CR1 that enables its interrupt.
const INTERRUPTS: [(u32, u32); 4] = [(EOC, 5), (AWD, 6), (JEOC, 7), (OVR, 26)];

const ADON: u32 = 1;
const CONT: u32 = 1 << 1;
const DMA: u32 = 1 << 8;
const DDS: u32 = 1 << 9;
const EOCS: u32 = 1 << 10;
const ALIGN: u32 = 1 << 11;
const JSWSTART: u32 = 1 << 22;
const SWSTART: u32 = 1 << 30;

/// The value of EXTSEL and JEXTSEL for a line of the EXTI.
const EXTI: u32 = 15;
const SAMPLING_CLOCKS: [u64; 8] = [3, 15, 28, 56, 84, 112, 144, 480];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Group {
    Regular,
    Injected,
}

pub const GROUPS: [Group; 2] = [Group::Regular, Group::Injected];

#[derive(Clone, Copy, Debug, Default)]
struct Sequence {
    /// The position of its next conversion.
    rank: u32,
    /// The conversions that its last trigger still allows; 0 while it waits for one.
    allowed: u32,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Phase {
    Sampling,
    /// The sampling time is over, and the voltage not yet known.
    Asking,
    /// With the voltage as a share of the reference.
    Converting(f64),
}

#[derive(Clone, Copy, Debug)]
struct Conversion {
    group: Group,
    channel: u32,
    holds_at: Edges,
    ends_at: Edges,
    phase: Phase,
}

#[derive(Clone, Debug, Default)]
pub struct Converter {
    /// The registers from SR to DR.
    registers: [u32; DR as usize / 4 + 1],
    sequences: [Sequence; 2],
    conversion: Option<Conversion>,
    /// Whether DR holds a result that nobody has read.
    unread: bool,
    /// Whether the DMA stream has had its last item, and DDS is clear.
    dma_ended: bool,
}

impl Converter {
    pub fn new() -> Self {
        let mut converter = Self::default();
        *converter.register(HTR) = 0xFFF;
        converter
    }

    fn get(&self, offset: u32) -> u32 {
        self.registers[offset as usize / 4]
    }

    fn register(&mut self, offset: u32) -> &mut u32 {
        &mut self.registers[offset as usize / 4]
    }

    fn has(&self, offset: u32, bit: u32) -> bool {
        self.get(offset) & bit != 0
    }

    pub fn status(&self) -> u32 {
        self.get(SR)
    }

    pub fn interrupts(&self) -> bool {
        (INTERRUPTS.iter()).any(|&(flag, enable)| self.has(SR, flag) && self.has(CR1, 1 << enable))
    }

    pub fn requests(&self) -> bool {
        self.unread && self.uses_dma() && !self.has(SR, OVR)
    }

    fn uses_dma(&self) -> bool {
        self.has(CR2, DMA) && !self.dma_ended
    }

    pub fn end_dma(&mut self) {
        self.dma_ended = !self.has(CR2, DDS);
    }

    pub fn overrun(&mut self) {
        *self.register(SR) |= OVR;
        self.sequences[Group::Regular as usize] = Sequence::default();
        self.conversion.take_if(|it| it.group == Group::Regular);
    }

    /// A group's EXTSEL and EXTEN, of which bit 0 takes rising edges and bit 1 falling ones.
    pub fn trigger(&self, group: Group) -> (u32, u32) {
        let first = if group == Group::Regular { 24 } else { 16 };
        let cr2 = self.get(CR2);
        (field(cr2, first, 4), field(cr2, first + 4, 2))
    }

    fn length(&self, group: Group) -> u32 {
        match group {
            _ if !self.has(CR1, SCAN) => 1,
            Group::Regular => field(self.get(SQR1), 20, 4) + 1,
            Group::Injected => field(self.get(JSQR), 20, 2) + 1,
        }
    }

    fn bits(&self) -> u32 {
        12 - 2 * field(self.get(CR1), 24, 2)
    }

    fn allow(&mut self, group: Group) {
        self.sequences[group as usize].allowed = match group {
            Group::Regular if self.has(CR1, DISCEN) => field(self.get(CR1), 13, 3) + 1,
            Group::Injected if self.has(CR1, JDISCEN) => 1,
            _ => self.length(group),
        };
    }

    /// Takes a trigger. An injected one cuts a regular conversion short, which is then repeated.
    pub fn start(&mut self, group: Group, now: Edges) {
        let blocked = group == Group::Regular && self.has(SR, OVR) && self.has(CR2, DMA);
        if !self.has(CR2, ADON) || blocked || self.sequences[group as usize].allowed > 0 {
            return;
        }
        self.allow(group);
        if group == Group::Injected || self.conversion.is_none() {
            // The latencies are assumed, not measured.
            let latency = if group == Group::Injected { 3 } else { 2 };
            self.begin(now + latency);
        }
    }

    fn begin(&mut self, at: Edges) {
        let waiting = |group: &Group| self.sequences[*group as usize].allowed > 0;
        let Some(group) = GROUPS.into_iter().rfind(waiting) else {
            return;
        };
        let rank = self.sequences[group as usize].rank;
        let (channel, flag) = match group {
            Group::Regular => (field(self.get(SQR3 - rank / 6 * 4), rank % 6 * 5, 5), STRT),
            // A short injected sequence ends at JSQ4.
            Group::Injected => {
                let position = 3 - field(self.get(JSQR), 20, 2) + rank;
                (field(self.get(JSQR), 5 * position.min(3), 5), JSTRT)
            }
        };
        *self.register(SR) |= flag;
        let times = self.get(if channel < 10 { SMPR2 } else { SMPR1 });
        let sampling = SAMPLING_CLOCKS[field(times, channel % 10 * 3, 3) as usize];
        let holds_at = at + sampling;
        self.conversion = Some(Conversion {
            group,
            channel,
            holds_at,
            ends_at: holds_at + u64::from(self.bits()),
            phase: Phase::Sampling,
        });
    }

    pub fn due(&self) -> Option<Edges> {
        self.conversion.and_then(|it| match it.phase {
            Phase::Sampling => Some(it.holds_at),
            Phase::Asking => None,
            Phase::Converting(_) => Some(it.ends_at),
        })
    }

    /// The instant and the channel of the voltage that it waits for.
    pub fn asks(&self) -> Option<(Edges, u32)> {
        let asking = self.conversion.filter(|it| it.phase == Phase::Asking);
        asking.map(|it| (it.holds_at, it.channel))
    }

    /// Answers [`Self::asks`] with a share of the reference voltage.
    pub fn hold(&mut self, share: f64, now: Edges) {
        if let Some(conversion) = &mut self.conversion {
            conversion.phase = Phase::Converting(share);
            conversion.ends_at = conversion.ends_at.max(now);
        }
    }

    /// Does what is due at `now`, and gives the regular result, if that made one.
    pub fn fire(&mut self, now: Edges) -> Option<u32> {
        let conversion = self.conversion.as_mut()?;
        let Phase::Converting(share) = conversion.phase else {
            conversion.phase = Phase::Asking;
            return None;
        };
        let Conversion { group, channel, .. } = self.conversion.take()?;
        // The first transition is at half a step.
        let steps = 1 << self.bits();
        let code = ((share * f64::from(steps)).round() as u32).min(steps - 1);
        self.watch(group, channel, code << (12 - self.bits()));
        let kept = self.store(group, code);
        if kept {
            self.advance(group);
        }
        self.begin(now);
        (kept && group == Group::Regular).then(|| self.get(DR))
    }

    fn watch(&mut self, group: Group, channel: u32, code: u32) {
        let guarded = self.has(
            CR1,
            if group == Group::Regular {
                AWDEN
            } else {
                JAWDEN
            },
        ) && (!self.has(CR1, AWDSGL) || channel == self.get(CR1) & 31);
        if guarded && !(self.get(LTR)..=self.get(HTR)).contains(&code) {
            *self.register(SR) |= AWD;
        }
    }

    /// Says whether there was room for the result.
    fn store(&mut self, group: Group, code: u32) -> bool {
        // Six bits are aligned within a byte.
        let width = if self.bits() == 6 { 8 } else { 16 };
        let shift = if self.has(CR2, ALIGN) {
            width - self.bits()
        } else {
            0
        };
        if group == Group::Injected {
            let place = 4 * self.sequences[group as usize].rank;
            let signed = code.wrapping_sub(self.get(JOFR1 + place));
            *self.register(JDR1 + place) = signed << shift.saturating_sub(1) & 0xFFFF;
        } else if self.unread && (self.uses_dma() || self.has(CR2, EOCS) && !self.has(CR2, DMA)) {
            self.overrun();
            return false;
        } else {
            *self.register(DR) = code << shift;
            self.unread = true;
            *self.register(SR) |= if self.has(CR2, EOCS) { EOC } else { 0 };
        }
        true
    }

    fn advance(&mut self, group: Group) {
        let length = self.length(group);
        let sequence = &mut self.sequences[group as usize];
        (sequence.rank, sequence.allowed) = (sequence.rank + 1, sequence.allowed - 1);
        if sequence.rank < length {
            return;
        }
        *sequence = Sequence::default();
        *self.register(SR) |= if group == Group::Regular { EOC } else { JEOC };
        if group == Group::Regular && self.has(CR1, JAUTO) {
            self.allow(Group::Injected);
        }
        if group == Group::Regular && self.has(CR2, CONT) {
            self.allow(Group::Regular);
        }
    }

    pub fn peek(&self, offset: u32) -> Option<u32> {
        self.registers.get(offset as usize / 4).copied()
    }

    /// Says whether the read changed anything.
    pub fn after_read(&mut self, offset: u32) -> bool {
        if offset == DR {
            *self.register(SR) &= !EOC;
        }
        offset == DR && std::mem::take(&mut self.unread)
    }

    /// Gives the groups that the write starts.
    pub fn write(&mut self, offset: u32, value: u32) -> Outcome<[bool; 2]> {
        let was_on = self.has(CR2, ADON);
        *self.register(offset) = match offset {
            SR => self.get(SR) & value,
            CR1 => value & 0x07C0_FFFF,
            CR2 => value & 0x3F3F_0F03,
            SMPR1 => value & 0x07FF_FFFF,
            JOFR1..=LTR => value & 0xFFF,
            SQR1 => value & 0x00FF_FFFF,
            JSQR => value & 0x003F_FFFF,
            JDR1..=DR => self.get(offset),
            _ => value & 0x3FFF_FFFF,
        };
        if offset != CR2 {
            return Ok([false; 2]);
        }
        for (source, edges) in GROUPS.map(|group| self.trigger(group)) {
            unmodelled_if(source == EXTI && edges != 0, "an ADC trigger from the EXTI")?;
        }
        self.dma_ended &= value & DMA != 0;
        if value & ADON == 0 {
            (self.conversion, self.sequences) = Default::default();
        }
        Ok([SWSTART, JSWSTART].map(|bit| was_on && value & bit != 0))
    }
}
