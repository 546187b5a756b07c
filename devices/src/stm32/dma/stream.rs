//! One stream: its registers and its FIFO.

use std::collections::VecDeque;

use vpil_isa::Size;
use vpil_platform::{Cycle, DeviceError};

use crate::stm32::{Outcome, field, unmodelled_if};

const CR: u32 = 0x00;
const NDTR: u32 = 0x04;
const PAR: u32 = 0x08;
const M0AR: u32 = 0x0C;
const M1AR: u32 = 0x10;
const FCR: u32 = 0x14;
pub const STRIDE: u32 = 0x18;

const EN: u32 = 1;
const PFCTRL: u32 = 1 << 5;
const CIRC: u32 = 1 << 8;
const PINC: u32 = 1 << 9;
const MINC: u32 = 1 << 10;
const PINCOS: u32 = 1 << 15;
const DBM: u32 = 1 << 18;
const CT: u32 = 1 << 19;
const BURSTS: u32 = 15 << 21;
const INTERRUPT_ENABLES: u32 = 0x1E;
const DMDIS: u32 = 1 << 2;

/// Its flags. The enable of each is one bit lower in CR.
const TEIF: u32 = 1 << 3;
const HTIF: u32 = 1 << 4;
const TCIF: u32 = 1 << 5;

const TO_PERIPHERAL: u32 = 1;
const MEMORY_TO_MEMORY: u32 = 2;
const FIFO_BYTES: usize = 16;

/// One of a controller's two bus masters.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Side {
    Peripheral,
    Memory,
}

#[derive(Clone, Debug, Default)]
pub struct Stream {
    cr: u32,
    ndtr: u32,
    par: u32,
    mar: [u32; 2],
    fcr: u32,
    pub flags: u32,
    /// NDTR as it was written.
    items: u32,
    /// The bytes that each side has moved in this round.
    moved: [u32; 2],
    fifo: VecDeque<u8>,
    /// When the last read's data is in the FIFO.
    pub filled_at: Cycle,
    /// Whether the FIFO has reached its threshold, and is being emptied into memory.
    draining: bool,
    /// Whether firmware has cleared EN, and the FIFO is not yet empty.
    stopping: bool,
}

impl Stream {
    pub fn new() -> Self {
        Self {
            fcr: 1,
            ..Self::default()
        }
    }

    pub fn is_enabled(&self) -> bool {
        self.cr & EN != 0
    }

    pub fn channel(&self) -> u32 {
        field(self.cr, 25, 3)
    }

    pub fn priority(&self) -> u32 {
        field(self.cr, 16, 2)
    }

    pub fn interrupts(&self) -> bool {
        self.flags >> 1 & self.cr & INTERRUPT_ENABLES != 0
    }

    fn direction(&self) -> u32 {
        field(self.cr, 6, 2)
    }

    fn source(&self) -> Side {
        match self.direction() {
            TO_PERIPHERAL => Side::Memory,
            _ => Side::Peripheral,
        }
    }

    fn size(&self, side: Side) -> Size {
        match field(self.cr, 11 + 2 * side as u32, 2) {
            0 => Size::Byte,
            1 => Size::Half,
            _ => Size::Word,
        }
    }

    fn bytes(&self, side: Side) -> usize {
        self.size(side).bytes() as usize
    }

    /// The bytes in a round.
    fn total(&self) -> u32 {
        self.items * self.size(Side::Peripheral).bytes()
    }

    /// The FIFO's capacity and its threshold. In direct mode it holds one item.
    fn limits(&self) -> (usize, usize) {
        match self.fcr & DMDIS {
            0 => (self.bytes(Side::Peripheral), self.bytes(Side::Peripheral)),
            _ => (FIFO_BYTES, 4 * (self.fcr as usize & 3) + 4),
        }
    }

    /// Whether it has an access to make on this side, given whether its peripheral asks.
    pub fn wants(&self, side: Side, requested: bool) -> bool {
        let asked = side == Side::Memory || requested || self.direction() == MEMORY_TO_MEMORY;
        let possible = if side == self.source() {
            let room = self.fifo.len() + self.bytes(side) <= self.limits().0;
            room && !self.stopping && self.moved[side as usize] < self.total()
        } else {
            let ready = side == Side::Peripheral || self.draining;
            ready && (self.fifo.len() >= self.bytes(side) || self.stopping)
        };
        self.is_enabled() && asked && possible
    }

    /// The address, the size and any value to write of that access.
    pub fn access(&self, side: Side) -> (u32, Size, Option<u32>) {
        let (base, increments) = match side {
            Side::Peripheral => (self.par, self.cr & PINC != 0),
            Side::Memory => {
                let second = self.cr & (DBM | CT) == DBM | CT;
                (self.mar[usize::from(second)], self.cr & MINC != 0)
            }
        };
        let address = base.wrapping_add(if increments {
            self.moved[side as usize]
        } else {
            0
        });
        let bytes = self.fifo.iter().take(self.bytes(side)).rev();
        let value = bytes.fold(0, |word, &byte| word << 8 | u32::from(byte));
        let size = self.size(side);
        (
            address & !(size.bytes() - 1),
            size,
            (side != self.source()).then_some(value),
        )
    }

