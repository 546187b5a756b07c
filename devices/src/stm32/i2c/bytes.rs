//! Addresses, acknowledges, and the flags and waits between two bytes (RM0090, the figures
//! "Transfer sequence diagram").

use vpil_platform::Context;

use super::lines::Pulse;
use super::{Cr1, Cr2, I2c, Oar1, Sr1, Sr2};

/// The first byte of a 10-bit address is `11110xxr`.
const HEADER: u8 = 0b1111_0000;
const HEADER_MASK: u8 = 0b1111_1000;
/// The low bit of an address byte, and of OAR2.
const READ: u8 = 1;
const ENDUAL: u8 = 1;

/// What the byte on the bus is to this interface.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Stage {
    /// Nothing.
    #[default]
    Idle,
    Address,
    /// The low byte of a 10-bit address.
    LowAddress,
    /// The first byte of data, which a master receives even if STOP or START is set already.
    FirstData,
    Data,
    /// None follows, and the master waits for STOP or START.
    Ended,
}

impl I2c {
    pub(super) fn transmits(&self) -> bool {
        match self.stage {
            Stage::Address | Stage::LowAddress => self.is_master(),
            _ => self.sr2.contains(Sr2::TRA),
        }
    }

    /// What SR2 says of the address byte in the shift register, if that is meant for this slave.
    fn match_address(&self) -> Option<Sr2> {
        let [high, low] = (self.oar1 & Oar1::ADD).bits().to_be_bytes();
        let (byte, address) = (self.shift, self.shift & !READ);
        let is_own = if self.stage == Stage::LowAddress {
            byte == low
        } else if address == 0 {
            return (byte == 0 && self.cr1.contains(Cr1::ENGC)).then_some(Sr2::GENCALL);
        } else if self.oar1.contains(Oar1::ADDMODE) {
            address == HEADER | high << 1 && (byte & READ == 0 || self.is_named)
        } else if address != low & !READ && address | ENDUAL == self.oar2 {
            return Some(Sr2::DUALF);
        } else {
            address == low & !READ
        };
        is_own.then(Sr2::empty)
    }

    /// Whether it acknowledges the byte that it has just received.
    pub(super) fn acknowledges(&mut self) -> bool {
        let ack = self.cr1.contains(Cr1::ACK);
        if matches!(self.stage, Stage::Address | Stage::LowAddress) {
            return ack && self.match_address().is_some();
        }
        // The DMA tells of its last item only as it takes it. So with LAST a byte goes to DR now,
        // one bit early, for that answer to come in time to withdraw the acknowledge.
        let asks_dma = self.is_master() && self.cr2.contains(Cr2::DMAEN | Cr2::LAST);
        if asks_dma && !self.sr1.contains(Sr1::RXNE) {
            self.deliver();
            self.is_delivered = true;
        }
        let earlier = std::mem::replace(&mut self.earlier_ack, ack);
        if self.cr1.contains(Cr1::POS) {
            earlier
        } else {
            ack
        }
    }

    fn stretches(&self) -> bool {
        self.is_master() || !self.cr1.contains(Cr1::NOSTRETCH)
    }

    fn deliver(&mut self) {
        if !self.sr1.contains(Sr1::RXNE) {
            self.dr = self.shift;
            self.sr1 |= Sr1::RXNE;
        } else if self.stretches() {
            self.held = Some(self.shift);
            self.sr1 |= Sr1::BTF;
        } else {
            self.sr1 |= Sr1::OVR;
        }
    }

    fn end_address(&mut self) {
        let is_first = self.stage == Stage::Address;
        if !self.is_master() {
            self.sr2 |= self.match_address().unwrap_or_default();
            self.is_named |= !is_first;
        }
        let is_header = is_first && self.shift & (HEADER_MASK | READ) == HEADER;
        if is_header && (self.is_master() || self.oar1.contains(Oar1::ADDMODE)) {
            self.stage = Stage::LowAddress;
            self.sr1.set(Sr1::ADD10, self.is_master());
            return;
        }
        let master_reads = is_first && self.shift & READ != 0;
        if master_reads != self.is_master() {
            self.sr2 |= Sr2::TRA;
            self.sr1.set(Sr1::TXE, !self.is_loaded);
        }
        self.sr1 |= Sr1::ADDR;
        self.earlier_ack = self.cr1.contains(Cr1::ACK);
        self.stage = if self.is_master() {
            Stage::FirstData
        } else {
            Stage::Data
        };
    }

    /// Follows the fall of SCL after an acknowledge.
    pub(super) fn end_byte(&mut self) {
        let has_acknowledged = !std::mem::replace(&mut self.out.sda, true);
        (self.pulses, self.step, self.is_waiting) = (0, None, true);
        self.out.scl = !self.stretches();
        match self.stage {
            _ if self.transmits() && !self.is_acknowledged => {
                self.sr1 |= Sr1::AF;
                self.stage = Stage::Ended;
            }
            Stage::Address | Stage::LowAddress if self.is_master() || has_acknowledged => {
                self.end_address();
            }
            Stage::Address | Stage::LowAddress => self.stage = Stage::Ended,
            _ if self.transmits() => self.sr1.set(Sr1::BTF, !self.is_loaded && self.stretches()),
            _ if !std::mem::take(&mut self.is_delivered) => self.deliver(),
            _ if self.is_last => self.stage = Stage::Ended,
            _ => {}
        }
    }

    fn begin_byte(&mut self) {
        if self.transmits() {
            (self.shift, self.is_loaded) = (self.dr, false);
            self.sr1.set(Sr1::TXE, self.sr2.contains(Sr2::TRA));
        }
        if self.stage == Stage::FirstData {
            self.stage = Stage::Data;
        }
        self.is_waiting = false;
        self.put_bit();
    }

    /// SCL has risen on a slave that may not stretch it, and was not ready.
    pub(super) fn run_out(&mut self) {
        if self.transmits() && !self.is_loaded {
            self.sr1 |= Sr1::OVR;
        }
        self.begin_byte();
    }

    /// Leaves the wait between two bytes, if software has done its part.
    pub(super) fn go_on(&mut self, context: &Context) {
        if !self.is_waiting || self.sr1.contains(Sr1::ADDR) && self.stretches() {
            return;
        }
        let is_ready = self.stage != Stage::Ended
            && !self.sr1.intersects(Sr1::SB | Sr1::ADD10)
            && if self.transmits() {
                self.is_loaded
            } else {
                self.held.is_none()
            };
        let may_end = self.stage != Stage::FirstData || self.transmits();
        let stops = may_end && self.cr1.contains(Cr1::STOP);
        if self.is_master() {
            if stops {
                self.pulse(Pulse::Stop, context);
            } else if may_end && self.cr1.contains(Cr1::START) {
                self.pulse(Pulse::Start, context);
            } else if is_ready {
                self.begin_byte();
                self.pulse(Pulse::Bit, context);
            }
        } else if stops || self.stage == Stage::Ended {
            self.leave();
        } else if is_ready {
            self.begin_byte();
            self.out.scl = true;
        } else if !self.stretches() {
            self.shift = self.dr;
            self.put_bit();
        }
    }
}
