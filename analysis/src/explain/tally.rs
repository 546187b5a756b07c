//! Gives each cycle on the critical path its cause, and counts them.

use std::ops::Range;

use rustc_hash::FxHashMap;
use vpil_platform::observe::{
    Activity, CoreCycle, CycleRecord, Master, Observer, Resource, Stall, StallKind,
};
use vpil_platform::{Cycle, Machine};
use vpil_results::anatomy::Cause;

use super::path::{Awaited, Payer, Piece, Role};
use super::record::Record;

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
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Object {
    Resource(Resource),
    InstructionCache,
    DataCache,
    Awaited(Awaited),
}

impl Blame {
    fn new(cause: Cause, by: Option<Party>, on: Option<Object>) -> Self {
        Self { cause, by, on }
    }

    /// That of a cycle which is the step's own.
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

/// Where cycles are counted.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Account {
    pub core: usize,
    pub blame: Blame,
    pub payer: Payer,
}

impl Account {
    pub fn new(piece: &Piece, spent: CoreCycle) -> Self {
        let mut payer = piece.payer.unwrap_or(Payer::Instruction(spent.pc));
        let preempted = |by| Blame::new(Cause::Preemption, Some(Party::Exception(by)), None);
        let blame = match (piece.role, spent.activity) {
            (Role::Own, activity) | (Role::OtherThread, activity @ Activity::Sleep) => {
                Blame::of(activity)
            }
            (Role::OtherThread, _) => Blame::new(Cause::OtherThread, None, None),
            (Role::Write(stall), _) => Blame::of(stall.map_or(Activity::Execute, Activity::Stall)),
            (Role::Preempted(by), _) => preempted(by),
            (Role::Pending(..), stall @ Activity::Stall(_)) if spent.exception_ready => {
                Blame::of(stall)
            }
            (Role::Pending(handler, _), _) if spent.exception_ready => {
                payer = handler.map_or(payer, Payer::Handler);
                Blame::of(Activity::Exception)
            }
            (Role::Pending(_, Some(by)), _) => preempted(by),
            (Role::Pending(_, None), _) => Blame::new(Cause::Masked, None, None),
            (Role::Waiting(core, awaited), _) => {
                let by = Party::Master(Master::Core(core as u8));
                Blame::new(Cause::Waiting, Some(by), Some(Object::Awaited(awaited)))
            }
            (Role::Polling(awaited), _) => {
                Blame::new(Cause::DeviceWait, None, Some(Object::Awaited(awaited)))
            }
        };
        let core = piece.core;
        Self { core, blame, payer }
    }
}

/// Calls `visit` for the cycles of the path that `record` has kept, in order.
pub(super) fn visit_kept(
    record: &Record,
    path: &[Piece],
    mut visit: impl FnMut(Range<Cycle>, Account),
) {
    for piece in path {
        let (runs, mut from) = (&record.cores[piece.core].runs, piece.cycles.start);
        for &(end, spent) in &runs[runs.partition_point(|run| run.0 <= from)..] {
            let to = end.min(piece.cycles.end);
            visit(from..to, Account::new(piece, spent));
            if to == piece.cycles.end {
                break;
            }
            from = to;
        }
    }
}

/// The cycles in each account. As an observer, it counts those of a step that was too long to keep.
pub(super) struct Tally {
    pub accounts: FxHashMap<Account, u64>,
    /// What is still to be seen, the next piece last.
    pieces: Vec<Piece>,
}

impl Tally {
    pub fn of_kept(record: &Record, path: &[Piece]) -> Self {
        let mut accounts = FxHashMap::default();
        visit_kept(record, path, |cycles, account| {
            *accounts.entry(account).or_default() += cycles.end - cycles.start;
        });
        let pieces = Vec::new();
        Self { accounts, pieces }
    }

    pub fn awaiting(path: &[Piece]) -> Self {
        Self {
            accounts: FxHashMap::default(),
            pieces: path.iter().rev().cloned().collect(),
        }
    }
}

impl Observer for Tally {
    fn on_cycle(&mut self, moment: &CycleRecord, _: &Machine) {
        let end = moment.cycle + moment.cycles;
        while let Some(piece) = self.pieces.last_mut().filter(|it| it.cycles.start < end) {
            let (account, to) = (
                Account::new(piece, moment.cores[piece.core]),
                end.min(piece.cycles.end),
            );
            *self.accounts.entry(account).or_default() += to - piece.cycles.start;
            piece.cycles.start = to;
            self.pieces.pop_if(|it| it.cycles.is_empty());
        }
    }
}
