//! One ADC: its two sequences, and the time that a conversion takes.

use super::Edges;
use super::fields::*;
use super::registers::{CR1, CR2, DR, JSQR, Registers, SQR1, SQR3, SR};

/// From a trigger of each group to its sampling: the datasheets' maxima of t_latr and t_lat.
const LATENCIES: [Edges; 2] = [2, 3];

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
pub enum Phase {
    /// It has just been started, and the device has yet to look at its input.
    New,
    /// With whether the host may have to be asked for the voltage.
    Sampling(bool),
    /// The sampling time is over, and the voltage not yet known.
    Asking(bool),
    /// With the voltage as a share of the reference.
    Converting(f64),
}

#[derive(Clone, Copy, Debug)]
pub struct Conversion {
    group: Group,
    pub channel: u32,
    starts_at: Edges,
    pub holds_at: Edges,
    pub ends_at: Edges,
    pub phase: Phase,
}

#[derive(Clone, Debug, Default)]
pub struct Converter {
    pub registers: Registers,
    sequences: [Sequence; 2],
    pub conversion: Option<Conversion>,
    /// Whether the regular group waits for another converter's injected one.
    is_paused: bool,
    /// Whether DR holds a result that nobody has read, and whether DMA was asked to.
    unread: bool,
    requests: bool,
    /// Whether the DMA stream has had its last item, and DDS is clear.
    dma_ended: bool,
}

impl Converter {
    pub fn status(&self) -> u32 {
        self.registers.get(SR)
    }

    pub fn requests(&self) -> bool {
        self.requests
    }

    pub fn is_busy(&self, group: Group) -> bool {
        self.sequences[group as usize].allowed > 0
    }

    pub fn is_paused(&self) -> bool {
        self.is_paused
    }

    pub fn end_dma(&mut self) {
        self.dma_ended = !self.registers.has(CR2, DDS);
    }

    /// Clearing OVR and a trigger are all that recovery takes, so the old result is given up.
    pub fn overrun(&mut self) {
        *self.registers.at(SR) |= OVR;
        (self.unread, self.requests) = (false, false);
        self.sequences[Group::Regular as usize] = Sequence::default();
        self.conversion.take_if(|it| it.group == Group::Regular);
    }

    fn allow(&mut self, group: Group) {
        self.sequences[group as usize].allowed = self.registers.allowance(group);
    }

    /// Takes a trigger. An injected one cuts a regular conversion short, which is then repeated.
    pub fn start(&mut self, group: Group, now: Edges) {
        let has_overrun = self.registers.has(SR, OVR) && self.registers.has(CR2, DMA | EOCS);
        let is_blocked = group == Group::Regular && has_overrun;
        if !self.registers.has(CR2, ADON) || is_blocked || self.is_busy(group) {
            return;
        }
        self.allow(group);
        if group == Group::Injected || self.conversion.is_none() {
            self.begin(now + LATENCIES[group as usize]);
        }
    }

    /// A new sequence resets the group's conversion and starts the group again (RM0090, "Channel
    /// selection").
    fn restart(&mut self, group: Group, now: Edges) {
        if self.is_busy(group) {
            self.sequences[group as usize] = Sequence::default();
            self.conversion.take_if(|it| it.group == group);
            self.start(group, now);
        }
    }

    pub fn pause(&mut self) {
        self.is_paused = true;
        self.conversion.take_if(|it| it.group == Group::Regular);
    }

    pub fn resume(&mut self, now: Edges) {
        if std::mem::take(&mut self.is_paused) {
            self.begin(now);
        }
    }

    fn begin(&mut self, starts_at: Edges) {
        let (group, flag) = if self.is_busy(Group::Injected) {
            (Group::Injected, JSTRT)
        } else if self.is_busy(Group::Regular) && !self.is_paused {
            (Group::Regular, STRT)
        } else {
            return;
        };
        *self.registers.at(SR) |= flag;
        let channel = (self.registers).channel(group, self.sequences[group as usize].rank);
        let holds_at = starts_at + self.registers.sampling_time(channel);
        self.conversion = Some(Conversion {
            group,
            channel,
            starts_at,
            holds_at,
            ends_at: holds_at + Edges::from(self.registers.resolution()),
            phase: Phase::New,
        });
    }

