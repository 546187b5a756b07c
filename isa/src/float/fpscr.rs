//! The fields of FPSCR.
//!
//! They are plain masks, and not `bitflags`, because the register is a plain word in
//! [`Registers`](crate::Registers), which compiled code and exception frames share.

/// IOC.
pub const INVALID: u32 = 1 << 0;
/// DZC.
pub const DIVIDE_BY_ZERO: u32 = 1 << 1;
/// OFC.
pub const OVERFLOW: u32 = 1 << 2;
/// UFC.
pub const UNDERFLOW: u32 = 1 << 3;
/// IXC.
pub const INEXACT: u32 = 1 << 4;
/// IDC.
pub const INPUT_DENORMAL: u32 = 1 << 7;
/// RMode. Zero is round to nearest.
pub const ROUNDING: u32 = 3 << 22;
/// FZ.
pub const FLUSH_TO_ZERO: u32 = 1 << 24;
/// DN.
pub const DEFAULT_NAN: u32 = 1 << 25;
/// AHP.
pub const ALTERNATIVE_HALF: u32 = 1 << 26;
/// N, Z, C and V.
pub const CONDITION: u32 = 0xF << 28;

/// The bits that exist. The rest read as zero.
pub const WRITABLE: u32 = CONDITION
    | ALTERNATIVE_HALF
    | DEFAULT_NAN
    | FLUSH_TO_ZERO
    | ROUNDING
    | INPUT_DENORMAL
    | INEXACT
    | UNDERFLOW
    | OVERFLOW
    | DIVIDE_BY_ZERO
    | INVALID;

/// A rounding mode.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Rounding {
    /// To nearest, ties to even.
    Nearest,
    /// Towards plus infinity.
    Up,
    /// Towards minus infinity.
    Down,
    /// Towards zero.
    Zero,
}

impl Rounding {
    /// The mode that `fpscr` selects.
    #[inline(always)]
    pub const fn of(fpscr: u32) -> Self {
        match (fpscr & ROUNDING) >> 22 {
            0 => Self::Nearest,
            1 => Self::Up,
            2 => Self::Down,
            _ => Self::Zero,
        }
    }
}

/// N, Z, C and V after a comparison; `None` is unordered.
#[inline(always)]
pub const fn condition(order: Option<std::cmp::Ordering>) -> u32 {
    use std::cmp::Ordering::{Equal, Greater, Less};
    match order {
        Some(Less) => 0b1000 << 28,
        Some(Equal) => 0b0110 << 28,
        Some(Greater) => 0b0010 << 28,
        None => 0b0011 << 28,
    }
}
