//! ChibiOS/RT from version 3 on, on one core and with its registry of threads.
//!
//! Without DWARF, the offsets come from `ch_debug`, the table that the kernel keeps for debuggers.

use super::context::{Saved, callee_saved};
use super::{
    Context, Memory, Object, Priority, Scheduler, StackArea, State, Switching, Task,
    end_of_variable,
};
use crate::image::{Image, Names};

/// Positions in `ch_debug`. The last two exist from version 7 on.
mod table {
    pub const THREAD_BYTES: u32 = 10;
    pub const PRIORITY: u32 = 11;
    pub const CONTEXT: u32 = 12;
    pub const NEWER: u32 = 13;
    pub const OLDER: u32 = 14;
    pub const NAME: u32 = 15;
    pub const STACK_LIMIT: u32 = 16;
    pub const STATE: u32 = 17;
    pub const CURRENT: u32 = 37;
    pub const REGISTRY: u32 = 40;
}

const IDLE_PRIORITY: u32 = 1;
const MUTEX_OWNER: u32 = 8;

/// The first halfword of VPUSH, which follows the first instruction of a switch that saves the FPU.
const VPUSH: u16 = 0xED2D;

struct ChibiOs {
    image: Image,
    switch: u32,
    /// Where a thread that an interrupt has pre-empted continues, just below its exception frame.
    after_preemption: Option<u32>,
    has_fpu: bool,
    current: u32,
    /// The head of the registry's ring, the offset of a node's link, and that of a node in its thread.
    registry: u32,
    link: u32,
    node: u32,
    /// The size of a `thread_t`, and offsets in it.
    thread_bytes: u32,
    priority: u32,
    context: u32,
    name: u32,
    state: u32,
    stack_limit: Option<u32>,
    stack_end: Option<u32>,
    own_priority: Option<u32>,
}

pub(super) fn find(image: &Image, memory: Memory) -> Option<Box<dyn Scheduler>> {
    let port = |name| {
        image
            .address_of(&format!("_{name}"))
            .or_else(|| image.address_of(&format!("__{name}")))
    };
    let switch = port("port_switch")?;
    // Version 7 has moved the system's state to `ch0`, and the registry out of the ready list.
    let (variable, system) = ["ch0", "ch"]
        .into_iter()
        .find_map(|it| Some((it, image.address_of(it)?)))?;
    let names = Names::new(image);
    let instance = names.structure_of(variable);
    const CURRENT: &[&str] = &["rlist.current", "rlist.r_current"];
    let thread = instance.member(CURRENT).target();
    let debug_table = image.address_of("ch_debug");
    let listed = |at| {
        memory
            .byte(debug_table?, at)
            .filter(|&it| it != 0)
            .map(u32::from)
    };
    let offset = |paths: &[&str], at| thread.offset(paths).or_else(|| listed(at));

    let newer = offset(&["rqueue.next", "newer", "p_newer"], table::NEWER)?;
    let (current, registry, link, node) = match variable {
        "ch0" => {
            let current = instance
                .offset(CURRENT)
                .or_else(|| listed(table::CURRENT))?;
            let registry = instance
                .offset(&["reglist"])
                .or_else(|| listed(table::REGISTRY))?;
            (current, registry, 0, newer)
        }
        _ => {
            let current = instance
                .offset(CURRENT)
                .or_else(|| Some(listed(table::OLDER)? + 4))?;
            (current, 0, newer, 0)
        }
    };
    Some(Box::new(ChibiOs {
        image: image.clone(),
        switch,
        after_preemption: port("port_exit_from_isr"),
        has_fpu: memory.field(switch, 4).is_some_and(|it| it as u16 == VPUSH),
        current: system.checked_add(current)?,
        registry: system.checked_add(registry)?,
        link,
        node,
        thread_bytes: thread.bytes().or_else(|| listed(table::THREAD_BYTES))?,
        priority: offset(&["hdr.pqueue.prio", "prio", "p_prio"], table::PRIORITY)?,
        context: offset(&["ctx", "p_ctx"], table::CONTEXT)?,
        name: offset(&["name", "p_name"], table::NAME)?,
        state: offset(&["state", "p_state"], table::STATE)?,
        stack_limit: offset(&["wabase", "stklimit", "p_stklimit"], table::STACK_LIMIT),
        stack_end: thread.offset(&["waend"]),
        own_priority: thread.offset(&["realprio", "p_realprio"]),
    }))
}

