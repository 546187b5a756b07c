//! The flash outside the main memory: OTP (RM0090, 3.8), the device's signature (chapter 39), the
//! datasheets' calibration values, and the option bytes (3.7).

use std::ops::Range;

use schemars::JsonSchema;
use serde::Deserialize;

use super::Parameters;

/// Sixteen blocks of 32 bytes, and then a lock byte for each.
pub const OTP: Range<u32> = 0x1FFF_7800..0x1FFF_7A10;
const OTP_BLOCK_BYTES: usize = 32;
const OTP_LOCKS: usize = 16 * OTP_BLOCK_BYTES;

const SIGNATURE: Range<u32> = OTP.end..0x1FFF_7A30;
pub const OPTION_BYTES: Range<u32> = 0x1FFF_C000..0x1FFF_C010;

/// What a reserved half-word holds.
const BLANK: u32 = 0xFFFF;

bitflags::bitflags! {
    /// FLASH_OPTCR.
    #[derive(Clone, Copy, Debug, PartialEq, Eq)]
    pub struct Options: u32 {
        const OPTLOCK = 1 << 0;
        const OPTSTRT = 1 << 1;
        const BOR_LEV = 3 << 2;
        const WDG_SW = 1 << 5;
        const NRST_STOP = 1 << 6;
        const NRST_STDBY = 1 << 7;
        const RDP = 0xFF << 8;
        const NWRP = 0xFFF << 16;
        const SPRMOD = 1 << 31;
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ReadProtection {
    Level0,
    Level1,
    Level2,
}

impl Options {
    pub const FROM_FACTORY: Self = Self::from_bits_retain(0x0FFF_AAED);
    const FIRST_NWRP: u32 = Self::NWRP.bits().trailing_zeros();

    /// The bits that a chip with so many sectors has. Those with fewer than 12 also have SPRMOD.
    pub fn writable(sectors: usize) -> Self {
        let mut bits = Self::all() - Self::NWRP;
        bits.set(Self::SPRMOD, sectors < 12);
        bits | Self::from_bits_retain(((1 << sectors) - 1) << Self::FIRST_NWRP)
    }

    pub fn protects(self, sector: usize) -> bool {
        (self & Self::NWRP).bits() >> Self::FIRST_NWRP >> sector & 1 == 0
    }

    pub fn read_protection(self) -> ReadProtection {
        match (self & Self::RDP).bits() >> Self::RDP.bits().trailing_zeros() {
            0xAA => ReadProtection::Level0,
            0xCC => ReadProtection::Level2,
            _ => ReadProtection::Level1,
        }
    }

    /// The options that [`OPTION_BYTES`] hold, each half at the start of a double word.
    pub fn from_bytes(bytes: &[u8; 16]) -> Self {
        let word = u32::from_le_bytes([bytes[0], bytes[1], bytes[8], bytes[9]]);
        Self::from_bits_truncate(word) - Self::OPTLOCK - Self::OPTSTRT
    }
}

/// Readings of 12 bits with VDDA at 3.3 V. By default they follow from the datasheets' typical
/// voltages: 1.21 V, and 0.76 V at 25 °C with 2.5 mV more for each degree.
#[derive(Clone, Copy, Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, default)]
pub struct Calibration {
    /// The internal reference.
    vrefint: u16,
    /// The temperature sensor at 30 °C.
    ts_cal1: u16,
    /// The temperature sensor at 110 °C.
    ts_cal2: u16,
}

impl Default for Calibration {
    fn default() -> Self {
        Self {
            vrefint: 1502,
            ts_cal1: 959,
            ts_cal2: 1207,
        }
    }
}

#[derive(Clone, Debug)]
pub struct SystemArea {
    pub otp: Vec<u8>,
    signature: [u32; 8],
    pub options: Options,
    pub has_new_otp: bool,
    pub has_new_options: bool,
}

impl SystemArea {
    pub fn new(parameters: &Parameters, flash_bytes: u64) -> Self {
        let mut otp = parameters.otp.clone();
        otp.resize(OTP.len(), 0xFF);
        let [first, second, third] = parameters.unique_id;
        let Calibration {
            vrefint,
            ts_cal1,
            ts_cal2,
        } = parameters.calibration;
        let halves = |low: u32, high: u16| low | u32::from(high) << 16;
        let size = halves(BLANK, (flash_bytes >> 10) as u16);
        let (reference, sensor) = (halves(BLANK, vrefint), halves(ts_cal1.into(), ts_cal2));
        let options = Options::from_bits_truncate(parameters.option_bytes);
        Self {
            otp,
            signature: [
                first,
                second,
                third,
                u32::MAX,
                size,
                u32::MAX,
                reference,
                sensor,
            ],
            options: options - Options::OPTLOCK - Options::OPTSTRT,
            has_new_otp: false,
            has_new_options: false,
        }
    }

    /// The word at an aligned address, if that lies here.
    pub fn word(&self, address: u32) -> Option<u32> {
        let inside = |range: Range<u32>| {
            range
                .contains(&address)
                .then(|| (address - range.start) as usize)
        };
        if let Some(at) = inside(OTP) {
            return Some(u32::from_le_bytes(*self.otp[at..].first_chunk()?));
        }
        if let Some(at) = inside(SIGNATURE) {
            return Some(self.signature[at / 4]);
        }
        let options = (self.options | Options::OPTLOCK | Options::OPTSTRT).bits();
        let halves = [options & BLANK, BLANK, options >> 16, BLANK];
        Some(halves[inside(OPTION_BYTES)? / 4] | BLANK << 16)
    }

    pub fn is_otp_locked(&self, address: u32) -> bool {
        let at = (address - OTP.start) as usize;
        at < OTP_LOCKS && self.otp[OTP_LOCKS + at / OTP_BLOCK_BYTES] == 0
    }

    pub fn program_otp(&mut self, address: u32, bytes: &[u8]) {
        let cells = self
            .otp
            .iter_mut()
            .skip(address.wrapping_sub(OTP.start) as usize);
        cells.zip(bytes).for_each(|(cell, byte)| *cell &= byte);
        self.has_new_otp = true;
    }
}
