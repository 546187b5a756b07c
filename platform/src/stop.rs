//! The reasons why a run returns to the host.

use vpil_isa::Fault;

use crate::{DeviceId, TracepointHit};

/// The reason that the machine stopped. Every core stands at the machine's current cycle.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Stop {
    /// The cycle that the caller named has come.
    Reached,
    /// A device asked for the host in the cycle that has just ended.
    Device(DeviceId),
    /// A core wrote to its ITM's console port in the cycle that has just ended.
    Trace(ItmWrite),
    /// A core waits at `BKPT 0xAB` for the host to finish its call.
    Semihosting {
        /// The calling core.
        core: usize,
    },
    /// A core is about to execute at the address that the host asked to stop at.
    Address {
        /// The core that has reached the address.
        core: usize,
    },
    /// A core has hit a tracepoint. The run may be resumed as if it had not stopped.
    Hit(TracepointHit),
    /// The handler of a fault only spins or sleeps.
    UnhandledFault {
        /// The core that faulted.
        core: usize,
        /// The original cause.
        fault: Fault,
        /// The instruction that faulted.
        pc: u32,
        /// LR at that moment, which often leads to the caller.
        lr: u32,
    },
    /// A core faulted where no handler could be entered.
    Lockup {
        /// The core that has locked up.
        core: usize,
        /// The first fault of the chain that ended in lock-up.
        fault: Fault,
        /// The instruction that raised it.
        pc: u32,
        /// LR at that moment.
        lr: u32,
    },
    /// Every core sleeps or spins, and only the host could change that. The run may be resumed.
    Deadlock,
    /// The firmware broke a device's rule.
    Misuse {
        /// The offending core.
        core: usize,
        /// The instruction that made the access.
        pc: u32,
        /// The address accessed.
        address: u32,
        /// The rule.
        cause: String,
    },
    /// The firmware used hardware that the chip has and the model lacks.
    Gap {
        /// The core that did.
        core: usize,
        /// The instruction that made the access.
        pc: u32,
        /// The address accessed.
        address: u32,
        /// The hardware's name.
        what: String,
    },
}

/// What a core is doing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CoreActivity {
    /// Executing instructions.
    Running,
    /// Going round a loop that changes nothing. Known only after [`Stop::Deadlock`].
    Spinning,
    /// Asleep in WFI, or on return from a handler.
    WaitingForInterrupt,
    /// Asleep in WFE.
    WaitingForEvent,
}

/// One write to stimulus port 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ItmWrite {
    pub(crate) bytes: [u8; 4],
    pub(crate) length: u8,
}

impl ItmWrite {
    /// The one, two or four bytes that were written.
    pub fn bytes(&self) -> &[u8] {
        &self.bytes[..self.length.into()]
    }
}
