//! FreeRTOS on one core, without its MPU ports. The structures are those of `tasks.c`, `list.h` and
//! `queue.c`.

use std::ops::Range;

use super::context::Saved::{self, *};
use super::{
    Context, Memory, Object, Priority, Scheduler, StackArea, State, Switching, Task,
    end_of_variable,
};
use crate::image::{Image, Names};

/// The offset of a queue's list of senders, and that of the item size after its list of receivers.
const QUEUE_SENDERS: u32 = 16;
const ITEM_SIZE_AFTER_LISTS: u32 = 8;
/// The offset of an event group's list of waiters.
const GROUP_WAITERS: u32 = 4;

/// The value of `ucNotifyState` in a task that waits for a notification.
const AWAITS_NOTIFICATION: u8 = 1;

/// The heaps put a header before each block, whose second word is its size with this bit set.
const BLOCK_IS_ALLOCATED: u32 = 1 << 31;
const BLOCK_HEADER_BYTES: u32 = 8;

/// The contexts of the ports for the Cortex-M4F and M7, for the M0 since version 11.1, and for the
/// M3 and the earlier M0. Nothing in an image names its port, so the first that fits is taken.
const LAYOUTS: [&[Saved]; 3] = [
    &[R4ToR7, R8ToR11, ExcReturn, HighSingles, ExceptionFrame],
    &[ExcReturn, R4ToR7, R8ToR11, ExceptionFrame],
    &[R4ToR7, R8ToR11, ExceptionFrame],
];

struct FreeRtos {
    image: Image,
    current: u32,
    ready: Range<u32>,
    delayed: [Option<u32>; 2],
    suspended: Option<u32>,
    pending_ready: Option<u32>,
    idle_handle: Option<u32>,
    registry: Range<u32>,
    list: ListLayout,
    task: TaskLayout,
}

/// The size of a `List_t`, the offset of its end marker, and offsets in its items.
struct ListLayout {
    bytes: u32,
    end: u32,
    value: u32,
    next: u32,
    owner: u32,
    container: u32,
}

/// Offsets in a `TCB_t`.
struct TaskLayout {
    state_item: u32,
    event_item: u32,
    priority: u32,
    stack: u32,
    name: u32,
    name_bytes: u32,
    base_priority: Option<u32>,
    stack_end: Option<u32>,
    notify_state: Option<u32>,
}

pub(super) fn find(image: &Image) -> Option<Box<dyn Scheduler>> {
    let (current, mut ready) = (
        image.address_of("pxCurrentTCB")?,
        image.extent_of("pxReadyTasksLists")?,
    );
    let names = Names::new(image);
    let (task, list) = (
        names.structure_of("pxCurrentTCB").target(),
        names.structure_of("xDelayedTaskList1"),
    );
    const STATE_ITEM: &[&str] = &["xStateListItem", "xGenericListItem"];
    let item = list.member(&["pxIndex"]).target();
    let list = ListLayout {
        bytes: list.bytes().filter(|&it| it > 0).unwrap_or(20),
        end: list.offset(&["xListEnd"]).unwrap_or(8),
        value: item.offset(&["xItemValue"]).unwrap_or(0),
        next: item.offset(&["pxNext"]).unwrap_or(4),
        owner: item.offset(&["pvOwner"]).unwrap_or(12),
        container: item.offset(&["pxContainer", "pvContainer"]).unwrap_or(16),
    };
    // A damaged symbol may have any size, and no configuration has more priorities than this.
    ready.end = ready
        .end
        .min(ready.start.saturating_add(list.bytes.saturating_mul(256)));
    Some(Box::new(FreeRtos {
        image: image.clone(),
        current,
        ready,
        delayed: ["xDelayedTaskList1", "xDelayedTaskList2"].map(|it| image.address_of(it)),
        suspended: image.address_of("xSuspendedTaskList"),
        pending_ready: image.address_of("xPendingReadyList"),
        idle_handle: ["xIdleTaskHandle", "xIdleTaskHandles"]
            .iter()
            .find_map(|it| image.address_of(it)),
        registry: image.extent_of("xQueueRegistry").unwrap_or_default(),
        list,
        task: TaskLayout {
            state_item: task.offset(STATE_ITEM).unwrap_or(4),
            event_item: task.offset(&["xEventListItem"]).unwrap_or(24),
            priority: task.offset(&["uxPriority"]).unwrap_or(44),
            stack: task.offset(&["pxStack"]).unwrap_or(48),
            name: task.offset(&["pcTaskName"]).unwrap_or(52),
            name_bytes: task.member(&["pcTaskName"]).bytes().unwrap_or(u32::MAX),
            base_priority: task.offset(&["uxBasePriority"]),
            stack_end: task.offset(&["pxEndOfStack"]),
            notify_state: task.offset(&["ucNotifyState"]),
        },
    }))
}

impl FreeRtos {
    /// Whether a list starts at `address`: its end marker has the largest value of a tick count.
    fn is_list(&self, memory: Memory, address: u32) -> bool {
        let value = memory.field(address.wrapping_add(self.list.end), self.list.value);
        matches!(value, Some(0xFFFF | u32::MAX))
    }

