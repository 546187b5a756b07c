//! The parts that instructions are made of.

use crate::Size;

/// One of R0 to R12, SP and LR. Decoding turns every use of PC into a constant or a branch.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Reg(u8);

impl Reg {
    /// R0, which also fills the operand fields that an operation does not use.
    pub const R0: Self = Self(0);
    /// The stack pointer.
    pub const SP: Self = Self(13);
    /// The link register.
    pub const LR: Self = Self(14);

    /// The register of this number, unless that is PC's or greater.
    pub const fn new(number: u8) -> Option<Self> {
        if number < 15 {
            Some(Self(number))
        } else {
            None
        }
    }

    /// Its number.
    pub const fn number(self) -> u8 {
        self.0
    }

    /// Its place in [`Registers::r`](crate::Registers::r), masked to spare the bounds check.
    #[inline(always)]
    pub const fn index(self) -> usize {
        self.0 as usize & 15
    }

    /// Its bit in a register set.
    pub const fn bit(self) -> u16 {
        1 << self.index()
    }
}

/// A data-processing operation on `rn` and a second operand.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum DataOp {
    /// AND.
    And,
    /// BIC.
    AndNot,
    /// ORR.
    Or,
    /// ORN.
    OrNot,
    /// EOR.
    Xor,
    /// MOV, and the shifts by an immediate.
    Move,
    /// MVN.
    MoveNot,
    /// ADD.
    Add,
    /// ADC.
    AddWithCarry,
    /// SUB.
    Subtract,
    /// SBC.
    SubtractWithCarry,
    /// RSB.
    ReverseSubtract,
    /// TST.
    Test,
    /// TEQ.
    TestEqual,
    /// CMP.
    Compare,
    /// CMN.
    CompareNegative,
}

impl DataOp {
    /// Whether `rn` is an operand.
    pub const fn reads_rn(self) -> bool {
        !matches!(self, Self::Move | Self::MoveNot)
    }

    /// Whether `rd` receives the result.
    #[inline(always)]
    pub const fn writes_rd(self) -> bool {
        !matches!(
            self,
            Self::Test | Self::TestEqual | Self::Compare | Self::CompareNegative
        )
    }
}

/// The operands of `rd = rn OP value`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct WithImmediate {
    /// The destination.
    pub rd: Reg,
    /// The first operand.
    pub rn: Reg,
    /// Whether the flags are set.
    pub flags: bool,
    /// Whether `value` was formed by rotation, so that a logical operation sets C to its top bit.
    pub rotated: bool,
    /// The second operand.
    pub value: u32,
}

/// The operands of `rd = rn OP rm`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct WithRegister {
    /// The destination.
    pub rd: Reg,
    /// The first operand.
    pub rn: Reg,
    /// The second operand.
    pub rm: Reg,
    /// Whether N and Z are set, and C and V if the operation defines them.
    pub flags: bool,
}

/// What the shifter does.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum ShiftKind {
    /// LSL.
    Left,
    /// LSR.
    Right,
    /// ASR.
    RightSigned,
    /// ROR.
    Rotate,
    /// RRX, which is always by one bit.
    RotateThroughCarry,
}

/// A shift, and its distance in bits.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Shift(pub ShiftKind, pub u8);

impl Shift {
    /// Leaves the value and the carry as they are.
    pub const NONE: Self = Self(ShiftKind::Left, 0);
}

/// Bits `lowest..lowest + width` of a word. The width is at least one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Field {
    /// The number of its lowest bit.
    pub lowest: u8,
    /// How many bits it has.
    pub width: u8,
}

/// An operation on the bits of one register.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Unary {
    /// REV.
    ReverseBytes,
    /// REV16.
    ReverseBytesInHalves,
    /// REVSH.
    ReverseSignedHalf,
    /// RBIT.
    ReverseBits,
    /// CLZ.
    CountLeadingZeros,
}

/// The part of a register that an extension widens.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Extension {
    /// The low byte, to a word.
    Byte,
    /// The low halfword, to a word.
    Half,
    /// Bytes 0 and 2, each to a halfword.
    TwoBytes,
}