impl Scheduler for ChibiOs {
    fn name(&self) -> &'static str {
        "ChibiOS"
    }

    fn switching(&self) -> Switching {
        Switching::InFunction(self.switch)
    }

    fn tasks(&self, memory: Memory) -> Vec<Task> {
        let nodes = memory.list(self.registry, self.link).skip(1);
        nodes.map(|it| Task(it.wrapping_sub(self.node))).collect()
    }

    fn current(&self, memory: Memory) -> Option<Task> {
        memory.task(self.current, 0)
    }

    fn task_name(&self, memory: Memory, task: Task) -> Option<String> {
        memory.text_behind(task.0, self.name)
    }

    fn state(&self, memory: Memory, Task(thread): Task) -> Option<State> {
        // The waiters form a ring through their first words. Its only other node starts the object.
        let blocked = |kind, owner: Option<u32>| {
            let threads = self.tasks(memory);
            let address = memory
                .list(thread, 0)
                .find(|&it| !threads.contains(&Task(it)))?;
            let holder = owner.and_then(|it| memory.task(address, it));
            Some(State::Blocked(Object {
                kind,
                address,
                holder,
            }))
        };
        // The numbers are those from CH_STATE_READY to CH_STATE_FINAL.
        match memory.byte(thread, self.state)? {
            0 | 1 => Some(State::Ready),
            2 | 3 => Some(State::Suspended),
            4 => blocked("queue", None),
            5 => blocked("semaphore", None),
            6 => blocked("mutex", Some(MUTEX_OWNER)),
            7 => blocked("condition variable", None),
            8 => Some(State::Waiting("a delay")),
            9 => Some(State::Waiting("the end of a task")),
            10 | 11 => Some(State::Waiting("events")),
            12 | 13 => Some(State::Waiting("the answer to a message")),
            14 => Some(State::Waiting("a message")),
            15 => Some(State::Ended),
            _ => None,
        }
    }

    fn stack(&self, memory: Memory, Task(thread): Task) -> Option<StackArea> {
        // A thread lies at the bottom of its working area in version 3, and at its top from version 4.
        let area_end = end_of_variable(&self.image, thread);
        let after_thread = thread.checked_add(self.thread_bytes)?;
        let area_end = area_end.filter(|&end| end > after_thread);
        let limit = self.stack_limit.and_then(|it| memory.pointer(thread, it));
        let limit = limit.or(area_end.map(|_| after_thread))?;
        let main_end = || {
            let is_main = self.image.address_of("__main_thread_stack_base__") == Some(limit);
            self.image
                .address_of("__main_thread_stack_end__")
                .filter(|_| is_main)
        };
        let top = (self.stack_end.and_then(|it| memory.pointer(thread, it)))
            .or(area_end)
            .or_else(main_end)
            .or_else(|| end_of_variable(&self.image, limit));
        let top = top.map(|top| {
            if (limit..top).contains(&thread) {
                thread
            } else {
                top
            }
        });
        Some(StackArea { limit, top })
    }

    fn saved_stack_pointer(&self, memory: Memory, task: Task) -> Option<u32> {
        memory.pointer(task.0, self.context)
    }

    fn context(&self, memory: Memory, task: Task) -> Option<Context> {
        let [first, second] = callee_saved(memory);
        let layout = [Saved::HighSingles, first, second, Saved::ReturnAddress];
        let context = Context::read(
            memory,
            self.saved_stack_pointer(memory, task)?,
            &layout,
            self.has_fpu,
        )?;
        // No call frame information leads across the exception frame of a pre-empted thread, so its
        // context is given as the interrupt found it.
        let preempted = self
            .after_preemption
            .and_then(|pc| context.unwound_to(memory, &self.image, pc));
        let interrupted =
            preempted.and_then(|it| it.pop(memory, &[Saved::ExceptionFrame], self.has_fpu));
        interrupted.or(Some(context))
    }

    fn priority(&self, memory: Memory, Task(thread): Task) -> Option<Priority> {
        Some(Priority {
            current: memory.field(thread, self.priority)?,
            base: self.own_priority.and_then(|it| memory.field(thread, it)),
        })
    }

    fn is_idle(&self, memory: Memory, task: Task) -> bool {
        memory.field(task.0, self.priority) == Some(IDLE_PRIORITY)
    }

    fn renames_tasks(&self) -> bool {
        true
    }
}
