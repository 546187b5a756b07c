//! The statistics that a core keeps for the result. Nothing here changes what it does, or when.
//!
//! The default engine memoises no block that sleeps, waits for a bus or enters an exception, so
//! these counts are exact without a look at each instruction.

use std::sync::Arc;

use vpil_isa::{ExceptionSet, FaultRecord, Stage};

use super::Core;
use super::stacks::Stacks;
use crate::Cycle;

/// The cycles from an interrupt's being pending and enabled to its handler's first instruction.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Latency {
    /// The exception's number.
    pub exception: u16,
    /// How often its handler has begun.
    pub count: u64,
    /// The shortest.
    pub min: Cycle,
    /// The sum.
    pub total: Cycle,
    /// The longest.
    pub max: Cycle,
    /// The cycle in which the first wait of that length began.
    pub max_since: Cycle,
}

impl Latency {
    pub(crate) fn new(exception: u16) -> Self {
        Self {
            exception,
            count: 0,
            min: Cycle::MAX,
            total: 0,
            max: 0,
            max_since: 0,
        }
    }

    pub(crate) fn record(&mut self, since: Cycle, now: Cycle) {
        let cycles = now - since;
        if cycles > self.max {
            self.max_since = since;
        }
        (self.min, self.max) = (self.min.min(cycles), self.max.max(cycles));
        self.count += 1;
        self.total += cycles;
    }
}

/// The exception numbers of HardFault, MemManage, BusFault and UsageFault.
const FAULT_EXCEPTIONS: std::ops::RangeInclusive<u16> = 3..=6;

/// The fault exceptions that a core has taken.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Faults {
    /// The cause of the first.
    pub first: FaultRecord,
    /// The exception that was taken for it.
    pub exception: u16,
    /// The cycle in which that became active.
    pub cycle: Cycle,
    /// How many there have been.
    pub count: u64,
}

#[derive(Clone, Debug, Default)]
pub struct Meter {
    pub sleep: Cycle,
    /// Cycles that began with a request which had not been granted.
    pub bus_waits: Cycle,
    /// The last cycle in which the pipeline skipped an instruction of an IT block.
    pub last_skip: Option<Cycle>,
    /// These include start-up.
    pub stacks: Stacks,
    pub faults: Option<Faults>,
    /// The interrupts that were pending and enabled when that last changed.
    waiting: ExceptionSet,
    /// The interrupts seen so far. They are shared, so that a checkpoint need not copy them.
    interrupts: Arc<Vec<InterruptRecord>>,
}

#[derive(Clone, Copy, Debug)]
struct InterruptRecord {
    waiting_since: Cycle,
    /// The value of `waiting_since` for the request that has been taken, until its handler begins.
    taken: Option<Cycle>,
    latency: Latency,
}

impl Meter {
    fn interrupt(&mut self, exception: u16) -> &mut InterruptRecord {
        let interrupts = Arc::make_mut(&mut self.interrupts);
        let found = interrupts.binary_search_by_key(&exception, |it| it.latency.exception);
        let index = found.unwrap_or_else(|index| {
            let fresh = InterruptRecord {
                waiting_since: 0,
                taken: None,
                latency: Latency::new(exception),
            };
            interrupts.insert(index, fresh);
            index
        });
        &mut interrupts[index]
    }

    pub fn latencies(&self) -> impl Iterator<Item = Latency> {
        let all = self.interrupts.iter().map(|interrupt| interrupt.latency);
        all.filter(|latency| latency.count > 0)
    }

    /// Resets the counts to zero. An interrupt that is waiting will be counted in full.
    pub fn restart(&mut self) {
        (self.sleep, self.bus_waits, self.faults) = (0, 0, None);
        for interrupt in Arc::make_mut(&mut self.interrupts) {
            interrupt.latency = Latency::new(interrupt.latency.exception);
        }
    }

    /// Forgets the interrupts that a reset has withdrawn.
    pub(super) fn after_reset(mut self) -> Self {
        self.waiting = ExceptionSet::default();
        for interrupt in Arc::make_mut(&mut self.interrupts) {
            interrupt.taken = None;
        }
        self
    }
}

impl Core {
    /// Call this after anything that may pend, enable or withdraw an interrupt.
    pub fn note_pending(&mut self) {
        let waiting = self.cpu.waiting_interrupts();
        for exception in (waiting & !self.meter.waiting).members() {
            self.meter.interrupt(exception).waiting_since = self.time;
        }
        self.meter.waiting = waiting;
    }

    /// Call this after each stage of an exception that needs no access.
    pub(super) fn note_stage(&mut self, finished: Stage) {
        let exception = self.cpu.exception_number();
        let is_taken = finished == Stage::Activate && self.cpu.stage() == Some(Stage::FetchVector);
        if is_taken && self.meter.waiting.contains(exception) {
            let interrupt = self.meter.interrupt(exception);
            interrupt.taken = Some(interrupt.waiting_since);
        }
        if is_taken
            && FAULT_EXCEPTIONS.contains(&exception)
            && let Some(first) = self.cpu.fault_in_progress()
        {
            let none = Faults {
                first,
                exception,
                cycle: self.time,
                count: 0,
            };
            self.meter.faults.get_or_insert(none).count += 1;
        }
        self.follow_stacks(true);
        self.note_pending();
    }

    /// Call this in the cycle in which the first instruction after the sequencer enters Execute.
    pub(super) fn note_refilled(&mut self) {
        let exception = self.cpu.exception_number();
        let begins = |it: &InterruptRecord| it.latency.exception == exception && it.taken.is_some();
        if self.meter.interrupts.iter().any(begins) {
            let interrupt = self.meter.interrupt(exception);
            if let Some(since) = interrupt.taken.take() {
                interrupt.latency.record(since, self.time);
            }
        }
    }
}
