//! Keeps chosen intervals of a run's past. An interval is a snapshot and the host's inputs after
//! it.
//!
//! Unlike a [`History`](super::History), this log is cheap enough to keep in every run: its owner
//! says when to take a snapshot, and which intervals to drop.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use super::snapshot::Snapshot;
use super::{HostInput, Instant};
use crate::{Cycle, Machine};

/// What the host has done since the latest snapshot.
#[derive(Clone, Default)]
pub(crate) struct IntervalLog {
    entries: Vec<(Instant, LogEntry)>,
    /// The arguments of the calls, in order.
    words: Vec<u64>,
    weight: usize,
}

#[derive(Clone)]
enum LogEntry {
    Input(HostInput),
    /// A function, and how many words it takes as arguments.
    Call(fn(&mut Machine, &[u64]), usize),
    Closure(Arc<dyn Fn(&mut Machine) + Send + Sync>),
}

impl IntervalLog {
    pub fn push_input(&mut self, instant: Instant, input: HostInput) {
        self.weight += input.weight();
        self.entries.push((instant, LogEntry::Input(input)));
    }
}

impl fmt::Debug for IntervalLog {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "IntervalLog of {} entries", self.entries.len())
    }
}

/// A [`CheckpointLog`] records a call of [`Machine::with_device`] as a copy of the whole device.
/// These methods are cheaper, for what the host does in every control step.
impl Machine {
    /// Calls `act` without logging it. It must change nothing that the firmware could ever notice.
    #[inline]
    pub fn unlogged<R>(&mut self, act: impl FnOnce(&mut Self) -> R) -> R {
        let calls = self.interval_log.take();
        let result = act(self);
        self.interval_log = calls;
        result
    }

    /// Calls `act` with `words`, and logs that call for replay.
    #[inline]
    pub fn log_call(&mut self, words: &[&[u64]], act: fn(&mut Self, &[u64])) {
        let (instant, mut calls) = (self.instant(), self.interval_log.take());
        match &mut calls {
            Some(calls) => {
                let start = calls.words.len();
                words.iter().for_each(|part| calls.words.extend(*part));
                let words = &calls.words[start..];
                calls
                    .entries
                    .push((instant, LogEntry::Call(act, words.len())));
                calls.weight += size_of::<(Instant, LogEntry)>() + size_of_val(words);
                act(self, words);
            }
            None => {
                let mut all = std::mem::take(&mut self.arguments);
                words.iter().for_each(|part| all.extend(*part));
                act(self, &all);
                all.clear();
                self.arguments = all;
            }
        }
        self.interval_log = calls;
    }

    /// Calls `act`, and logs `again` in its place. The firmware must not be able to tell the two
    /// apart.
    pub fn log_as<R>(
        &mut self,
        again: impl Fn(&mut Self) + Send + Sync + 'static,
        act: impl FnOnce(&mut Self) -> R,
    ) -> R {
        let instant = self.instant();
        if let Some(calls) = &mut self.interval_log {
            calls.weight += 2 * size_of::<(Instant, LogEntry)>() + size_of_val(&again);
            calls
                .entries
                .push((instant, LogEntry::Closure(Arc::new(again))));
        }
        self.unlogged(act)
    }

    /// The size of all its memories, which a snapshot compares.
    pub fn memory_bytes(&self) -> usize {
        self.fabric.map.storage_bytes as usize
    }

    /// Estimates the bytes that the open interval of its [`CheckpointLog`] takes, beyond the
    /// snapshot.
    #[inline]
    pub fn interval_bytes(&self) -> usize {
        self.interval_log.as_ref().map_or(0, |calls| calls.weight)
    }
}

#[derive(Clone, Debug)]
struct Interval {
    snapshot: Snapshot,
    /// The inputs. While the interval is open, the machine holds them.
    calls: Box<IntervalLog>,
    end: Cycle,
}

impl Interval {
    fn start(&self) -> Cycle {
        self.snapshot.instant().cycle
    }
}

/// Intervals of a run, each a snapshot and the host's inputs after it.
#[derive(Clone, Debug)]
pub struct CheckpointLog {
    /// The intervals, in order. The last is open until [`Self::close`].
    intervals: Vec<Interval>,
    /// The log of a dropped interval, whose allocations the next one reuses.
    spare: Option<Box<IntervalLog>>,
}

