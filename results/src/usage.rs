//! Figures of the whole run: how misses bunch, and how each core spent its time.

use std::collections::BTreeMap;
use std::fmt::{self, Formatter};

use schemars::JsonSchema;
use serde::Serialize;
use vpil_base::words::{count, percent, share};
use vpil_platform::{Latency, Machine};

/// The keys of [`CoreReport::caches`], in the platform's order.
pub const CACHES: [&str; 4] = ["instruction", "data", "flash", "flash_data"];

/// How many of a core's interrupts the terminal shows: those with the longest latencies.
const INTERRUPTS_SHOWN: usize = 4;

/// Steps in a row that missed their deadline.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, JsonSchema)]
pub struct MissRun {
    /// The number of the first.
    pub step: u64,
    /// How many they are.
    pub misses: u64,
    /// The releases that were skipped while they ran.
    pub skipped: u64,
}

/// The judgement of a loop that may miss some deadlines. A skipped release counts as a step that
/// missed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, JsonSchema)]
pub struct AllowanceReport {
    /// So many misses are allowed in any `steps` in a row.
    pub misses: u64,
    /// The length of the window.
    pub steps: u64,
    /// Whether no window had more.
    pub passed: bool,
    /// The most that any window had.
    pub worst: u64,
    /// The step with which a window first had too many.
    pub first_violation: Option<u64>,
}

/// The calls of a function that are of two kinds, at least a factor of two apart in length.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, JsonSchema)]
pub struct Calls {
    /// Those that return soon.
    pub short: CallGroup,
    /// The others.
    pub long: CallGroup,
}

/// Calls of like length, each measured from its entry to its return.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, JsonSchema)]
pub struct CallGroup {
    /// How many they are.
    pub count: u64,
    /// How many of them served a step, and so were judged.
    pub steps: u64,
    /// The shortest.
    pub min_cycles: u64,
    /// The longest.
    pub max_cycles: u64,
}

impl CallGroup {
    /// Such as "40 to 52 cycles".
    pub fn lengths(&self) -> String {
        match (self.min_cycles, count(self.max_cycles, "cycle")) {
            (min, max) if min == self.max_cycles => max,
            (min, max) => format!("{min} to {max}"),
        }
    }
}

/// The steps of a loop that came after its `steps`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, JsonSchema)]
pub struct LaterSteps {
    /// How many they are.
    pub steps: u64,
    /// Those that missed their deadline.
    pub misses: u64,
    /// The cycles of the longest.
    pub max_cycles: u64,
}

/// How much of a stack's area has been used, start-up included.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, JsonSchema)]
pub struct StackReport {
    /// The variable that holds it, or such as `main`.
    pub name: String,
    /// The bytes in its area.
    pub size: u32,
    /// The most bytes that it has held. They are more than `size` if it overflowed.
    pub used: u32,
    /// The cycle at which it first held that many.
    pub cycle: u64,
    /// The instruction that took it there.
    pub address: u32,
}

impl StackReport {
    /// The bytes that it has never used, which are negative if it overflowed.
    pub fn margin(&self) -> i64 {
        i64::from(self.size) - i64::from(self.used)
    }
}

/// One core's figures. All but `instructions` leave out [`Report::startup_cycles`].
#[derive(Clone, Debug, PartialEq, Serialize, JsonSchema)]
pub struct CoreReport {
    /// Instructions retired since reset.
    pub instructions: u64,
    /// The share of the cycles in which it was awake and not in a kernel's idle task, from 0 to 1.
    pub load: f64,
    /// The cycles in which it slept.
    pub sleep_cycles: u64,
    /// The cycles in which one of its transfers waited for a bus, memory or device that was taken.
    pub bus_wait_cycles: u64,
    /// Those of `instruction`, `data`, `flash` and `flash_data` that the platform has.
    pub caches: BTreeMap<String, CacheReport>,
    /// The interrupts that it has taken, by rising number.
    pub interrupts: Vec<InterruptReport>,
}

/// The use of one cache.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, JsonSchema)]
pub struct CacheReport {
    /// The lines that it had to fetch.
    pub misses: u64,
    /// The accesses that found their line. Only a profile counts them.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub hits: Option<u64>,
}

/// How soon a core answered one interrupt.
#[derive(Clone, Debug, PartialEq, Serialize, JsonSchema)]
pub struct InterruptReport {
    /// The exception's number: 16 for IRQ 0.
    pub exception: u16,
    /// `NMI`, `PendSV`, `SysTick`, or such as `IRQ 3`.
    pub name: String,
    /// How often its handler began.
    pub count: u64,
    /// From its being pending and enabled to its handler's first instruction.
    pub latency_cycles: Latencies,
    /// The cycle in which its longest wait began.
    #[serde(skip)]
    pub longest_since: u64,
}

