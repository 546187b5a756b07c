//! Figures of a real-time kernel's tasks.

use schemars::JsonSchema;
use serde::Serialize;

use super::anatomy::Name;

/// What the tasks of a real-time kernel have done. Like the cores' figures, the cycles leave out
/// start-up.
#[derive(Clone, Debug, PartialEq, Serialize, JsonSchema)]
pub struct RtosReport {
    /// `FreeRTOS`, `ChibiOS`, `ThreadX`, or `vpil` for the guest library's threads.
    pub kernel: &'static str,
    /// The tasks, the busiest first.
    pub tasks: Vec<TaskReport>,
    /// The share of the cycles in exception handlers, from 0 to 1. Where it is left out, handlers
    /// count for the task that they interrupt.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub handler_load: Option<f64>,
    /// The priority inversions since reset, the longest first.
    pub inversions: Vec<InversionReport>,
}

/// One task's figures.
#[derive(Clone, Debug, PartialEq, Serialize, JsonSchema)]
pub struct TaskReport {
    /// Its name in the kernel, or else its address.
    pub name: Name,
    /// The address of its control block.
    pub address: u32,
    /// Its own priority, in the kernel's numbering.
    pub priority: Option<u32>,
    /// Whether it is the kernel's idle task, whose cycles are no part of the core's load.
    pub idle: bool,
    /// The cycles in which it had the core, and that was awake.
    pub cycles: u64,
    /// Those as a share of all cycles, from 0 to 1.
    pub load: f64,
    /// How often it was given the core.
    pub runs: u64,
    /// The size of its stack. Where the kernel keeps no top, it ends at the highest stack pointer.
    pub stack_bytes: Option<u32>,
    /// The bytes of its stack that it has never used. It is negative after an overflow.
    pub stack_free_bytes: Option<i64>,
    /// What it does at the end of the run, in words.
    pub state: String,
}

/// The times that one task waited for a mutex which one less urgent task held.
#[derive(Clone, Debug, PartialEq, Serialize, JsonSchema)]
pub struct InversionReport {
    /// The task that waited.
    pub task: Name,
    /// The mutex's name, or else its address.
    pub mutex: Name,
    /// The task that held it.
    pub holder: Name,
    /// How often that happened.
    pub count: u64,
    /// The cycle at which the longest wait began.
    pub cycle: u64,
    /// The cycles from then until the task ran again, or the run ended.
    pub longest_cycles: u64,
    /// The less urgent tasks that kept the holder from running meanwhile.
    pub prolonged_by: Vec<Name>,
}

/// Which task has had each core, for the trace.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct TaskSwitches {
    /// The switches, in order of time on each core.
    pub switches: Vec<TaskSwitch>,
    /// The cycle from which switches are missing, if there were too many.
    pub cut_at: Option<u64>,
}

/// From `cycle` on, a core runs this task or none.
#[derive(Clone, Debug, PartialEq)]
pub struct TaskSwitch {
    pub cycle: u64,
    pub core: usize,
    pub task: Option<Name>,
}

impl TaskReport {
    /// Such as "96 of 512 bytes".
    pub fn stack_use(&self) -> String {
        match (self.stack_bytes, self.stack_free_bytes) {
            (Some(bytes), Some(free)) => format!("{} of {bytes} bytes", i64::from(bytes) - free),
            _ => "unknown".into(),
        }
    }
}

impl std::fmt::Display for InversionReport {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        let Self {
            task,
            mutex,
            holder,
            longest_cycles,
            cycle,
            ..
        } = self;
        let times = vpil_base::words::count(self.count, "time");
        write!(
            out,
            "task {task} waited {times} for mutex {mutex}, held by the less urgent {holder}; \
             the longest wait was {longest_cycles} cycles, from cycle {cycle}"
        )?;
        match Vec::from_iter(self.prolonged_by.iter().map(|it| &**it)).join(", ") {
            others if others.is_empty() => Ok(()),
            others => write!(out, "; {others} ran in the holder's place"),
        }
    }
}
