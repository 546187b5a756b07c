//! Why a step took as long as it did. `docs/reference/explanations.md` explains every field.

use std::collections::BTreeMap;
use std::fmt::{self, Display, Formatter};
use std::ops::Deref;
use std::sync::Arc;

use schemars::JsonSchema;
use serde::{Serialize, Serializer};

use super::timeline::Timeline;

/// A text that is cheap to copy. It may come from the firmware, so it can hold anything.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Name(Arc<str>);

impl Name {
    pub fn new(text: impl AsRef<str>) -> Self {
        Self(text.as_ref().into())
    }
}

impl Deref for Name {
    type Target = str;

    fn deref(&self) -> &str {
        &self.0
    }
}

impl Display for Name {
    fn fmt(&self, out: &mut Formatter) -> fmt::Result {
        self.0.fmt(out)
    }
}

vpil_base::described!(Name, String::json_schema);

impl Serialize for Name {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self)
    }
}

/// What a cycle on a step's critical path went on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Cause {
    Execute,
    Exception,
    Preemption,
    OtherThread,
    Masked,
    FlashWait,
    MemoryWait,
    CacheMiss,
    Contention,
    Waiting,
    DeviceWait,
    Sleep,
}

impl Cause {
    pub const ALL: [Self; 12] = [
        Self::Execute,
        Self::Exception,
        Self::Preemption,
        Self::OtherThread,
        Self::Masked,
        Self::FlashWait,
        Self::MemoryWait,
        Self::CacheMiss,
        Self::Contention,
        Self::Waiting,
        Self::DeviceWait,
        Self::Sleep,
    ];

    /// Its name in a result, and for a reader.
    fn names(self) -> (&'static str, &'static str) {
        match self {
            Self::Execute => ("execute", "execution"),
            Self::Exception => ("exception", "exception entry and return"),
            Self::Preemption => ("preemption", "pre-emption"),
            Self::OtherThread => ("other_thread", "another thread"),
            Self::Masked => ("masked", "interrupts masked"),
            Self::FlashWait => ("flash_wait", "flash wait"),
            Self::MemoryWait => ("memory_wait", "memory wait"),
            Self::CacheMiss => ("cache_miss", "cache miss"),
            Self::Contention => ("contention", "bus contention"),
            Self::Waiting => ("waiting", "waiting for another core"),
            Self::DeviceWait => ("device_wait", "waiting for a device"),
            Self::Sleep => ("sleep", "sleep"),
        }
    }

    pub fn key(self) -> &'static str {
        self.names().0
    }

    pub fn label(self) -> &'static str {
        self.names().1
    }
}

/// The explained steps of one loop. Two of them may be the same step.
#[derive(Clone, Debug, PartialEq, Serialize, JsonSchema)]
pub struct Explanation {
    /// The step that took the most cycles.
    pub worst: Anatomy,
    /// The first step that was late.
    pub first_miss: Option<Anatomy>,
    /// The step nearest to `median_cycles` among those that could still be replayed.
    pub median: Anatomy,
    /// The median of all the loop's steps.
    pub median_cycles: u64,
    /// Those of `--explain`, in rising order.
    pub asked: Vec<Anatomy>,
}

impl Explanation {
    /// The worst step, unless that was on time and another late, as after a change of clock.
    pub fn foremost(&self) -> &Anatomy {
        let first_miss = self.first_miss.as_ref();
        first_miss
            .filter(|_| !self.worst.missed)
            .unwrap_or(&self.worst)
    }
}

/// One step, taken apart. Each list of shares sums to `cycles`, and has the largest first.
#[derive(Clone, Debug, PartialEq, Serialize, JsonSchema)]
pub struct Anatomy {
    /// Its number, from 0.
    pub step: u64,
    /// The cycle of its release, from reset.
    pub release_cycle: u64,
    /// From its release to its end.
    pub cycles: u64,
    /// Whether it was late.
    pub missed: bool,
    /// The cycles by cause. It has every cause.
    pub breakdown: BTreeMap<Cause, u64>,
    /// The cycles by cause, and by the parties to it.
    pub causes: Vec<CauseShare>,
    /// The cycles by function.
    pub functions: Vec<FunctionShare>,
    /// The cycles by source line and cause.
    pub lines: Vec<LineShare>,
    /// The cores that the critical path runs on, in order of time.
    pub path: Vec<Leg>,
    /// What it has more, or less, than the median step, by cause and function. The most first.
    pub difference: Vec<Difference>,
    /// Only if the run was asked for timelines.
    #[serde(skip)]
    pub timeline: Option<Timeline>,
    /// The command that halts at its release, if a command made the run.
    #[serde(skip)]
    pub gdb_command: Option<String>,
}

