//! The fields of the RCC's registers.

bitflags::bitflags! {
    /// The oscillators and PLLs, each at the position of its ready flag in CIR.
    #[derive(Clone, Copy, Debug, PartialEq, Eq)]
    pub struct Sources: u32 {
        const LSI = 1 << 0;
        const LSE = 1 << 1;
        const HSI = 1 << 2;
        const HSE = 1 << 3;
        const PLL = 1 << 4;
        const PLLI2S = 1 << 5;
        const PLLSAI = 1 << 6;
    }

    /// The writable fields of CR. Each source has its ready flag in the bit after its switch.
    #[derive(Clone, Copy, Debug, PartialEq, Eq)]
    pub struct Cr: u32 {
        const HSION = 1 << 0;
        const HSITRIM = 0x1F << 3;
        const HSEON = 1 << 16;
        const HSEBYP = 1 << 18;
        const CSSON = 1 << 19;
        const PLLON = 1 << 24;
        const PLLI2SON = 1 << 26;
        const PLLSAION = 1 << 28;
    }

    /// The configuration register of any of the PLLs.
    #[derive(Clone, Copy, Debug, PartialEq, Eq)]
    pub struct Pll: u32 {
        const M = 0x3F;
        const N = 0x1FF << 6;
        const P = 3 << 16;
        const SRC = 1 << 22;
        const Q = 0xF << 24;
        const R = 7 << 28;
        /// The bit of R that is set at reset, even where R is reserved.
        const R_AT_RESET = 2 << 28;
    }

    #[derive(Clone, Copy, Debug, PartialEq, Eq)]
    pub struct Cfgr: u32 {
        const SW = 3;
        const SWS = 3 << 2;
        const HPRE = 0xF << 4;
        const PPRE1 = 7 << 10;
        const PPRE2 = 7 << 13;
        const RTCPRE = 0x1F << 16;
        const MCO1 = 3 << 21;
        const I2SSRC = 1 << 23;
        const MCO1PRE = 7 << 24;
        const MCO2PRE = 7 << 27;
        const MCO2 = 3 << 30;
    }

    #[derive(Clone, Copy, Debug, PartialEq, Eq)]
    pub struct Cir: u32 {
        const CSSF = 1 << 7;
        const READY_ENABLES = 0x7F << 8;
        const READY_CLEARS = 0x7F << 16;
        const CSSC = 1 << 23;
    }

    #[derive(Clone, Copy, Debug, PartialEq, Eq)]
    pub struct Bdcr: u32 {
        const LSEON = 1 << 0;
        const LSEBYP = 1 << 2;
        const LSEMOD = 1 << 3;
        const RTCSEL = 3 << 8;
        const RTCEN = 1 << 15;
        const BDRST = 1 << 16;
    }

    #[derive(Clone, Copy, Debug, PartialEq, Eq)]
    pub struct Csr: u32 {
        const LSION = 1 << 0;
        const RMVF = 1 << 24;
        const BORRSTF = 1 << 25;
        const PINRSTF = 1 << 26;
        const PORRSTF = 1 << 27;
        const SFTRSTF = 1 << 28;
        const IWDGRSTF = 1 << 29;
        const WWDGRSTF = 1 << 30;
        const LPWRRSTF = 1 << 31;
    }

    #[derive(Clone, Copy, Debug, PartialEq, Eq)]
    pub struct Sscgr: u32 {
        const MODPER = 0x1FFF;
        const INCSTEP = 0x7FFF << 13;
        const SPREADSEL = 1 << 30;
        const SSCGEN = 1 << 31;
    }

    #[derive(Clone, Copy, Debug, PartialEq, Eq)]
    pub struct Dckcfgr: u32 {
        const PLLI2SDIVQ = 0x1F;
        const PLLSAIDIVQ = 0x1F << 8;
        const SAISRC = 0xF << 20;
        const TIMPRE = 1 << 24;
        const I2SSRC = 0xF << 25;
    }

    #[derive(Clone, Copy, Debug, PartialEq, Eq)]
    pub struct Dckcfgr2: u32 {
        const FMPI2C1SEL = 3 << 22;
        const CECSEL = 1 << 26;
        const CK48MSEL = 1 << 27;
        const SDIOSEL = 1 << 28;
        const SPDIFRXSEL = 1 << 29;
    }
}

/// The sources that CR switches.
pub const SWITCHES: [(Sources, Cr); 5] = [
    (Sources::HSI, Cr::HSION),
    (Sources::HSE, Cr::HSEON),
    (Sources::PLL, Cr::PLLON),
    (Sources::PLLI2S, Cr::PLLI2SON),
    (Sources::PLLSAI, Cr::PLLSAION),
];

/// The number in a field of a register.
pub fn number<R: bitflags::Flags<Bits = u32>>(register: R, field: R) -> u32 {
    (register.bits() & field.bits()) >> field.bits().trailing_zeros()
}
