//! One stream: how data goes through its FIFO.

use vpil_isa::Size;
use vpil_platform::Cycle;

use super::fields::*;
use crate::stm32::field_of;

/// Values of DIR.
pub const TO_PERIPHERAL: u32 = 1;
pub const MEMORY_TO_MEMORY: u32 = 2;

pub const FIFO_BYTES: u32 = 16;
/// For each value of PBURST and MBURST.
const BURST_BEATS: [u32; 4] = [1, 4, 8, 16];

/// One of a controller's two bus masters.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Side {
    Peripheral,
    Memory,
}

#[derive(Clone, Debug, Default)]
pub struct Stream {
    pub cr: u32,
    pub ndtr: u32,
    pub par: u32,
    pub mar: [u32; 2],
    pub fcr: u32,
    pub flags: u32,
    /// NDTR as it was written.
    pub items: u32,
    /// The bytes that each side has moved in this round, and the beats that its burst has left.
    moved: [u32; 2],
    beats: [u32; 2],
    /// The FIFO, with its oldest byte lowest, and how many bytes it holds.
    fifo: u128,
    pub level: u32,
    /// When the last read's data is in the FIFO.
    pub filled_at: Cycle,
    /// Whether the FIFO has reached its threshold, so that the memory side empties or fills it.
    is_past_threshold: bool,
    /// Whether firmware has cleared EN, and a burst or the FIFO is not yet finished.
    stopping: bool,
}

impl Stream {
    pub fn is_enabled(&self) -> bool {
        self.cr & EN != 0
    }

    pub fn channel(&self) -> u32 {
        field_of(self.cr, CHSEL)
    }

    pub fn priority(&self) -> u32 {
        field_of(self.cr, PL)
    }

    pub fn interrupts(&self) -> bool {
        self.flags >> 1 & self.cr & INTERRUPT_ENABLES != 0
            || self.flags & FEIF != 0 && self.fcr & FEIE != 0
    }

    pub fn direction(&self) -> u32 {
        field_of(self.cr, DIR)
    }

    fn source(&self) -> Side {
        match self.direction() {
            TO_PERIPHERAL => Side::Memory,
            _ => Side::Peripheral,
        }
    }

    fn size(&self, side: Side) -> Size {
        match field_of(self.cr, [PSIZE, MSIZE][side as usize]) {
            0 => Size::Byte,
            1 => Size::Half,
            _ => Size::Word,
        }
    }

    pub fn bytes(&self, side: Side) -> u32 {
        self.size(side).bytes()
    }

    /// The bytes in a whole burst, or in a single transfer.
    pub fn burst_bytes(&self, side: Side) -> u32 {
        BURST_BEATS[field_of(self.cr, [PBURST, MBURST][side as usize]) as usize] * self.bytes(side)
    }

    /// The bytes in a round.
    pub fn total(&self) -> u32 {
        self.items * self.bytes(Side::Peripheral)
    }

    /// The FIFO's capacity and its threshold. In direct mode it holds one item.
    pub fn limits(&self) -> (u32, u32) {
        match self.fcr & DMDIS {
            0 => (self.bytes(Side::Peripheral), self.bytes(Side::Peripheral)),
            _ => (FIFO_BYTES, (field_of(self.fcr, FTH) + 1) * FIFO_BYTES / 4),
        }
    }

    /// The bytes that a side moves when it next wins its master. What is too little for a burst, at
    /// the end of a round or of a flush, goes in single transfers.
    fn next_bytes(&self, side: Side) -> u32 {
        let left = match self.stopping {
            true => self.level,
            false => self.total() - self.moved[side as usize].min(self.total()),
        };
        Some(self.burst_bytes(side))
            .filter(|&it| it <= left)
            .unwrap_or(self.bytes(side))
    }

    pub fn is_in_burst(&self, side: Side) -> bool {
        self.is_enabled() && self.beats[side as usize] > 0
    }

    /// Whether it has an access to make on this side, given whether its peripheral asks.
    pub fn wants(&self, side: Side, requested: bool) -> bool {
        let is_due = match side {
            Side::Peripheral => requested || self.direction() == MEMORY_TO_MEMORY,
            Side::Memory => self.is_past_threshold,
        };
        self.is_in_burst(side) || self.is_enabled() && is_due && self.is_ready(side)
    }

    /// Whether the FIFO has the room, or the data, for a side's next transfer.
    fn is_ready(&self, side: Side) -> bool {
        if side == self.source() {
            let has_room = self.level + self.next_bytes(side) <= self.limits().0;
            has_room && !self.stopping && self.moved[side as usize] < self.total()
        } else if self.stopping || self.moved[self.source() as usize] >= self.total() {
            // A flush writes a whole item even if the FIFO holds less.
            self.level > 0 && (side == Side::Memory || !self.stopping)
        } else {
            self.level >= self.next_bytes(side)
        }
    }