    /// Takes that access's outcome, and says whether it was the peripheral's last in a round.
    pub fn complete(&mut self, side: Side, value: Option<u32>, end: Cycle) -> bool {
        let Some(value) = value else {
            self.flags |= TEIF;
            self.cr &= !EN;
            return false;
        };
        let bytes = self.bytes(side);
        self.moved[side as usize] += bytes as u32;
        self.ndtr -= u32::from(side == Side::Peripheral);
        let (moved, total) = (self.moved[side as usize], self.total());
        if side == self.source() {
            self.fifo.extend(&value.to_le_bytes()[..bytes]);
            self.filled_at = end;
            self.draining |= self.fifo.len() >= self.limits().1 || moved >= total;
        } else {
            self.fifo.drain(..bytes.min(self.fifo.len()));
            self.draining &= !self.fifo.is_empty();
            if 2 * moved >= total && 2 * (moved - bytes as u32) < total {
                self.flags |= HTIF;
            }
            if moved >= total || self.stopping && self.fifo.is_empty() {
                self.end_round();
            }
        }
        side == Side::Peripheral && moved >= total
    }

    fn end_round(&mut self) {
        self.flags |= TCIF;
        if self.cr & CIRC != 0 && !self.stopping {
            self.cr ^= if self.cr & DBM != 0 { CT } else { 0 };
            self.begin_round();
        } else {
            self.cr &= !EN;
        }
    }

    fn begin_round(&mut self) {
        (self.ndtr, self.moved) = (self.items, [0; 2]);
        (self.draining, self.stopping) = (false, false);
        self.fifo.clear();
    }

    /// The hardware forces some bits as EN is set.
    fn enable(&mut self, copies_memory: bool) -> Outcome {
        let what = "DMA bursts, PINCOS and peripheral flow control";
        let fifo = self.fcr & DMDIS != 0 || self.direction() == MEMORY_TO_MEMORY;
        let unknown = PFCTRL | if fifo { BURSTS | PINCOS } else { 0 };
        unmodelled_if(self.cr & unknown != 0, what)?;
        let misuse = |cause: &str| Err(DeviceError::Misuse(format!("a DMA stream {cause}")));
        match self.direction() {
            MEMORY_TO_MEMORY if !copies_memory => return misuse("of DMA1 cannot copy memory"),
            MEMORY_TO_MEMORY => (self.fcr, self.cr) = (self.fcr | DMDIS, self.cr & !(CIRC | DBM)),
            3 => return misuse("is enabled with the reserved direction 3"),
            _ => {}
        }
        if !fifo {
            self.cr = self.cr & !(3 << 13 | BURSTS | PINCOS) | field(self.cr, 11, 2) << 13;
        }
        self.cr |= if self.cr & DBM != 0 { CIRC } else { 0 };
        // A stream that was stopped early goes on with the items that are left.
        self.items = if self.ndtr == 0 {
            self.items
        } else {
            self.ndtr
        };
        if !self.total().is_multiple_of(self.size(Side::Memory).bytes()) {
            return misuse("is enabled with an NDTR that does not fill its last item in memory");
        }
        self.begin_round();
        Ok(())
    }

    fn disable(&mut self) {
        self.stopping = true;
        self.draining = self.source() == Side::Peripheral && !self.fifo.is_empty();
        if !self.draining {
            self.end_round();
        }
    }

    pub fn peek(&self, offset: u32) -> u32 {
        match offset {
            CR => self.cr,
            NDTR => self.ndtr,
            PAR => self.par,
            M0AR => self.mar[0],
            M1AR => self.mar[1],
            _ => match self.fifo.len() {
                0 => self.fcr | 4 << 3,
                FIFO_BYTES => self.fcr | 5 << 3,
                length => self.fcr | (length as u32 / 4) << 3,
            },
        }
    }

    pub fn write(&mut self, offset: u32, value: u32, copies_memory: bool) -> Outcome {
        let idle_buffer = if self.cr & CT == 0 { M1AR } else { M0AR };
        match offset {
            CR if self.is_enabled() => {
                self.cr = self.cr & !INTERRUPT_ENABLES | value & INTERRUPT_ENABLES;
                if value & EN == 0 {
                    self.disable();
                }
            }
            M0AR | M1AR if !self.is_enabled() || self.cr & DBM != 0 && offset == idle_buffer => {
                self.mar[usize::from(offset == M1AR)] = value;
            }
            M0AR | M1AR if self.cr & DBM != 0 => _ = self.complete(Side::Memory, None, 0),
            _ if self.is_enabled() => {}
            CR => {
                self.cr = value & 0x0FEF_FFFF;
                if self.is_enabled() {
                    self.enable(copies_memory).inspect_err(|_| self.cr &= !EN)?;
                }
            }
            NDTR => (self.ndtr, self.items) = (value & 0xFFFF, value & 0xFFFF),
            PAR => self.par = value,
            FCR => self.fcr = value & 0x87,
            _ => {}
        }
        Ok(())
    }
}
