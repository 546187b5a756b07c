//! Deterministic replay of a run's past.
//!
//! A machine is deterministic, so its past follows from a *snapshot* and from the *inputs* that the
//! host has given it since. Any part of a run can thus be run again under observation, with no
//! plant and no console. This holds only if every change that the host makes is logged (see
//! `input`).
//!
//! There are two logs, with different policies:
//!
//! - A [`History`] keeps the most recent past that fits a budget of memory, for reverse debugging.
//!   A [`Replay`] moves through it.
//! - A [`CheckpointLog`] keeps only the intervals that its owner chooses, and is cheap enough for
//!   every run. A [`CheckpointReader`] moves through it.

mod checkpoint_log;
mod input;
mod snapshot;

use std::collections::VecDeque;

pub(crate) use checkpoint_log::IntervalLog;
pub use checkpoint_log::{CheckpointLog, CheckpointReader};
pub(crate) use input::HostInput;
pub use input::Instant;
use snapshot::Snapshot;

use crate::{Device, Machine};

/// A snapshot is taken after this many instructions or inputs. Cycles of sleep cost nothing.
const SNAPSHOT_INSTRUCTIONS: u64 = 1 << 19;
const SNAPSHOT_INPUTS: usize = 1 << 12;

/// A snapshot is also taken when the inputs since the last one fill one such part of the budget,
/// because inputs can be dropped only up to a snapshot.
const BUDGET_PARTS: usize = 16;

/// An allowance for each copy of a device. It covers the small parts that the device need not
/// count, and the events that are logged with it.
const SMALL_PARTS_BYTES: usize = 512;

/// The most recent part of a machine's run, as much of it as fits a budget.
#[derive(Debug)]
pub struct History {
    /// The snapshots, oldest first. There is always at least one.
    snapshots: VecDeque<Snapshot>,
    /// The inputs since the oldest snapshot, each with its size in bytes.
    inputs: VecDeque<(Instant, HostInput, usize)>,
    end: Instant,
    instructions_at_snapshot: u64,
    /// The bytes of the inputs since the latest snapshot.
    recent_weight: usize,
    weight: usize,
    budget: usize,
}

impl History {
    /// Starts to keep the history of `machine`, in about `budget` bytes beyond one copy of it.
    pub fn new(machine: &mut Machine, budget: usize) -> Self {
        machine.inputs = Some(Vec::new());
        let mut history = Self {
            snapshots: VecDeque::new(),
            inputs: VecDeque::new(),
            end: machine.instant(),
            instructions_at_snapshot: 0,
            recent_weight: 0,
            weight: 0,
            budget,
        };
        history.take_snapshot(machine);
        history.weight = 0;
        history
    }

    /// The earliest instant that can be reached.
    pub fn start(&self) -> Instant {
        self.snapshots[0].instant()
    }

    /// Where the machine stood at the last [`Self::record`].
    pub fn end(&self) -> Instant {
        self.end
    }

    /// Collects the machine's new inputs, and takes a snapshot if one is due. The more often it is
    /// called, the shorter replays are.
    pub fn record(&mut self, machine: &mut Machine) {
        self.end = machine.instant();
        for (instant, input) in machine.inputs.iter_mut().flat_map(|log| log.drain(..)) {
            let weight = input.weight();
            self.recent_weight += weight;
            self.weight += weight;
            self.inputs.push_back((instant, input, weight));
        }
        let latest = &self.snapshots[self.snapshots.len() - 1];
        if instructions(machine) >= self.instructions_at_snapshot + SNAPSHOT_INSTRUCTIONS
            || self.input_count() - latest.inputs >= SNAPSHOT_INPUTS
            || self.recent_weight > self.budget / BUDGET_PARTS
        {
            self.take_snapshot(machine);
        }
        while self.weight > self.budget && self.snapshots.len() > 1 {
            self.forget_oldest();
        }
    }

    fn input_count(&self) -> usize {
        self.snapshots.front().map_or(0, |first| first.inputs) + self.inputs.len()
    }

