//! A run's past: snapshots, and what the host did between them. Any stretch of it can be run
//! again, under observation, with no plant and no console.

mod input;
mod journal;
mod snapshot;

use std::collections::VecDeque;

pub(crate) use input::Input;
pub use input::Instant;
pub(crate) use journal::Page;
pub use journal::{Journal, Reader};
use snapshot::Snapshot;

use crate::{Device, Machine};

/// A snapshot is taken after this many instructions or inputs. Cycles of sleep cost nothing.
const SNAPSHOT_INSTRUCTIONS: u64 = 1 << 19;
const SNAPSHOT_INPUTS: usize = 1 << 12;

/// One is also taken when the inputs since the last fill such a part of the budget, because they
/// can be forgotten only up to a snapshot.
const BUDGET_PARTS: usize = 16;

/// For each copy of a device: the parts that it need not count, and the events that go with it.
const SMALL_PARTS_BYTES: usize = 512;

/// The most recent part of a machine's run, as much of it as fits a budget.
#[derive(Debug)]
pub struct History {
    /// Never empty.
    snapshots: VecDeque<Snapshot>,
    /// Those since the oldest snapshot, each with its weight.
    inputs: VecDeque<(Instant, Input, usize)>,
    end: Instant,
    instructions_at_snapshot: u64,
    /// That of the inputs since the latest snapshot.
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

    /// Catches up with the machine. The more often it is called, the shorter replays are.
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

    /// What goes with the oldest snapshot is the pages that the next one replaced.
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
    /// Moves towards a later instant, with nobody to be told of a stop.
    fn replay_towards(&mut self, goal: Instant) {
        self.stops.clear();
        self.sightings.clear();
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
    /// Look at it and set points on it, but change nothing else.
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

    /// Removes all points, and goes to `instant`, or as near as the history reaches. What the host
    /// did at that instant is done.
    pub fn seek(&mut self, history: &History, instant: Instant) {
        let instant = instant.clamp(history.start(), history.end());
        let snapshot = history.snapshot_for(instant);
        let usable = snapshot.instant()..=instant;
        if !usable.contains(&self.machine.instant()) || self.inputs < snapshot.inputs {
            self.machine = snapshot.restore(Some(&mut self.machine));
            self.inputs = snapshot.inputs;
        }
        self.machine.clear_points();
        self.feed(history);
        while self.machine.instant() < instant {
            self.advance(history, instant);
        }
    }

    /// After a [seek](Self::seek), goes on towards `limit`. It ends early within any cycle in which
    /// a core is about to meet a point, and within some others.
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

    fn next_input<'a>(&self, history: &'a History) -> Option<&'a (Instant, Input, usize)> {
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
