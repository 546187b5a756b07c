//! Classical CAN frames, as any controller puts them on a bus (Bosch, CAN Specification 2.0, part B).

/// The highest standard identifier.
pub const MAX_STANDARD_ID: u32 = (1 << 11) - 1;
/// The highest extended identifier.
pub const MAX_EXTENDED_ID: u32 = (1 << 29) - 1;
/// The most bytes in a frame.
pub const MAX_BYTES: usize = 8;

/// The bits of an extended identifier that follow the first eleven.
const EXTENSION_BITS: u32 = 18;
const CRC_POLYNOMIAL: u16 = 0x4599;
const CRC_BITS: u32 = 15;
/// After so many equal bits comes one of the other level.
const STUFF_WIDTH: u32 = 5;

/// A frame, apart from its data.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Header {
    /// The identifier.
    pub id: u32,
    /// Whether that has 29 bits, and not 11.
    pub is_extended: bool,
    /// Whether the frame asks for data, and has none.
    pub is_remote: bool,
    /// The data length code, up to 15.
    pub dlc: u8,
}

impl Header {
    /// The bytes of data that follow it.
    pub fn length(self) -> usize {
        match self.is_remote {
            true => 0,
            false => usize::from(self.dlc).min(MAX_BYTES),
        }
    }

    /// The 32 bits after the start of the frame, as far as they arbitrate. The lowest value wins.
    pub fn arbitration(self) -> u32 {
        let remote = u32::from(self.is_remote);
        match self.is_extended {
            false => self.id << 21 | remote << 20,
            true => {
                let (base, extension) =
                    (self.id >> EXTENSION_BITS, self.id % (1 << EXTENSION_BITS));
                // SRR and IDE are recessive.
                base << 21 | 0b11 << 19 | extension << 1 | remote
            }
        }
    }

    /// The bits from the start of the frame to the end of its CRC, with the stuff bits.
    pub fn stuffed_bits(self, data: &[u8]) -> u64 {
        let mut encoder = Encoder::default();
        encoder.push(0, 1);
        match self.is_extended {
            true => encoder.push(self.arbitration(), 32),
            false => encoder.push(self.arbitration() >> 20, 12),
        }
        // Two dominant bits come before the length: IDE and r0, or r1 and r0.
        encoder.push(self.dlc.into(), 6);
        data.iter().for_each(|&byte| encoder.push(byte.into(), 8));
        encoder.push(encoder.crc.into(), CRC_BITS);
        encoder.bits
    }
}

/// Counts a frame's bits as they go out.
#[derive(Default)]
struct Encoder {
    bits: u64,
    crc: u16,
    /// The last bit's level, and how many in a row have had it.
    level: bool,
    run: u32,
}

impl Encoder {
    fn push(&mut self, value: u32, width: u32) {
        for level in (0..width).rev().map(|index| value >> index & 1 != 0) {
            let feedback = level != (self.crc >> (CRC_BITS - 1) != 0);
            self.crc = ((self.crc << 1) ^ (u16::from(feedback) * CRC_POLYNOMIAL)) % (1 << CRC_BITS);
            self.run = if level == self.level { self.run + 1 } else { 1 };
            (self.level, self.bits) = (level, self.bits + 1);
            if self.run == STUFF_WIDTH {
                (self.level, self.run, self.bits) = (!level, 1, self.bits + 1);
            }
        }
    }
}
