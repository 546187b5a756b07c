//! Decides which core gets a shared bus, memory or device next.

use crate::Cycle;
use crate::description::{Arbitration, Description};

/// A bus, memory or device, which serves one transfer at a time.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Port {
    /// The first cycle in which another data phase can start.
    pub free_at: Cycle,
    pub last_winner: u8,
}

#[derive(Clone, Debug)]
pub struct Arbiter {
    arbitration: Arbitration,
    cores: usize,
    priority: Vec<usize>,
    slot: u64,
}

impl Arbiter {
    pub fn new(description: &Description) -> Self {
        let cores = description.cores as usize;
        let bus = &description.bus;
        Self {
            arbitration: bus.arbitration,
            cores,
            priority: match &bus.priority {
                Some(order) => order.iter().map(|&core| core as usize).collect(),
                None => (0..cores).collect(),
            },
            slot: bus.slot.unwrap_or(description.longest_transfer()).into(),
        }
    }

    /// A port as at reset, when core 0 has the first turn.
    pub fn new_port(&self) -> Port {
        Port {
            free_at: 0,
            last_winner: (self.cores - 1) as u8,
        }
    }

    /// Whether a lone core gets a free port at any time.
    pub fn work_conserving(&self) -> bool {
        self.arbitration != Arbitration::Tdma
    }

    pub fn takes_turns(&self) -> bool {
        self.arbitration == Arbitration::RoundRobin
    }

    /// The period of its schedule: the cycles of one round under TDMA, or else one.
    pub fn turn(&self) -> Cycle {
        match self.work_conserving() {
            true => 1,
            false => self.slot * self.cores as u64,
        }
    }

    /// The core among `asking`, a bit mask, whose data phase may start in cycle `now`.
    #[inline]
    pub fn choose(&self, port: &Port, asking: u16, now: Cycle) -> Option<usize> {
        let asks = |core: &usize| asking >> core & 1 != 0;
        if port.free_at > now {
            return None;
        }
        match self.arbitration {
            Arbitration::RoundRobin => {
                let next = u32::from(port.last_winner) + 1;
                let later = asking.rotate_right(next).trailing_zeros();
                (asking != 0).then_some(((next + later) % u16::BITS) as usize)
            }
            Arbitration::FixedPriority => self.priority.iter().copied().find(asks),
            Arbitration::Tdma => Some((now / self.slot % self.cores as u64) as usize).filter(asks),
        }
    }

    /// Under TDMA a transfer must end within its core's slot, so that no core can delay another.
    #[inline]
    pub fn fits(&self, now: Cycle, cycles: u32) -> bool {
        self.work_conserving() || now % self.slot + u64::from(cycles) <= self.slot
    }
}
