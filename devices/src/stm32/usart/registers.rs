//! The USART's registers, and the format of a frame that they select.

use bitflags::bitflags;

pub const SR: u32 = 0x00;
pub const DR: u32 = 0x04;
pub const BRR: u32 = 0x08;
pub const CR1: u32 = 0x0C;
pub const CR2: u32 = 0x10;
pub const CR3: u32 = 0x14;
pub const GTPR: u32 = 0x18;

bitflags! {
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub struct Sr: u32 {
        const PE = 1 << 0;
        const FE = 1 << 1;
        const ORE = 1 << 3;
        const IDLE = 1 << 4;
        const RXNE = 1 << 5;
        const TC = 1 << 6;
        const TXE = 1 << 7;
        const LBD = 1 << 8;
        /// A read of SR, and then one of DR, clears these.
        const CLEARED_BY_READS = Self::PE.bits() | Self::FE.bits() | Self::ORE.bits() | Self::IDLE.bits();
        const CLEARED_BY_ZERO = Self::RXNE.bits() | Self::TC.bits() | Self::LBD.bits();
    }

    #[derive(Clone, Copy, Debug, Default)]
    pub struct Cr1: u32 {
        const SBK = 1 << 0;
        const RWU = 1 << 1;
        const RE = 1 << 2;
        const TE = 1 << 3;
        const IDLEIE = 1 << 4;
        const RXNEIE = 1 << 5;
        const TCIE = 1 << 6;
        const TXEIE = 1 << 7;
        const PEIE = 1 << 8;
        const PS = 1 << 9;
        const PCE = 1 << 10;
        const WAKE = 1 << 11;
        const M = 1 << 12;
        const UE = 1 << 13;
        const OVER8 = 1 << 15;
    }

    #[derive(Clone, Copy, Debug, Default)]
    pub struct Cr2: u32 {
        const ADD = 0xF;
        const LBDL = 1 << 5;
        const LBDIE = 1 << 6;
        const LBCL = 1 << 8;
        const CPHA = 1 << 9;
        const CPOL = 1 << 10;
        const CLKEN = 1 << 11;
        const STOP = 3 << 12;
        const LINEN = 1 << 14;
        const NOT_ON_A_UART = Self::LBCL.bits() | Self::CPHA.bits() | Self::CPOL.bits() | Self::CLKEN.bits();
    }

    #[derive(Clone, Copy, Debug, Default)]
    pub struct Cr3: u32 {
        const EIE = 1 << 0;
        const IREN = 1 << 1;
        const IRLP = 1 << 2;
        const HDSEL = 1 << 3;
        const NACK = 1 << 4;
        const SCEN = 1 << 5;
        const DMAR = 1 << 6;
        const DMAT = 1 << 7;
        const RTSE = 1 << 8;
        const CTSE = 1 << 9;
        const CTSIE = 1 << 10;
        const ONEBIT = 1 << 11;
        const NOT_ON_A_UART = Self::NACK.bits() | Self::SCEN.bits() | Self::RTSE.bits()
            | Self::CTSE.bits() | Self::CTSIE.bits();
    }
}

/// The registers that only firmware changes, apart from SBK and RWU.
#[derive(Clone, Copy, Debug, Default)]
pub struct Settings {
    pub brr: u16,
    pub cr1: Cr1,
    pub cr2: Cr2,
    pub cr3: Cr3,
    pub gtpr: u16,
}

/// A frame as a receiver has sampled it, from the first data bit on. Later bits are the line after it.
#[derive(Clone, Copy, Debug)]
pub struct Samples(pub u32);

impl Settings {
    pub fn is_on(&self, half: Cr1) -> bool {
        self.cr1.contains(Cr1::UE | half)
    }

    /// Whether the receiver hears the transmitter.
    pub fn is_single_wire(&self) -> bool {
        self.cr3.intersects(Cr3::HDSEL | Cr3::SCEN)
    }

    pub fn is_synchronous(&self) -> bool {
        self.cr2.contains(Cr2::CLKEN) && !self.cr3.contains(Cr3::SCEN)
    }

    pub fn forbids_over8(&self) -> bool {
        self.cr2.contains(Cr2::LINEN) || self.cr3.intersects(Cr3::SCEN | Cr3::IREN)
    }

    /// BRR's fraction, and the number that it is over.
    fn fraction(&self) -> (u16, u16) {
        let samples = if self.cr1.contains(Cr1::OVER8) { 8 } else { 16 };
        (self.brr % samples, samples)
    }

    /// The periods of the clock in a bit.
    pub fn bit(&self) -> u64 {
        let (fraction, samples) = self.fraction();
        ((self.brr >> 4) * samples + fraction).into()
    }

    /// The bits between the start bit and the stop bits.
    pub fn word_bits(&self) -> u32 {
        8 + u32::from(self.cr1.contains(Cr1::M))
    }

    /// The same without parity.
    pub fn data_bits(&self) -> u32 {
        self.word_bits() - u32::from(self.cr1.contains(Cr1::PCE))
    }

    pub fn stop_half_bits(&self) -> u64 {
        let stop = (self.cr2 & Cr2::STOP).bits() >> Cr2::STOP.bits().trailing_zeros();
        [2, 1, 4, 3][stop as usize]
    }

    pub fn frame_half_bits(&self) -> u64 {
        2 * u64::from(1 + self.word_bits()) + self.stop_half_bits()
    }

    /// The periods of the clock in so many half bits.
    pub fn clocks(&self, half_bits: u64) -> u64 {
        (self.bit() * half_bits).div_ceil(2)
    }

    pub fn data_of(&self, word: u32) -> u32 {
        word % (1 << self.data_bits())
    }

    /// The word that carries this data, with its parity if there is one.
    pub fn word_of(&self, data: u32) -> u32 {
        let data = self.data_of(data);
        let parity = (data.count_ones() + u32::from(self.cr1.contains(Cr1::PS))) % 2;
        (data | parity << self.data_bits()) % (1 << self.word_bits())
    }

    /// How far the sender's rate may lie from the receiver's, as a share of it (RM0090, "USART
    /// receiver tolerance to clock deviation").
    pub fn tolerance(&self) -> f64 {
        const PERCENT: [[[f64; 4]; 2]; 2] = [
            [[3.75, 4.375, 2.5, 3.75], [3.41, 3.97, 2.27, 3.41]],
            [[3.33, 3.88, 2.0, 3.0], [3.03, 3.53, 1.82, 2.73]],
        ];
        let has = |bit| usize::from(self.cr1.contains(bit));
        let method = 2 * has(Cr1::OVER8) + usize::from(self.cr3.contains(Cr3::ONEBIT));
        PERCENT[usize::from(self.fraction().0 != 0)][has(Cr1::M)][method] / 100.0
    }

    /// A lone frame as a receiver sees it whose bits last `ratio` times as long as the sender's.
    pub fn sample(&self, word: u32, ratio: f64) -> Samples {
        let line = (u64::from(word) | u64::MAX << self.word_bits()) << 1;
        let level = |bit: u32| {
            let middle = (f64::from(bit) + 1.5) * ratio;
            (line >> (middle as u32).min(u64::BITS - 1) & 1) as u32
        };
        Samples((0..16).map(|bit| level(bit) << bit).sum())
    }
}
