//! Gives each cycle on the critical path its cause, and counts them.

use std::ops::Range;

use rustc_hash::FxHashMap;
use vpil_firmware::rtos::{Inversion, Task};
use vpil_platform::observe::{
    Activity, CoreCycle, CycleRecord, Master, Observer, Resource, Stall, StallKind,
};
use vpil_platform::{Cycle, Machine};
use vpil_results::anatomy::Cause;

use super::path::{Awaited, PathSegment, Payer, SegmentRole};
use super::record::StepRecord;

/// A reason whose parties have no names yet.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Blame {
    pub cause: Cause,
    pub by: Option<Party>,
    pub on: Option<Object>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Party {
    Master(Master),
    /// Under TDMA, the slots that are not the core's.
    Slots,
    Exception(u16),
    Task(Task),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Object {
    Resource(Resource),
    InstructionCache,
    DataCache,
    Awaited(Awaited),
    Inversion(Inversion),
}

impl Blame {
    fn new(cause: Cause, by: Option<Party>, on: Option<Object>) -> Self {
        Self { cause, by, on }
    }

    /// The blame for a cycle of the step's own work.
    pub fn of(activity: Activity) -> Self {
        match activity {
            Activity::Execute | Activity::Halted => Self::new(Cause::Execute, None, None),
            Activity::Exception => Self::new(Cause::Exception, None, None),
            Activity::Sleep => Self::new(Cause::Sleep, None, None),
            Activity::Stall(stall) => Self::of_stall(stall),
        }
    }

    fn of_stall(stall: Stall) -> Self {
        let on = Some(Object::Resource(stall.resource));
        match stall.kind {
            StallKind::Flash => Self::new(Cause::FlashWait, None, on),
            StallKind::Memory => Self::new(Cause::MemoryWait, None, on),
            StallKind::Device => Self::new(Cause::DeviceWait, None, on),
            StallKind::CacheMiss(other) => {
                let cache = match stall.fetch {
                    true => Object::InstructionCache,
                    false => Object::DataCache,
                };
                let by = other.map(|core| Party::Master(Master::Core(core)));
                Self::new(Cause::CacheMiss, by, Some(cache))
            }
            StallKind::Contention(master) => Self::new(
                Cause::Contention,
                Some(master.map_or(Party::Slots, Party::Master)),
                on,
            ),
        }
    }
}

/// The key by which cycles are summed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Account {
    pub core: usize,
    pub blame: Blame,
    pub payer: Payer,
}

impl Account {
    pub fn new(segment: &PathSegment, spent: CoreCycle) -> Self {
        let mut payer = segment.payer.unwrap_or(Payer::Instruction(spent.pc));
        let preempted = |by| Blame::new(Cause::Preemption, Some(Party::Exception(by)), None);
        let blame = match (segment.role, spent.activity) {
            (SegmentRole::Own, activity)
            | (SegmentRole::OtherThread(..), activity @ Activity::Sleep) => Blame::of(activity),
            (SegmentRole::OtherThread(task, inversion), _) => Blame::new(
                Cause::OtherThread,
                task.map(Party::Task),
                inversion.map(Object::Inversion),
            ),
            (SegmentRole::Write(stall), _) => {
                Blame::of(stall.map_or(Activity::Execute, Activity::Stall))
            }
            (SegmentRole::Preempted(by), _) => preempted(by),
            (SegmentRole::Pending(..), stall @ Activity::Stall(_)) if spent.exception_ready => {
                Blame::of(stall)
            }
            (SegmentRole::Pending(handler, _), _) if spent.exception_ready => {
                payer = handler.map_or(payer, Payer::Handler);
                Blame::of(Activity::Exception)
            }
            (SegmentRole::Pending(_, Some(by)), _) => preempted(by),
            (SegmentRole::Pending(_, None), _) => Blame::new(Cause::Masked, None, None),
            (SegmentRole::Waiting(core, awaited), _) => {
                let by = Party::Master(Master::Core(core as u8));
                Blame::new(Cause::Waiting, Some(by), Some(Object::Awaited(awaited)))
            }
            (SegmentRole::Polling(awaited), _) => {
                Blame::new(Cause::DeviceWait, None, Some(Object::Awaited(awaited)))
            }
        };
        let core = segment.core;
        Self { core, blame, payer }
    }
}

/// Calls `visit` for the cycles of the path that `record` has kept, in order.
pub(super) fn visit_kept(
    record: &StepRecord,
    path: &[PathSegment],
    mut visit: impl FnMut(Range<Cycle>, Account),
) {
    for segment in path {
        let (runs, mut from) = (&record.cores[segment.core].runs, segment.cycles.start);
        for &(end, spent) in &runs[runs.partition_point(|run| run.0 <= from)..] {
            let to = end.min(segment.cycles.end);
            visit(from..to, Account::new(segment, spent));
            if to == segment.cycles.end {
                break;
            }
            from = to;
        }
    }
}

/// The cycles in each account. As an observer, it counts those of a step that was too long to keep.
pub(super) struct CycleCounts {
    pub accounts: FxHashMap<Account, u64>,
    /// The segments that the replay has yet to reach, the next one last.
    segments: Vec<PathSegment>,
}

impl CycleCounts {
    pub fn of_kept(record: &StepRecord, path: &[PathSegment]) -> Self {
        let mut accounts = FxHashMap::default();
        visit_kept(record, path, |cycles, account| {
            *accounts.entry(account).or_default() += cycles.end - cycles.start;
        });
        let segments = Vec::new();
        Self { accounts, segments }
    }

    pub fn awaiting(path: &[PathSegment]) -> Self {
        Self {
            accounts: FxHashMap::default(),
            segments: path.iter().rev().cloned().collect(),
        }
    }
}

impl Observer for CycleCounts {
    fn on_cycle(&mut self, record: &CycleRecord, _: &Machine) {
        let end = record.cycle + record.cycles;
        while let Some(segment) = self.segments.last_mut().filter(|it| it.cycles.start < end) {
            let (account, to) = (
                Account::new(segment, record.cores[segment.core]),
                end.min(segment.cycles.end),
            );
            *self.accounts.entry(account).or_default() += to - segment.cycles.start;
            segment.cycles.start = to;
            self.segments.pop_if(|it| it.cycles.is_empty());
        }
    }
}
