//! A stream's registers, and the rules for enabling it.

use vpil_platform::DeviceError;

use super::fields::*;
use super::stream::{FIFO_BYTES, MEMORY_TO_MEMORY, Side, Stream};
use crate::stm32::{Outcome, field_of};

const CR: u32 = 0x00;
const NDTR: u32 = 0x04;
const PAR: u32 = 0x08;
const M0AR: u32 = 0x0C;
const M1AR: u32 = 0x10;
const FCR: u32 = 0x14;
pub const STRIDE: u32 = 0x18;

/// Values of FS. The lower ones count quarters.
const FIFO_EMPTY: u32 = 4;
const FIFO_FULL: u32 = 5;
/// FTH at reset.
const HALF_FULL: u32 = 1;

/// No burst on the AHB may cross a multiple of this.
const BURST_BOUNDARY: u32 = 1024;

/// Takes something that the manual forbids, as the rest of a sentence about the stream.
pub type Report<'a> = &'a mut dyn FnMut(&str);

impl Stream {
    pub fn at_reset() -> Self {
        let mut stream = Self::default();
        stream.fcr = HALF_FULL;
        stream
    }

    /// The hardware forces some bits as EN is set (RM0090, DMA_SxCR and DMA_SxFCR).
    fn force_bits(&mut self) {
        if self.direction() == MEMORY_TO_MEMORY {
            self.fcr |= DMDIS;
            self.cr &= !(CIRC | DBM | PFCTRL);
        }
        if self.fcr & DMDIS == 0 {
            let size = field_of(self.cr, PSIZE) << MSIZE.trailing_zeros();
            self.cr = self.cr & !(MSIZE | PBURST | MBURST | PINCOS) | size;
        }
        if self.cr & PBURST != 0 {
            self.cr &= !PINCOS;
        }
        if self.cr & DBM != 0 {
            self.cr |= CIRC;
        }
        if self.cr & PFCTRL != 0 {
            (self.cr, self.ndtr) = (self.cr & !CIRC, NDT);
        }
    }

    fn enable(&mut self, copies_memory: bool, report: Report) -> Outcome {
        let misuse = |cause: &str| Err(DeviceError::Misuse(format!("a DMA stream {cause}")));
        match self.direction() {
            MEMORY_TO_MEMORY if !copies_memory => return misuse("of DMA1 cannot copy memory"),
            MEMORY_TO_MEMORY if self.cr & (CIRC | DBM) != 0 => {
                report("copies memory in circular or double-buffer mode, and so runs only once");
            }
            3 => return misuse("is enabled with the reserved direction 3"),
            _ => {}
        }
        if self.flags != 0 {
            report(
                "was enabled with flags of its last transfer still set, and may not start on a real chip",
            );
        }
        self.force_bits();
        // A stream that was stopped early goes on with the items that are left.
        if self.ndtr != 0 {
            self.items = self.ndtr;
        }
        if self.cr & PFCTRL == 0 && !self.total().is_multiple_of(self.bytes(Side::Memory)) {
            return misuse("is enabled with an NDTR that does not fill its last item in memory");
        }
        if self.burst_bytes(Side::Peripheral) > FIFO_BYTES {
            return misuse("is enabled with a PBURST that does not fit in its FIFO");
        }
        self.begin_round();
        match self
            .limits()
            .1
            .is_multiple_of(self.burst_bytes(Side::Memory))
        {
            true => self.check_addresses(report),
            false => self.fail(FEIF),
        }
        Ok(())
    }

    /// The rules of RM0090's "Circular mode", "Single and burst transfers" and "FIFO".
    fn check_addresses(&self, report: Report) {
        for (side, increment) in [(Side::Peripheral, PINC), (Side::Memory, MINC)] {
            let (base, burst) = (self.base(side), self.burst_bytes(side));
            if !base.is_multiple_of(self.bytes(side)) {
                report("has an address that is not aligned to its item size");
            } else if !base.is_multiple_of(burst) && self.cr & increment != 0 {
                let to_boundary = BURST_BOUNDARY - base % BURST_BOUNDARY;
                if to_boundary.next_multiple_of(burst) <= self.total() {
                    report("has a burst that crosses a boundary of 1 KiB");
                }
            }
            if self.cr & CIRC != 0 && !self.total().is_multiple_of(burst) {
                report("is circular with an NDTR that is not a whole number of bursts");
            }
        }
        if self.burst_bytes(Side::Peripheral) == FIFO_BYTES && self.limits().1 == FIFO_BYTES * 3 / 4
        {
            report("has a PBURST as large as its FIFO with a threshold of three quarters");
        }
    }

    pub fn peek(&self, offset: u32) -> u32 {
        match offset {
            CR => self.cr,
            NDTR => self.ndtr,
            PAR => self.par,
            M0AR => self.mar[0],
            M1AR => self.mar[1],
            _ => {
                let status = match self.level {
                    0 => FIFO_EMPTY,
                    FIFO_BYTES => FIFO_FULL,
                    level => level * 4 / FIFO_BYTES,
                };
                self.fcr | status << FS.trailing_zeros()
            }
        }
    }

    pub fn write(
        &mut self,
        offset: u32,
        value: u32,
        copies_memory: bool,
        report: Report,
    ) -> Outcome {
        if self.is_enabled() {
            self.write_while_enabled(offset, value, report);
            return Ok(());
        }
        match offset {
            CR => self.cr = value & !CR_RESERVED,
            NDTR => (self.ndtr, self.items) = (value & NDT, value & NDT),
            PAR => self.par = value,
            M0AR | M1AR => self.mar[usize::from(offset == M1AR)] = value,
            _ => self.fcr = value & (FEIE | DMDIS | FTH),
        }
        match self.is_enabled() {
            true => (self.enable(copies_memory, report)).inspect_err(|_| self.cr &= !EN),
            false => Ok(()),
        }
    }

    fn write_while_enabled(&mut self, offset: u32, value: u32, report: Report) {
        let idle_buffer = if self.cr & CT == 0 { M1AR } else { M0AR };
        match offset {
            CR => {
                self.cr = self.cr & !INTERRUPT_ENABLES | value & INTERRUPT_ENABLES;
                if value & EN == 0 {
                    self.stop();
                }
            }
            FCR => self.fcr = self.fcr & !FEIE | value & FEIE,
            M0AR | M1AR if self.cr & DBM != 0 => match offset == idle_buffer {
                true => self.mar[usize::from(offset == M1AR)] = value,
                false => self.fail(TEIF),
            },
            _ if value != self.peek(offset) => {
                report("ignored a new address or count, since it was still enabled");
            }
            _ => {}
        }
    }
}
