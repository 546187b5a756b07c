//! Finds a step's critical path: the chain of work that decided when the step ended.
//!
//! A step may span several handlers, threads and cores, and not all that ran meanwhile has delayed
//! it. So the path is found backwards. The walk starts at the instruction that ended the step, and
//! follows its core into the past. At the end of a wait it crosses to the instruction that ended
//! the wait, perhaps on another core. At a handler's entry it crosses to the instruction that made
//! the exception pending. It stops at the step's release.
//!
//! - A *context* is thread mode, or one activation of a handler.
//! - An *origin* is the instruction that ended a wait or made an exception pending.
//! - A *segment* is a range of cycles on one core. Its *role* says what those cycles were to the
//!   step: its own work, pre-emption, a wait, and so on.
//! - The *payer* is the instruction or handler that a cycle is charged to.
//!
//! A wait for a lock is an exception to the crossing: the walk follows the lock's holders only for
//! the length of the wait, and then returns to the waiter.
//!
//! Invariant: the segments cover every cycle from the release to the end exactly once, so the
//! causes add up to the step's length. Every crossing between cores moves back by at least one
//! cycle, so the walk ends.

use std::ops::Range;

use vpil_firmware::rtos::{Inversion, Task};
use vpil_platform::Cycle;
use vpil_platform::observe::Stall;

use super::log::{Activation, Context, Origin, Wait};
use super::record::{StepEnd, StepRecord};
use super::threads::Thread;

/// Faults, SVCall and PendSV: the work of whoever asks for them.
const SERVICES: Range<u16> = 3..15;

/// A range of cycles on the critical path, all on one core.
#[derive(Clone, Debug)]
pub(super) struct PathSegment {
    pub core: usize,
    pub cycles: Range<Cycle>,
    pub role: SegmentRole,
    /// The payer, if it is not the instruction that the core is at.
    pub payer: Option<Payer>,
}

/// What a cycle is charged to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Payer {
    Instruction(u32),
    /// The handler that begins at this address, and not a function that is inlined there.
    Handler(u32),
}

impl Payer {
    pub fn address(self) -> u32 {
        let (Self::Instruction(address) | Self::Handler(address)) = self;
        address
    }
}

/// What a segment's cycles are to the step.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum SegmentRole {
    /// The step's own work.
    Own,
    /// One of the step's writes on the way to its destination, whatever the core does meanwhile.
    Write(Option<Stall>),
    /// The handler of another exception.
    Preempted(u16),
    /// Another thread than the step's, or a service that it has asked for. A known kernel gives
    /// its task, and any priority inversion that the step's own task is in.
    OtherThread(Option<Task>, Option<Inversion>),
    /// The step's handler, which begins at this address, is pending. The core is in thread mode, or
    /// in the handler of this exception.
    Pending(Option<u32>, Option<u16>),
    /// A wait for a core.
    Waiting(usize, Awaited),
    /// Polling of a word that no other core changes.
    Polling(Awaited),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Awaited {
    Word(u32),
    Mutex,
    Event,
}

/// A core, at the start of a cycle, and the context on it that the step is in.
#[derive(Clone, Copy)]
struct WalkCursor {
    core: usize,
    at: Cycle,
    context: Context,
}

struct Walk<'a> {
    record: &'a StepRecord,
    /// Whether the instruction at an address is part of unlocking a mutex.
    unlocks: &'a dyn Fn(u32) -> bool,
    /// The cycle at which the walk ends.
    floor: Cycle,
    /// The lock whose holders are being followed.
    lock: Option<Awaited>,
    /// The core that the walk is on and the step's thread there, once it has met that.
    thread: Option<(usize, Thread)>,
    /// The segments so far, the latest first.
    segments: Vec<PathSegment>,
}

