//! Decoded floating-point instructions.

use super::number::Fixed;
use crate::{Class, FloatClass, Usage, usage};

/// A floating-point instruction.
///
/// `d`, `n` and `m` number S registers, so Dk appears as S2k and its successor. `t`, `t2` and
/// `base` number core registers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs, reason = "the fields are described once, above")]
pub enum FloatOp {
    /// VADD.
    Add(Operands),
    /// VSUB.
    Subtract(Operands),
    /// VMUL.
    Multiply(Operands),
    /// VNMUL.
    NegatedMultiply(Operands),
    /// VDIV.
    Divide(Operands),
    /// VMLA, VMLS, VNMLA and VNMLS, which round the product.
    Chained(Operands, Negate),
    /// VFMA, VFMS, VFNMA and VFNMS, which round only the sum.
    Fused(Operands, Negate),
    /// VSQRT.
    SquareRoot { d: u8, m: u8 },
    /// VABS.
    Absolute { d: u8, m: u8 },
    /// VNEG.
    Negate { d: u8, m: u8 },
    /// VMOV of a register.
    Move { d: u8, m: u8 },
    /// VMOV of an immediate.
    Constant { d: u8, bits: u32 },
    /// VCMP, or VCMPE if `signalling`.
    Compare { d: u8, m: u8, signalling: bool },
    /// VCMP or VCMPE with zero.
    CompareZero { d: u8, signalling: bool },
    /// VCVT to an integer or to fixed point; VCVTR unless `truncate`.
    ToFixed {
        d: u8,
        m: u8,
        format: Fixed,
        truncate: bool,
    },
    /// VCVT from an integer, or from fixed point, which rounds to `nearest` in any mode.
    FromFixed {
        d: u8,
        m: u8,
        format: Fixed,
        nearest: bool,
    },
    /// VCVTB, or VCVTT if `top`, to half precision.
    ToHalf { d: u8, m: u8, top: bool },
    /// VCVTB, or VCVTT if `top`, from half precision.
    FromHalf { d: u8, m: u8, top: bool },
    /// VMOV to a core register.
    ToCore { t: u8, n: u8 },
    /// VMOV from a core register.
    FromCore { t: u8, n: u8 },
    /// VMOV to two core registers.
    ToCorePair { t: u8, t2: u8, m: u8 },
    /// VMOV from two core registers.
    FromCorePair { t: u8, t2: u8, m: u8 },
    /// VMRS to a core register.
    ReadStatus { t: u8 },
    /// VMRS to APSR's flags.
    ReadFlags,
    /// VMSR.
    WriteStatus { t: u8 },
    /// VLDR.
    Load { list: List, base: u8, offset: i16 },
    /// VLDR of a literal.
    LoadLiteral { list: List, address: u32 },
    /// VSTR.
    Store { list: List, base: u8, offset: i16 },
    /// VLDM and VPOP. The base moves by `step` bytes: down before the access, up after it.
    LoadMultiple { list: List, base: u8, step: i16 },
    /// VSTM and VPUSH. The base moves as for VLDM.
    StoreMultiple { list: List, base: u8, step: i16 },
}

const _: () = assert!(size_of::<FloatOp>() <= 8);

/// The destination and the two sources of an arithmetic instruction.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Operands {
    /// The destination.
    pub d: u8,
    /// The first source.
    pub n: u8,
    /// The second source.
    pub m: u8,
}

/// Which terms of a multiply-accumulate change sign.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Negate {
    /// The destination, which is added.
    pub addend: bool,
    /// The product.
    pub product: bool,
}

/// One or more consecutive S registers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct List {
    pub(super) first: u8,
    pub(super) count: u8,
}

impl List {
    /// `None` if the list would be empty or run past S31.
    pub(super) fn new(first: u8, count: u8) -> Option<Self> {
        (count > 0 && first.checked_add(count)? <= 32).then_some(Self { first, count })
    }

    /// Their numbers.
    #[inline(always)]
    pub fn range(self) -> std::ops::Range<usize> {
        let first = usize::from(self.first);
        first..first + usize::from(self.count)
    }

    fn mask(self) -> u32 {
        u32::MAX >> (32 - self.count) << self.first
    }
}

impl FloatOp {
    /// What the instruction asks of the hardware.
    pub fn usage(&self) -> Usage {
        use FloatClass as C;
        let fpu = |class, float_reads, float_writes| Usage {
            float_reads,
            float_writes,
            ..usage::of(Class::Float(class))
        };
        let binary = |class, Operands { d, n, m }| fpu(class, 1 << n | 1 << m, 1 << d);
        let reading = |reads, usage| Usage { reads, ..usage };
        let writing = |writes, usage| Usage { writes, ..usage };
        let based = |base: u8, step: i16, usage| Usage {
            reads: 1 << base,
            address_reads: 1 << base,
            writeback: u16::from(step != 0) << base,
            ..usage
        };
        match *self {
            Self::Add(r) | Self::Subtract(r) | Self::Multiply(r) | Self::NegatedMultiply(r) => {
                binary(C::Arithmetic, r)
            }
            Self::Divide(r) => binary(C::DivideOrRoot, r),
            Self::Chained(r, _) | Self::Fused(r, _) => binary(C::MultiplyAccumulate, r),
            Self::SquareRoot { d, m } => fpu(C::DivideOrRoot, 1 << m, 1 << d),
            Self::Absolute { d, m }
            | Self::Negate { d, m }
            | Self::ToFixed { d, m, .. }
            | Self::FromFixed { d, m, .. }
            | Self::FromHalf { d, m, .. } => fpu(C::Arithmetic, 1 << m, 1 << d),
            // The other half of the destination is kept.
            Self::ToHalf { d, m, .. } => fpu(C::Arithmetic, 1 << m | 1 << d, 1 << d),
            Self::Move { d, m } => fpu(C::Move, 1 << m, 1 << d),
            Self::Constant { d, .. } => fpu(C::Move, 0, 1 << d),
            Self::Compare { d, m, .. } => fpu(C::Compare, 1 << d | 1 << m, 0),
            Self::CompareZero { d, .. } => fpu(C::Compare, 1 << d, 0),
            Self::ToCore { t, n } => writing(1 << t, fpu(C::Transfer, 1 << n, 0)),
            Self::FromCore { t, n } => reading(1 << t, fpu(C::Transfer, 0, 1 << n)),
            Self::ToCorePair { t, t2, m } => {
                writing(1 << t | 1 << t2, fpu(C::TransferPair, 3 << m, 0))
            }
            Self::FromCorePair { t, t2, m } => {
                reading(1 << t | 1 << t2, fpu(C::TransferPair, 0, 3 << m))
            }
            Self::ReadStatus { t } => writing(1 << t, fpu(C::Status, 0, 0)),
            Self::ReadFlags => Usage {
                sets_flags: true,
                ..fpu(C::Status, 0, 0)
            },
            Self::WriteStatus { t } => reading(1 << t, fpu(C::Status, 0, 0)),
            Self::Load { list, base, .. } => {
                based(base, 0, fpu(C::Load(list.count), 0, list.mask()))
            }
            Self::LoadLiteral { list, .. } => fpu(C::Load(list.count), 0, list.mask()),
            Self::Store { list, base, .. } => {
                based(base, 0, fpu(C::Store(list.count), list.mask(), 0))
            }
            Self::LoadMultiple { list, base, step } => {
                based(base, step, fpu(C::LoadMultiple(list.count), 0, list.mask()))
            }
            Self::StoreMultiple { list, base, step } => based(
                base,
                step,
                fpu(C::StoreMultiple(list.count), list.mask(), 0),
            ),
        }
    }
}
