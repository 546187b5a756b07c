//! The hops that are known: when a core asks for the port, given the paths that it takes and how
//! long it has to wait.

use rustc_hash::FxHashMap;

use super::hop::{Details, Hop, HopId, PlaceId};
use super::layout::Layout;
use super::walk::{Place, Walk};
use crate::Machine;
use crate::engine::block::{ENDING_BITS, Path};

/// Past this, everything is forgotten and learned again.
const MOST_HOPS: usize = 400_000;
/// The hops for waits shorter than this follow their place's number.
const SHORT_WAITS: u32 = 4;
const RECENT: usize = 1 << 12;

/// A hop with what leads to it, but for its counts, which nothing has to wait for.
#[derive(Clone, Copy, Default)]
#[repr(align(32))]
struct Recent {
    signature: u64,
    address: u32,
    from: PlaceId,
    id: HopId,
    to: PlaceId,
    cycles: u16,
    then: u16,
}

pub struct Timetable {
    pub hops: Vec<Hop>,
    pub details: Vec<Details>,
    places: FxHashMap<PlaceId, Place>,
    place_ids: FxHashMap<Place, PlaceId>,
    known: FxHashMap<(PlaceId, Path), HopId>,
    /// Spares most searches of the last, and costs the host no jump.
    recent: Box<[Recent; RECENT]>,
}

impl Timetable {
    pub fn new() -> Self {
        Self {
            hops: Vec::new(),
            details: Vec::new(),
            places: FxHashMap::default(),
            place_ids: FxHashMap::default(),
            known: FxHashMap::default(),
            recent: Box::new([Recent::default(); RECENT]),
        }
    }

    pub fn full(&self) -> bool {
        self.hops.len() > MOST_HOPS
    }

    pub fn place(&self, id: PlaceId) -> &Place {
        &self.places[&id]
    }

    pub fn number(&mut self, place: Place) -> PlaceId {
        *self.place_ids.entry(place).or_insert_with_key(|place| {
            let id = self.hops.len() as PlaceId;
            let end = (id + SHORT_WAITS) as usize;
            self.hops.resize(end, Hop::UNKNOWN);
            self.details.resize(end, Details::default());
            self.places.insert(id, place.clone());
            id
        })
    }

    /// The hop from a request that is granted after so many cycles.
    #[inline(always)]
    pub fn after_wait(&mut self, from: PlaceId, wait: u32, machine: &mut Machine) -> (HopId, Hop) {
        if wait >= SHORT_WAITS {
            // As a path this would have no instructions, so it is the key of no other hop.
            let input = Path {
                signature: u64::from(wait) << ENDING_BITS,
                address: 0,
            };
            return self.find(from, input, move |table| {
                table.walk_wait(from, wait, machine)
            });
        }
        let id = from + wait;
        if self.hops[id as usize].then == Hop::UNKNOWN.then {
            let (hop, details) = self.walk_wait(from, wait, machine);
            (self.hops[id as usize], self.details[id as usize]) = (hop, details);
        }
        (id, self.hops[id as usize])
    }

    #[inline(always)]
    pub fn after_path(
        &mut self,
        from: PlaceId,
        path: Path,
        layout: &Layout,
        machine: &mut Machine,
    ) -> (HopId, Hop) {
        self.find(from, path, move |table| {
            table.walk_path(from, path, layout, machine)
        })
    }

    #[inline(always)]
    fn find(
        &mut self,
        from: PlaceId,
        input: Path,
        walk: impl FnOnce(&mut Self) -> (Hop, Details),
    ) -> (HopId, Hop) {
        const MIXER: u64 = 0x9E37_79B9_7F4A_7C15;
        let mixed = (input.signature ^ u64::from(input.address) << 24).wrapping_mul(MIXER) >> 40;
        let index = (mixed as usize + (from / SHORT_WAITS) as usize) % RECENT;
        let seen = &self.recent[index];
        if (seen.from, seen.signature, seen.address) != (from, input.signature, input.address) {
            self.recall(index, from, input, walk);
        }
        let seen = &self.recent[index];
        let hop = Hop {
            to: seen.to,
            cycles: seen.cycles,
            then: seen.then,
            counts: self.hops[seen.id as usize].counts,
        };
        (seen.id, hop)
    }

    #[cold]
    #[inline(never)]
    fn recall(
        &mut self,
        index: usize,
        from: PlaceId,
        input: Path,
        walk: impl FnOnce(&mut Self) -> (Hop, Details),
    ) {
        let id = self.known.get(&(from, input)).copied().unwrap_or_else(|| {
            let (hop, details) = walk(self);
            let id = self.hops.len() as HopId;
            self.hops.push(hop);
            self.details.push(details);
            self.known.insert((from, input), id);
            id
        });
        let hop = self.hops[id as usize];
        self.recent[index] = Recent {
            signature: input.signature,
            address: input.address,
            from,
            id,
            to: hop.to,
            cycles: hop.cycles,
            then: hop.then,
        };
    }

    #[cold]
    #[inline(never)]
    fn walk_wait(&mut self, from: PlaceId, wait: u32, machine: &mut Machine) -> (Hop, Details) {
        self.finish(Walk::after_wait(self.place(from), wait, machine))
    }

    #[cold]
    #[inline(never)]
    fn walk_path(
        &mut self,
        from: PlaceId,
        path: Path,
        layout: &Layout,
        machine: &mut Machine,
    ) -> (Hop, Details) {
        self.finish(Walk::after_path(self.place(from), path, layout, machine))
    }

    fn finish(&mut self, walk: Walk) -> (Hop, Details) {
        walk.into_hop(|place| self.number(place))
    }
}
