//! When a core asks for the port, given the paths that it takes and how long it has to wait.
//!
//! A hop leads from one input to the next: the wait of a request, or the path through one more
//! block. It is found by following the automaton a cycle at a time, with the paths as its answers.

use rustc_hash::FxHashMap;
use vpil_isa::{Class, FloatClass, ItState};

use super::super::automaton::{Ask, Beats, Edge, Label, NodeId, Stride, Waiting};
use super::trace::Layout;
use crate::Machine;
use crate::engine::block::{Block, LATENCY_BITS, Path};
use crate::engine::block_port::{ACCESS_BITS, MISALIGNMENT_BITS};
use crate::pipeline::{Decoded, Lane, Traits};
use crate::processor::Profile;

/// Past this, everything is forgotten and learned again.
const MOST_HOPS: usize = 400_000;
/// A core that is kept waiting for longer ends the convoy.
const LONGEST_HOP: u16 = 2000;
/// The hops for waits shorter than this follow their place's number.
const SHORT_WAITS: u32 = 4;
const RECENT: usize = 1 << 12;

pub type HopId = u32;
/// Places are numbered like hops, since each owns the next [`SHORT_WAITS`] of those.
pub type PlaceId = u32;

/// What timing can ask about one execution of an instruction.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
struct Fact {
    starts_block: bool,
    passes: bool,
    latency: u8,
    /// Where its beats go, and the cycles of each. `None` if a convoy cannot make them.
    access: Option<(Label, u16)>,
    jumps: bool,
    /// The target, or the LR that a return would have taken.
    address: u32,
}

/// A core between two cycles.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Place {
    node: NodeId,
    /// From the first instruction that has not ended.
    facts: Vec<Fact>,
    /// The block that follows those.
    pub next: (u32, ItState),
    /// For how long the waiting request will hold the port.
    occupancy: u16,
    /// The cycles until it is granted, once that is known.
    wait: Option<u32>,
}

/// The DWT's counters and the cycles of waiting, with 16 bits for each.
#[derive(Clone, Copy, Debug, Default)]
pub struct Counts(u64);

impl Counts {
    /// The bytes of a [`Profile`] in which a running core counts.
    const COUNTERS: [usize; 3] = Profile::OF_RUNNING;

    fn of(profile: Profile, waits: bool) -> Self {
        let counters = Self::COUNTERS.map(|counter| u64::from(profile.0[counter]));
        Self((counters.into_iter().rev()).fold(waits.into(), |all, one| all << 16 | one))
    }

    #[inline(always)]
    pub fn plus(self, other: Self) -> Self {
        Self(self.0.wrapping_add(other.0))
    }

    pub fn minus(self, other: Self) -> Self {
        Self(self.0.wrapping_sub(other.0))
    }

    pub fn profile(self) -> Profile {
        let mut profile = Profile::default();
        for (index, counter) in Self::COUNTERS.into_iter().enumerate() {
            profile.0[counter] = (self.0 >> (16 * index)) as u8;
        }
        profile
    }

