//! One aligned transfer on a bus, and its answer.

use vpil_isa::Size;

use super::map::{Bank, DeviceSlot, bit_band_target};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Action {
    Fetch,
    Read,
    ReadExclusive,
    Write(u32),
    /// Answers 1 if it wrote, else 0.
    WriteExclusive(u32),
    /// A bit-band read of this bit of the value.
    ReadBit(u8),
    /// A bit-band write: an indivisible read and write.
    WriteBit(u8, bool),
}

impl Action {
    pub fn writes(self) -> bool {
        matches!(
            self,
            Self::Write(_) | Self::WriteExclusive(_) | Self::WriteBit(..)
        )
    }

    pub fn exclusive(self) -> bool {
        matches!(self, Self::ReadExclusive | Self::WriteExclusive(_))
    }

    pub fn reads(self) -> bool {
        !matches!(self, Self::Write(_) | Self::WriteExclusive(_))
    }

    /// How many accesses the target sees.
    pub fn accesses(self) -> u32 {
        u32::from(self.reads()) + u32::from(self.writes())
    }

    /// Cycles that the core's bit-band unit adds between its read and its write (measured).
    pub fn turnaround(self) -> u32 {
        if matches!(self, Self::WriteBit(..)) {
            2
        } else {
            0
        }
    }

    /// Returns the answer to the core and the value to write, if any. `old` is the value read, if
    /// the action reads.
    pub fn apply(self, old: u32) -> (u32, Option<u32>) {
        match self {
            Self::Fetch | Self::Read | Self::ReadExclusive => (old, None),
            Self::ReadBit(bit) => (old >> bit & 1, None),
            Self::Write(value) | Self::WriteExclusive(value) => (1, Some(value)),
            Self::WriteBit(bit, set) => (1, Some(old & !(1 << bit) | u32::from(set) << bit)),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Beat {
    pub address: u32,
    pub size: Size,
    pub action: Action,
}

impl Beat {
    /// The beat that reaches the bus, which for a bit-band alias is one to its target.
    #[inline]
    pub fn new(address: u32, size: Size, action: Action, bit_banding: bool) -> Self {
        let Some((byte, bit)) = bit_band_target(address).filter(|_| bit_banding) else {
            return Self {
                address,
                size,
                action,
            };
        };
        // The access to the target has the size of the access to the alias.
        let low = byte & (size.bytes() - 1);
        let bit = bit + 8 * low as u8;
        Self {
            address: byte - low,
            size,
            action: match action.apply(0) {
                (_, Some(value)) => Action::WriteBit(bit, value & 1 != 0),
                (_, None) => Action::ReadBit(bit),
            },
        }
    }
}

/// What a beat that must wait for its turn is waiting for.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Destination {
    Memory(Bank),
    Device(DeviceSlot),
}

/// A beat that other cores can notice, so it takes effect in the machine's order.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Request {
    pub beat: Beat,
    pub target: Destination,
    /// The arbiter that it needs, if any.
    pub port: Option<u8>,
    /// The instruction behind it.
    pub pc: u32,
    /// Whether its instruction has ended without waiting for the answer.
    pub posted: bool,
}

#[derive(Clone, Copy, Debug)]
pub struct Reply {
    /// The length of the data phase.
    pub cycles: u32,
    /// The value read, or `None` for a bus error.
    pub value: Option<u32>,
    /// Whether it changed something, or might answer differently if repeated.
    pub eventful: bool,
}

impl Reply {
    /// An AHB error response takes two cycles.
    pub const ERROR: Self = Self {
        cycles: 2,
        value: None,
        eventful: false,
    };
}