/// A cause, with the parties to it.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, JsonSchema)]
pub struct Reason {
    /// What the cycles went on.
    pub cause: Cause,
    /// The other master, the core that is waited for or had the line, the exception, or the task.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub by: Option<Name>,
    /// The memory, device, cache, lock or variable. For another thread, the mutex of a priority inversion.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub on: Option<Name>,
}

impl Display for Reason {
    fn fmt(&self, out: &mut Formatter) -> fmt::Result {
        match (self.cause, &self.by) {
            (Cause::Waiting, Some(by)) => write!(out, "waiting for {by}")?,
            (Cause::Contention, Some(by)) => write!(out, "bus contention with {by}")?,
            (Cause::Preemption, Some(by)) => write!(out, "pre-emption by {by}")?,
            (Cause::OtherThread, Some(by)) => write!(out, "task {by}")?,
            (Cause::DeviceWait, _) if self.on.is_some() => out.write_str("waiting")?,
            (cause, _) => out.write_str(cause.label())?,
        }
        match (self.cause, &self.on) {
            (_, None) => {}
            (Cause::CacheMiss, Some(on)) => write!(out, " in the {on}")?,
            (Cause::DeviceWait, Some(on)) => write!(out, " for {on}")?,
            (Cause::OtherThread, Some(on)) => write!(out, ", in a priority inversion on {on}")?,
            (_, Some(on)) => write!(out, " on {on}")?,
        }
        match (self.cause, &self.by) {
            (Cause::CacheMiss, Some(by)) => write!(out, ", on lines shared with {by}"),
            _ => Ok(()),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, JsonSchema)]
pub struct CauseShare {
    #[serde(flatten)]
    pub reason: Reason,
    /// Its share of the step.
    pub cycles: u64,
}

/// The cycles in a function itself, without those it calls or has inlined.
#[derive(Clone, Debug, PartialEq, Serialize, JsonSchema)]
pub struct FunctionShare {
    /// The function's name.
    pub function: Name,
    /// Its share of the step.
    pub cycles: u64,
}

/// The cycles of one cause at one source line on one core.
#[derive(Clone, Debug, PartialEq, Serialize, JsonSchema)]
pub struct LineShare {
    /// The core's number.
    pub core: usize,
    #[serde(flatten)]
    pub reason: Reason,
    #[serde(flatten)]
    pub site: Site,
    /// The lowest address among its instructions.
    pub address: u32,
    /// Its share of the step.
    pub cycles: u64,
}

/// A place in the source.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, JsonSchema)]
pub struct Site {
    /// The innermost function, be it inlined. Without symbols, a range of addresses.
    pub function: Name,
    /// As the compiler was given it.
    pub file: Option<Name>,
    /// Its number, from 1.
    pub line: Option<u64>,
    /// The call in the real function, if `function` is inlined.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub inlined_at: Option<Box<Site>>,
}

/// A stretch of the critical path on one core.
#[derive(Clone, Debug, PartialEq, Serialize, JsonSchema)]
pub struct Leg {
    /// The core's number.
    pub core: usize,
    /// Cycles after the release.
    pub start: u64,
    /// Its share of the step.
    pub cycles: u64,
}

#[derive(Clone, Debug, PartialEq, Serialize, JsonSchema)]
pub struct Difference {
    #[serde(flatten)]
    pub reason: Reason,
    /// The function's name.
    pub function: Name,
    /// This step's less the median step's.
    pub cycles: i64,
}

impl Display for Site {
    fn fmt(&self, out: &mut Formatter) -> fmt::Result {
        out.write_str(&self.function)?;
        if let Some((file, line)) = self.file.as_ref().zip(self.line) {
            write!(out, " at {file}:{line}")?;
        }
        match &self.inlined_at {
            Some(caller) => write!(out, ", inlined in {caller}"),
            None => Ok(()),
        }
    }
}