    pub fn waits(self) -> u64 {
        self.0 >> 48
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Hop {
    pub to: PlaceId,
    pub cycles: u16,
    /// For how long the request that ends it would hold the port, or else one of the constants.
    pub then: u16,
    pub counts: Counts,
}

impl Hop {
    pub const NEEDS_PATH: u16 = u16::MAX - 2;
    /// The next cycle is none for a convoy.
    pub const STOPS: u16 = u16::MAX - 1;
    const UNKNOWN: Self = Self {
        to: 0,
        cycles: 0,
        then: u16::MAX,
        counts: Counts(0),
    };
}

/// A cycle that a block starts in or after, with no earlier instruction left to end.
#[derive(Clone, Copy, Debug)]
pub struct Rest {
    pub cycle: u16,
    pub counts: Counts,
    pub node: NodeId,
    /// How many paths had been taken in by then, from that block on.
    pub paths: u8,
    /// The lane on which a buffered write still waits.
    pub writing: Option<Lane>,
}

/// What happens within a hop, as far as the end of a convoy needs it.
#[derive(Clone, Copy, Debug, Default)]
pub struct Details {
    pub takes_path: bool,
    /// The cycle and the length of a data phase on the port.
    pub grant: Option<(u16, u16)>,
    pub rest: Option<Rest>,
}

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

    /// The place of a core that has yet to run the block at `next`.
    pub fn start(&mut self, node: NodeId, next: (u32, ItState), occupancy: u16) -> PlaceId {
        self.number(Place {
            node,
            facts: Vec::new(),
            next,
            occupancy,
            wait: None,
        })
    }

    fn number(&mut self, place: Place) -> PlaceId {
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
            let input = Path {
                signature: wait.into(),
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
        let Recent {
            signature,
            address,
            from: place,
            ..
        } = self.recent[index];
        if (place, signature, address) != (from, input.signature, input.address) {
            self.recall(index, from, input, walk);
        }
        let Recent {
            id,
            to,
            cycles,
            then,
            ..
        } = self.recent[index];
        let counts = self.hops[id as usize].counts;
        (
            id,
            Hop {
                to,
                cycles,
                then,
                counts,
            },
        )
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
        let (
            Path { signature, address },
            Hop {
                to, cycles, then, ..
            },
        ) = (input, self.hops[id as usize]);
        self.recent[index] = Recent {
            signature,
            address,
            from,
            id,
            to,
            cycles,
            then,
        };
    }

    #[cold]
    #[inline(never)]
    fn walk_wait(&mut self, from: PlaceId, wait: u32, machine: &mut Machine) -> (Hop, Details) {
        let mut place = self.place(from).clone();
        place.wait = Some(wait);
        self.walk(place, false, machine)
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
        let mut place = self.place(from).clone();
        let id = machine.block_at(place.next);
        let block = &machine.shortcuts.memo.blocks[id as usize];
        place.facts.extend(facts(block, path, layout));
        place.next = block.after(path);
        self.walk(place, true, machine)
    }

    fn walk(&mut self, place: Place, takes_path: bool, machine: &mut Machine) -> (Hop, Details) {
        let mut walk = Walk {
            place,
            hop: Hop::UNKNOWN,
            details: Details {
                takes_path,
                ..Details::default()
            },
            machine,
        };
        walk.hop.then = match walk.run() {
            Ok(occupancy) => occupancy,
            Err(Halt::NeedsPath) => Hop::NEEDS_PATH,
            Err(Halt::Stops) => Hop::STOPS,
        };
        if walk.hop.then != Hop::STOPS {
            walk.hop.to = self.number(walk.place);
        }
        (walk.hop, walk.details)
    }
}

fn facts(block: &Block, path: Path, layout: &Layout) -> impl Iterator<Item = Fact> {
    let ((instructions, _), (_, fields)) = (block.instructions(), block.layout());
    let field = move |place: u32, bits: u32| (path.signature >> place) as u32 & ((1 << bits) - 1);
    (instructions.iter().zip(fields).enumerate()).map(move |(index, (decoded, fields))| {
        let mark = fields.access.map(|place| field(place, ACCESS_BITS));
        let aligned = mark.filter(|mark| mark % (1 << MISALIGNMENT_BITS) == 0);
        let last = index + 1 == instructions.len();
        let jumps = last && path.jumped();
        Fact {
            starts_block: index == 0,
            passes: fields.condition.is_none_or(|place| field(place, 1) != 0),
            latency: (fields.latency).map_or(0, |place| field(place, LATENCY_BITS) as u8),
            access: aligned.and_then(|mark| {
                let way = layout.ways.get((mark >> MISALIGNMENT_BITS) as usize)?;
                let write = decoded.shape.is(Traits::STORE);
                let label = Beats::label(way.lane, write, beats(decoded), way.shared);
                Some((label, way.cycles))
            }),
            jumps,
            address: if jumps || decoded.returns() {
                path.address
            } else {
                0
            },
        }
    })
}

fn beats(decoded: &Decoded) -> u8 {
    use FloatClass::{Load, LoadMultiple, Store, StoreMultiple};
    match decoded.usage.class {
        Class::LoadDual(_) | Class::StoreDual => 2,
        Class::LoadMultiple(count)
        | Class::StoreMultiple(count)
        | Class::Float(Load(count) | Store(count) | LoadMultiple(count) | StoreMultiple(count)) => {
            count
        }
        _ => 1,
    }
}

/// A hop in the making.
struct Walk<'a> {
    place: Place,
    hop: Hop,
    details: Details,
    machine: &'a mut Machine,
}

/// Why a walk ends before a request.
enum Halt {
    NeedsPath,
    Stops,
}

impl Walk<'_> {
    /// Goes on to the next request, and says for how long that would hold the port.
    fn run(&mut self) -> Result<u16, Halt> {
        while self.hop.cycles < LONGEST_HOP {
            let automaton = &self.machine.shortcuts.gliding.automaton;
            let progress = automaton.state(self.place.node).progress;
            let last_beat = progress.beats.is_some_and(|beats| beats.left == 1);
            let lane = progress.waiting.iter().position(Option::is_some);
            let (facts, unfinished) = (&self.place.facts, progress.unfinished.is_some());
            let known = lane.is_none() || self.place.wait.is_some();
            if known && !unfinished && facts.first().is_none_or(|it| it.starts_block) {
                self.details.rest = Some(Rest {
                    cycle: self.hop.cycles,
                    counts: self.hop.counts,
                    node: self.place.node,
                    paths: facts.iter().filter(|it| it.starts_block).count() as u8,
                    writing: lane.map(|lane| Lane::ALL[lane]),
                });
            }
            match (lane, self.place.wait) {
                _ if unfinished && facts.is_empty() => return Err(Halt::NeedsPath),
                (Some(_), None) => return Ok(self.place.occupancy),
                (Some(lane), Some(0)) => {
                    let lands = last_beat && progress.waiting[lane] == Some(Waiting::Beat);
                    self.grant(Lane::ALL[lane], lands)?;
                    continue;
                }
                _ => {}
            }
            let edge = self.take_cycle(unfinished)?;
            self.place.wait = self.place.wait.map(|wait| wait - 1);
            self.hop.cycles += 1;
            self.hop.counts = (self.hop.counts).plus(Counts::of(edge.profile, lane.is_some()));
            self.move_to(&edge);
        }
        Err(Halt::Stops)
    }