    /// Flags an overrun or underrun, if the peripheral's request waits for the memory side. No data
    /// is lost, since the request stays (RM0090, "Error management").
    pub fn miss_request(&mut self) {
        let is_left = self.moved[Side::Peripheral as usize] < self.total() && !self.stopping;
        if is_left && self.direction() != MEMORY_TO_MEMORY && !self.wants(Side::Peripheral, true) {
            let overwrites = self.source() == Side::Peripheral && self.cr & MINC == 0;
            let is_direct = self.fcr & DMDIS == 0;
            self.flags |= if is_direct && overwrites { DMEIF } else { FEIF };
        }
    }

    pub fn base(&self, side: Side) -> u32 {
        match side {
            Side::Peripheral => self.par,
            Side::Memory => self.mar[usize::from(self.cr & (DBM | CT) == DBM | CT)],
        }
    }

    /// The address, the size and any value to write of a side's next access.
    pub fn access(&self, side: Side) -> (u32, Size, Option<u32>) {
        let (moved, size) = (self.moved[side as usize], self.size(side));
        let offset = match side {
            _ if self.cr & [PINC, MINC][side as usize] == 0 => 0,
            Side::Peripheral if self.cr & PINCOS != 0 => moved / size.bytes() * 4,
            _ => moved,
        };
        let address = self.base(side).wrapping_add(offset) & !(size.bytes() - 1);
        let value = self.fifo as u32 & size.mask();
        (address, size, (side != self.source()).then_some(value))
    }

    /// Takes that access's outcome, and says whether it was the peripheral's last in a round.
    pub fn complete(&mut self, side: Side, value: Option<u32>, end: Cycle) -> bool {
        let Some(value) = value else {
            self.fail(TEIF);
            return false;
        };
        let bytes = self.bytes(side);
        if !self.is_in_burst(side) {
            self.beats[side as usize] = self.next_bytes(side) / bytes;
        }
        self.beats[side as usize] -= 1;
        self.moved[side as usize] += bytes;
        self.ndtr -= u32::from(side == Side::Peripheral);
        let (moved, total) = (self.moved[side as usize], self.total());
        if side == self.source() {
            self.fifo |= u128::from(value & self.size(side).mask()) << (8 * self.level);
            (self.level, self.filled_at) = (self.level + bytes, end);
        } else {
            self.fifo >>= 8 * bytes;
            self.level = self.level.saturating_sub(bytes);
            if 2 * moved >= total && 2 * (moved - bytes) < total {
                self.flags |= HTIF;
            }
        }
        match side != self.source() && moved >= total {
            true => self.end_round(),
            false => self.follow_level(),
        }
        side == Side::Peripheral && moved >= total
    }

    /// From its threshold on, the memory side empties the FIFO, or fills it to the top.
    fn follow_level(&mut self) {
        let (capacity, threshold) = self.limits();
        let is_filling = self.source() == Side::Memory;
        let is_last = self.stopping || self.moved[Side::Peripheral as usize] >= self.total();
        let (starts, ends) = match is_filling {
            true => (self.level <= threshold, self.level == capacity),
            false => (self.level >= threshold || is_last, self.level == 0),
        };
        self.is_past_threshold = (self.is_past_threshold || starts) && !ends;
        if self.stopping && self.beats == [0; 2] && (is_filling || self.level == 0) {
            self.end_round();
        }
    }

    fn end_round(&mut self) {
        self.flags |= TCIF;
        if self.cr & CIRC != 0 && !self.stopping {
            self.cr ^= if self.cr & DBM != 0 { CT } else { 0 };
            self.begin_round();
        } else {
            self.cr &= !EN;
            (self.fifo, self.level) = (0, 0);
        }
    }

    pub fn begin_round(&mut self) {
        (self.ndtr, self.moved, self.beats) = (self.items, [0; 2], [0; 2]);
        (self.fifo, self.level, self.stopping) = (0, 0, false);
        self.is_past_threshold = self.source() == Side::Memory;
    }

    /// Ends the transfer once any burst is over, and what was read for memory is there.
    pub fn stop(&mut self) {
        self.stopping = true;
        self.follow_level();
    }

    /// Ends it at once, with this flag.
    pub fn fail(&mut self, flag: u32) {
        self.flags |= flag;
        self.cr &= !EN;
    }
}
