//! Finds a hop by following the automaton a cycle at a time, with the paths as its answers.

use vpil_isa::ItState;

use super::facts::{Fact, facts};
use super::hop::{Details, Hop, PlaceId, Rest};
use super::layout::Layout;
use crate::Machine;
use crate::engine::block::Path;
use crate::engine::glide::automaton::{Ask, Beats, Edge, Label, NodeId, Stride, Waiting};
use crate::engine::tally::Tally;
use crate::pipeline::Lane;

/// A core that is kept waiting for longer ends the convoy.
const LONGEST_HOP: u16 = 2000;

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

impl Place {
    /// That of a core that has yet to run the block at `next`.
    pub fn before_block(node: NodeId, next: (u32, ItState), occupancy: u16) -> Self {
        Self {
            node,
            facts: Vec::new(),
            next,
            occupancy,
            wait: None,
        }
    }
}

/// A hop in the making.
pub struct Walk<'a> {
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

impl<'a> Walk<'a> {
    pub fn after_wait(from: &Place, wait: u32, machine: &'a mut Machine) -> Self {
        let mut walk = Self::new(from, machine);
        walk.place.wait = Some(wait);
        walk
    }

    pub fn after_path(from: &Place, path: Path, layout: &Layout, machine: &'a mut Machine) -> Self {
        let id = machine.block_at(from.next);
        let mut walk = Self::new(from, machine);
        let block = &walk.machine.shortcuts.memo.blocks[id as usize];
        walk.place.facts.extend(facts(block, path, layout));
        (walk.place.next, walk.details.takes_path) = (block.after(path), true);
        walk
    }

    fn new(from: &Place, machine: &'a mut Machine) -> Self {
        Self {
            place: from.clone(),
            hop: Hop::UNKNOWN,
            details: Details::default(),
            machine,
        }
    }

    /// Walks as far as it can, and has the place that it reaches numbered.
    pub fn into_hop(mut self, number: impl FnOnce(Place) -> PlaceId) -> (Hop, Details) {
        self.hop.then = match self.run() {
            Ok(occupancy) => occupancy,
            Err(Halt::NeedsPath) => Hop::NEEDS_PATH,
            Err(Halt::Stops) => Hop::STOPS,
        };
        if self.hop.then != Hop::STOPS {
            self.hop.to = number(self.place);
        }
        (self.hop, self.details)
    }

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
            self.hop.counts =
                (self.hop.counts).plus(Tally::new(lane.is_some().into(), edge.profile));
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
