//! Watches a replayed step, and notes what each core ran, and what it waited for.

use std::ops::Range;

use vpil_platform::observed::{
    Access, AccessKind, Activity, CoreCycle, Happening, Master, Moment, Observer, Stall,
};
use vpil_platform::{CoreActivity, Cycle, Machine};

use super::polling::Polling;

/// The most runs of equal cycles, and the most grants, that are kept. A longer step is replayed a
/// second time to be counted, and its timeline is cut.
const MOST_RUNS: usize = 1 << 18;

/// What a core runs: one of its activations by index, or else thread mode.
pub(super) type Context = Option<usize>;

/// An instruction that something else had to wait for.
#[derive(Clone, Copy, Debug)]
pub(super) struct Origin {
    pub core: usize,
    pub pc: u32,
    /// The cycle in which the core was done with it.
    pub asked: Cycle,
    /// Its wait for a port after that.
    pub held_up: Option<(Stall, u64)>,
    /// The first cycle that could see its effect.
    pub seen: Cycle,
}

impl Origin {
    /// That of an access which has taken effect in `cycle`.
    pub fn of(access: &Access, cycle: Cycle) -> Self {
        // A device answers in the cycle after the grant.
        let waited = (cycle - access.asked).saturating_sub(access.device.into());
        Self {
            held_up: access.held_up.map(|stall| (stall, waited)),
            asked: access.asked,
            ..Self::instant(access.core, access.pc, cycle)
        }
    }

    fn instant(core: usize, pc: u32, cycle: Cycle) -> Self {
        Self {
            core,
            pc,
            asked: cycle,
            held_up: None,
            seen: cycle + 1,
        }
    }
}

/// How an exception became pending.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Request {
    /// Zero if that was before the replay.
    pub at: Cycle,
    pub by: Option<Origin>,
    /// Whether the core slept until then.
    pub wakes: bool,
}

/// One run of a handler.
#[derive(Clone, Copy, Debug)]
pub(super) struct Activation {
    pub exception: u16,
    pub request: Request,
    /// The first cycle of its entry, and that of its first instruction with the address.
    pub begin: Cycle,
    pub handler: Option<(Cycle, u32)>,
    pub parent: Context,
}

/// Cycles in which a context could not go on.
#[derive(Clone, Debug)]
pub(super) struct Wait {
    pub cycles: Range<Cycle>,
    pub context: Context,
    /// `None` if a device or the host ended it.
    pub ended_by: Option<Origin>,
    /// The word that was polled. `None` for a sleep.
    pub address: Option<u32>,
    pub is_lock: bool,
}

/// A sleep, until its context runs again.
struct Nap {
    from: Cycle,
    context: Context,
    /// Whether an event would be what it waits for.
    heeds_events: bool,
    event: Option<Origin>,
}

/// What is known of one core.
#[derive(Default)]
pub(super) struct Log {
    pub activations: Vec<Activation>,
    /// Each context, from its first cycle on.
    contexts: Vec<(Cycle, Context)>,
    /// In the order of their ends.
    pub waits: Vec<Wait>,
    /// Equal cycles, each with the cycle after the last.
    pub runs: Vec<(Cycle, CoreCycle)>,
    stack: Vec<usize>,
    requests: Vec<(u16, Request)>,
    /// The first cycle of the exception entry or return that is under way.
    sequence: Option<Cycle>,
    /// Whether the next instruction may belong to another context than the last.
    unsettled: bool,
    nap: Option<Nap>,
    is_asleep: bool,
}

impl Log {
    /// The context in `cycle`, and the cycle since which it has run.
    pub fn context_at(&self, cycle: Cycle) -> (Cycle, Context) {
        let after = self.contexts.partition_point(|&(from, _)| from <= cycle);
        after
            .checked_sub(1)
            .map_or((0, None), |index| self.contexts[index])
    }

    pub fn contexts(&self) -> &[(Cycle, Context)] {
        &self.contexts
    }

    fn context(&self) -> Context {
        self.stack.last().copied()
    }

