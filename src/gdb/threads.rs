//! GDB's threads: one for each core, and one for each task of a real-time kernel.
//!
//! A core's thread has the core's registers, whatever it runs. A task's thread has the same while the
//! task has that core, and otherwise the context that the kernel has saved. Halts are reported in the
//! core's thread, which no switch of tasks can take away in the middle of a step. But GDB ties the
//! breakpoints of `next` and `finish` to the selected thread. So while the user has selected a task,
//! halts in that task are reported in its thread.

use gdbstub::common::Tid;
use vpil_base::error::printable;
use vpil_firmware::rtos::{Context, Kernel, Memory, State, Task};

use super::debuggee::Debuggee;

/// What one of GDB's threads stands for.
#[derive(Clone, Copy)]
pub(super) enum Thread {
    /// A core, or the task that has it.
    Running(usize),
    /// A task that has no core, with a core that sees its memory.
    Saved(Task, usize),
}

/// GDB counts threads from 1. A task's number is its address, as under OpenOCD.
pub(super) fn thread_of_core(core: usize) -> Tid {
    Tid::MIN.saturating_add(core)
}

fn thread_of_task(task: Task) -> Option<Tid> {
    Tid::new(task.0 as usize)
}

impl Debuggee {
    /// Calls `visit` with the kernel, if there is one, and the memory that GDB sees.
    fn with_kernel<T>(&mut self, visit: impl FnOnce(&Kernel, Memory) -> Option<T>) -> Option<T> {
        let (kernel, machine) = (self.kernel.as_deref()?, self.time_travel.view());
        let core = kernel.cores(machine.cores()).start;
        visit(kernel, Memory { machine, core })
    }

    /// Lists the threads, and notes the description of each, which gdbstub asks for later.
    pub fn list_threads(&mut self) -> Vec<Tid> {
        let cores = (0..self.cores()).map(|core| (thread_of_core(core), format!("core {core}")));
        let mut threads = Vec::from_iter(cores);
        let tasks = self.with_kernel(|kernel, memory| {
            let describe = |task| {
                let (name, priority) = (
                    kernel.task_name(memory, task),
                    kernel.scheduler.priority(memory, task),
                );
                let priority = priority.map(|it| format!(", priority {},", it.current));
                let state = match (
                    core_of(kernel, memory, task),
                    kernel.scheduler.state(memory, task),
                ) {
                    (Some(core), Some(State::Ready)) => format!("has core {core}"),
                    _ => kernel.describe_state(memory, task),
                };
                let text = format!("{name}{} {state}", priority.unwrap_or_default());
                Some((thread_of_task(task)?, printable(&text).into_owned()))
            };
            Some(Vec::from_iter(
                kernel
                    .scheduler
                    .tasks(memory)
                    .into_iter()
                    .filter_map(describe),
            ))
        });
        threads.extend(tasks.unwrap_or_default());
        self.descriptions = threads.iter().cloned().collect();
        threads.into_iter().map(|(thread, _)| thread).collect()
    }

    /// Finds what a thread stands for, and takes it for the one that the user has selected.
    pub fn select(&mut self, thread: Tid) -> Option<Thread> {
        if thread.get() <= self.cores() {
            (self.in_focus, self.selected_task) = (thread.get() - 1, None);
            return Some(Thread::Running(self.in_focus));
        }
        let task = Task(thread.get().try_into().ok()?);
        let found = self.with_kernel(|kernel, memory| match core_of(kernel, memory, task) {
            Some(core) => Some(Thread::Running(core)),
            None => (kernel.scheduler.tasks(memory).contains(&task))
                .then_some(Thread::Saved(task, memory.core)),
        })?;
        let (Thread::Running(core) | Thread::Saved(_, core)) = found;
        (self.in_focus, self.selected_task) = (core, Some(task));
        Some(found)
    }

    pub fn saved_context(&mut self, task: Task) -> Option<Context> {
        self.with_kernel(|kernel, memory| kernel.scheduler.context(memory, task))
    }

    /// The thread in which to report a halt of `core`.
    pub fn halted_thread(&mut self, core: usize) -> Tid {
        let selected = self.selected_task;
        let has_core =
            self.with_kernel(|kernel, memory| core_of(kernel, memory, selected?)) == Some(core);
        (selected.filter(|_| has_core).and_then(thread_of_task)).unwrap_or(thread_of_core(core))
    }
}

fn core_of(kernel: &Kernel, memory: Memory, task: Task) -> Option<usize> {
    let mut cores = kernel.cores(memory.machine.cores());
    cores.find(|&core| kernel.scheduler.current(Memory { core, ..memory }) == Some(task))
}
