//! The registers of bxCAN, apart from the filters'.

use bitflags::bitflags;

use crate::can::Header;
use crate::serial::Message;
use crate::stm32::field;

pub const MCR: u32 = 0x00;
pub const MSR: u32 = 0x04;
pub const TSR: u32 = 0x08;
pub const RF0R: u32 = 0x0C;
pub const RF1R: u32 = 0x10;
pub const IER: u32 = 0x14;
pub const ESR: u32 = 0x18;
pub const BTR: u32 = 0x1C;
/// The first of three transmit mailboxes, the first of two receive mailboxes, and their end.
pub const TI0R: u32 = 0x180;
pub const RI0R: u32 = 0x1B0;
pub const MAILBOXES_END: u32 = 0x1D0;

bitflags! {
    #[derive(Clone, Copy, Debug, Default)]
    pub struct Mcr: u32 {
        const INRQ = 1 << 0;
        const SLEEP = 1 << 1;
        const TXFP = 1 << 2;
        const RFLM = 1 << 3;
        const NART = 1 << 4;
        const AWUM = 1 << 5;
        const ABOM = 1 << 6;
        const TTCM = 1 << 7;
        const RESET = 1 << 15;
        const DBF = 1 << 16;
    }

    #[derive(Clone, Copy, Debug, Default)]
    pub struct Msr: u32 {
        const INAK = 1 << 0;
        const SLAK = 1 << 1;
        const ERRI = 1 << 2;
        const WKUI = 1 << 3;
        const SLAKI = 1 << 4;
        const TXM = 1 << 8;
        const RXM = 1 << 9;
        const SAMP = 1 << 10;
        const RX = 1 << 11;
    }

    /// A mailbox's byte of TSR.
    #[derive(Clone, Copy, Debug, Default)]
    pub struct Status: u8 {
        const RQCP = 1 << 0;
        const TXOK = 1 << 1;
        const ALST = 1 << 2;
        const TERR = 1 << 3;
        const ABRQ = 1 << 7;
    }

    #[derive(Clone, Copy, Debug, Default)]
    pub struct Rfr: u32 {
        const FULL = 1 << 3;
        const FOVR = 1 << 4;
        const RFOM = 1 << 5;
    }

    #[derive(Clone, Copy, Debug, Default)]
    pub struct Ier: u32 {
        const TMEIE = 1 << 0;
        const FMPIE0 = 1 << 1;
        const FFIE0 = 1 << 2;
        const FOVIE0 = 1 << 3;
        const FMPIE1 = 1 << 4;
        const FFIE1 = 1 << 5;
        const FOVIE1 = 1 << 6;
        const EWGIE = 1 << 8;
        const EPVIE = 1 << 9;
        const BOFIE = 1 << 10;
        const LECIE = 1 << 11;
        const ERRIE = 1 << 15;
        const WKUIE = 1 << 16;
        const SLKIE = 1 << 17;
    }

    #[derive(Clone, Copy, Debug, Default)]
    pub struct Btr: u32 {
        const BRP = 0x3FF;
        const TS1 = 0xF << 16;
        const TS2 = 7 << 20;
        const SJW = 3 << 24;
        const LBKM = 1 << 30;
        const SILM = 1 << 31;
    }
}

impl Btr {
    pub const AT_RESET: Self = Self::from_bits_retain(1 << 24 | 2 << 20 | 3 << 16);

    /// The periods of the clock in a bit (RM0090, "Bit timing").
    pub fn bit(self) -> u64 {
        let count = |it: Self| u64::from((self & it).bits() >> it.bits().trailing_zeros()) + 1;
        count(Self::BRP) * (1 + count(Self::TS1) + count(Self::TS2))
    }
}

/// Bits of a mailbox's identifier register.
pub const TXRQ: u32 = 1 << 0;
pub const RTR: u32 = 1 << 1;
pub const IDE: u32 = 1 << 2;
const EXID_SHIFT: u32 = 3;
pub const STID_SHIFT: u32 = 21;

/// Fields of its second register.
pub const DLC: u32 = 0xF;
pub const TGT: u32 = 1 << 8;
pub const FMI_SHIFT: u32 = 8;
pub const TIME_SHIFT: u32 = 16;

/// A mailbox's registers: the identifier, the length and time, and two of data.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Mailbox(pub [u32; 4]);

impl Mailbox {
    pub fn of(message: &Message) -> Self {
        let header = message.header.unwrap_or_default();
        let identifier = match header.is_extended {
            true => header.id << EXID_SHIFT | IDE,
            false => header.id << STID_SHIFT,
        };
        let data = (message.bytes.iter().rev()).fold(0, |data, &byte| data << 8 | u64::from(byte));
        let remote = if header.is_remote { RTR } else { 0 };
        Self([
            identifier | remote,
            header.dlc.into(),
            data as u32,
            (data >> 32) as u32,
        ])
    }

    pub fn header(self) -> Header {
        let is_extended = self.0[0] & IDE != 0;
        Header {
            id: self.0[0] >> if is_extended { EXID_SHIFT } else { STID_SHIFT },
            is_extended,
            is_remote: self.0[0] & RTR != 0,
            dlc: field(self.0[1], 0, DLC.count_ones()) as u8,
        }
    }

    pub fn message(self) -> Message {
        let data = (u64::from(self.0[3]) << 32 | u64::from(self.0[2])).to_le_bytes();
        Message {
            bytes: data[..self.header().length()].to_vec(),
            header: Some(self.header()),
        }
    }

    pub fn stuffed_bits(self) -> u64 {
        self.header().stuffed_bits(&self.message().bytes)
    }

    pub fn set_time(&mut self, time: u16) {
        self.0[1] = (self.0[1] % (1 << TIME_SHIFT)) | (u32::from(time) << TIME_SHIFT);
    }
}