    fn take_snapshot(&mut self, machine: &mut Machine) {
        let snapshot = Snapshot::of(machine, self.input_count(), self.snapshots.back());
        self.weight += snapshot.weight;
        self.snapshots.push_back(snapshot);
        self.instructions_at_snapshot = instructions(machine);
        self.recent_weight = 0;
    }

    /// Drops the oldest snapshot. That frees the pages which the next one replaced.
    fn forget_oldest(&mut self) {
        let count = self.snapshots[1].inputs - self.snapshots[0].inputs;
        let inputs: usize = self.inputs.drain(..count).map(|(.., weight)| weight).sum();
        self.weight -= inputs + self.snapshots[1].weight;
        self.snapshots.pop_front();
    }

    /// The last snapshot by `instant`, or else the first.
    fn snapshot_for(&self, instant: Instant) -> &Snapshot {
        let after = (self.snapshots).partition_point(|snapshot| snapshot.instant() <= instant);
        &self.snapshots[after.saturating_sub(1)]
    }
}

/// The memory that a copy of `device` takes.
fn weigh(device: &dyn Device) -> usize {
    size_of_val(device) + device.heap_bytes() + SMALL_PARTS_BYTES
}

fn instructions(machine: &Machine) -> u64 {
    (0..machine.cores())
        .map(|it| machine.instructions(it))
        .sum()
}

impl Machine {
    /// Runs towards a later instant, and discards any stops on the way.
    fn replay_towards(&mut self, goal: Instant) {
        self.stops.clear();
        self.hits.clear();
        if self.now < goal.cycle {
            self.run_until(goal.cycle);
        } else {
            self.begin_cycle_observed();
            self.interrupted = Some(self.now);
        }
    }
}

/// A second machine, which moves through a [`History`].
#[derive(Debug)]
pub struct Replay {
    /// The caller may inspect this machine and set tracepoints on it, but must change nothing else.
    pub machine: Machine,
    /// How many inputs it has had.
    inputs: usize,
}

impl Replay {
    /// A replay at the start of `history`.
    pub fn new(history: &History) -> Self {
        let first = &history.snapshots[0];
        Self {
            machine: first.restore(None),
            inputs: first.inputs,
        }
    }

    /// Removes all tracepoints, and goes to `instant`, or as near as the history reaches. The
    /// host's inputs at that instant are applied.
    pub fn seek(&mut self, history: &History, instant: Instant) {
        let instant = instant.clamp(history.start(), history.end());
        let snapshot = history.snapshot_for(instant);
        let usable = snapshot.instant()..=instant;
        if !usable.contains(&self.machine.instant()) || self.inputs < snapshot.inputs {
            self.machine = snapshot.restore(Some(&mut self.machine));
            self.inputs = snapshot.inputs;
        }
        self.machine.clear_tracepoints();
        self.feed(history);
        while self.machine.instant() < instant {
            self.advance(history, instant);
        }
    }

    /// After a [seek](Self::seek), runs towards `limit`. It ends early within any cycle in which a
    /// core is about to hit a tracepoint, and within some others.
    pub fn advance(&mut self, history: &History, limit: Instant) {
        let limit = limit.min(history.end());
        while self.machine.instant() < limit {
            let goal = (self.next_input(history)).map_or(limit, |&(at, ..)| limit.min(at));
            self.machine.replay_towards(goal);
            self.feed(history);
            if self.machine.instant().begun {
                return;
            }
        }
    }

    fn next_input<'a>(&self, history: &'a History) -> Option<&'a (Instant, HostInput, usize)> {
        history
            .inputs
            .get(self.inputs - history.snapshots[0].inputs)
    }

    fn feed(&mut self, history: &History) {
        while let Some((at, input, _)) = self.next_input(history)
            && *at <= self.machine.instant()
        {
            input.repeat(&mut self.machine);
            self.inputs += 1;
        }
    }
}
