//! Walks back from a step's end to its release, always to whatever the core had to wait for.

use std::ops::Range;

use vpil_platform::Cycle;
use vpil_platform::observe::Stall;

use super::log::{Activation, Context, Origin, Wait};
use super::record::{Ending, Record};
use super::threads::Thread;

/// Faults, SVCall and PendSV: the work of whoever asks for them.
const SERVICES: Range<u16> = 3..15;

/// A stretch of the critical path.
#[derive(Clone, Debug)]
pub(super) struct Piece {
    pub core: usize,
    pub cycles: Range<Cycle>,
    pub role: Role,
    /// What to charge, if not the instruction that the core is at.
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

/// What a stretch is to the step.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Role {
    /// Its own work.
    Own,
    /// A write of its own on the way to its target, whatever the core does meanwhile.
    Write(Option<Stall>),
    /// The handler of another exception.
    Preempted(u16),
    /// Another thread than the step's, or a service that it has asked for.
    OtherThread,
    /// What a handler of the step, which begins at this address, is waiting to interrupt: thread
    /// mode, or the handler of this exception.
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
struct Cursor {
    core: usize,
    at: Cycle,
    context: Context,
}

struct Walk<'a> {
    record: &'a Record,
    /// Whether the instruction at an address is part of unlocking a mutex.
    unlocks: &'a dyn Fn(u32) -> bool,
    /// The cycle at which the walk ends.
    floor: Cycle,
    /// The lock whose holders are being followed.
    lock: Option<Awaited>,
    /// The core that the walk is on and the step's thread there, once it has met that.
    thread: Option<(usize, Thread)>,
    /// The latest first.
    pieces: Vec<Piece>,
}

/// The pieces of a step in order, with no gap and no overlap.
pub(super) fn critical_path(record: &Record, unlocks: &dyn Fn(u32) -> bool) -> Vec<Piece> {
    let mut walk = Walk {
        record,
        unlocks,
        floor: record.step.start,
        lock: None,
        thread: None,
        pieces: Vec::new(),
    };
    let end = record.step.end;
    let cursor = match (record.last_write, record.ending) {
        (Some(write), _) => walk.jump(write, end),
        (None, Ending::Return(core) | Ending::Write(core)) => walk.arrive(core, end),
        (None, Ending::Done(_)) => walk.arrive(0, end),
    };
    walk.follow(cursor);
    walk.pieces.reverse();
    walk.pieces
}