/// The segments of a step in order, with no gap and no overlap.
pub(super) fn critical_path(
    record: &StepRecord,
    unlocks: &dyn Fn(u32) -> bool,
) -> Vec<PathSegment> {
    let mut walk = Walk {
        record,
        unlocks,
        floor: record.step.start,
        lock: None,
        thread: None,
        segments: Vec::new(),
    };
    let end = record.step.end;
    let cursor = match (record.last_write, record.ending) {
        (Some(write), _) => walk.jump(write, end),
        (None, StepEnd::Return(core) | StepEnd::Write(core)) => walk.arrive(core, end),
        (None, StepEnd::Done(_)) => walk.arrive(0, end),
    };
    walk.follow(cursor);
    walk.segments.reverse();
    walk.segments
}

impl Walk<'_> {
    fn cursor(&self, core: usize, at: Cycle) -> WalkCursor {
        let (_, context) = self.record.cores[core].context_at(at.saturating_sub(1));
        WalkCursor { core, at, context }
    }

    /// Moves to work that the step needs. The first thread met in this way on a core is taken to be
    /// the step's.
    fn arrive(&mut self, core: usize, at: Cycle) -> WalkCursor {
        let cursor = self.cursor(core, at);
        if self.thread.is_none_or(|(known, _)| known != core) {
            let thread = self.record.cores[core].thread_at(at.saturating_sub(1));
            self.thread = cursor.context.is_none().then_some((core, thread));
        }
        cursor
    }

    /// Whether thread mode belongs to another thread than the step's in `cycle`.
    fn is_in_other_thread(&self, core: usize, cycle: Cycle) -> bool {
        let running = self.record.cores[core].thread_at(cycle);
        (self.thread).is_some_and(|(known, own)| known == core && own != running)
    }

    /// Whether `cycle` goes on another thread, or on a service that one has asked for.
    fn serves_other_thread(&self, core: usize, mut cycle: Cycle) -> bool {
        loop {
            let (_, context) = self.record.cores[core].context_at(cycle);
            let Some(handler) = self.activation(core, context) else {
                return self.is_in_other_thread(core, cycle);
            };
            match handler.request.by {
                Some(by) if SERVICES.contains(&handler.exception) && by.asked < cycle => {
                    cycle = by.asked;
                }
                _ => return false,
            }
        }
    }

    /// The role of another thread's work that begins in `cycle`.
    fn other_thread(&self, core: usize, cycle: Cycle) -> SegmentRole {
        let tasks = self.record.cores[core].preemptive_tasks();
        let inversion = tasks
            .zip(self.thread)
            .and_then(|(tasks, (_, own))| tasks.inversion(Task(own.0 as u32), cycle));
        SegmentRole::OtherThread(tasks.and_then(|it| it.at(cycle).1), inversion)
    }

    fn activation(&self, core: usize, context: Context) -> Option<Activation> {
        Some(self.record.cores[core].activations[context?])
    }

    fn add(&mut self, core: usize, cycles: Range<Cycle>, role: SegmentRole, payer: Option<Payer>) {
        let cycles = cycles.start.max(self.floor)..cycles.end;
        if !cycles.is_empty() {
            self.segments.push(PathSegment {
                core,
                cycles,
                role: self
                    .lock
                    .map_or(role, |lock| SegmentRole::Waiting(core, lock)),
                payer,
            });
        }
    }

    /// Adds cycles of one core, in the role that `role` gives to each context among them.
    fn cover(
        &mut self,
        core: usize,
        cycles: Range<Cycle>,
        role: impl Fn(&Self, Context) -> SegmentRole,
    ) {
        let (start, mut end) = (cycles.start.max(self.floor), cycles.end);
        while end > start {
            let (since, context) = self.record.cores[core].context_at(end - 1);
            // Some kernels switch tasks in thread mode.
            let tasks = self.record.cores[core].preemptive_tasks();
            let switch = tasks
                .filter(|_| context.is_none())
                .map_or(0, |it| it.at(end - 1).0);
            let since = since.max(switch);
            let from = since.max(start);
            let role = match role(self, context) {
                role @ SegmentRole::Pending(..) => role,
                _ if self.serves_other_thread(core, end - 1) => self.other_thread(core, since),
                role => role,
            };
            // An exception's entry is charged to its handler.
            let handler = self.activation(core, context).and_then(|it| it.handler);
            let entered = handler.map_or(from, |(cycle, _)| cycle.clamp(from, end));
            self.add(core, entered..end, role, None);
            self.add(
                core,
                from..entered,
                role,
                handler.map(|(_, pc)| Payer::Handler(pc)),
            );
            end = from;
        }
    }

    /// Adds the cycles of a wait: the cursor's context gets `role`, and other handlers count as
    /// pre-emption.
    fn cover_wait(&mut self, cursor: WalkCursor, from: Cycle, role: SegmentRole, own: Context) {
        self.cover(cursor.core, from..cursor.at, |walk, context| {
            match walk.activation(cursor.core, context) {
                _ if context == cursor.context => role,
                Some(other) if context != own && !walk.is_release(other) => {
                    SegmentRole::Preempted(other.exception)
                }
                _ => SegmentRole::Own,
            }
        });
    }

    /// Crosses to the instruction that ended a wait in cycle `at`.
    fn jump(&mut self, origin: Origin, at: Cycle) -> WalkCursor {
        let done = (origin.asked + 1).min(at);
        let granted = (done + origin.held_up.map_or(0, |it| it.1)).min(at);
        let (core, payer) = (origin.core, Some(Payer::Instruction(origin.pc)));
        self.add(core, granted..at, SegmentRole::Write(None), payer);
        self.add(
            core,
            done..granted,
            SegmentRole::Write(origin.held_up.map(|it| it.0)),
            payer,
        );
        self.arrive(core, done)
    }

    /// Whether an activation serves the step's release.
    fn is_release(&self, activation: Activation) -> bool {
        Some(activation.exception) == self.record.exception
            && activation.request.at <= self.record.step.start
    }

    /// Whether the step needs an activation that has interrupted `interrupted`.
    fn needs(&self, core: usize, mut activation: Activation, interrupted: Context) -> bool {
        loop {
            let request = activation.request;
            if self.is_release(activation) || request.wakes && request.at > self.record.step.start {
                return true;
            }
            if !SERVICES.contains(&activation.exception) || request.by.is_none() {
                return false;
            }
            let asker = self.cursor(core, request.at).context;
            match self.activation(core, asker) {
                Some(other) if asker != interrupted && other.begin < activation.begin => {
                    activation = other
                }
                _ => return true,
            }
        }
    }

    /// Whether an activation that ends at the cursor has given the core to the step's thread.
    fn switches_to_step(&self, cursor: WalkCursor, activation: Activation) -> bool {
        cursor.context.is_none()
            && self.is_in_other_thread(cursor.core, activation.begin)
            && !self.is_in_other_thread(cursor.core, cursor.at)
    }

    fn follow(&mut self, mut cursor: WalkCursor) {
        let record = self.record;
        while cursor.at > self.floor {
            let (core, log) = (cursor.core, &record.cores[cursor.core]);
            let own = self.activation(core, cursor.context);
            if let Some(activation) = own.filter(|it| it.begin >= cursor.at) {
                cursor = self.before_entry(cursor, activation);
                continue;
            }
            let (since, running) = log.context_at(cursor.at - 1);
            let later = log.waits.partition_point(|it| it.cycles.end < cursor.at);
            let is_ours = |wait: &&Wait| {
                wait.context == cursor.context && !self.serves_other_thread(core, wait.cycles.end)
            };
            // Only the waits of handlers that have interrupted it can end before ours.
            let wait = log.waits[later..].iter().take(8).find(is_ours);
            let other = self
                .activation(core, running)
                .filter(|_| running != cursor.context);
            cursor = match (wait.filter(|it| it.cycles.start < cursor.at), other) {
                (Some(wait), _) if wait.cycles.end == cursor.at => self.before_wait(cursor, wait),
                // A device's interrupt has ended this wait.
                (
                    Some(
                        wait @ Wait {
                            address: Some(address),
                            ..
                        },
                    ),
                    _,
                ) => self.poll(cursor, wait, Awaited::Word(*address)),
                (_, Some(other))
                    if self.needs(core, other, cursor.context)
                        || self.switches_to_step(cursor, other) =>
                {
                    WalkCursor {
                        context: running,
                        ..cursor
                    }
                }
                (_, Some(other)) => {
                    self.cover(core, since..cursor.at, |_, _| {
                        SegmentRole::Preempted(other.exception)
                    });
                    WalkCursor {
                        at: since,
                        ..cursor
                    }
                }
                (_, None) => {
                    let earlier = later.checked_sub(1).map(|it| log.waits[it].cycles.end);
                    let at = since.max(earlier.unwrap_or(0));
                    self.cover(core, at..cursor.at, |_, _| SegmentRole::Own);
                    WalkCursor { at, ..cursor }
                }
            };
        }
    }

    fn poll(&mut self, cursor: WalkCursor, wait: &Wait, awaited: Awaited) -> WalkCursor {
        self.cover_wait(
            cursor,
            wait.cycles.start,
            SegmentRole::Polling(awaited),
            cursor.context,
        );
        WalkCursor {
            at: wait.cycles.start,
            ..cursor
        }
    }

    /// Walks from the first cycle of a handler's entry back to what made it pending.
    fn before_entry(&mut self, cursor: WalkCursor, activation: Activation) -> WalkCursor {
        let (core, request) = (cursor.core, activation.request);
        let at = request.at.min(cursor.at);
        let from_here = request.by.filter(|it| it.core == core);
        let asker = from_here.map(|it| self.cursor(core, it.asked + 1).context);
        let handler = activation.handler.map(|(_, pc)| pc);
        self.cover(core, at..cursor.at, |walk, context| {
            match walk.activation(core, context) {
                _ if asker == Some(context) => SegmentRole::Own,
                Some(other) if other.begin >= walk.record.step.start && walk.is_release(other) => {
                    SegmentRole::Own
                }
                Some(other) if context != activation.parent => {
                    SegmentRole::Preempted(other.exception)
                }
                other => SegmentRole::Pending(handler, other.map(|it| it.exception)),
            }
        });
        match request.by {
            Some(origin) => self.jump(origin, at),
            None => WalkCursor {
                core,
                at,
                context: activation.parent,
            },
        }
    }

    /// Walks from the end of a wait back to what ended it. For a lock, it follows the holders
    /// through the whole wait.
    fn before_wait(&mut self, cursor: WalkCursor, wait: &Wait) -> WalkCursor {
        let awaited = match (wait.address, wait.ended_by) {
            (_, Some(origin)) if !wait.is_lock && (self.unlocks)(origin.pc) => Awaited::Mutex,
            (Some(address), _) => Awaited::Word(address),
            (None, _) => Awaited::Event,
        };
        let Some(origin) = wait.ended_by else {
            return self.poll(cursor, wait, awaited);
        };
        // Each crossing must go back by a cycle, or the walk could alternate between two cores for
        // ever.
        let visible = origin.visible.clamp(wait.cycles.start, cursor.at - 1);
        if origin.core == cursor.core {
            let handler = self.cursor(origin.core, origin.asked + 1);
            self.cover_wait(
                cursor,
                handler.at.min(visible),
                SegmentRole::Own,
                handler.context,
            );
            return self.cursor(origin.core, handler.at.min(visible));
        }
        self.cover_wait(
            cursor,
            visible,
            SegmentRole::Waiting(origin.core, awaited),
            cursor.context,
        );
        if self.lock.is_some() || !(wait.is_lock || awaited == Awaited::Mutex) {
            return self.jump(origin, visible);
        }
        let (floor, thread) = (self.floor, self.thread);
        (self.floor, self.lock) = (floor.max(wait.cycles.start), Some(awaited));
        let holder = self.jump(origin, visible);
        self.follow(holder);
        (self.floor, self.lock, self.thread) = (floor, None, thread);
        WalkCursor {
            at: wait.cycles.start,
            ..cursor
        }
    }
}