impl CheckpointLog {
    /// Opens the first interval.
    pub fn new(machine: &mut Machine) -> Self {
        let mut log = Self {
            intervals: Vec::new(),
            spare: None,
        };
        log.open_interval(machine);
        log
    }

    /// Closes the open interval, and opens another. Its snapshot compares all of the machine's
    /// memory.
    pub fn open_interval(&mut self, machine: &mut Machine) {
        self.close_interval(machine);
        let before = self.intervals.last().map(|interval| &interval.snapshot);
        self.intervals.push(Interval {
            snapshot: Snapshot::of(machine, 0, before),
            calls: Box::default(),
            end: Cycle::MAX,
        });
        machine.interval_log = Some(self.spare.take().unwrap_or_default());
    }

    fn close_interval(&mut self, machine: &mut Machine) {
        if let Some((interval, calls)) = self.intervals.last_mut().zip(machine.interval_log.take())
        {
            (interval.calls, interval.end) = (calls, machine.now);
        }
    }

    /// Drops the closed intervals that none of these ranges of cycles needs.
    pub fn keep_only(&mut self, stretches: &[Range<Cycle>]) {
        self.intervals.retain_mut(|interval| {
            let needs = |it: &Range<Cycle>| it.start < interval.end && interval.start() <= it.end;
            let keep = interval.end == Cycle::MAX || stretches.iter().any(needs);
            if !keep {
                let mut calls = std::mem::take(&mut interval.calls);
                calls.entries.clear();
                calls.words.clear();
                calls.weight = 0;
                self.spare = Some(calls);
            }
            keep
        });
    }

    /// Ends the log. The machine's memory is reused for replays.
    pub fn close(mut self, mut machine: Machine) -> CheckpointReader {
        self.close_interval(&mut machine);
        CheckpointReader {
            intervals: self.intervals,
            machine,
            position: None,
        }
    }
}

/// A machine that moves through the intervals of a [`CheckpointLog`].
#[derive(Debug)]
pub struct CheckpointReader {
    intervals: Vec<Interval>,
    /// The caller may inspect and observe this machine, but must not change it.
    pub machine: Machine,
    position: Option<ReadPosition>,
}

/// The next entry to be replayed.
#[derive(Clone, Copy, Debug)]
struct ReadPosition {
    interval: usize,
    entry: usize,
    word: usize,
}

impl CheckpointReader {
    /// Goes to `cycle`, which must lie in a range that has been kept. The machine loses any
    /// observers.
    pub fn seek(&mut self, cycle: Cycle) {
        let after = self.intervals.partition_point(|it| it.start() <= cycle);
        let interval = after.saturating_sub(1);
        if self.position.is_none_or(|it| it.interval != interval) || self.machine.now > cycle {
            self.machine = (self.intervals[interval].snapshot).restore(Some(&mut self.machine));
            let (entry, word) = (0, 0);
            self.position = Some(ReadPosition {
                interval,
                entry,
                word,
            });
        }
        self.machine.observers = Default::default();
        self.run_until(cycle);
    }

    /// After a [seek](Self::seek), runs to `cycle`, which must lie in the same range.
    pub fn run_until(&mut self, cycle: Cycle) {
        let (machine, limit) = (&mut self.machine, Instant::before(cycle));
        let Some(at) = &mut self.position else { return };
        while machine.instant() < limit {
            let calls = &self.intervals[at.interval].calls;
            let goal = match calls.entries.get(at.entry) {
                Some((instant, entry)) if *instant <= machine.instant() => {
                    at.entry += 1;
                    match entry {
                        LogEntry::Input(input) => input.repeat(machine),
                        LogEntry::Call(act, words) => {
                            at.word += words;
                            act(machine, &calls.words[at.word - words..at.word]);
                        }
                        LogEntry::Closure(act) => act(machine),
                    }
                    continue;
                }
                Some((instant, _)) => limit.min(*instant),
                None if self.intervals[at.interval].end < cycle => {
                    (at.interval, at.entry, at.word) = (at.interval + 1, 0, 0);
                    continue;
                }
                None => limit,
            };
            machine.replay_towards(goal);
        }
    }
}
