//! The records that an observer receives.

use crate::{Cycle, DeviceId};

/// One cycle, or several in which every core sleeps.
#[derive(Clone, Debug, Default)]
pub struct CycleRecord {
    /// The first cycle that the record covers.
    pub cycle: Cycle,
    /// How many cycles it covers.
    pub cycles: u64,
    /// What each core spent those cycles on.
    pub cores: Vec<CoreCycle>,
    /// What happened, in order: the host's part, the devices', the cores', the arbiters'.
    pub events: Vec<CycleEvent>,
}

/// A core's part in a [`CycleRecord`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct CoreCycle {
    /// What the cycle was spent on.
    pub activity: Activity,
    /// The instruction that it is charged to: the one whose access or fetch is waited for, or else
    /// the last to have entered Execute.
    pub pc: u32,
    /// Whether a pending exception outranks what the core is running.
    pub exception_ready: bool,
}

/// The one cause of a core's cycle.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Activity {
    /// The core executes. These are the cycles that it would take with memory that never waits.
    Execute,
    /// The core enters an exception, returns from one, or saves the FPU's registers lazily. Waits
    /// for memory are left out, as for `Execute`.
    Exception,
    /// The core is in WFI or WFE, or asleep on return from a handler.
    Sleep,
    /// The core is stopped for the host.
    Halted,
    /// The pipeline stands still for a transfer.
    Stall(Stall),
}

/// A transfer that takes more than its one cycle.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Stall {
    /// Why it waits.
    pub kind: StallKind,
    /// The memory or device that it goes to.
    pub resource: Resource,
    /// Whether it fetches instructions or a vector.
    pub fetch: bool,
}

/// Why a transfer waits.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum StallKind {
    /// It waits for a memory that is read-only or has an accelerator.
    Flash,
    /// It waits for any other memory.
    Memory,
    /// It waits for a device.
    Device,
    /// It waits for a cache line. The number is that of another core whose data cache had a copy.
    CacheMiss(Option<u8>),
    /// It waits for its port, which this master holds. With no master, it waits for its TDMA slot.
    Contention(Option<Master>),
}

/// Whatever starts transfers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Master {
    /// A core, by its index.
    Core(u8),
    /// A DMA controller.
    Device(DeviceId),
}

/// A range of addresses, which [`Machine::resource_name`](crate::Machine::resource_name) names.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Resource(pub(super) u16);

/// An event within a cycle, which takes no time itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs, reason = "the variants say what their fields are")]
pub enum CycleEvent {
    /// An instruction has entered Execute, whether or not its condition holds.
    Issued { core: usize, pc: u32 },
    /// A beat has taken effect. Beats to a core's own registers are not reported.
    Access(ObservedAccess),
    /// A master has a port from the start of one cycle to the start of another.
    Grant {
        master: Master,
        port: u8,
        resource: Resource,
        from: Cycle,
        to: Cycle,
    },
    /// An exception has become pending, `by` a core's instruction or its access to a device.
    Pended {
        core: usize,
        exception: u16,
        by: Option<usize>,
    },
    /// An exception has become active: its frame is pushed, and its handler is being fetched.
    Entered { core: usize, exception: u16 },
    /// An exception's handler has returned. Its frame is popped next, unless another follows.
    Returned { core: usize, exception: u16 },
    /// A core has executed SEV.
    Event { core: usize },
}

/// One beat of a core.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ObservedAccess {
    /// The core.
    pub core: usize,
    /// The last instruction to have entered Execute when it went out.
    pub pc: u32,
    /// The cycle of its address phase. A buffered write may take effect long after.
    pub asked: Cycle,
    /// Its address; for a bit-band alias, that of the target.
    pub address: u32,
    /// What it does.
    pub kind: ObservedAccessKind,
    /// Whether it is LDREX or STREX.
    pub exclusive: bool,
    /// Whether it goes to a device.
    pub device: bool,
    /// What it read, or what it left behind.
    pub value: u32,
    /// Whether it changed memory, or wrote to a device.
    pub changed: bool,
    /// The cache that it looked in, and whether the line was there.
    pub lookup: Option<(CacheKind, bool)>,
    /// The last of its waits for a port, if it had any.
    pub held_up: Option<Stall>,
}

/// The direction of an [`ObservedAccess`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ObservedAccessKind {
    /// A fetch of instructions, or of a vector.
    Fetch,
    /// A read of data.
    Read,
    /// A write, or a bit-band read and write.
    Write,
}

/// One of the caches that an access can look in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CacheKind {
    /// The core's instruction cache.
    Instruction,
    /// The core's data cache.
    Data,
    /// The flash accelerator's cache.
    Flash,
    /// The flash accelerator's data cache.
    FlashData,
}
