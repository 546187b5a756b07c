//! The registers that ordinary instructions change.

/// A condition code (ARMv7-M ARM, A7.3), as its four-bit encoding.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Condition(pub u8);

impl Condition {
    /// AL.
    pub const ALWAYS: Self = Self(14);
}

/// ITSTATE (ARMv7-M ARM, A7.3.3). Zero outside an IT block.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct ItState(pub u8);

impl ItState {
    /// Whether the next instruction lies in an IT block.
    #[inline(always)]
    pub const fn in_block(self) -> bool {
        self.0 & 0xF != 0
    }

    /// The condition of the next instruction.
    #[inline(always)]
    pub const fn condition(self) -> Condition {
        if self.in_block() {
            Condition(self.0 >> 4)
        } else {
            Condition::ALWAYS
        }
    }

    /// The state one instruction later.
    #[inline(always)]
    pub const fn advanced(self) -> Self {
        if self.0 & 7 == 0 {
            Self(0)
        } else {
            Self(self.0 & 0xE0 | self.0 << 1 & 0x1F)
        }
    }
}

/// The core and floating-point registers, APSR and EPSR.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Registers {
    /// R0 to R12, the stack pointer in use, LR, and the address of the next instruction to run.
    ///
    /// Semantics never read or write the last: decoding turns every use of PC into a constant.
    pub r: [u32; 16],
    /// APSR.N.
    pub negative: bool,
    /// APSR.Z.
    pub zero: bool,
    /// APSR.C.
    pub carry: bool,
    /// APSR.V.
    pub overflow: bool,
    /// APSR.Q.
    pub saturated: bool,
    /// APSR.GE, in the low four bits.
    pub greater_equal: u8,
    /// EPSR's IT bits.
    pub it: ItState,
    /// EPSR.T.
    pub thumb: bool,
    /// The bits of S0 to S31.
    pub s: [u32; 32],
    /// FPSCR.
    pub fpscr: u32,
}

impl Registers {
    /// Index of the stack pointer.
    pub const SP: usize = 13;
    /// Index of the link register.
    pub const LR: usize = 14;
    /// Index of the program counter.
    pub const PC: usize = 15;

    /// The address of the next instruction to run.
    #[inline(always)]
    pub const fn pc(&self) -> u32 {
        self.r[Self::PC]
    }

    /// Whether the flags satisfy `condition`.
    #[inline(always)]
    pub const fn passes(&self, condition: Condition) -> bool {
        match condition.0 {
            0 => self.zero,
            1 => !self.zero,
            2 => self.carry,
            3 => !self.carry,
            4 => self.negative,
            5 => !self.negative,
            6 => self.overflow,
            7 => !self.overflow,
            8 => self.carry && !self.zero,
            9 => !self.carry || self.zero,
            10 => self.negative == self.overflow,
            11 => self.negative != self.overflow,
            12 => !self.zero && self.negative == self.overflow,
            13 => self.zero || self.negative != self.overflow,
            _ => true,
        }
    }

    /// APSR as a word.
    pub fn apsr(&self) -> u32 {
        u32::from(self.negative) << 31
            | u32::from(self.zero) << 30
            | u32::from(self.carry) << 29
            | u32::from(self.overflow) << 28
            | u32::from(self.saturated) << 27
            | u32::from(self.greater_equal) << 16
    }

    /// Sets N, Z, C and V from the top four bits of `word`.
    pub fn set_nzcv(&mut self, word: u32) {
        self.negative = word & 1 << 31 != 0;
        self.zero = word & 1 << 30 != 0;
        self.carry = word & 1 << 29 != 0;
        self.overflow = word & 1 << 28 != 0;
    }
}