    /// The object that has the list of waiters at `list`. `value` is that of the waiter's item.
    fn object(&self, memory: Memory, list: u32, value: u32) -> Option<Object> {
        let object = |kind, address| {
            Some(Object {
                kind,
                address,
                holder: None,
            })
        };
        // Only an event group keeps more than a priority in the item.
        if value >= 1 << 15 {
            return object("event group", list.checked_sub(GROUP_WAITERS)?);
        }
        let senders = list.checked_sub(self.list.bytes)?;
        if !self.is_list(memory, senders) {
            return object("room in queue", list.checked_sub(QUEUE_SENDERS)?);
        }
        let address = senders.checked_sub(QUEUE_SENDERS)?;
        if memory.word(address)? == 0 {
            // The holder and the write pointer, which points to the mutex itself, have changed places
            // between versions.
            let mut words = [4, 8].into_iter().filter_map(|it| memory.task(address, it));
            let holder = words.find(|it| it.0 != address);
            return Some(Object {
                kind: "mutex",
                address,
                holder,
            });
        }
        match memory.field(list.checked_add(self.list.bytes)?, ITEM_SIZE_AFTER_LISTS)? {
            0 => object("semaphore", address),
            _ => object("queue", address),
        }
    }
}

impl Scheduler for FreeRtos {
    fn name(&self) -> &'static str {
        "FreeRTOS"
    }

    fn switching(&self) -> Switching {
        Switching::InException {
            start: self.image.address_of("xPortStartScheduler"),
            idles_in: None,
        }
    }

    fn tasks(&self, memory: Memory) -> Vec<Task> {
        let ready = self.ready.clone().step_by(self.list.bytes as usize);
        let lists = ready.chain(self.delayed.into_iter().chain([self.suspended]).flatten());
        let items = lists.flat_map(|list| {
            memory
                .list(list.wrapping_add(self.list.end), self.list.next)
                .skip(1)
        });
        let owners = items.filter_map(|item| memory.task(item, self.list.owner));
        // The current task is in no list while it moves from one to another.
        let mut tasks = Vec::from_iter(owners.chain(self.current(memory)));
        tasks.sort_unstable();
        tasks.dedup();
        tasks
    }

    fn current(&self, memory: Memory) -> Option<Task> {
        memory.task(self.current, 0)
    }

    fn task_name(&self, memory: Memory, task: Task) -> Option<String> {
        memory.text(task.0.checked_add(self.task.name)?, self.task.name_bytes)
    }

    fn state(&self, memory: Memory, Task(task): Task) -> Option<State> {
        let of_item = |item, member| memory.field(task.checked_add(item)?, member);
        let list = of_item(self.task.state_item, self.list.container)?;
        let waiters = of_item(self.task.event_item, self.list.container)?;
        let notification = self.task.notify_state.and_then(|it| memory.byte(task, it));
        Some(
            if list == 0 || self.ready.contains(&list) || Some(waiters) == self.pending_ready {
                State::Ready
            } else if waiters != 0 {
                State::Blocked(self.object(
                    memory,
                    waiters,
                    of_item(self.task.event_item, self.list.value)?,
                )?)
            } else if notification == Some(AWAITS_NOTIFICATION) {
                State::Waiting("a notification")
            } else if self.delayed.contains(&Some(list)) {
                State::Waiting(notification.map_or("a delay or a notification", |_| "a delay"))
            } else if Some(list) == self.suspended {
                notification.map_or(State::Waiting("resumption or a notification"), |_| {
                    State::Suspended
                })
            } else {
                State::Ended
            },
        )
    }

    fn stack(&self, memory: Memory, Task(task): Task) -> Option<StackArea> {
        let limit = memory.pointer(task, self.task.stack)?;
        let recorded = || memory.pointer(task, self.task.stack_end?)?.checked_add(4);
        let allocated = || {
            let header = limit.checked_sub(BLOCK_HEADER_BYTES)?;
            let bytes = memory.field(header, 4)?.checked_sub(BLOCK_IS_ALLOCATED)?;
            let top = header.checked_add(bytes)?;
            (memory.word(header)? == 0 && top > limit && memory.machine.is_memory(top - 1))
                .then_some(top)
        };
        let top = recorded()
            .or_else(|| end_of_variable(&self.image, limit))
            .or_else(allocated);
        Some(StackArea { limit, top })
    }

    fn saved_stack_pointer(&self, memory: Memory, task: Task) -> Option<u32> {
        memory.pointer(task.0, 0)
    }

    fn context(&self, memory: Memory, task: Task) -> Option<Context> {
        let sp = self.saved_stack_pointer(memory, task)?;
        LAYOUTS
            .iter()
            .find_map(|layout| Context::read(memory, sp, layout, false))
    }

    fn priority(&self, memory: Memory, Task(task): Task) -> Option<Priority> {
        Some(Priority {
            current: memory.field(task, self.task.priority)?,
            base: self
                .task
                .base_priority
                .and_then(|it| memory.field(task, it)),
        })
    }

    fn is_idle(&self, memory: Memory, task: Task) -> bool {
        match self.idle_handle.and_then(|it| memory.task(it, 0)) {
            Some(idle) => task == idle,
            None => self.task_name(memory, task).as_deref() == Some("IDLE"),
        }
    }

    fn object_name(&self, memory: Memory, address: u32) -> Option<String> {
        // An entry of the registry is a name and a handle.
        let mut entries = self.registry.clone().step_by(8).take(1024);
        memory.text_behind(entries.find(|&it| memory.field(it, 4) == Some(address))?, 0)
    }
}
