//! Detects busy-waiting: tells a loop that polls a word from one that does work.
//!
//! A polling core executes instructions like any other, but those cycles belong to whoever it waits
//! for. Nothing marks such a loop, so it is recognised by its effects.
//!
//! - An *iteration* goes from one read of a word by an instruction to that instruction's next read
//!   of it.
//! - An iteration is *still* if it leaves the registers and memory as they were. Only another
//!   agent's write can end such a loop.
//! - An iteration is *counting* if it is short and changes only a counter. The loop may then be a
//!   wait with a time-out.
//!
//! Invariant: a wait is recorded only when the polled word changes after a still iteration, or
//! after several counting ones. A counting wait is provisional: it is withdrawn if the loop goes on
//! as before, since the change then did not end it.

use std::ops::Range;

use rustc_hash::FxHashMap;
use vpil_devices::Model as _;
use vpil_devices::{Locks, Mailbox};
use vpil_platform::observe::{ObservedAccess, ObservedAccessKind};
use vpil_platform::{Cycle, Description, Machine};

use super::log::{Context, Origin, Wait};

/// The most instructions in a counting iteration, and the fewest such iterations in a wait.
const MAX_COUNTING_INSTRUCTIONS: u64 = 32;
const MIN_COUNTING_ITERATIONS: u32 = 3;

/// An exclusive write this many instructions after a wait for its word makes that word a lock.
const LOCKING_INSTRUCTIONS: u64 = 32;

/// Reads that are not part of a loop are forgotten when there are this many.
const MAX_READS: usize = 1 << 12;

/// The bytes of one core's queue in the mailbox, the first word of which moves the data.
const QUEUE_BYTES: u32 = 16;

/// What a context has done.
#[derive(Clone, Copy, Default)]
struct Progress {
    instructions: u64,
    /// The stores that changed memory.
    stores: u64,
}

impl Progress {
    fn since(self, before: Self) -> Self {
        Self {
            instructions: self.instructions - before.instructions,
            stores: self.stores - before.stores,
        }
    }
}

/// An instruction's reads of one word, since they last made progress or the word changed.
struct Poll {
    first: Cycle,
    /// The cycle in which the last read took effect, its value, and the state after it.
    last: Cycle,
    value: u32,
    registers: [u32; 15],
    progress: Progress,
    iterations: u32,
    /// The last iteration, and whether it changed nothing.
    iteration: Progress,
    is_still: bool,
    /// For a provisional wait that the last read has ended: its counting iteration, and its end.
    provisional: Option<(Progress, Cycle)>,
}

pub(super) struct Polling {
    polls: FxHashMap<(usize, Context, u32, u32), Poll>,
    /// For each core, the progress of thread mode and then of each activation.
    progress: Vec<Vec<Progress>>,
    /// For each core, the instructions of its context at the end of its last wait.
    last_wait: Vec<u64>,
    /// The last change of each word that has been polled.
    changes: FxHashMap<u32, Option<Origin>>,
    forget_at: usize,
    devices: SyncDevices,
}

/// The devices through which cores wait for each other.
#[derive(Clone)]
pub(super) struct SyncDevices {
    locks: Vec<Range<u32>>,
    mailboxes: Vec<Range<u32>>,
}

impl SyncDevices {
    pub fn of(description: &Description) -> Self {
        let ranges = |kind| {
            let devices = description.device.values().filter(|it| it.kind == kind);
            devices
                .filter_map(|it| it.range())
                .map(|it| it.base..it.base.saturating_add(it.size.0 as u32))
                .collect()
        };
        Self {
            locks: ranges(Locks::KIND),
            mailboxes: ranges(Mailbox::KIND),
        }
    }

    /// The number of the hardware lock at `address`.
    pub fn lock_at(&self, address: u32) -> Option<u32> {
        let range = self.locks.iter().find(|it| it.contains(&address))?;
        Some((address - range.start) / 4).filter(|&lock| lock < 32)
    }

    fn is_mailbox(&self, address: u32) -> bool {
        self.mailboxes.iter().any(|it| it.contains(&address))
    }
}

impl Polling {
    pub fn new(cores: usize, devices: SyncDevices) -> Self {
        Self {
            polls: FxHashMap::default(),
            progress: vec![Vec::new(); cores],
            last_wait: vec![0; cores],
            changes: FxHashMap::default(),
            forget_at: MAX_READS,
            devices,
        }
    }