    fn switch(&mut self, from: Cycle) {
        while self.contexts.pop_if(|last| last.0 >= from).is_some() {}
        if self
            .contexts
            .last()
            .is_none_or(|last| last.1 != self.context())
        {
            self.contexts.push((from, self.context()));
        }
    }

    fn push(&mut self, exception: u16, request: Request, begin: Cycle) {
        self.activations.push(Activation {
            exception,
            request,
            begin,
            handler: None,
            parent: self.context(),
        });
        self.stack.push(self.activations.len() - 1);
    }

    /// Goes on in the context that has this IPSR, which may have been entered before the replay.
    fn settle(&mut self, exception: u16, cycle: Cycle) {
        while (self
            .stack
            .pop_if(|top| self.activations[*top].exception != exception))
        .is_some()
        {}
        if self.stack.is_empty() && exception != 0 {
            self.push(exception, Request::default(), 0);
        }
        self.switch(cycle);
        (self.unsettled, self.sequence) = (false, None);
    }

    fn spend(&mut self, spent: CoreCycle, core: usize, cycle: Cycle, machine: &Machine) {
        match spent.activity {
            Activity::Exception => _ = self.sequence.get_or_insert(cycle),
            Activity::Sleep if !self.is_asleep => {
                // After sleep on exit, IPSR still names the handler that has returned.
                self.switch(cycle);
                self.sequence = None;
                self.nap = Some(Nap {
                    from: cycle,
                    context: self.context(),
                    heeds_events: machine.activity(core) == CoreActivity::WaitingForEvent,
                    event: None,
                });
            }
            _ => {}
        }
    }

    fn issue(&mut self, pc: u32, exception: u16, cycle: Cycle) {
        if self.unsettled || self.sequence.is_some() {
            self.settle(exception, cycle);
        }
        let context = self.context();
        if let Some(index) = context {
            self.activations[index].handler.get_or_insert((cycle, pc));
        }
        if let Some(nap) = self.nap.take_if(|nap| nap.context == context)
            && nap.event.is_some()
        {
            self.waits.push(Wait {
                cycles: nap.from..cycle,
                context,
                ended_by: nap.event,
                address: None,
                is_lock: false,
            });
        }
    }
}

/// What ends a step.
#[derive(Clone, Copy, Debug)]
pub(super) enum Ending {
    /// This core's return from a function.
    Return(usize),
    /// Its write to a device.
    Write(usize),
    /// Any core's write to this address.
    Done(u32),
}

pub(super) struct Grant {
    pub port: u8,
    pub master: Master,
    pub cycles: Range<Cycle>,
}

pub(super) struct Record {
    pub step: Range<Cycle>,
    pub ending: Ending,
    /// The exception that releases the step.
    pub exception: Option<u16>,
    pub cores: Vec<Log>,
    /// The write that ended the step.
    pub last_write: Option<Origin>,
    /// `None` unless a timeline is wanted.
    pub grants: Option<Vec<Grant>>,
    /// The cycle from which runs and grants are missing.
    pub cut_at: Option<Cycle>,
    kept: usize,
    polling: Polling,
}

impl Record {
    pub fn new(
        machine: &Machine,
        step: Range<Cycle>,
        (exception, ending): (Option<u16>, Ending),
        polling: Polling,
        keeps_grants: bool,
    ) -> Self {
        let log = |core| {
            let mut log = Log::default();
            if machine.cpu(core).stage().is_none() {
                log.settle(machine.cpu(core).exception_number(), 0);
            }
            log.unsettled = true;
            log
        };
        Self {
            step,
            ending,
            exception,
            cores: (0..machine.cores()).map(log).collect(),
            last_write: None,
            grants: keeps_grants.then(Vec::new),
            cut_at: None,
            kept: 0,
            polling,
        }
    }

    fn keep_cycles(&mut self, moment: &Moment) {
        let end = moment.cycle + moment.cycles;
        if end <= self.step.start || self.cut_at.is_some() {
            return;
        }
        for (log, spent) in self.cores.iter_mut().zip(&moment.cores) {
            match log.runs.last_mut() {
                Some((until, last)) if last == spent => *until = end,
                _ => {
                    log.runs.push((end, *spent));
                    self.kept += 1;
                }
            }
        }
        if self.kept >= MOST_RUNS && end < self.step.end {
            self.cut_at = Some(end);
        }
    }

