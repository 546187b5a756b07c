//! What one core ran in a replayed step, and what it waited for.

use std::ops::Range;

use vpil_isa::Cpu;
use vpil_platform::observe::{Activity, CoreCycle, ObservedAccess, Stall};
use vpil_platform::{CoreActivity, Cycle, Machine};

use super::tasks::TaskLog;
use super::threads::{Thread, Threads};

/// What a core runs: one of its activations by index, or else thread mode.
pub(super) type Context = Option<usize>;

/// The instruction that ended a wait or made an exception pending.
#[derive(Clone, Copy, Debug)]
pub(super) struct Origin {
    pub core: usize,
    pub pc: u32,
    /// The cycle in which the core was done with it.
    pub asked: Cycle,
    /// The stall of its access after that cycle, and the stall's length.
    pub held_up: Option<(Stall, u64)>,
    /// The first cycle in which its effect was visible.
    pub visible: Cycle,
}

impl Origin {
    /// The origin for an access that has taken effect in `cycle`.
    pub fn of(access: &ObservedAccess, cycle: Cycle) -> Self {
        // A device answers in the cycle after the grant.
        let waited = (cycle - access.asked).saturating_sub(access.device.into());
        Self {
            held_up: access.held_up.map(|stall| (stall, waited)),
            asked: access.asked,
            ..Self::instant(access.core, access.pc, cycle)
        }
    }

    pub fn instant(core: usize, pc: u32, cycle: Cycle) -> Self {
        Self {
            core,
            pc,
            asked: cycle,
            held_up: None,
            visible: cycle + 1,
        }
    }
}

/// How an exception became pending.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct PendRequest {
    /// The cycle in which it became pending, or zero if that was before the replay.
    pub at: Cycle,
    pub by: Option<Origin>,
    /// Whether the core slept until then.
    pub wakes: bool,
}

/// One run of a handler.
#[derive(Clone, Copy, Debug)]
pub(super) struct Activation {
    pub exception: u16,
    pub request: PendRequest,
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
    /// The instruction that ended the wait, or `None` if a device or the host did.
    pub ended_by: Option<Origin>,
    /// The word that was polled. `None` for a sleep.
    pub address: Option<u32>,
    pub is_lock: bool,
}

/// A sleep, until its context runs again.
struct SleepPeriod {
    from: Cycle,
    context: Context,
    /// Whether the core sleeps in WFE, and no awaited interrupt has come yet.
    awaits_event: bool,
    event: Option<Origin>,
}

/// What is known of one core.
#[derive(Default)]
pub(super) struct CoreLog {
    pub activations: Vec<Activation>,
    /// The context switches: each context with its first cycle.
    contexts: Vec<(Cycle, Context)>,
    /// The waits, in the order of their ends.
    pub waits: Vec<Wait>,
    /// The core's cycles in run-length encoding: each run with the cycle after its last.
    pub runs: Vec<(Cycle, CoreCycle)>,
    pub threads: Threads,
    /// The tasks, if the core runs a kernel that is known.
    pub tasks: Option<TaskLog>,
    stack: Vec<usize>,
    requests: Vec<(u16, PendRequest)>,
    /// The first cycle of the exception entry or return that is under way.
    sequence: Option<Cycle>,
    /// Whether the next instruction may belong to another context than the last.
    unsettled: bool,
    sleep: Option<SleepPeriod>,
    /// Whether the core slept in the last cycle.
    pub is_asleep: bool,
}

impl CoreLog {
    /// Starts the log of a core that is in the state `cpu` as the replay begins.
    pub fn new(cpu: &Cpu) -> Self {
        let mut log = Self::default();
        if cpu.stage().is_none() {
            log.settle(cpu.exception_number(), 0);
        }
        log.unsettled = true;
        log
    }

    /// The context in `cycle`, and the cycle since which it has run.
    pub fn context_at(&self, cycle: Cycle) -> (Cycle, Context) {
        let after = self.contexts.partition_point(|&(from, _)| from <= cycle);
        after
            .checked_sub(1)
            .map_or((0, None), |index| self.contexts[index])
    }

