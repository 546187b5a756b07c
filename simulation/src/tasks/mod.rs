//! Follows a real-time kernel's tasks through a run.
//!
//! Observing every cycle would be slow, so tracepoints stop the machine only where a core passes to
//! another *owner*: at the kernel's switches, and as handlers begin and return. The cycles since the
//! last stop go to the owner that had the core. Handlers must be told apart because a motor drive
//! spends most of its time in them, while its kernel believes that it is idle.
//!
//! A handler's address is taken from the vector table when its exception first returns. So its first
//! run counts for the interrupted task, as does the stacking around every run. Watching all vectors
//! from reset would stop the machine in every cycle of a default handler that spins.
//!
//! Invariant: tracepoints change no timing, and the emulator continues its slice after each of these
//! hits. So a run is the same with and without a kernel being followed.

mod diagnosis;
mod report;
mod stacks;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use vpil_firmware::image::Image;
use vpil_firmware::rtos::{
    Inversion, Inversions, Kernel, Memory, PENDSV, StackArea, Switching, Task,
};
use vpil_platform::{Cycle, Machine, StackUse, Tracepoint, TracepointHit, Watcher};

/// The tracepoints are a debugger's, which keeps their hits away from the loops.
pub(crate) const WATCHER: Watcher = Watcher::Debugger;

const SVCALL: u16 = 11;

/// The Interrupt Controller Type Register, which gives the number of interrupts in groups of 32.
const ICTR: u32 = 0xE000_E004;

/// The most switches that are kept for the trace.
const MAX_SWITCHES: usize = 1 << 18;

#[derive(Clone)]
pub(crate) struct TaskMonitor {
    pub kernel: Arc<Kernel>,
    /// The tracepoints that have been set.
    pub points: BTreeSet<Tracepoint>,
    switching: Switching,
    /// Whether the result gets the tasks' figures.
    is_reported: bool,
    cores: BTreeMap<usize, CoreOwner>,
    accounts: Vec<TaskAccount>,
    /// The account of the task that was last at each address.
    latest: BTreeMap<Task, usize>,
    /// The first cycle that the accounts cover.
    since: Cycle,
    handler_cycles: u64,
    inversions: Inversions,
    waits: BTreeMap<Inversion, InversionAccount>,
    /// Each switch's cycle and core, and the account of the task that got the core.
    switches: Vec<(Cycle, usize, Option<usize>)>,
}

/// Who has one core.
#[derive(Clone, Default)]
struct CoreOwner {
    account: Option<usize>,
    /// The exceptions whose handlers have begun and not returned.
    handlers: Vec<u16>,
    /// Whether the kernel has found no task to run, and waits in its handler.
    has_no_task: bool,
    /// The cycles that the core had been awake for at the last stop.
    awake: u64,
    idle_cycles: u64,
    reset_entry: u32,
}

#[derive(Clone)]
struct TaskAccount {
    task: Task,
    name: Option<String>,
    priority: Option<u32>,
    is_idle: bool,
    stack: Option<StackArea>,
    deepest_context: Option<StackUse>,
    has_run: bool,
    cycles: u64,
    runs: u64,
}

impl TaskAccount {
    fn count_run(&mut self) {
        (self.runs, self.has_run) = (self.runs + 1, true);
    }
}

#[derive(Clone, Default)]
struct InversionAccount {
    count: u64,
    /// The start of the latest wait.
    began: Cycle,
    /// The length of the longest wait, and its start.
    longest: (u64, Cycle),
    prolonged_by: BTreeSet<usize>,
}

impl InversionAccount {
    fn end(&mut self, now: Cycle) {
        if now - self.began > self.longest.0 {
            self.longest = (now - self.began, self.began);
        }
    }
}

