//! Detects priority inversions from a kernel's switches.
//!
//! An inversion begins when a task gives up the core to wait for a mutex whose holder is less urgent
//! by its own priority, whatever it inherits. It ends when the waiter runs again.

use std::collections::BTreeMap;

use super::{Kernel, Memory, Object, State, Task};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Inversion {
    pub waiter: Task,
    pub mutex: u32,
    pub holder: Task,
}

#[derive(Clone, Default)]
pub struct Inversions {
    /// The inversions under way, by their waiters.
    open: BTreeMap<Task, Inversion>,
    /// The least urgent priority that each task has run with. It stands in for the task's own
    /// priority where the image does not show that.
    lowest: BTreeMap<Task, u32>,
}

impl Inversions {
    pub fn of(&self, waiter: Task) -> Option<Inversion> {
        self.open.get(&waiter).copied()
    }

    pub fn open(&self) -> impl Iterator<Item = Inversion> {
        self.open.values().copied()
    }

    /// Looks at a task that has stopped running, and gives the inversion that begins with that.
    pub fn stop(&mut self, kernel: &Kernel, memory: Memory, waiter: Task) -> Option<Inversion> {
        let scheduler = &kernel.scheduler;
        let urgency = scheduler.priority(memory, waiter)?.current;
        let State::Blocked(Object {
            address: mutex,
            holder: Some(holder),
            ..
        }) = scheduler.state(memory, waiter)?
        else {
            return None;
        };
        let priority = scheduler.priority(memory, holder)?;
        let own = priority.base.or(self.lowest.get(&holder).copied());
        let inversion = Inversion {
            waiter,
            mutex,
            holder,
        };
        scheduler
            .is_more_urgent(urgency, own.unwrap_or(priority.current))
            .then(|| {
                self.open.insert(waiter, inversion);
                inversion
            })
    }

    /// Looks at a task that begins to run, and gives the inversion that ends with that.
    pub fn resume(&mut self, kernel: &Kernel, memory: Memory, task: Task) -> Option<Inversion> {
        if let Some(priority) = kernel.scheduler.priority(memory, task) {
            let lowest = self.lowest.entry(task).or_insert(priority.current);
            if kernel.scheduler.is_more_urgent(*lowest, priority.current) {
                *lowest = priority.current;
            }
        }
        self.open.remove(&task)
    }
}

impl Inversion {
    /// Whether `task` prolongs the inversion by running: it is less urgent than the waiter, and keeps
    /// the holder from the core. Priority inheritance would prevent that.
    pub fn is_prolonged_by(self, kernel: &Kernel, memory: Memory, task: Task) -> bool {
        let scheduler = &kernel.scheduler;
        let priority = |task| Some(scheduler.priority(memory, task)?.current);
        let is_held =
            |it: State| matches!(it, State::Blocked(it) if it.holder == Some(self.holder));
        task != self.holder
            && (priority(self.waiter).zip(priority(task)))
                .is_some_and(|(one, other)| scheduler.is_more_urgent(one, other))
            && scheduler.state(memory, self.holder) == Some(State::Ready)
            && scheduler.state(memory, self.waiter).is_some_and(is_held)
    }
}
