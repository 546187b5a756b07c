//! Tells a loop that waits for a word to change from one that works.
//!
//! A round goes from one read of a word by an instruction to the next. If it leaves the registers
//! and memory as they were, only that word or another can end the loop. If it only counts, the loop
//! may be a wait with a time-out: it is taken for one if it ends just as the word changes.

use std::ops::Range;

use rustc_hash::FxHashMap;
use vpil_devices::Model as _;
use vpil_devices::{Locks, Mailbox};
use vpil_platform::observe::{ObservedAccess, ObservedAccessKind};
use vpil_platform::{Cycle, Description, Machine};

use super::log::{Context, Origin, Wait};

/// The most instructions in a round that counts, and the fewest such rounds in a wait.
const LONGEST_COUNTING_ROUND: u64 = 32;
const FEWEST_COUNTING_ROUNDS: u32 = 3;

/// An exclusive write this many instructions after a wait for its word makes that word a lock.
const LOCKING_INSTRUCTIONS: u64 = 32;

/// Reads that are not part of a loop are forgotten when there are this many.
const MOST_READS: usize = 1 << 12;

/// The bytes of one core's queue in the mailbox, the first word of which moves the data.
const QUEUE_BYTES: u32 = 16;

/// What a context has done.
#[derive(Clone, Copy, Default)]
struct Progress {
    instructions: u64,
    /// Those that changed something.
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
    /// The cycle in which the last took effect, what it read, and the state after it.
    last: Cycle,
    value: u32,
    registers: [u32; 15],
    progress: Progress,
    rounds: u32,
    /// The last round, and whether it changed nothing.
    round: Progress,
    is_still: bool,
    /// The counting round that the last read has ended a wait after, with that wait's end.
    on_trial: Option<(Progress, Cycle)>,
}

pub(super) struct Polling {
    polls: FxHashMap<(usize, Context, u32, u32), Poll>,
    /// For each core, of thread mode and then of each activation.
    progress: Vec<Vec<Progress>>,
    /// For each core, the instructions of its context at the end of its last wait.
    last_wait: Vec<u64>,
    /// The last change of each word that has been polled.
    changes: FxHashMap<u32, Option<Origin>>,
    forget_at: usize,
    devices: Devices,
}

/// The devices through which cores wait for each other.
#[derive(Clone)]
pub(super) struct Devices {
    locks: Vec<Range<u32>>,
    mailboxes: Vec<Range<u32>>,
}

impl Devices {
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
    pub fn new(cores: usize, devices: Devices) -> Self {
        Self {
            polls: FxHashMap::default(),
            progress: vec![Vec::new(); cores],
            last_wait: vec![0; cores],
            changes: FxHashMap::default(),
            forget_at: MOST_READS,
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

    /// Takes an access of data, with its context unless it moves an exception's frame. A wait that
    /// it ends is added to `waits`, which are its core's.
    pub fn see(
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
            self.polls.retain(|_, poll| poll.rounds > 0);
            self.forget_at = MOST_READS + self.polls.len();
        }
        let mut next = Poll {
            first: access.asked,
            last: cycle,
            value: access.value,
            registers: std::array::from_fn(|index| machine.cpu(core).regs.r[index]),
            progress: *self.progress(core, context),
            rounds: 0,
            round: Progress::default(),
            is_still: false,
            on_trial: None,
        };
        let key = (core, context, access.pc, address);
        if let Some(poll) = self.polls.get(&key) {
            let round = next.progress.since(poll.progress);
            if let Some((before, end)) = poll.on_trial
                && round.instructions <= before.instructions
            {
                waits.retain(|wait| (wait.cycles.end, wait.address) != (end, Some(address)));
            }
            if poll.value == access.value {
                let pairs = poll.registers.iter().zip(&next.registers);
                let changed = pairs.filter(|(old, new)| old != new).count() as u64;
                // Unoptimised code keeps its counter on the stack, and has a second copy of it.
                let counts = round.instructions <= LONGEST_COUNTING_ROUND
                    && round.stores <= 1
                    && changed <= 1 + round.stores;
                next.is_still = changed == 0 && round.stores == 0;
                if next.is_still || counts {
                    (next.first, next.rounds, next.round) =
                        (poll.first, poll.rounds.saturating_add(1), round);
                    self.changes.entry(word).or_default();
                }
            } else if (poll.is_still || poll.rounds >= FEWEST_COUNTING_ROUNDS)
                // A device's answer is told once the instruction after the read may have begun.
                && round.instructions <= poll.round.instructions + 1
                && round.stores <= poll.round.stores
            {
                let change = self.changes.get(&word).copied().flatten();
                waits.push(Wait {
                    cycles: poll.first..access.asked,
                    context,
                    ended_by: change.filter(|it| it.seen > poll.last),
                    address: Some(address),
                    is_lock: access.exclusive || self.devices.lock_at(address).is_some(),
                });
                self.last_wait[core] = next.progress.instructions;
                next.on_trial = (!poll.is_still).then_some((poll.round, access.asked));
            }
        }
        self.polls.insert(key, next);
    }
}
