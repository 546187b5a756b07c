//! Follows a known kernel's tasks through a replayed step, so that the blame can name them.

use std::sync::Arc;

use vpil_firmware::rtos::{Inversion, Inversions, Kernel, Memory, Switching, Task};
use vpil_platform::Cycle;

/// What holds on one core from `cycle` on.
struct Switch {
    cycle: Cycle,
    task: Option<Task>,
    inversions: Vec<Inversion>,
}

/// The switches of one core.
pub(super) struct TaskLog {
    kernel: Arc<Kernel>,
    switching: Switching,
    inversions: Inversions,
    /// The first is the state as the replay begins.
    switches: Vec<Switch>,
}

impl TaskLog {
    /// Starts the log of a core, unless the kernel does not run on it.
    pub fn new(kernel: &Arc<Kernel>, memory: Memory) -> Option<Self> {
        if !kernel.cores(memory.machine.cores()).contains(&memory.core) {
            return None;
        }
        let mut inversions = Inversions::default();
        for task in kernel.scheduler.tasks(memory) {
            inversions.stop(kernel, memory, task);
        }
        let first = Switch {
            cycle: 0,
            task: kernel.scheduler.current(memory),
            inversions: inversions.open().collect(),
        };
        Some(Self {
            kernel: kernel.clone(),
            switching: kernel.scheduler.switching(),
            inversions,
            switches: vec![first],
        })
    }

    /// Whether tasks take the core from each other. Threads that only hand it on are all a step's own.
    pub fn is_preemptive(&self) -> bool {
        self.kernel.scheduler.is_preemptive()
    }

    fn switch_at(&self, cycle: Cycle) -> &Switch {
        &self.switches[self.switches.partition_point(|it| it.cycle <= cycle) - 1]
    }

    /// The task that has the core in `cycle`, and the cycle since which it has.
    pub fn at(&self, cycle: Cycle) -> (Cycle, Option<Task>) {
        let switch = self.switch_at(cycle);
        (switch.cycle, switch.task)
    }

    /// The priority inversion that holds `waiter` up in `cycle`.
    pub fn inversion(&self, waiter: Task, cycle: Cycle) -> Option<Inversion> {
        self.switch_at(cycle)
            .inversions
            .iter()
            .copied()
            .find(|it| it.waiter == waiter)
    }

    pub fn on_instruction(&mut self, pc: u32, cycle: Cycle, memory: Memory) {
        if self.switching == Switching::InFunction(pc) {
            let [next, previous, ..] = memory.machine.cpu(memory.core).regs.r;
            // The kernel changes its current task before the call, perhaps before the replay.
            if let [first] = &mut self.switches[..] {
                first.task = Some(Task(previous));
            }
            self.switch(Some(Task(next)), cycle, memory);
        }
    }

    pub fn on_return_to_thread_mode(&mut self, cycle: Cycle, memory: Memory) {
        if matches!(self.switching, Switching::InException { .. }) {
            self.switch(self.kernel.scheduler.current(memory), cycle, memory);
        }
    }

    fn switch(&mut self, task: Option<Task>, cycle: Cycle, memory: Memory) {
        let (_, previous) = self.at(Cycle::MAX);
        if task == previous {
            return;
        }
        if let Some(previous) = previous {
            self.inversions.stop(&self.kernel, memory, previous);
        }
        if let Some(task) = task {
            self.inversions.resume(&self.kernel, memory, task);
        }
        let inversions = self.inversions.open().collect();
        self.switches.push(Switch {
            cycle,
            task,
            inversions,
        });
    }
}
