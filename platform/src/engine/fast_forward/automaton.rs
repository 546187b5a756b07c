//! The pipeline's behaviour as a graph, which grows on demand.
//!
//! A node is the pipeline's state at the start of a cycle, with the answers that its queries have
//! had in that cycle so far. An edge takes one more answer, called its label. It leads through as
//! many cycles as pass before the next query or the next request for the interconnect.

use rustc_hash::FxHashMap;
use vpil_isa::{ItState, Op};

use super::access::Finish;
use crate::core::ProfileCounters;
use crate::engine::memo::block::TruthTable;
use crate::memory::Storage;
use crate::timing::{BusInterface, DataRequest, Decoded, Pipeline};

/// Bounds on memory. Past them, everything is forgotten and learned again.
const MAX_STATES: usize = 60_000;
const MAX_EDGES: usize = 300_000;

pub type AutomatonNodeId = u32;
pub type EdgeId = u32;

/// An answer: a number, and an address.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Label(u64);

impl Label {
    /// Means "no", or that a request must wait, or, between two cycles, that the next may begin.
    pub const ZERO: Self = Self(0);
    const NONE: Self = Self(u64::MAX);

    #[inline(always)]
    pub fn new(number: u32, address: u32) -> Self {
        Self(u64::from(address) << 32 | u64::from(number))
    }

    /// A data phase of so many cycles. `target` is what a load of PC has brought.
    #[inline(always)]
    pub fn served(bus: BusInterface, cycles: u32, target: u32) -> Self {
        Self::new(cycles << 2 | bus as u32, target)
    }

    pub fn number(self) -> u32 {
        self.0 as u32
    }

    pub fn address(self) -> u32 {
        (self.0 >> 32) as u32
    }

    pub fn bus(self) -> BusInterface {
        BusInterface::ALL[self.number() as usize & 3]
    }

    pub fn cycles(self) -> u32 {
        self.number() >> 2
    }
}

/// A request that has not been granted.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Waiting {
    Fetch(u32),
    Beat,
    /// A write whose instruction has ended.
    Posted,
}

/// What is left of an instruction's access.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Beats {
    pub request: DataRequest,
    pub left: u8,
    /// They all go to an uncached memory behind an arbiter.
    pub shared: bool,
}

/// How far the core has got with its instructions.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct CoreProgress {
    pub pc: u32,
    pub it: ItState,
    pub unfinished: Option<Decoded>,
    pub beats: Option<Beats>,
    pub waiting: [Option<Waiting>; 3],
}

/// A running core between two cycles, but for its registers and the data that it is moving.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct AutomatonState {
    pub pipeline: Pipeline,
    pub progress: CoreProgress,
}

/// Why an edge ends.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Query {
    /// The edge has reached its greatest length.
    Nothing,
    /// A request is waiting.
    Wait,
    /// The cycle that has ended sent a [shared](Beats::shared) beat.
    Send {
        posted: bool,
        sole: bool,
    },
    /// The next cycle needs the whole processor.
    Leave,
    /// The cycle under way needs the whole processor, and must be rolled back.
    Refuse,
    Passes(TruthTable),
    Link,
    /// The cycles that the subject's operands make it take.
    Latency,
    /// Whether the subject, an MSR or CPS, masks more than before.
    Masks,
    /// Where the last step has sent the core.
    Jump,
    /// Where the last step's access goes.
    Access {
        finish: Finish,
        pc: u32,
    },
    /// Whether the instruction cache holds a word.
    Fetch {
        bus: BusInterface,
        address: u32,
        pc: u32,
    },
    /// Whether a beat is served at once.
    Beat {
        posted: bool,
    },
}

impl Query {
    pub fn between_cycles(self) -> bool {
        matches!(
            self,
            Self::Nothing | Self::Wait | Self::Send { .. } | Self::Leave
        )
    }
}

#[derive(Clone, Copy, Debug)]
pub struct EdgeStep {
    pub op: Op,
    /// Its cycle, counted from the start of the edge.
    pub cycle: u8,
    /// Whether the edge's query is about this instruction.
    pub is_subject: bool,
    /// If it moves SP, by how much it will have once its access is over. That is 0 without an access.
    pub sp_step: Option<i16>,
}

/// A part of one of the automaton's lists.
#[derive(Clone, Copy, Debug, Default)]
pub struct ListSlice {
    first: u32,
    end: u32,
}

impl ListSlice {
    pub fn append<T>(list: &mut Vec<T>, items: Vec<T>) -> Self {
        let first = list.len() as u32;
        list.extend(items);
        Self {
            first,
            end: list.len() as u32,
        }
    }

    #[inline(always)]
    pub fn is_empty(self) -> bool {
        self.first == self.end
    }

    #[inline(always)]
    pub fn of<T>(self, list: &[T]) -> &[T] {
        &list[self.first as usize..self.end as usize]
    }
}

