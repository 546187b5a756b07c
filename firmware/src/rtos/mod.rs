//! Reads a real-time kernel's tasks from the firmware's own structures.
//!
//! The firmware is not changed or instrumented. A kernel is recognised by its symbols, and its lists
//! are then read from memory, as a debug probe reads them. The offsets of members come from DWARF, or
//! else are those of the kernel's usual configuration, on which OpenOCD relies too.
//!
//! - A *task* is what the kernel schedules, whatever the kernel calls it. It is identified by the
//!   address of its control block.
//! - A task's *context* is the registers that the kernel has saved on its stack while it does not run.
//! - A *switch* gives a core to another task.
//!
//! Invariant: the memory may hold anything, since the kernel may be starting, half-way through a
//! change, or overwritten. So every walk of a list is bounded, and whatever cannot be read is `None`.

mod chibios;
mod context;
mod freertos;
mod inversion;
mod memory;
mod pthreads;
mod threadx;

use std::ops::Range;

pub use self::context::Context;
pub use self::inversion::{Inversion, Inversions};
pub use self::memory::Memory;
use crate::image::Image;

/// The exception in which FreeRTOS and ThreadX switch tasks.
pub const PENDSV: u16 = 14;

/// The address of a task's control block.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Task(pub u32);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum State {
    /// The task runs, or could.
    Ready,
    /// The task waits for something that is no object in memory. The words follow "waits for".
    Waiting(&'static str),
    Blocked(Object),
    /// The task waits for this other one to end.
    Joining(Task),
    Suspended,
    Ended,
}

/// A mutex, a queue or the like.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Object {
    /// The words that go between "waits for" and its name.
    pub kind: &'static str,
    pub address: u32,
    /// The task that holds it, if it is a mutex.
    pub holder: Option<Task>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Priority {
    /// The priority in force, which may be inherited through a mutex.
    pub current: u32,
    /// The task's own priority, if the image shows where that is kept.
    pub base: Option<u32>,
}

/// The area of a task's stack.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct StackArea {
    /// The lowest address that the stack may use.
    pub limit: u32,
    /// The address after its last byte, which not every kernel keeps.
    pub top: Option<u32>,
}

/// Where a kernel switches tasks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Switching {
    /// The kernel's current task runs from each return from PendSV or SVCall.
    InException {
        /// Where the first task is started without an exception.
        start: Option<u32>,
        /// PendSV's handler, if it waits there for a task to be ready and has no idle task.
        idles_in: Option<u32>,
    },
    /// This function gets the next task in R0, and the previous one in R1.
    InFunction(u32),
}

/// One kernel's structures.
pub trait Scheduler: Send + Sync {
    fn name(&self) -> &'static str;
    fn switching(&self) -> Switching;
    fn tasks(&self, memory: Memory) -> Vec<Task>;
    /// The task that the core of `memory` runs, or that handlers have interrupted.
    fn current(&self, memory: Memory) -> Option<Task>;
    fn task_name(&self, memory: Memory, task: Task) -> Option<String>;
    fn state(&self, memory: Memory, task: Task) -> Option<State>;
    fn stack(&self, memory: Memory, task: Task) -> Option<StackArea>;
    /// The address of the context that the kernel has last saved for a task.
    fn saved_stack_pointer(&self, memory: Memory, task: Task) -> Option<u32>;
    /// The context of a task that does not run.
    fn context(&self, memory: Memory, task: Task) -> Option<Context>;

    /// Whether the kernel has priorities, and takes the core from a task for a more urgent one.
    fn is_preemptive(&self) -> bool {
        true
    }

    fn priority(&self, _: Memory, _: Task) -> Option<Priority> {
        None
    }

    fn is_more_urgent(&self, priority: u32, than: u32) -> bool {
        priority > than
    }

    /// Whether any task could run. Only a kernel with no idle task may have none.
    fn has_ready_task(&self, _: Memory) -> bool {
        true
    }

    fn is_idle(&self, _: Memory, _: Task) -> bool {
        false
    }