/// The product that a DSP multiply takes of the signed registers `rn` and `rm`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Product {
    /// One half of each: SMULxy, SMLAxy and SMLALxy.
    Halves {
        /// Whether it is the top half of `rn`.
        n_top: bool,
        /// Whether it is the top half of `rm`.
        m_top: bool,
    },
    /// The top 32 bits of `rn` times a half of `rm`: SMULWy and SMLAWy.
    WordByHalf {
        /// Whether it is the top half of `rm`.
        m_top: bool,
    },
    /// Bottom times bottom, plus or minus top times top: SMUAD, SMUSD and their accumulating forms.
    Dual {
        /// Whether the second product is subtracted.
        subtract: bool,
        /// Whether the halves of `rm` change places first.
        swap: bool,
    },
}

/// The arithmetic of a multiply with a 64-bit result.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum LongProduct {
    /// UMULL, SMULL, UMLAL and SMLAL.
    Words {
        /// Whether the operands are signed.
        signed: bool,
        /// Whether it adds to the destination.
        accumulate: bool,
    },
    /// UMAAL: adds each word of the destination.
    AddBoth,
    /// SMLALxy, SMLALD and SMLSLD: adds to the destination.
    Dsp(Product),
}

/// Which lanes a parallel instruction adds and subtracts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Lanes {
    /// ADD8.
    AddBytes,
    /// SUB8.
    SubtractBytes,
    /// ADD16.
    AddHalves,
    /// SUB16.
    SubtractHalves,
    /// ASX: with the halves of `rm` exchanged, adds at the top and subtracts at the bottom.
    AddSubtract,
    /// SAX: with the halves of `rm` exchanged, subtracts at the top and adds at the bottom.
    SubtractAdd,
}

/// How a parallel instruction fits each result into its lane.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Fit {
    /// Keeps the low bits, and sets GE.
    Wrap,
    /// Saturates, leaving Q alone.
    Saturate,
    /// Halves.
    Halve,
}

/// The address `rn + offset`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Offset {
    /// The base.
    pub rn: Reg,
    /// In bytes.
    pub offset: i16,
}

/// The address `rn + (rm << shift)`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Indexed {
    /// The base.
    pub rn: Reg,
    /// The index.
    pub rm: Reg,
    /// 0 to 3.
    pub shift: u8,
}

/// The address `rn + offset`, after whose use `step` is added to `rn`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Stepping {
    /// The base.
    pub rn: Reg,
    /// Equal to `step` when pre-indexed, and zero when post-indexed.
    pub offset: i16,
    /// In bytes.
    pub step: i16,
}

/// Where a load or store goes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Address {
    /// A register and an immediate.
    Offset(Offset),
    /// A register and an immediate, without privilege: LDRT, STRT and their byte and halfword
    /// forms.
    Unprivileged(Offset),
    /// Two registers.
    Indexed(Indexed),
    /// With writeback.
    Stepping(Stepping),
    /// A constant, worked out from PC.
    Literal(u32),
}

/// What a load reads, and how it fills the register.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Width {
    /// LDRB.
    Byte,
    /// LDRSB.
    SignedByte,
    /// LDRH.
    Half,
    /// LDRSH.
    SignedHalf,
    /// LDR.
    Word,
}

impl Width {
    /// The size of the transfer.
    #[inline(always)]
    pub const fn size(self) -> Size {
        match self {
            Self::Byte | Self::SignedByte => Size::Byte,
            Self::Half | Self::SignedHalf => Size::Half,
            Self::Word => Size::Word,
        }
    }
}

/// The operands of LDM, STM, PUSH and POP.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Multiple {
    /// The base.
    pub rn: Reg,
    /// Whether the words end just below the base, rather than start at it.
    pub descending: bool,
    /// Whether the base moves past the words.
    pub writeback: bool,
    /// The number of bits set in `list`.
    pub count: u8,
    /// Bit n for Rn. Never empty and never with SP; only a load may have PC.
    pub list: u16,
}

impl Multiple {
    /// PC's bit in `list`.
    pub const PC: u16 = 1 << 15;
}
