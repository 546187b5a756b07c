//! Read-only views of the system state, for timing models, statistics and tracepoints.

use super::exception::{ExceptionSet, NMI, PEND_SV, SYS_TICK};
use super::special::Stack;
use crate::Cpu;

/// PRIMASK, FAULTMASK and BASEPRI.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Masks {
    primask: bool,
    faultmask: bool,
    basepri: u8,
}

impl Masks {
    /// Whether any of the three holds back more exceptions than it did `before`.
    pub fn tighter_than(self, before: Self) -> bool {
        // A BASEPRI of zero masks nothing, so it counts as the loosest.
        let ceiling = |masks: Self| masks.basepri.wrapping_sub(1);
        self.primask & !before.primask
            || self.faultmask & !before.faultmask
            || ceiling(self) < ceiling(before)
    }
}

impl Cpu {
    /// The mask registers, whatever the privilege.
    pub fn masks(&self) -> Masks {
        Masks {
            primask: self.special.primask,
            faultmask: self.special.faultmask,
            basepri: self.special.basepri,
        }
    }

    /// Removes and returns one of the exceptions that have been made pending, or pended again, and
    /// not been taken by this method yet.
    #[inline]
    pub fn take_raised(&mut self) -> Option<u16> {
        let raised = &mut self.nvic.raised.0;
        if raised.is_empty() {
            return None;
        }
        let exception = raised.members().next()?;
        raised.set(exception, false);
        Some(exception)
    }

    /// The pending exceptions, enabled or not.
    pub fn pending_exceptions(&self) -> ExceptionSet {
        self.nvic.pending
    }

    /// The exceptions whose handlers have been entered and have not returned.
    pub fn active_exceptions(&self) -> ExceptionSet {
        self.nvic.active
    }

    /// The exceptions that are pending and enabled, but for those that an instruction causes.
    #[inline]
    pub fn waiting_interrupts(&self) -> ExceptionSet {
        const OF_THE_CORE: ExceptionSet = ExceptionSet::of(&[NMI, PEND_SV, SYS_TICK]);
        self.nvic.pending & self.nvic.enabled & (ExceptionSet::INTERRUPTS | OF_THE_CORE)
    }

    /// MSP and PSP, and the index of the one that is in use.
    pub fn stack_pointers(&self) -> ([u32; 2], usize) {
        let pointers = [Stack::Main, Stack::Process].map(|stack| self.stack_pointer(stack));
        (pointers, usize::from(self.special.stack == Stack::Process))
    }

    /// The number of the enabled pending exception that comes first.
    pub fn pending_exception(&self) -> Option<u16> {
        self.nvic.most_urgent()
    }
}
