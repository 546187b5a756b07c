//! The table of known transitions. It gives the cycle of a core's next request, from the paths that
//! the core takes and from how long it has to wait.

use rustc_hash::FxHashMap;

use super::builder::{TableState, TransitionBuilder};
use super::layout::MemoryLayout;
use super::transition::{TableStateId, Transition, TransitionDetails, TransitionId};
use crate::Machine;
use crate::engine::memo::block::{BlockPath, ENDING_BITS};

/// Past this, everything is forgotten and learned again.
const MAX_TRANSITIONS: usize = 400_000;
/// The transitions for waits shorter than this directly follow their state's number.
const SHORT_WAITS: u32 = 4;
const RECENT: usize = 1 << 12;

/// A cached transition with its key. Its counts are left out, since the next look-up does not wait
/// for them.
#[derive(Clone, Copy, Default)]
#[repr(align(32))]
struct Recent {
    signature: u64,
    address: u32,
    from: TableStateId,
    id: TransitionId,
    to: TableStateId,
    cycles: u16,
    then: u16,
}

pub struct TransitionTable {
    pub transitions: Vec<Transition>,
    pub details: Vec<TransitionDetails>,
    places: FxHashMap<TableStateId, TableState>,
    place_ids: FxHashMap<TableState, TableStateId>,
    known: FxHashMap<(TableStateId, BlockPath), TransitionId>,
    /// A direct-mapped cache in front of `known`.
    recent: Box<[Recent; RECENT]>,
}

impl TransitionTable {
    pub fn new() -> Self {
        Self {
            transitions: Vec::new(),
            details: Vec::new(),
            places: FxHashMap::default(),
            place_ids: FxHashMap::default(),
            known: FxHashMap::default(),
            recent: Box::new([Recent::default(); RECENT]),
        }
    }

    pub fn full(&self) -> bool {
        self.transitions.len() > MAX_TRANSITIONS
    }

    pub fn place(&self, id: TableStateId) -> &TableState {
        &self.places[&id]
    }

    pub fn number(&mut self, place: TableState) -> TableStateId {
        *self.place_ids.entry(place).or_insert_with_key(|place| {
            let id = self.transitions.len() as TableStateId;
            let end = (id + SHORT_WAITS) as usize;
            self.transitions.resize(end, Transition::UNKNOWN);
            self.details.resize(end, TransitionDetails::default());
            self.places.insert(id, place.clone());
            id
        })
    }

    /// The transition from a request that is granted after `wait` cycles.
    #[inline(always)]
    pub fn after_wait(
        &mut self,
        from: TableStateId,
        wait: u32,
        machine: &mut Machine,
    ) -> (TransitionId, Transition) {
        if wait >= SHORT_WAITS {
            // As a path this would have no instructions, so it is the key of no other transition.
            let input = BlockPath {
                signature: u64::from(wait) << ENDING_BITS,
                address: 0,
            };
            return self.find(from, input, move |table| {
                table.build_after_wait(from, wait, machine)
            });
        }
        let id = from + wait;
        if self.transitions[id as usize].then == Transition::UNKNOWN.then {
            let (transition, details) = self.build_after_wait(from, wait, machine);
            (self.transitions[id as usize], self.details[id as usize]) = (transition, details);
        }
        (id, self.transitions[id as usize])
    }

    #[inline(always)]
    pub fn after_path(
        &mut self,
        from: TableStateId,
        path: BlockPath,
        layout: &MemoryLayout,
        machine: &mut Machine,
    ) -> (TransitionId, Transition) {
        self.find(from, path, move |table| {
            table.build_after_path(from, path, layout, machine)
        })
    }

    #[inline(always)]
    fn find(
        &mut self,
        from: TableStateId,
        input: BlockPath,
        build: impl FnOnce(&mut Self) -> (Transition, TransitionDetails),
    ) -> (TransitionId, Transition) {
        const MIXER: u64 = 0x9E37_79B9_7F4A_7C15;
        let mixed = (input.signature ^ u64::from(input.address) << 24).wrapping_mul(MIXER) >> 40;
        let index = (mixed as usize + (from / SHORT_WAITS) as usize) % RECENT;
        let seen = &self.recent[index];
        if (seen.from, seen.signature, seen.address) != (from, input.signature, input.address) {
            self.recall(index, from, input, build);
        }
        let seen = &self.recent[index];
        let transition = Transition {
            to: seen.to,
            cycles: seen.cycles,
            then: seen.then,
            counts: self.transitions[seen.id as usize].counts,
        };
        (seen.id, transition)
    }

    #[cold]
    #[inline(never)]
    fn recall(
        &mut self,
        index: usize,
        from: TableStateId,
        input: BlockPath,
        build: impl FnOnce(&mut Self) -> (Transition, TransitionDetails),
    ) {
        let id = self.known.get(&(from, input)).copied().unwrap_or_else(|| {
            let (transition, details) = build(self);
            let id = self.transitions.len() as TransitionId;
            self.transitions.push(transition);
            self.details.push(details);
            self.known.insert((from, input), id);
            id
        });
        let transition = self.transitions[id as usize];
        self.recent[index] = Recent {
            signature: input.signature,
            address: input.address,
            from,
            id,
            to: transition.to,
            cycles: transition.cycles,
            then: transition.then,
        };
    }

    #[cold]
    #[inline(never)]
    fn build_after_wait(
        &mut self,
        from: TableStateId,
        wait: u32,
        machine: &mut Machine,
    ) -> (Transition, TransitionDetails) {
        self.finish(TransitionBuilder::after_wait(
            self.place(from),
            wait,
            machine,
        ))
    }

    #[cold]
    #[inline(never)]
    fn build_after_path(
        &mut self,
        from: TableStateId,
        path: BlockPath,
        layout: &MemoryLayout,
        machine: &mut Machine,
    ) -> (Transition, TransitionDetails) {
        self.finish(TransitionBuilder::after_path(
            self.place(from),
            path,
            layout,
            machine,
        ))
    }

    fn finish(&mut self, build: TransitionBuilder) -> (Transition, TransitionDetails) {
        build.into_transition(|place| self.number(place))
    }
}
