//! Eclipse ThreadX on one core. The structures are those of `tx_api.h`.

use super::context::{Saved, callee_saved};
use super::{Context, Memory, Object, Priority, Scheduler, StackArea, State, Switching, Task};
use crate::image::{Image, Names};

/// Offsets that the kernel's assembly code fixes, or that come before every optional member.
const STACK_POINTER: u32 = 8;
const STACK_START: u32 = 12;
const STACK_END: u32 = 16;
const OBJECT_NAME: u32 = 4;
const MUTEX_OWNER: u32 = 12;

/// The first word of a thread that has been created and not deleted.
const THREAD_ID: u32 = u32::from_be_bytes(*b"THRD");

/// The addresses of variables and of PendSV's handler, and offsets in a `TX_THREAD`.
struct ThreadX {
    current: u32,
    created: u32,
    next_to_run: u32,
    handler: Option<u32>,
    name: u32,
    priority: u32,
    state: u32,
    object: u32,
    next: u32,
    user_priority: Option<u32>,
}

pub(super) fn find(image: &Image) -> Option<Box<dyn Scheduler>> {
    let current = image.address_of("_tx_thread_current_ptr")?;
    let created = image.address_of("_tx_thread_created_ptr")?;
    let names = Names::new(image);
    let thread = names.structure_of("_tx_thread_created_ptr").target();
    Some(Box::new(ThreadX {
        current,
        created,
        next_to_run: image.address_of("_tx_thread_execute_ptr")?,
        handler: ["__tx_PendSVHandler", "PendSV_Handler"]
            .iter()
            .find_map(|it| image.address_of(it)),
        name: thread.offset(&["tx_thread_name"]).unwrap_or(40),
        priority: thread.offset(&["tx_thread_priority"]).unwrap_or(44),
        state: thread.offset(&["tx_thread_state"]).unwrap_or(48),
        object: thread
            .offset(&["tx_thread_suspend_control_block"])
            .unwrap_or(108),
        next: thread.offset(&["tx_thread_created_next"]).unwrap_or(136),
        user_priority: thread.offset(&["tx_thread_user_priority"]),
    }))
}

impl Scheduler for ThreadX {
    fn name(&self) -> &'static str {
        "ThreadX"
    }

    fn switching(&self) -> Switching {
        Switching::InException {
            start: None,
            idles_in: self.handler,
        }
    }

    fn tasks(&self, memory: Memory) -> Vec<Task> {
        let first = memory.pointer(self.created, 0).into_iter();
        let threads = first.flat_map(|first| memory.list(first, self.next));
        threads
            .take_while(|&it| memory.word(it) == Some(THREAD_ID))
            .map(Task)
            .collect()
    }

    fn current(&self, memory: Memory) -> Option<Task> {
        memory.task(self.current, 0)
    }

    fn task_name(&self, memory: Memory, task: Task) -> Option<String> {
        memory.text_behind(task.0, self.name)
    }

    fn state(&self, memory: Memory, Task(thread): Task) -> Option<State> {
        let blocked = |kind, owner: Option<u32>| {
            let address = memory.pointer(thread, self.object)?;
            let holder = owner.and_then(|it| memory.task(address, it));
            Some(State::Blocked(Object {
                kind,
                address,
                holder,
            }))
        };
        // The numbers are those from TX_READY to TX_PRIORITY_CHANGE.
        match memory.field(thread, self.state)? {
            0 | 14 => Some(State::Ready),
            1 | 2 => Some(State::Ended),
            3 => Some(State::Suspended),
            4 => Some(State::Waiting("a delay")),
            5 => blocked("queue", None),
            6 => blocked("semaphore", None),
            7 => blocked("event flags", None),
            8 => blocked("block pool", None),
            9 => blocked("byte pool", None),
            10 => Some(State::Waiting("a driver")),
            11 => Some(State::Waiting("a file")),
            12 => Some(State::Waiting("the network")),
            13 => blocked("mutex", Some(MUTEX_OWNER)),
            _ => None,
        }
    }

    fn stack(&self, memory: Memory, Task(thread): Task) -> Option<StackArea> {
        Some(StackArea {
            limit: memory.field(thread, STACK_START)?,
            top: memory.field(thread, STACK_END)?.checked_add(1),
        })
    }

    fn saved_stack_pointer(&self, memory: Memory, task: Task) -> Option<u32> {
        memory.pointer(task.0, STACK_POINTER)
    }

    fn context(&self, memory: Memory, task: Task) -> Option<Context> {
        let [first, second] = callee_saved(memory);
        let layout = [
            Saved::ExcReturn,
            Saved::HighSingles,
            first,
            second,
            Saved::ExceptionFrame,
        ];
        Context::read(
            memory,
            self.saved_stack_pointer(memory, task)?,
            &layout,
            false,
        )
    }

    fn priority(&self, memory: Memory, Task(thread): Task) -> Option<Priority> {
        Some(Priority {
            current: memory.field(thread, self.priority)?,
            base: self.user_priority.and_then(|it| memory.field(thread, it)),
        })
    }

    fn is_more_urgent(&self, priority: u32, than: u32) -> bool {
        priority < than
    }

    fn has_ready_task(&self, memory: Memory) -> bool {
        memory.task(self.next_to_run, 0).is_some()
    }

    fn object_name(&self, memory: Memory, address: u32) -> Option<String> {
        memory.text_behind(address, OBJECT_NAME)
    }
}