/// The spread of an interrupt's latency.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, JsonSchema)]
pub struct Latencies {
    /// The shortest.
    pub min: u64,
    /// The arithmetic mean.
    pub mean: f64,
    /// The longest.
    pub max: u64,
}

impl CoreReport {
    pub fn of(machine: &Machine, core: usize) -> Self {
        let (usage, cycles) = (machine.usage(core), machine.now() - machine.usage_since());
        let cache = |(name, misses): (&str, Option<u64>)| {
            let (misses, hits) = (misses?, None);
            Some((name.to_owned(), CacheReport { misses, hits }))
        };
        let caches = CACHES.into_iter().zip(usage.cache_misses);
        Self {
            instructions: machine.instructions(core),
            load: share(cycles - usage.sleep, cycles),
            sleep_cycles: usage.sleep,
            bus_wait_cycles: usage.bus_waits,
            caches: caches.filter_map(cache).collect(),
            interrupts: usage.interrupts.iter().map(InterruptReport::of).collect(),
        }
    }

    /// Such as "instruction 12, data 3", with hit rates where they are known.
    pub fn cache_misses(&self) -> String {
        let describe = |name: &str| {
            let CacheReport { misses, hits } = *self.caches.get(name)?;
            let rate = hits.filter(|hits| hits + misses > 0);
            let rate = rate.map(|hits| format!(" ({})", percent(share(misses, hits + misses))));
            let name = name.replace('_', " ");
            Some(format!("{name} {misses}{}", rate.unwrap_or_default()))
        };
        let caches: Vec<_> = CACHES.into_iter().filter_map(describe).collect();
        caches.join(", ")
    }

    /// Such as "SysTick 12, IRQ 0 12 to 40".
    pub fn latencies(&self) -> String {
        let mut slowest: Vec<_> = self.interrupts.iter().collect();
        slowest.sort_by_key(|interrupt| std::cmp::Reverse(interrupt.latency_cycles.max));
        let describe = |interrupt: &&InterruptReport| match interrupt.latency_cycles {
            Latencies { min, max, .. } if min == max => format!("{max} for {}", interrupt.name),
            Latencies { min, max, .. } => format!("{min} to {max} for {}", interrupt.name),
        };
        let mut parts: Vec<_> = slowest
            .iter()
            .take(INTERRUPTS_SHOWN)
            .map(describe)
            .collect();
        if let Some(next) = slowest.get(INTERRUPTS_SHOWN) {
            let others = count((slowest.len() - INTERRUPTS_SHOWN) as u64, "other");
            parts.push(format!("up to {} for {others}", next.latency_cycles.max));
        }
        parts.join(", ")
    }
}

impl InterruptReport {
    fn of(latency: &Latency) -> Self {
        Self {
            exception: latency.exception,
            name: exception_name(latency.exception),
            count: latency.count,
            longest_since: latency.max_since,
            latency_cycles: Latencies {
                min: latency.min,
                mean: latency.total as f64 / latency.count as f64,
                max: latency.max,
            },
        }
    }
}

pub fn exception_name(exception: u16) -> String {
    let name = match exception {
        2 => "NMI",
        3 => "HardFault",
        4 => "MemManage",
        5 => "BusFault",
        6 => "UsageFault",
        11 => "SVCall",
        12 => "DebugMonitor",
        14 => "PendSV",
        15 => "SysTick",
        16.. => return format!("IRQ {}", exception - 16),
        _ => return format!("exception {exception}"),
    };
    name.into()
}

impl fmt::Display for AllowanceReport {
    fn fmt(&self, out: &mut Formatter) -> fmt::Result {
        let (misses, steps, worst) = (self.misses, self.steps, self.worst);
        write!(out, "{misses} in {steps}; the worst stretch had {worst}")?;
        (self.first_violation).map_or(Ok(()), |step| {
            write!(out, "; first exceeded by step {step}")
        })
    }
}

impl fmt::Display for MissRun {
    fn fmt(&self, out: &mut Formatter) -> fmt::Result {
        write!(out, "{}, from step {}", self.misses, self.step)?;
        match self.skipped {
            0 => Ok(()),
            skipped => write!(out, ", with {} skipped", count(skipped, "release")),
        }
    }
}
