//! Exception numbers, and sets of them.

use std::ops::{BitAnd, BitOr, Not};

/// An exception number (ARMv7-M ARM, B1.5.2).
pub type Exception = u16;

pub const NMI: Exception = 2;
pub const HARD_FAULT: Exception = 3;
pub const MEM_MANAGE: Exception = 4;
pub const BUS_FAULT: Exception = 5;
pub const USAGE_FAULT: Exception = 6;
pub const SV_CALL: Exception = 11;
pub const DEBUG_MONITOR: Exception = 12;
pub const PEND_SV: Exception = 14;
pub const SYS_TICK: Exception = 15;
/// The exception number of IRQ 0.
pub const FIRST_IRQ: Exception = 16;
/// The system exceptions and 240 interrupts.
pub const EXCEPTIONS: usize = 256;

/// A set of exceptions. Numbers beyond the last, which a corrupt frame can put in IPSR, are in
/// none.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct ExceptionSet([u64; EXCEPTIONS / 64]);

impl ExceptionSet {
    /// The handlers that a [`Fault`](crate::Fault) can lead to.
    pub const FAULT_HANDLERS: Self = Self::of(&[
        HARD_FAULT,
        MEM_MANAGE,
        BUS_FAULT,
        USAGE_FAULT,
        DEBUG_MONITOR,
    ]);
    /// Every external interrupt.
    pub const INTERRUPTS: Self = Self([!0 << FIRST_IRQ, !0, !0, !0]);

    /// Makes the set of `members`.
    pub const fn of(mut members: &[Exception]) -> Self {
        let mut set = Self([0; _]);
        while let [first, rest @ ..] = members {
            set.set(*first, true);
            members = rest;
        }
        set
    }

    /// Whether `exception` is a member.
    pub fn contains(&self, exception: Exception) -> bool {
        self.0
            .get(usize::from(exception / 64))
            .is_some_and(|word| word >> (exception % 64) & 1 != 0)
    }

    /// Adds or removes an exception.
    pub const fn set(&mut self, exception: Exception, member: bool) {
        let (index, shift) = (exception as usize / 64, exception % 64);
        if index < self.0.len() {
            self.0[index] = self.0[index] & !(1 << shift) | (member as u64) << shift;
        }
    }

    /// Returns the set without `exception`.
    pub fn without(mut self, exception: Exception) -> Self {
        self.set(exception, false);
        self
    }

    /// Whether it has no member.
    pub fn is_empty(self) -> bool {
        self == Self::default()
    }

    /// The members in rising order.
    pub fn members(mut self) -> impl Iterator<Item = Exception> {
        std::iter::from_fn(move || {
            let index = self.0.iter().position(|&word| word != 0)?;
            let bit = self.0[index].trailing_zeros();
            self.0[index] &= self.0[index] - 1;
            Some(index as u16 * 64 + bit as u16)
        })
    }

    /// IRQs `32 * index` and up, as an NVIC register shows them.
    pub fn irq_word(&self, index: u16) -> u32 {
        (0..32).fold(0, |word, bit| {
            word | u32::from(self.contains(FIRST_IRQ + 32 * index + bit)) << bit
        })
    }

    /// The inverse of [`irq_word`](Self::irq_word), for a core with this many `interrupts`.
    pub fn from_irq_word(index: u16, mut word: u32, interrupts: u16) -> Self {
        let mut set = Self::default();
        while word != 0 {
            let irq = 32 * index + word.trailing_zeros() as u16;
            set.set(FIRST_IRQ + irq, irq < interrupts);
            word &= word - 1;
        }
        set
    }
}

impl BitAnd for ExceptionSet {
    type Output = Self;

    fn bitand(self, other: Self) -> Self {
        Self(std::array::from_fn(|i| self.0[i] & other.0[i]))
    }
}

impl BitOr for ExceptionSet {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self(std::array::from_fn(|i| self.0[i] | other.0[i]))
    }
}

impl Not for ExceptionSet {
    type Output = Self;

    fn not(self) -> Self {
        Self(self.0.map(|word| !word))
    }
}
