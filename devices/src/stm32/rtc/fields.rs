//! The RTC's registers and their fields (RM0090, "RTC registers").

use bitflags::bitflags;

pub const TR: u32 = 0x00;
pub const DR: u32 = 0x04;
pub const CR: u32 = 0x08;
pub const ISR: u32 = 0x0C;
pub const PRER: u32 = 0x10;
pub const WUTR: u32 = 0x14;
pub const CALIBR: u32 = 0x18;
pub const ALRMAR: u32 = 0x1C;
pub const ALRMBR: u32 = 0x20;
pub const WPR: u32 = 0x24;
pub const SSR: u32 = 0x28;
pub const SHIFTR: u32 = 0x2C;
pub const TSTR: u32 = 0x30;
pub const TSDR: u32 = 0x34;
pub const TSSSR: u32 = 0x38;
pub const CALR: u32 = 0x3C;
pub const TAFCR: u32 = 0x40;
pub const ALRMASSR: u32 = 0x44;
pub const ALRMBSSR: u32 = 0x48;
pub const BKP0R: u32 = 0x50;
pub const BKP19R: u32 = 0x9C;

pub const PREDIV_S: u32 = 0x7FFF;
pub const PREDIV_A: u32 = 0x7F << 16;

pub const DC: u32 = 0x1F;
pub const DCS: u32 = 1 << 7;

pub const SUBFS: u32 = 0x7FFF;
pub const ADD1S: u32 = 1 << 31;

pub const CALM: u32 = 0x1FF;
pub const CALW16: u32 = 1 << 13;
pub const CALW8: u32 = 1 << 14;
pub const CALP: u32 = 1 << 15;

pub const ALARM_SS: u32 = 0x7FFF;
pub const MASKSS: u32 = 0xF << 24;

/// The value of the field that has these bits.
pub fn extract(register: u32, bits: u32) -> u32 {
    (register & bits) >> bits.trailing_zeros()
}

bitflags! {
    #[derive(Clone, Copy, Debug)]
    pub struct Control: u32 {
        const WUCKSEL = 0b111;
        const TSEDGE = 1 << 3;
        const REFCKON = 1 << 4;
        const BYPSHAD = 1 << 5;
        const FMT = 1 << 6;
        const DCE = 1 << 7;
        const ALRAE = 1 << 8;
        const ALRBE = 1 << 9;
        const WUTE = 1 << 10;
        const TSE = 1 << 11;
        const ALRAIE = 1 << 12;
        const ALRBIE = 1 << 13;
        const WUTIE = 1 << 14;
        const TSIE = 1 << 15;
        const ADD1H = 1 << 16;
        const SUB1H = 1 << 17;
        const BKP = 1 << 18;
        const COSEL = 1 << 19;
        const POL = 1 << 20;
        const OSEL = 0b11 << 21;
        const COE = 1 << 23;
    }

    #[derive(Clone, Copy, Debug)]
    pub struct Status: u32 {
        const ALRAWF = 1 << 0;
        const ALRBWF = 1 << 1;
        const WUTWF = 1 << 2;
        const SHPF = 1 << 3;
        const INITS = 1 << 4;
        const RSF = 1 << 5;
        const INITF = 1 << 6;
        const INIT = 1 << 7;
        const ALRAF = 1 << 8;
        const ALRBF = 1 << 9;
        const WUTF = 1 << 10;
        const TSF = 1 << 11;
        const TSOVF = 1 << 12;
        const TAMP1F = 1 << 13;
        const TAMP2F = 1 << 14;
        const RECALPF = 1 << 16;
    }

    #[derive(Clone, Copy, Debug)]
    pub struct Tamper: u32 {
        const TAMP1E = 1 << 0;
        const TAMP1TRG = 1 << 1;
        const TAMPIE = 1 << 2;
        const TAMP2E = 1 << 3;
        const TAMP2TRG = 1 << 4;
        const TAMPTS = 1 << 7;
        const TAMPFREQ = 0b111 << 8;
        const TAMPFLT = 0b11 << 11;
        const TAMPPRCH = 0b11 << 13;
        const TAMPPUDIS = 1 << 15;
        const TAMP1INSEL = 1 << 16;
        const TSINSEL = 1 << 17;
        const ALARMOUTTYPE = 1 << 18;
    }
}

impl Status {
    pub const TAMPERS: Self = Self::TAMP1F.union(Self::TAMP2F);

    /// The flags of events, which firmware may clear without the key.
    pub const EVENTS: Self = (Self::ALRAF.union(Self::ALRBF).union(Self::WUTF))
        .union(Self::TSF.union(Self::TSOVF))
        .union(Self::TAMPERS);
}

/// The enable and the flag of each alarm.
pub const ALARMS: [(Control, Status); 2] = [
    (Control::ALRAE, Status::ALRAF),
    (Control::ALRBE, Status::ALRBF),
];