#[derive(Clone, Copy, Debug)]
pub struct AutomatonEdge {
    /// The answers that have followed it last, and their edges.
    labels: [Label; 2],
    next: [EdgeId; 2],
    pub steps: ListSlice,
    pub profile: ProfileCounters,
    pub query: Query,
    pub to: AutomatonNodeId,
    /// The cycles that it completes.
    pub cycles: u8,
    /// The cycles that it completes or begins.
    pub reach: u8,
    pub instructions: u8,
    /// For a short edge, the instructions that have started in its cycle.
    pub started: u8,
    /// For a short edge, whether memory no longer holds one of those.
    pub outdated: bool,
    /// The offsets that the instruction cache must hold, in the order of their last use.
    pub lines: ListSlice,
    /// The addresses that the MPU must let the core execute.
    pub granules: ListSlice,
}

impl AutomatonEdge {
    pub fn new(to: AutomatonNodeId, query: Query) -> Self {
        Self {
            labels: [Label::NONE; 2],
            next: [0; 2],
            steps: ListSlice::default(),
            profile: ProfileCounters::default(),
            query,
            to,
            cycles: 0,
            reach: 0,
            instructions: 0,
            started: 0,
            outdated: false,
            lines: ListSlice::default(),
            granules: ListSlice::default(),
        }
    }

    #[inline(always)]
    pub fn successor(&self, label: Label) -> Option<EdgeId> {
        let second = self.labels[1] == label;
        (second | (self.labels[0] == label)).then(|| self.next[usize::from(second)])
    }

    pub fn remember(&mut self, label: Label, next: EdgeId) {
        (self.labels, self.next) = ([label, self.labels[0]], [next, self.next[0]]);
    }
}

#[derive(Clone, Debug)]
pub struct AutomatonNode {
    state: u32,
    pub answers: Vec<Label>,
    /// The instruction that the query is about.
    subject: Option<Decoded>,
}

/// How far an edge may lead.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum EdgeLength {
    /// The edge leads as far as it can, and assumes that fetches hit.
    Long,
    /// The edge leads to the end of the cycle.
    Short,
}

#[derive(Clone, Debug, Default)]
pub struct Automaton {
    pub edges: Vec<AutomatonEdge>,
    pub steps: Vec<EdgeStep>,
    pub addresses: Vec<u32>,
    pub nodes: Vec<AutomatonNode>,
    pub known: FxHashMap<(AutomatonNodeId, Label, EdgeLength), EdgeId>,
    states: Vec<AutomatonState>,
    state_ids: FxHashMap<AutomatonState, u32>,
    node_ids: FxHashMap<(u32, Vec<Label>), AutomatonNodeId>,
    entries: FxHashMap<AutomatonState, EdgeId>,
    /// The storage's generation when the automaton was started.
    generation: u64,
}

impl Automaton {
    pub fn new(storage: &Storage) -> Self {
        Self {
            generation: storage.generation(),
            ..Self::default()
        }
    }

    /// Whether a word that it was made from may have changed.
    #[inline]
    pub fn stale(&self, storage: &Storage) -> bool {
        storage.code_changed || storage.generation() != self.generation
    }

    #[inline]
    pub fn full(&self) -> bool {
        self.states.len() + self.entries.len() > MAX_STATES || self.edges.len() > MAX_EDGES
    }

    pub fn state(&self, node: AutomatonNodeId) -> &AutomatonState {
        &self.states[self.nodes[node as usize].state as usize]
    }

    #[inline]
    pub fn subject(&self, node: AutomatonNodeId) -> &Decoded {
        let subject = self.nodes[node as usize].subject.as_ref();
        subject.expect("a question about an instruction names it")
    }

    #[inline]
    pub fn op(&self, node: AutomatonNodeId) -> Op {
        self.subject(node).instruction.op
    }

    pub fn node(
        &mut self,
        state: &AutomatonState,
        answers: &[Label],
        subject: Option<Decoded>,
    ) -> AutomatonNodeId {
        let state = *self.state_ids.entry(*state).or_insert_with(|| {
            self.states.push(*state);
            self.states.len() as u32 - 1
        });
        let id = self.node_ids.entry((state, answers.to_vec()));
        *id.or_insert_with(|| {
            self.nodes.push(AutomatonNode {
                state,
                answers: answers.to_vec(),
                subject,
            });
            self.nodes.len() as u32 - 1
        })
    }

    pub fn add(&mut self, edge: AutomatonEdge) -> EdgeId {
        self.edges.push(edge);
        self.edges.len() as u32 - 1
    }

    /// An edge that does nothing but lead to `state`.
    pub fn entry(&mut self, state: &AutomatonState) -> EdgeId {
        if let Some(&edge) = self.entries.get(state) {
            return edge;
        }
        let node = self.node(state, &[], None);
        let edge = self.add(AutomatonEdge::new(node, Query::Nothing));
        self.entries.insert(*state, edge);
        edge
    }
}
