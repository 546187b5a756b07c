//! The threads of vpil's own guest library. The structures are those of `guest/threads/scheduler.h`.

use std::ops::Range;

use super::context::{Saved, callee_saved};
use super::{Context, Memory, Object, Scheduler, StackArea, State, Switching, Task};
use crate::image::Image;

/// Offsets in a `struct vpil_thread`.
const STATE: u32 = 4;
const CORE: u32 = 8;
const NEXT_ON_CORE: u32 = 12;
const NEXT_WAITER: u32 = 16;
const STACK_LIMIT: u32 = 20;
const STACK_SIZE: u32 = 24;
const ROUTINE: u32 = 28;
const JOINER: u32 = 36;

/// The size of a `struct core`, and the offset of `running` in it.
const CORE_BYTES: u32 = 96;
const RUNNING: u32 = 64;

/// Offsets in a mutex, which starts with a `struct vpil_waiters` as every object does.
const FIRST_WAITER: u32 = 4;
const LAST_WAITER: u32 = 8;
const OWNER: u32 = 12;

/// The first halfword of VMRS, with which a switch that saves the FPU begins.
const VMRS: u16 = 0xEEF1;

struct Pthreads {
    image: Image,
    cores: Range<u32>,
    switch: u32,
    has_fpu: bool,
}

pub(super) fn find(image: &Image, memory: Memory) -> Option<Box<dyn Scheduler>> {
    let (cores, switch) = (
        image.extent_of("vpil_cores_")?,
        image.address_of("switch_stacks")?,
    );
    let bytes = CORE_BYTES * memory.machine.cores() as u32;
    Some(Box::new(Pthreads {
        image: image.clone(),
        cores: cores.start..cores.end.min(cores.start.saturating_add(bytes)),
        switch,
        has_fpu: memory.word(switch).is_some_and(|it| it as u16 == VMRS),
    }))
}

impl Pthreads {
    /// A thread does not record what it waits for, so the variables are searched for a list of
    /// waiters that has it. An object on a stack or the heap is not found.
    fn awaited(&self, memory: Memory, task: Task) -> Option<State> {
        let tasks = self.tasks(memory);
        if let Some(&other) = tasks
            .iter()
            .find(|it| memory.task(it.0, JOINER) == Some(task))
        {
            return Some(State::Joining(other));
        }
        let task_at =
            |address, offset| memory.task(address, offset).filter(|it| tasks.contains(it));
        let has_task = |&address: &u32| {
            let ends = task_at(address, FIRST_WAITER)
                .and_then(|it| Some((it, task_at(address, LAST_WAITER)?)));
            ends.is_some_and(|(first, last)| {
                let waiters = Vec::from_iter(memory.list(first.0, NEXT_WAITER));
                memory.word(address) <= Some(1)
                    && waiters.contains(&task.0)
                    && waiters.last() == Some(&last.0)
            })
        };
        let is_ours = |it: &Range<u32>| tasks.iter().any(|task| it.contains(&task.0));
        let variables = self
            .image
            .writable_variables()
            .filter(|it| it.len() >= OWNER as usize && !is_ours(it));
        let address = variables
            .flat_map(|it| it.step_by(4).take(1 << 12))
            .find(has_task)?;
        let holder = task_at(address, OWNER);
        let kind = holder.map_or("semaphore or condition variable", |_| "mutex");
        Some(State::Blocked(Object {
            kind,
            address,
            holder,
        }))
    }
}

impl Scheduler for Pthreads {
    fn name(&self) -> &'static str {
        "vpil"
    }

    fn switching(&self) -> Switching {
        Switching::InFunction(self.switch)
    }

    fn tasks(&self, memory: Memory) -> Vec<Task> {
        let threads = (self.cores.clone().step_by(CORE_BYTES as usize))
            .flat_map(|it| memory.list(it, NEXT_ON_CORE));
        // A core's first thread gets its stack when the core first needs a thread.
        threads
            .filter(|&it| memory.pointer(it, STACK_LIMIT).is_some())
            .map(Task)
            .collect()
    }

    fn current(&self, memory: Memory) -> Option<Task> {
        let core = self
            .cores
            .clone()
            .step_by(CORE_BYTES as usize)
            .nth(memory.core)?;
        memory.task(core, RUNNING)
    }

    /// Threads have no names, so each is called after its routine.
    fn task_name(&self, memory: Memory, Task(thread): Task) -> Option<String> {
        match (self.cores.contains(&thread), memory.field(thread, CORE)?) {
            (true, 0) => Some("main".into()),
            (true, core) => Some(format!("main of core {core}")),
            (false, _) => self
                .image
                .function_name(memory.field(thread, ROUTINE)? & !1),
        }
    }

    fn state(&self, memory: Memory, task: Task) -> Option<State> {
        match memory.byte(task.0, STATE)? {
            0 => Some(State::Ready),
            1 => Some(
                self.awaited(memory, task)
                    .unwrap_or(State::Waiting("another thread")),
            ),
            2 => Some(State::Ended),
            _ => None,
        }
    }

    fn stack(&self, memory: Memory, Task(thread): Task) -> Option<StackArea> {
        let bottom = memory.pointer(thread, STACK_LIMIT)?;
        let bytes = match self.cores.contains(&thread) {
            true => self.image.address_of("vpil_stack_size"),
            false => memory.field(thread, STACK_SIZE),
        };
        Some(StackArea {
            // The lowest word is a canary.
            limit: bottom.checked_add(4)?,
            top: bytes.and_then(|it| bottom.checked_add(it)),
        })
    }

    fn saved_stack_pointer(&self, memory: Memory, task: Task) -> Option<u32> {
        memory.pointer(task.0, 0)
    }

    fn context(&self, memory: Memory, task: Task) -> Option<Context> {
        let [first, second] = callee_saved(memory);
        let layout = [
            Saved::HighSingles,
            Saved::Fpscr,
            first,
            second,
            Saved::ReturnAddress,
        ];
        Context::read(
            memory,
            self.saved_stack_pointer(memory, task)?,
            &layout,
            self.has_fpu,
        )
    }

    fn is_preemptive(&self) -> bool {
        false
    }
}
