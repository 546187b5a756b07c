//! System state that changes only how long things take.

use crate::{Cpu, ExceptionSet};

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

    /// Takes one of the exceptions that have been made pending, or pended again, since it last did.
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

    /// The number of the enabled pending exception that comes first.
    pub fn pending_exception(&self) -> Option<u16> {
        self.nvic.most_urgent()
    }
}