    /// Whether a task that has a new name is the same task, and not another at the same address.
    fn renames_tasks(&self) -> bool {
        false
    }

    /// The name that the firmware has given the kernel for an object.
    fn object_name(&self, _: Memory, _: u32) -> Option<String> {
        None
    }
}

/// The kernel in an image.
pub struct Kernel {
    pub scheduler: Box<dyn Scheduler>,
    image: Image,
}

impl Kernel {
    /// Finds the first kernel in the images, which must have been loaded into `memory`.
    pub fn find(images: &[Image], memory: Memory) -> Option<Self> {
        images.iter().find_map(|image| {
            let scheduler = (freertos::find(image))
                .or_else(|| chibios::find(image, memory))
                .or_else(|| threadx::find(image))
                .or_else(|| pthreads::find(image, memory))?;
            let image = image.clone();
            Some(Self { scheduler, image })
        })
    }

    /// The cores that the kernel runs on, out of so many.
    pub fn cores(&self, count: usize) -> Range<usize> {
        let first = self.image.core().unwrap_or(0);
        match self.scheduler.is_preemptive() {
            true => first..first + 1,
            false => 0..count,
        }
    }

    /// A task's name, or else its address.
    pub fn task_name(&self, memory: Memory, task: Task) -> String {
        let name = self.scheduler.task_name(memory, task);
        name.unwrap_or_else(|| format!("{:#010x}", task.0))
    }

    /// An object's name for the kernel, or that of the variable that is the object or its handle.
    pub fn object_name(&self, memory: Memory, address: u32) -> String {
        let handle = || {
            let mut variables = self.image.writable_variables();
            let handle =
                variables.find(|it| it.len() == 4 && memory.word(it.start) == Some(address))?;
            self.image.variable_starting_at(handle.start)
        };
        let member = || {
            self.image
                .variable_name(address)
                .filter(|it| !it.starts_with("ucHeap"))
        };
        (self.scheduler.object_name(memory, address))
            .or_else(|| self.image.variable_starting_at(address))
            .or_else(handle)
            .or_else(member)
            .unwrap_or_else(|| format!("{address:#010x}"))
    }

    /// What a task does, in words that follow its name.
    pub fn describe_state(&self, memory: Memory, task: Task) -> String {
        match self.scheduler.state(memory, task) {
            None => "has a damaged control block".into(),
            Some(State::Ready) => "is ready".into(),
            Some(State::Suspended) => "is suspended".into(),
            Some(State::Ended) => "has ended".into(),
            Some(State::Waiting(what)) => format!("waits for {what}"),
            Some(State::Joining(other)) => {
                format!("waits for the end of {}", self.task_name(memory, other))
            }
            Some(State::Blocked(Object {
                kind,
                address,
                holder,
            })) => {
                let holder = holder.map(|it| format!(", held by {}", self.task_name(memory, it)));
                let name = self.object_name(memory, address);
                format!("waits for {kind} {name}{}", holder.unwrap_or_default())
            }
        }
    }

    /// The circles of tasks in which each waits for the next, each from its lowest address.
    pub fn circular_waits(&self, memory: Memory) -> Vec<Vec<Task>> {
        let awaited = |task: &Task| match self.scheduler.state(memory, *task)? {
            State::Blocked(object) => object.holder,
            State::Joining(other) => Some(other),
            _ => None,
        };
        let tasks = self.scheduler.tasks(memory);
        let circle = |&first: &Task| {
            let chain =
                Vec::from_iter(std::iter::successors(Some(first), awaited).take(tasks.len() + 1));
            let length = 1 + chain[1..].iter().position(|&it| it == first)?;
            chain
                .iter()
                .all(|&it| it >= first)
                .then(|| chain[..length].to_vec())
        };
        tasks.iter().filter_map(circle).collect()
    }
}

/// The end of the variable that starts at `address`.
fn end_of_variable(image: &Image, address: u32) -> Option<u32> {
    Some(
        image
            .writable_variables()
            .find(|it| it.start == address)?
            .end,
    )
}