impl TaskMonitor {
    /// Starts to follow the kernel in the images, if they have one. The machine is at reset.
    pub fn new(images: &[Image], machine: &mut Machine) -> Option<Self> {
        let kernel = Kernel::find(images, Memory { machine, core: 0 })?;
        let owner = |core| CoreOwner {
            reset_entry: machine.cpu(core).regs.pc(),
            ..CoreOwner::default()
        };
        let mut monitor = Self {
            points: BTreeSet::new(),
            is_reported: kernel.scheduler.is_preemptive(),
            switching: kernel.scheduler.switching(),
            cores: kernel
                .cores(machine.cores())
                .map(|core| (core, owner(core)))
                .collect(),
            kernel: Arc::new(kernel),
            accounts: Vec::new(),
            latest: BTreeMap::new(),
            since: 0,
            handler_cycles: 0,
            inversions: Inversions::default(),
            waits: BTreeMap::new(),
            switches: Vec::new(),
        };
        let mut entries = match monitor.switching {
            Switching::InException { start, idles_in } => {
                Vec::from_iter(start.into_iter().chain(idles_in))
            }
            Switching::InFunction(address) => vec![address],
        };
        // Without an idle task, the cores' load is right as it is, so nothing need be followed.
        if monitor.kernel.scheduler.is_preemptive() {
            entries.extend(monitor.cores.values().map(|it| it.reset_entry));
            let mut groups = [0; 4];
            let groups = machine
                .peek(0, ICTR, &mut groups)
                .map_or(0, |()| groups[0] & 0xF);
            for exception in 2..16 + 32 * (u16::from(groups) + 1) {
                monitor.watch(machine, Tracepoint::ReturnFrom(exception));
            }
            for address in entries {
                monitor.watch(machine, Tracepoint::Execute(address));
            }
        }
        Some(monitor)
    }

    /// Follows the switches of the guest library's threads too, and with `is_reported` gives the result
    /// their figures. They switch several times in a step, and stopping all cores each time is slow.
    pub fn follow_threads(&mut self, machine: &mut Machine, is_reported: bool) {
        self.is_reported |= is_reported;
        if let Switching::InFunction(address) = self.switching {
            self.watch(machine, Tracepoint::Execute(address));
        }
    }

    fn watch(&mut self, machine: &mut Machine, point: Tracepoint) {
        if self.points.insert(point) {
            machine.watch(WATCHER, point);
        }
    }

    pub fn on_hit(&mut self, hit: TracepointHit, machine: &mut Machine) {
        let core = hit.core;
        let Some(reset_entry) = self.cores.get(&core).map(|it| it.reset_entry) else {
            return;
        };
        match (hit.point, self.switching) {
            (Tracepoint::Execute(at), Switching::InFunction(switch)) if at == switch => {
                let arrival = machine.arrival(core);
                let [next, previous, ..] = arrival.as_ref().unwrap_or(machine.cpu(core)).regs.r;
                let memory = Memory { machine, core };
                self.adopt(memory, Task(previous));
                self.switch(memory, Some(Task(next)));
            }
            (Tracepoint::Execute(at), _) if at == reset_entry && hit.exception == 0 => {
                self.charge(machine, core);
                let owner = self.owner(core);
                (owner.handlers, owner.has_no_task) = (Vec::new(), false);
                if owner.account.take().is_some() {
                    self.log_switch(machine.now(), core, None);
                }
                self.inversions = Inversions::default();
            }
            (Tracepoint::Execute(at), Switching::InException { start, .. })
                if Some(at) == start =>
            {
                let memory = Memory { machine, core };
                self.switch(memory, self.kernel.scheduler.current(memory));
            }
            (Tracepoint::Execute(at), switching) if hit.exception != 0 => {
                self.charge(machine, core);
                let handlers = &mut self.owner(core).handlers;
                if !handlers.contains(&hit.exception) {
                    handlers.push(hit.exception);
                }
                let memory = Memory { machine, core };
                if matches!(switching, Switching::InException { idles_in, .. } if idles_in == Some(at))
                    && !self.kernel.scheduler.has_ready_task(memory)
                {
                    self.switch(memory, None);
                }
            }
            (Tracepoint::ReturnFrom(exception), switching) => {
                self.charge(machine, core);
                self.owner(core).handlers.retain(|&it| it != exception);
                let memory = Memory { machine, core };
                if matches!(
                    (switching, exception),
                    (Switching::InException { .. }, PENDSV | SVCALL)
                ) {
                    self.switch(memory, self.kernel.scheduler.current(memory));
                }
                let vector = machine
                    .cpu(core)
                    .vector_table()
                    .wrapping_add(4 * u32::from(exception));
                if let Some(handler) = memory.word(vector) {
                    self.watch(machine, Tracepoint::Execute(handler & !1));
                }
            }
            _ => {}
        }
    }

    fn owner(&mut self, core: usize) -> &mut CoreOwner {
        self.cores
            .get_mut(&core)
            .expect("the kernel runs on this core")
    }