impl Walk<'_> {
    fn cursor(&self, core: usize, at: Cycle) -> Cursor {
        let (_, context) = self.record.cores[core].context_at(at.saturating_sub(1));
        Cursor { core, at, context }
    }

    /// [`Self::cursor`] at work that the step needs. The first such thread on a core is the step's.
    fn arrive(&mut self, core: usize, at: Cycle) -> Cursor {
        let cursor = self.cursor(core, at);
        if self.thread.is_none_or(|(known, _)| known != core) {
            let thread = self.record.cores[core].threads.at(at.saturating_sub(1));
            self.thread = cursor.context.is_none().then_some((core, thread));
        }
        cursor
    }

    /// Whether thread mode belongs to another thread than the step's in `cycle`.
    fn is_in_other_thread(&self, core: usize, cycle: Cycle) -> bool {
        let running = self.record.cores[core].threads.at(cycle);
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

    fn activation(&self, core: usize, context: Context) -> Option<Activation> {
        Some(self.record.cores[core].activations[context?])
    }

    fn add(&mut self, core: usize, cycles: Range<Cycle>, role: Role, payer: Option<Payer>) {
        let cycles = cycles.start.max(self.floor)..cycles.end;
        if !cycles.is_empty() {
            self.pieces.push(Piece {
                core,
                cycles,
                role: self.lock.map_or(role, |lock| Role::Waiting(core, lock)),
                payer,
            });
        }
    }

    /// Adds cycles of one core, in the role that `role` gives to each context among them.
    fn cover(&mut self, core: usize, cycles: Range<Cycle>, role: impl Fn(&Self, Context) -> Role) {
        let (start, mut end) = (cycles.start.max(self.floor), cycles.end);
        while end > start {
            let (since, context) = self.record.cores[core].context_at(end - 1);
            let from = since.max(start);
            let role = match role(self, context) {
                role @ Role::Pending(..) => role,
                _ if self.serves_other_thread(core, end - 1) => Role::OtherThread,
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

    /// [`Self::cover`], with `role` for the cursor's context, and all else as pre-emption.
    fn cover_wait(&mut self, cursor: Cursor, from: Cycle, role: Role, own: Context) {
        self.cover(cursor.core, from..cursor.at, |walk, context| {
            match walk.activation(cursor.core, context) {
                _ if context == cursor.context => role,
                Some(other) if context != own && !walk.is_release(other) => {
                    Role::Preempted(other.exception)
                }
                _ => Role::Own,
            }
        });
    }

    /// Goes over to the instruction that ended a wait in cycle `at`.
    fn jump(&mut self, origin: Origin, at: Cycle) -> Cursor {
        let done = (origin.asked + 1).min(at);
        let granted = (done + origin.held_up.map_or(0, |it| it.1)).min(at);
        let (core, payer) = (origin.core, Some(Payer::Instruction(origin.pc)));
        self.add(core, granted..at, Role::Write(None), payer);
        self.add(
            core,
            done..granted,
            Role::Write(origin.held_up.map(|it| it.0)),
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
    fn switches_to_step(&self, cursor: Cursor, activation: Activation) -> bool {
        cursor.context.is_none()
            && self.is_in_other_thread(cursor.core, activation.begin)
            && !self.is_in_other_thread(cursor.core, cursor.at)
    }

    fn follow(&mut self, mut cursor: Cursor) {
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
                    Cursor {
                        context: running,
                        ..cursor
                    }
                }
                (_, Some(other)) => {
                    self.cover(core, since..cursor.at, |_, _| {
                        Role::Preempted(other.exception)
                    });
                    Cursor {
                        at: since,
                        ..cursor
                    }
                }
                (_, None) => {
                    let earlier = later.checked_sub(1).map(|it| log.waits[it].cycles.end);
                    let at = since.max(earlier.unwrap_or(0));
                    self.cover(core, at..cursor.at, |_, _| Role::Own);
                    Cursor { at, ..cursor }
                }
            };
        }
    }

    fn poll(&mut self, cursor: Cursor, wait: &Wait, awaited: Awaited) -> Cursor {
        self.cover_wait(
            cursor,
            wait.cycles.start,
            Role::Polling(awaited),
            cursor.context,
        );
        Cursor {
            at: wait.cycles.start,
            ..cursor
        }
    }

    /// From the first cycle of a handler's entry back to what made it pending.
    fn before_entry(&mut self, cursor: Cursor, activation: Activation) -> Cursor {
        let (core, request) = (cursor.core, activation.request);
        let at = request.at.min(cursor.at);
        let from_here = request.by.filter(|it| it.core == core);
        let asker = from_here.map(|it| self.cursor(core, it.asked + 1).context);
        let handler = activation.handler.map(|(_, pc)| pc);
        self.cover(core, at..cursor.at, |walk, context| {
            match walk.activation(core, context) {
                _ if asker == Some(context) => Role::Own,
                Some(other) if other.begin >= walk.record.step.start && walk.is_release(other) => {
                    Role::Own
                }
                Some(other) if context != activation.parent => Role::Preempted(other.exception),
                other => Role::Pending(handler, other.map(|it| it.exception)),
            }
        });
        match request.by {
            Some(origin) => self.jump(origin, at),
            None => Cursor {
                core,
                at,
                context: activation.parent,
            },
        }
    }

    /// From the end of a wait back to what ended it, or for a lock through all of it.
    fn before_wait(&mut self, cursor: Cursor, wait: &Wait) -> Cursor {
        let awaited = match (wait.address, wait.ended_by) {
            (_, Some(origin)) if !wait.is_lock && (self.unlocks)(origin.pc) => Awaited::Mutex,
            (Some(address), _) => Awaited::Word(address),
            (None, _) => Awaited::Event,
        };
        let Some(origin) = wait.ended_by else {
            return self.poll(cursor, wait, awaited);
        };
        // Each move must lose a cycle, or two cores could hand the walk to and fro.
        let seen = origin.seen.clamp(wait.cycles.start, cursor.at - 1);
        if origin.core == cursor.core {
            let handler = self.cursor(origin.core, origin.asked + 1);
            self.cover_wait(cursor, handler.at.min(seen), Role::Own, handler.context);
            return self.cursor(origin.core, handler.at.min(seen));
        }
        self.cover_wait(
            cursor,
            seen,
            Role::Waiting(origin.core, awaited),
            cursor.context,
        );
        if self.lock.is_some() || !(wait.is_lock || awaited == Awaited::Mutex) {
            return self.jump(origin, seen);
        }
        let (floor, thread) = (self.floor, self.thread);
        (self.floor, self.lock) = (floor.max(wait.cycles.start), Some(awaited));
        let holder = self.jump(origin, seen);
        self.follow(holder);
        (self.floor, self.lock, self.thread) = (floor, None, thread);
        Cursor {
            at: wait.cycles.start,
            ..cursor
        }
    }
}