    fn access(&mut self, access: &Access, cycle: Cycle, machine: &Machine) {
        let ends = match self.ending {
            Ending::Return(_) => false,
            Ending::Write(core) => access.core == core && access.device,
            Ending::Done(address) => access.address == address,
        };
        if ends && access.kind == AccessKind::Write && cycle + 1 == self.step.end {
            self.last_write = Some(Origin::of(access, cycle));
        }
        let log = &mut self.cores[access.core];
        // An exception's frame is no work of the code that it interrupts.
        let context = (log.sequence.is_none() && !log.unsettled).then(|| log.context());
        (self.polling).see(access, cycle, context, machine, &mut log.waits);
    }

    fn enter(&mut self, core: usize, exception: u16, cycle: Cycle) {
        let log = &mut self.cores[core];
        let index = log.requests.iter().position(|it| it.0 == exception);
        let request = index.map_or_else(Request::default, |it| log.requests.swap_remove(it).1);
        let begin = log.sequence.take().unwrap_or(cycle);
        log.push(exception, request, begin);
        log.switch(begin);
        log.unsettled = true;
        // This is what the sleeper was waiting for, whatever events come meanwhile.
        let is_awaited =
            self.exception == Some(exception) || request.by.is_some_and(|it| it.core != core);
        if let Some(nap) = log.nap.as_mut().filter(|_| is_awaited) {
            nap.heeds_events = false;
        }
    }
}

impl Observer for Record {
    fn see(&mut self, moment: &Moment, machine: &Machine) {
        let cycle = moment.cycle;
        self.keep_cycles(moment);
        for (core, (log, &spent)) in self.cores.iter_mut().zip(&moment.cores).enumerate() {
            log.spend(spent, core, cycle, machine);
        }
        let mut device_access = None;
        for happening in &moment.happenings {
            match *happening {
                Happening::Issued { core, pc } => {
                    let log = &mut self.cores[core];
                    log.issue(pc, machine.cpu(core).exception_number(), cycle);
                    self.polling.count_instruction(core, log.context());
                }
                Happening::Access(access) if access.kind == AccessKind::Fetch => {}
                Happening::Access(access) => {
                    self.access(&access, cycle, machine);
                    device_access = access.device.then_some(access);
                }
                Happening::Pended {
                    core,
                    exception,
                    by,
                } => {
                    let origin = |by: usize| match device_access.filter(|it| it.core == by) {
                        // The cores see a device's line in the same cycle.
                        Some(access) => Origin {
                            seen: cycle,
                            ..Origin::of(&access, cycle)
                        },
                        None => Origin::instant(by, moment.cores[by].pc, cycle.saturating_sub(1)),
                    };
                    let log = &mut self.cores[core];
                    let request = Request {
                        at: cycle,
                        by: by.map(origin),
                        wakes: log.is_asleep,
                    };
                    log.requests.retain(|it| it.0 != exception);
                    log.requests.push((exception, request));
                }
                Happening::Entered { core, exception } => self.enter(core, exception, cycle),
                Happening::Returned { core, .. } => {
                    let log = &mut self.cores[core];
                    log.stack.pop();
                    log.unsettled = true;
                }
                Happening::Event { core } => {
                    let origin = Origin::instant(core, moment.cores[core].pc, cycle);
                    let others = self.cores.iter_mut().enumerate().filter(|it| it.0 != core);
                    for nap in others.filter_map(|(_, log)| log.nap.as_mut()) {
                        nap.event = nap.event.or(nap.heeds_events.then_some(origin));
                    }
                }
                Happening::Grant {
                    master,
                    port,
                    from,
                    to,
                    ..
                } => {
                    if let Some(grants) = self.grants.as_mut().filter(|_| self.cut_at.is_none()) {
                        let cycles = from..to;
                        grants.push(Grant {
                            port,
                            master,
                            cycles,
                        });
                    }
                }
            }
        }
        for (log, spent) in self.cores.iter_mut().zip(&moment.cores) {
            log.is_asleep = spent.activity == Activity::Sleep;
        }
    }
}
