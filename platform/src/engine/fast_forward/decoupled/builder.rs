//! Builds a transition by following the automaton a cycle at a time, with answers taken from the
//! blocks' paths.

use vpil_isa::ItState;

use super::facts::{Fact, facts};
use super::layout::MemoryLayout;
use super::transition::{SyncPoint, TableStateId, Transition, TransitionDetails};
use crate::Machine;
use crate::engine::fast_forward::automaton::{
    AutomatonEdge, AutomatonNodeId, Beats, EdgeLength, Label, Query, Waiting,
};
use crate::engine::memo::block::BlockPath;
use crate::engine::memo::counts::PackedCounts;
use crate::timing::BusInterface;

/// A core that is kept waiting for longer ends the episode.
const MAX_TRANSITION: u16 = 2000;

/// A core between two cycles.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct TableState {
    node: AutomatonNodeId,
    /// The outcomes of the instructions, from the first that has not ended.
    facts: Vec<Fact>,
    /// The block that follows those.
    pub next: (u32, ItState),
    /// For how long the waiting request will hold the port.
    occupancy: u16,
    /// The cycles until it is granted, once that is known.
    wait: Option<u32>,
}

impl TableState {
    /// The state of a core that has yet to run the block at `next`.
    pub fn before_block(node: AutomatonNodeId, next: (u32, ItState), occupancy: u16) -> Self {
        Self {
            node,
            facts: Vec::new(),
            next,
            occupancy,
            wait: None,
        }
    }
}

/// A transition that is being built.
pub struct TransitionBuilder<'a> {
    place: TableState,
    transition: Transition,
    details: TransitionDetails,
    machine: &'a mut Machine,
}

/// Why a transition ends before a request.
enum BuildEnd {
    NeedsPath,
    Stops,
}

impl<'a> TransitionBuilder<'a> {
    pub fn after_wait(from: &TableState, wait: u32, machine: &'a mut Machine) -> Self {
        let mut build = Self::new(from, machine);
        build.place.wait = Some(wait);
        build
    }

    pub fn after_path(
        from: &TableState,
        path: BlockPath,
        layout: &MemoryLayout,
        machine: &'a mut Machine,
    ) -> Self {
        let id = machine.block_at(from.next);
        let mut build = Self::new(from, machine);
        let block = &build.machine.shortcuts.memo.blocks[id as usize];
        build.place.facts.extend(facts(block, path, layout));
        (build.place.next, build.details.takes_path) = (block.after(path), true);
        build
    }

    fn new(from: &TableState, machine: &'a mut Machine) -> Self {
        Self {
            place: from.clone(),
            transition: Transition::UNKNOWN,
            details: TransitionDetails::default(),
            machine,
        }
    }

    /// Follows the automaton as far as it can, and has `number` name the state that it reaches.
    pub fn into_transition(
        mut self,
        number: impl FnOnce(TableState) -> TableStateId,
    ) -> (Transition, TransitionDetails) {
        self.transition.then = match self.run() {
            Ok(occupancy) => occupancy,
            Err(BuildEnd::NeedsPath) => Transition::NEEDS_PATH,
            Err(BuildEnd::Stops) => Transition::STOPS,
        };
        if self.transition.then != Transition::STOPS {
            self.transition.to = number(self.place);
        }
        (self.transition, self.details)
    }