    /// The log of a kernel whose tasks take the core from each other.
    pub fn preemptive_tasks(&self) -> Option<&TaskLog> {
        self.tasks.as_ref().filter(|it| it.is_preemptive())
    }

    /// The thread that runs in `cycle`. Under a known kernel, its number is its task's address.
    pub fn thread_at(&self, cycle: Cycle) -> Thread {
        match self.preemptive_tasks() {
            Some(tasks) => Thread(tasks.at(cycle).1.map_or(0, |it| it.0 as usize)),
            None => self.threads.at(cycle),
        }
    }

    pub fn contexts(&self) -> &[(Cycle, Context)] {
        &self.contexts
    }

    pub fn context(&self) -> Context {
        self.stack.last().copied()
    }

    /// The context that an access now belongs to. An exception's frame belongs to none.
    pub fn working_context(&self) -> Option<Context> {
        (self.sequence.is_none() && !self.unsettled).then(|| self.context())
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

    fn push(&mut self, exception: u16, request: PendRequest, begin: Cycle) {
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
            self.push(exception, PendRequest::default(), 0);
        }
        self.switch(cycle);
        (self.unsettled, self.sequence) = (false, None);
    }

    pub fn spend(&mut self, spent: CoreCycle, core: usize, cycle: Cycle, machine: &Machine) {
        match spent.activity {
            Activity::Exception => _ = self.sequence.get_or_insert(cycle),
            Activity::Sleep if !self.is_asleep => {
                // After sleep on exit, IPSR still names the handler that has returned.
                self.switch(cycle);
                self.sequence = None;
                self.sleep = Some(SleepPeriod {
                    from: cycle,
                    context: self.context(),
                    awaits_event: machine.activity(core) == CoreActivity::WaitingForEvent,
                    event: None,
                });
            }
            _ => {}
        }
    }

    pub fn issue(&mut self, pc: u32, exception: u16, cycle: Cycle) {
        if self.unsettled || self.sequence.is_some() {
            self.settle(exception, cycle);
        }
        let context = self.context();
        if let Some(index) = context {
            self.activations[index].handler.get_or_insert((cycle, pc));
        }
        if let Some(sleep) = self.sleep.take_if(|sleep| sleep.context == context)
            && sleep.event.is_some()
        {
            self.waits.push(Wait {
                cycles: sleep.from..cycle,
                context,
                ended_by: sleep.event,
                address: None,
                is_lock: false,
            });
        }
    }

    pub fn pend(&mut self, exception: u16, by: Option<Origin>, at: Cycle) {
        let wakes = self.is_asleep;
        self.requests.retain(|it| it.0 != exception);
        self.requests
            .push((exception, PendRequest { at, by, wakes }));
    }

    /// Records an exception's entry. `is_awaited` says whether the exception, given its request, is
    /// what a sleeping core waits for.
    pub fn enter(
        &mut self,
        exception: u16,
        cycle: Cycle,
        cpu: &Cpu,
        is_awaited: impl FnOnce(PendRequest) -> bool,
    ) {
        if self.stack.is_empty() {
            self.threads.leave(cpu.process_stack_pointer());
        }
        let index = self.requests.iter().position(|it| it.0 == exception);
        let request = index.map_or_else(PendRequest::default, |it| self.requests.swap_remove(it).1);
        let begin = self.sequence.take().unwrap_or(cycle);
        self.push(exception, request, begin);
        self.switch(begin);
        self.unsettled = true;
        if let Some(sleep) = self.sleep.as_mut().filter(|_| is_awaited(request)) {
            sleep.awaits_event = false;
        }
    }

    pub fn leave_handler(&mut self, cycle: Cycle, cpu: &Cpu) {
        self.stack.pop();
        self.unsettled = true;
        if self.stack.is_empty() {
            self.threads.resume(cpu.process_stack_pointer(), cycle);
        }
    }

    /// Records another core's SEV.
    pub fn on_sev(&mut self, event: Origin) {
        if let Some(sleep) = self.sleep.as_mut().filter(|it| it.awaits_event) {
            sleep.event.get_or_insert(event);
        }
    }
}
