//! Says what each task waits for when a run is stuck.

use vpil_base::error::Error;
use vpil_firmware::image::{self, Image};
use vpil_firmware::rtos::{Memory, State, Task};
use vpil_platform::Machine;

use super::TaskMonitor;

/// The most tasks that an error lists, and the most places in the backtrace of each.
const MAX_TASKS: usize = 32;
const MAX_PLACES: usize = 5;

impl TaskMonitor {
    fn has_core(&self, machine: &Machine, task: Task) -> bool {
        let current = |&core: &usize| self.kernel.scheduler.current(Memory { machine, core });
        self.cores.keys().any(|core| current(core) == Some(task))
    }

    /// What a task does, in words that follow its name.
    pub(super) fn describe_state(&self, machine: &Machine, task: Task) -> String {
        let memory = self.memory(machine);
        match self.kernel.scheduler.state(memory, task) {
            Some(State::Ready) if self.has_core(machine, task) => "has the core".into(),
            _ => self.kernel.describe_state(memory, task),
        }
    }

    /// Adds the tasks that wait for each other to `error`, and then a line for every task.
    pub fn explain(&self, error: Error, machine: &Machine, images: &[Image]) -> Error {
        let (kernel, memory) = (&self.kernel, self.memory(machine));
        let name = |task: &Task| kernel.task_name(memory, *task);
        let circles = kernel
            .circular_waits(memory)
            .into_iter()
            .map(|circle| match &circle[..] {
                [task] => format!("task {} waits for itself", name(task)),
                _ => format!(
                    "tasks {} wait for each other",
                    Vec::from_iter(circle.iter().map(name)).join(" and ")
                ),
            });
        let describe = |task: &Task| {
            // The core's own backtrace shows where a task that has it stands.
            let context = kernel
                .scheduler
                .context(memory, *task)
                .filter(|_| !self.has_core(machine, *task));
            let frames = context.map_or_else(Vec::new, |it| it.backtrace(memory, images));
            let places = frames
                .into_iter()
                .flat_map(|frame| image::places(images, frame));
            let places = Vec::from_iter(places.map(|it| it.to_string()));
            // The innermost functions are the kernel's own.
            let outermost = places[places.len().saturating_sub(MAX_PLACES)..].join(", from ");
            let joint = if places.is_empty() { "" } else { ", in " };
            format!(
                "task {} {}{joint}{outermost}",
                name(task),
                self.describe_state(machine, *task)
            )
        };
        let tasks = kernel.scheduler.tasks(memory);
        let others = tasks.len().saturating_sub(MAX_TASKS);
        let rest = (others > 0).then(|| format!("and {others} more tasks"));
        let lines = circles
            .chain(tasks.iter().take(MAX_TASKS).map(describe))
            .chain(rest);
        lines.fold(error, Error::with_note)
    }
}