    fn edge(&mut self, node: NodeId, label: Label) -> Edge {
        let mut course = self.machine.course(0);
        let id = course.edge_from(node, label, Stride::Short);
        course.automaton.edges[id as usize]
    }

    fn move_to(&mut self, edge: &Edge) {
        self.place.node = edge.to;
        self.place.facts.drain(..usize::from(edge.instructions));
    }

    fn grant(&mut self, lane: Lane, lands: bool) -> Result<(), Halt> {
        let jump = self.place.facts.first().filter(|fact| lands && fact.jumps);
        let target = jump.map_or(0, |fact| fact.address);
        let cycles = std::mem::take(&mut self.place.occupancy);
        let edge = self.edge(self.place.node, Label::served(lane, cycles.into(), target));
        if edge.ask != Ask::Nothing {
            return Err(Halt::Stops);
        }
        (self.details.grant, self.place.wait) = (Some((self.hop.cycles, cycles)), None);
        self.move_to(&edge);
        Ok(())
    }

    /// Returns the edge that ends the cycle.
    fn take_cycle(&mut self, unfinished: bool) -> Result<Edge, Halt> {
        let (mut node, mut label) = (self.place.node, Label::ZERO);
        loop {
            let edge = self.edge(node, label);
            let started = usize::from(unfinished) + usize::from(edge.started);
            let facts = self.place.facts.split_at_checked(started);
            let (begun, to_come) = facts.ok_or(Halt::NeedsPath)?;
            let next = to_come.first().ok_or(Halt::NeedsPath);
            let under_way = begun
                .last()
                .and_then(|fact| Some((fact.access?, fact.address)));
            label = match (edge.ask, under_way) {
                _ if edge.outdated => return Err(Halt::Stops),
                (Ask::Nothing | Ask::Wait, _) => return Ok(edge),
                (Ask::Send { sole: true, .. }, Some(((_, cycles), _))) => {
                    self.place.occupancy = cycles;
                    return Ok(edge);
                }
                (Ask::Beat { .. }, Some(((plan, cycles), target))) if !Beats::shared(plan) => {
                    Label::served(plan.lane(), cycles.into(), target)
                }
                (Ask::Passes(_), _) => Label::new(next?.passes.into(), 0),
                (Ask::Link, _) => Label::new(0, next?.address),
                (Ask::Latency, _) => Label::new(next?.latency.into(), 0),
                (Ask::Access { .. }, _) => next?.access.ok_or(Halt::Stops)?.0,
                (Ask::Jump, _) => match next? {
                    fact if fact.jumps => Label::new(1, fact.address),
                    _ => Label::ZERO,
                },
                _ => return Err(Halt::Stops),
            };
            node = edge.to;
        }
    }
}