    /// Lets a new regular conversion start no sooner than `earliest`. Gives its start and its
    /// sampling time.
    pub fn postpone(&mut self, earliest: Edges) -> Option<(Edges, Edges)> {
        let it = (self.conversion.as_mut()).filter(|it| it.group == Group::Regular)?;
        let delay = earliest.saturating_sub(it.starts_at);
        for edge in [&mut it.starts_at, &mut it.holds_at, &mut it.ends_at] {
            *edge += delay;
        }
        Some((it.starts_at, it.holds_at - it.starts_at))
    }

    pub fn due(&self) -> Option<Edges> {
        self.conversion.as_ref().and_then(|it| match it.phase {
            Phase::Sampling(_) => Some(it.holds_at),
            Phase::New | Phase::Asking(_) => None,
            Phase::Converting(_) => Some(it.ends_at),
        })
    }

    /// Does what is due at `now`, and gives the regular result, if that made one. A converter that
    /// `shares_dma` leaves requests and overruns to the common part.
    pub fn fire(&mut self, now: Edges, shares_dma: bool) -> Option<u32> {
        let conversion = self.conversion.as_mut()?;
        let Phase::Converting(share) = conversion.phase else {
            conversion.phase = Phase::Asking(conversion.phase == Phase::Sampling(true));
            return None;
        };
        let Conversion { group, channel, .. } = self.conversion.take()?;
        // The first transition is at half a step.
        let steps = 1 << self.registers.resolution();
        let code = ((share * f64::from(steps)).round() as u32).min(steps - 1);
        self.registers.watch(group, channel, code);
        let is_kept = group == Group::Injected || self.announce_result(shares_dma);
        if is_kept {
            (self.registers).store(group, self.sequences[group as usize].rank, code);
            self.advance(group);
        }
        self.begin(now);
        (is_kept && group == Group::Regular).then(|| self.registers.get(DR))
    }

    /// Asks for a regular result to be read, unless the one before still waits for that.
    fn announce_result(&mut self, shares_dma: bool) -> bool {
        let [uses_dma, flags_each] = [DMA, EOCS].map(|bit| self.registers.has(CR2, bit));
        if !shares_dma && (self.requests || self.unread && flags_each && !uses_dma) {
            self.overrun();
            return false;
        }
        self.unread = true;
        self.requests = uses_dma && !self.dma_ended && !shares_dma;
        *self.registers.at(SR) |= if flags_each { EOC } else { 0 };
        true
    }

    fn advance(&mut self, group: Group) {
        let sequence = &mut self.sequences[group as usize];
        (sequence.rank, sequence.allowed) = (sequence.rank + 1, sequence.allowed - 1);
        if sequence.rank < self.registers.length(group) {
            return;
        }
        *sequence = Sequence::default();
        *self.registers.at(SR) |= [EOC, JEOC][group as usize];
        if group == Group::Regular && self.registers.has(CR1, JAUTO) {
            self.allow(Group::Injected);
        }
        if group == Group::Regular && self.registers.has(CR2, CONT) {
            self.allow(Group::Regular);
        }
    }

    pub fn peek(&self, offset: u32) -> Option<u32> {
        self.registers.peek(offset)
    }

    /// Says whether the read changed anything.
    pub fn after_read(&mut self, offset: u32) -> bool {
        if offset != DR {
            return false;
        }
        let changes = self.unread || self.registers.has(SR, EOC);
        *self.registers.at(SR) &= !EOC;
        (self.unread, self.requests) = (false, false);
        changes
    }

    /// Gives the groups that the write starts.
    pub fn write(&mut self, offset: u32, value: u32, now: Edges) -> [bool; 2] {
        let old = self.registers.get(offset);
        self.registers.write(offset, value);
        let is_changed = self.registers.get(offset) != old;
        match offset {
            SQR1..=SQR3 if is_changed => self.restart(Group::Regular, now),
            JSQR if is_changed => self.restart(Group::Injected, now),
            CR2 => {
                if value & DMA == 0 {
                    (self.dma_ended, self.requests) = (false, false);
                }
                if value & ADON == 0 {
                    (self.conversion, self.sequences, self.unread, self.requests) =
                        Default::default();
                }
                return [SWSTART, JSWSTART].map(|bit| old & ADON != 0 && value & bit != 0);
            }
            _ => {}
        }
        [false; 2]
    }
}