    /// Gives the cycles since the last stop to the core's owner.
    fn charge(&mut self, machine: &Machine, core: usize) {
        if self.since != machine.usage_since() {
            (self.since, self.handler_cycles) = (machine.usage_since(), 0);
            self.accounts
                .iter_mut()
                .for_each(|it| (it.cycles, it.runs) = (0, 0));
            self.cores
                .values_mut()
                .for_each(|it| (it.awake, it.idle_cycles) = (0, 0));
        }
        let awake = (machine.now() - self.since).saturating_sub(machine.usage(core).sleep);
        let owner = self
            .cores
            .get_mut(&core)
            .expect("the kernel runs on this core");
        let cycles = awake.saturating_sub(owner.awake);
        owner.awake += cycles;
        match (&owner.handlers[..], owner.account) {
            ([PENDSV], _) if owner.has_no_task => owner.idle_cycles += cycles,
            ([_, ..], _) => self.handler_cycles += cycles,
            ([], Some(index)) => {
                let account = &mut self.accounts[index];
                account.cycles += cycles;
                owner.idle_cycles += cycles * u64::from(account.is_idle);
            }
            ([], None) => {}
        }
    }

    /// Takes `task` for the one that the core has run so far, if no switch has shown another. Some
    /// kernels make a task of `main`.
    fn adopt(&mut self, memory: Memory, task: Task) {
        if self.owner(memory.core).account.is_none() {
            let (core, index) = (memory.core, self.account_of(memory, task));
            self.owner(core).account = Some(index);
            self.accounts[index].count_run();
            let since = self
                .switches
                .iter()
                .rfind(|it| it.1 == core)
                .map_or(0, |it| it.0);
            self.log_switch(since, core, Some(index));
        }
    }

    fn switch(&mut self, memory: Memory, next: Option<Task>) {
        let (core, now) = (memory.core, memory.machine.now());
        self.charge(memory.machine, core);
        let index = next.map(|task| self.account_of(memory, task));
        self.owner(core).has_no_task = next.is_none();
        let previous = std::mem::replace(&mut self.owner(core).account, index);
        if previous == index {
            return;
        }
        self.log_switch(now, core, index);
        if let Some(previous) = previous {
            self.note_saved_context(memory, previous);
        }
        if let Some(previous) = previous.map(|it| &mut self.accounts[it]) {
            if self.kernel.scheduler.renames_tasks() {
                previous.name = self.kernel.scheduler.task_name(memory, previous.task);
            }
            if let Some(inversion) = self.inversions.stop(&self.kernel, memory, previous.task) {
                let wait = self.waits.entry(inversion).or_default();
                (wait.count, wait.began) = (wait.count + 1, now);
            }
        }
        let Some((task, index)) = next.zip(index) else {
            return;
        };
        self.accounts[index].count_run();
        self.note_saved_context(memory, index);
        if let Some(inversion) = self.inversions.resume(&self.kernel, memory, task) {
            self.waits.entry(inversion).or_default().end(now);
        }
        for inversion in self
            .inversions
            .open()
            .filter(|it| it.is_prolonged_by(&self.kernel, memory, task))
        {
            self.waits
                .entry(inversion)
                .or_default()
                .prolonged_by
                .insert(index);
        }
    }

    fn log_switch(&mut self, cycle: Cycle, core: usize, account: Option<usize>) {
        if self.switches.len() < MAX_SWITCHES {
            self.switches.push((cycle, core, account));
        }
    }

    /// The index of a task's account. A new task may have the address of one that has been deleted.
    fn account_of(&mut self, memory: Memory, task: Task) -> usize {
        let scheduler = &self.kernel.scheduler;
        let name = scheduler.task_name(memory, task);
        let is_same =
            |it: &TaskAccount| it.task == task && (it.name == name || scheduler.renames_tasks());
        let known = (self
            .latest
            .get(&task)
            .copied()
            .filter(|&it| is_same(&self.accounts[it])))
        .or_else(|| self.accounts.iter().position(is_same));
        let index = known.unwrap_or_else(|| {
            self.accounts.push(TaskAccount {
                task,
                name,
                priority: scheduler
                    .priority(memory, task)
                    .map(|it| it.base.unwrap_or(it.current)),
                is_idle: scheduler.is_idle(memory, task),
                stack: scheduler.stack(memory, task),
                deepest_context: None,
                has_run: false,
                cycles: 0,
                runs: 0,
            });
            self.accounts.len() - 1
        });
        self.latest.insert(task, index);
        index
    }
}
