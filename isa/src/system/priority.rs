//! Which exception may run (ARMv7-M ARM, B1.5.4).

use super::Nvic;
use super::exception::{Exception, HARD_FAULT, NMI};
use crate::Cpu;

/// A priority: the lower, the more urgent.
pub type Priority = i16;

const NMI_PRIORITY: Priority = -2;
const HARD_FAULT_PRIORITY: Priority = -1;
/// Thread mode with no mask, which every exception pre-empts.
const BASE_PRIORITY: Priority = 256;

impl Nvic {
    fn priority(&self, exception: Exception) -> Priority {
        match exception {
            NMI => NMI_PRIORITY,
            HARD_FAULT => HARD_FAULT_PRIORITY,
            _ => self.priorities[usize::from(exception)].into(),
        }
    }

    /// The part of a priority that decides pre-emption.
    fn group(&self, priority: Priority) -> Priority {
        if priority < 0 {
            priority
        } else {
            priority & !0 << (self.grouping + 1)
        }
    }

    pub fn group_priority(&self, exception: Exception) -> Priority {
        self.group(self.priority(exception))
    }

    /// The enabled pending exception that comes first: by group, then subpriority, then number.
    pub fn most_urgent(&self) -> Option<Exception> {
        (self.pending & self.enabled)
            .members()
            .min_by_key(|&exception| self.priority(exception))
    }
}

impl Cpu {
    /// Whether a pending exception can pre-empt now.
    #[inline(always)]
    pub fn exception_ready(&self) -> bool {
        self.derived.exception_ready
    }

    /// Whether a pending exception could pre-empt if PRIMASK were clear.
    #[inline(always)]
    pub fn wakes_from_wfi(&self) -> bool {
        self.derived.wakes_from_wfi
    }

    /// The bits of a priority that this core implements.
    pub(super) fn priority_mask(&self) -> u8 {
        (0xFF00_u16 >> self.config.priority_bits) as u8
    }

    /// `ExecutionPriority()`.
    pub(crate) fn execution_priority(&self) -> Priority {
        let ceiling = if self.special.primask {
            0
        } else {
            BASE_PRIORITY
        };
        self.priority_without_primask().min(ceiling)
    }

    pub(crate) fn priority_without_primask(&self) -> Priority {
        let active = self.nvic.active.members();
        active
            .map(|exception| self.nvic.group_priority(exception))
            .fold(self.boosted_priority(), Priority::min)
    }

    /// The priority that BASEPRI and FAULTMASK impose.
    pub(super) fn boosted_priority(&self) -> Priority {
        match self.special.basepri {
            _ if self.special.faultmask => HARD_FAULT_PRIORITY,
            0 => BASE_PRIORITY,
            basepri => self.nvic.group(basepri.into()),
        }
    }

    /// Whether `exception` is enabled and would pre-empt if it were pending.
    pub(super) fn can_take(&self, exception: Exception) -> bool {
        self.nvic.enabled.contains(exception)
            && self.nvic.group_priority(exception) < self.execution_priority()
    }
}