    fn progress(&mut self, core: usize, context: Context) -> &mut Progress {
        let (all, index) = (&mut self.progress[core], context.map_or(0, |it| it + 1));
        if all.len() <= index {
            all.resize(index + 1, Progress::default());
        }
        &mut all[index]
    }

    pub fn count_instruction(&mut self, core: usize, context: Context) {
        self.progress(core, context).instructions += 1;
    }

    /// Records a data access, with its context unless it moves an exception's frame. A wait that
    /// the access ends is added to `waits`, which are its core's.
    pub fn on_access(
        &mut self,
        access: &ObservedAccess,
        cycle: Cycle,
        context: Option<Context>,
        machine: &Machine,
        waits: &mut Vec<Wait>,
    ) {
        let in_mailbox = access.device && self.devices.is_mailbox(access.address);
        let word = access.address & !(if in_mailbox { QUEUE_BYTES } else { 4 } - 1);
        match (access.kind, context) {
            (_, None) => {}
            (ObservedAccessKind::Write, Some(context)) => {
                let progress = self.progress(access.core, context);
                progress.stores += u64::from(access.changed);
                if progress.instructions <= self.last_wait[access.core] + LOCKING_INSTRUCTIONS
                    && let Some(wait) = waits.last_mut()
                {
                    wait.is_lock |= access.exclusive && wait.address == Some(access.address);
                }
            }
            (_, Some(context)) => self.read(access, word, cycle, context, machine, waits),
        }
        if (access.changed || in_mailbox && access.address == word)
            && let Some(change) = self.changes.get_mut(&word)
        {
            *change = Some(Origin::of(access, cycle));
        }
    }

    fn read(
        &mut self,
        access: &ObservedAccess,
        word: u32,
        cycle: Cycle,
        context: Context,
        machine: &Machine,
        waits: &mut Vec<Wait>,
    ) {
        let ObservedAccess { core, address, .. } = *access;
        if self.polls.len() >= self.forget_at {
            self.polls.retain(|_, poll| poll.iterations > 0);
            self.forget_at = MAX_READS + self.polls.len();
        }
        let mut next = Poll {
            first: access.asked,
            last: cycle,
            value: access.value,
            registers: std::array::from_fn(|index| machine.cpu(core).regs.r[index]),
            progress: *self.progress(core, context),
            iterations: 0,
            iteration: Progress::default(),
            is_still: false,
            provisional: None,
        };
        let key = (core, context, access.pc, address);
        if let Some(poll) = self.polls.get(&key) {
            let iteration = next.progress.since(poll.progress);
            if let Some((before, end)) = poll.provisional
                && iteration.instructions <= before.instructions
            {
                waits.retain(|wait| (wait.cycles.end, wait.address) != (end, Some(address)));
            }
            if poll.value == access.value {
                let pairs = poll.registers.iter().zip(&next.registers);
                let changed = pairs.filter(|(old, new)| old != new).count() as u64;
                // Unoptimised code keeps its counter on the stack, and has a second copy of it.
                let counts = iteration.instructions <= MAX_COUNTING_INSTRUCTIONS
                    && iteration.stores <= 1
                    && changed <= 1 + iteration.stores;
                next.is_still = changed == 0 && iteration.stores == 0;
                if next.is_still || counts {
                    (next.first, next.iterations, next.iteration) =
                        (poll.first, poll.iterations.saturating_add(1), iteration);
                    self.changes.entry(word).or_default();
                }
            } else if (poll.is_still || poll.iterations >= MIN_COUNTING_ITERATIONS)
                // A device's answer is reported when the instruction after the read may already
                // have begun.
                && iteration.instructions <= poll.iteration.instructions + 1
                && iteration.stores <= poll.iteration.stores
            {
                let change = self.changes.get(&word).copied().flatten();
                waits.push(Wait {
                    cycles: poll.first..access.asked,
                    context,
                    ended_by: change.filter(|it| it.visible > poll.last),
                    address: Some(address),
                    is_lock: access.exclusive || self.devices.lock_at(address).is_some(),
                });
                self.last_wait[core] = next.progress.instructions;
                next.provisional = (!poll.is_still).then_some((poll.iteration, access.asked));
            }
        }
        self.polls.insert(key, next);
    }
}