    /// Goes on to the next request, and says for how long that would hold the port.
    fn run(&mut self) -> Result<u16, BuildEnd> {
        while self.transition.cycles < MAX_TRANSITION {
            let automaton = &self.machine.shortcuts.fast_forward.automaton;
            let progress = automaton.state(self.place.node).progress;
            let last_beat = progress.beats.is_some_and(|beats| beats.left == 1);
            let bus = progress.waiting.iter().position(Option::is_some);
            let (facts, unfinished) = (&self.place.facts, progress.unfinished.is_some());
            let known = bus.is_none() || self.place.wait.is_some();
            if known && !unfinished && facts.first().is_none_or(|it| it.starts_block) {
                self.details.sync_point = Some(SyncPoint {
                    cycle: self.transition.cycles,
                    counts: self.transition.counts,
                    node: self.place.node,
                    paths: facts.iter().filter(|it| it.starts_block).count() as u8,
                    writing: bus.map(|bus| BusInterface::ALL[bus]),
                });
            }
            match (bus, self.place.wait) {
                _ if unfinished && facts.is_empty() => return Err(BuildEnd::NeedsPath),
                (Some(_), None) => return Ok(self.place.occupancy),
                (Some(bus), Some(0)) => {
                    let is_last_beat = last_beat && progress.waiting[bus] == Some(Waiting::Beat);
                    self.grant(BusInterface::ALL[bus], is_last_beat)?;
                    continue;
                }
                _ => {}
            }
            let edge = self.take_cycle(unfinished)?;
            self.place.wait = self.place.wait.map(|wait| wait - 1);
            self.transition.cycles += 1;
            self.transition.counts = (self.transition.counts)
                .plus(PackedCounts::new(bus.is_some().into(), edge.profile));
            self.move_to(&edge);
        }
        Err(BuildEnd::Stops)
    }

    fn edge(&mut self, node: AutomatonNodeId, label: Label) -> AutomatonEdge {
        let mut walker = self.machine.walker(0);
        let id = walker.edge_from(node, label, EdgeLength::Short);
        walker.automaton.edges[id as usize]
    }

    fn move_to(&mut self, edge: &AutomatonEdge) {
        self.place.node = edge.to;
        self.place.facts.drain(..usize::from(edge.instructions));
    }

    fn grant(&mut self, bus: BusInterface, is_last_beat: bool) -> Result<(), BuildEnd> {
        let jump = self
            .place
            .facts
            .first()
            .filter(|fact| is_last_beat && fact.jumps);
        let target = jump.map_or(0, |fact| fact.address);
        let cycles = std::mem::take(&mut self.place.occupancy);
        let edge = self.edge(self.place.node, Label::served(bus, cycles.into(), target));
        if edge.query != Query::Nothing {
            return Err(BuildEnd::Stops);
        }
        (self.details.grant, self.place.wait) = (Some((self.transition.cycles, cycles)), None);
        self.move_to(&edge);
        Ok(())
    }

    /// Returns the edge that ends the cycle.
    fn take_cycle(&mut self, unfinished: bool) -> Result<AutomatonEdge, BuildEnd> {
        let (mut node, mut label) = (self.place.node, Label::ZERO);
        loop {
            let edge = self.edge(node, label);
            let started = usize::from(unfinished) + usize::from(edge.started);
            let facts = self.place.facts.split_at_checked(started);
            let (begun, to_come) = facts.ok_or(BuildEnd::NeedsPath)?;
            let next = to_come.first().ok_or(BuildEnd::NeedsPath);
            let under_way = begun
                .last()
                .and_then(|fact| Some((fact.access?, fact.address)));
            label = match (edge.query, under_way) {
                _ if edge.outdated => return Err(BuildEnd::Stops),
                (Query::Nothing | Query::Wait, _) => return Ok(edge),
                (Query::Send { sole: true, .. }, Some(((_, cycles), _))) => {
                    self.place.occupancy = cycles;
                    return Ok(edge);
                }
                (Query::Beat { .. }, Some(((plan, cycles), target))) if !Beats::shared(plan) => {
                    Label::served(plan.bus(), cycles.into(), target)
                }
                (Query::Passes(_), _) => Label::new(next?.passes.into(), 0),
                (Query::Link, _) => Label::new(0, next?.address),
                (Query::Latency, _) => Label::new(next?.latency.into(), 0),
                (Query::Access { .. }, _) => next?.access.ok_or(BuildEnd::Stops)?.0,
                (Query::Jump, _) => match next? {
                    fact if fact.jumps => Label::new(1, fact.address),
                    _ => Label::ZERO,
                },
                _ => return Err(BuildEnd::Stops),
            };
            node = edge.to;
        }
    }
}
