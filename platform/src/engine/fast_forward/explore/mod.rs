//! Builds an edge of the automaton, by running the pipeline with no core behind it.
//!
//! The pipeline is given the node's answers again, then the edge's, and runs until it makes a new
//! query. The instructions that it starts meanwhile are the edge's steps.

mod executor;
mod queries;

use std::cell::RefCell;

use vpil_isa::Size;

use super::automaton::{
    Automaton, AutomatonEdge, AutomatonNodeId, AutomatonState, CoreProgress, EdgeLength, EdgeStep,
    Label, ListSlice, Query, Waiting,
};
use crate::core::{ProfileCounters, Setup};
use crate::memory::{Fabric, Reply};
use crate::timing::{BusInterface, Decoder, Disabled, Gate, Pipeline};
use crate::tracepoint::Tracepoints;
use queries::Queries;

const MAX_CYCLES: u8 = 32;

pub struct Explorer<'a> {
    setup: &'a Setup,
    tracepoints: &'a Tracepoints,
    decoder: &'a mut Decoder,
    fabric: &'a mut Fabric,
    length: EdgeLength,
    disabled: Disabled,
    progress: CoreProgress,
    queries: RefCell<Queries>,
    cycle: u8,
    steps: Vec<EdgeStep>,
    lines: Vec<u32>,
    granules: Vec<u32>,
}

/// Whether a tracepoint may be hit in the pipeline's next cycle.
pub fn near_tracepoint(pipeline: &Pipeline, setup: &Setup, tracepoints: &Tracepoints) -> bool {
    let mut candidates = pipeline.next_up(&setup.rules).into_iter().flatten();
    candidates.any(|address| tracepoints.ends_block(address))
}

impl<'a> Explorer<'a> {
    pub fn new(
        state: &AutomatonState,
        length: EdgeLength,
        setup: &'a Setup,
        tracepoints: &'a Tracepoints,
        decoder: &'a mut Decoder,
        fabric: &'a mut Fabric,
    ) -> Self {
        Self {
            setup,
            tracepoints,
            decoder,
            fabric,
            length,
            disabled: state.pipeline.disabled(),
            progress: state.progress,
            queries: RefCell::default(),
            cycle: 0,
            steps: Vec::new(),
            lines: Vec::new(),
            granules: Vec::new(),
        }
    }

    /// The edge that `label` takes from the node `from`, whose state is the explorer's.
    pub fn edge(
        mut self,
        automaton: &mut Automaton,
        from: AutomatonNodeId,
        label: Label,
    ) -> AutomatonEdge {
        let node = &automaton.nodes[from as usize];
        let mut answers = node.answers.clone();
        let mut state = *automaton.state(from);
        let mut edge = AutomatonEdge::new(from, Query::Nothing);
        match answers.last_mut() {
            Some(open) => *open = label,
            None if label != Label::ZERO => return self.grant(automaton, state.pipeline, label),
            None => {}
        }
        let mut subject = None;
        loop {
            self.queries = RefCell::new(Queries::with_answers(std::mem::take(&mut answers)));
            let mut pipeline = state.pipeline;
            let (profile, query) = self.take_cycle(&mut pipeline);
            let queries = self.queries.take();
            (edge.started, edge.outdated) = (queries.started, queries.outdated);
            if let Some(open) = queries.open {
                (edge.query, subject) = open;
                if !edge.query.between_cycles() {
                    // The last label is a placeholder for the answer to come.
                    answers = queries.answers;
                    answers.push(Label::ZERO);
                }
                edge.reach = self.cycle + 1;
                break;
            }
            self.cycle += 1;
            edge.profile = edge.profile.plus(profile);
            edge.instructions += queries.retired;
            state = AutomatonState {
                pipeline,
                progress: self.progress,
            };
            if query != Query::Nothing
                || self.length == EdgeLength::Short
                || self.cycle == MAX_CYCLES
            {
                (edge.query, edge.reach) = (query, self.cycle);
                break;
            }
        }
        edge.to = automaton.node(&state, &answers, subject);
        edge.cycles = self.cycle;
        edge.steps = ListSlice::append(&mut automaton.steps, self.steps);
        edge.lines = ListSlice::append(&mut automaton.addresses, self.lines);
        edge.granules = ListSlice::append(&mut automaton.addresses, self.granules);
        edge
    }

    /// The edge, of no cycles, on which a waiting request is granted and answered.
    fn grant(
        mut self,
        automaton: &mut Automaton,
        mut pipeline: Pipeline,
        label: Label,
    ) -> AutomatonEdge {
        pipeline.grant(label.bus(), label.cycles());
        match self.progress.waiting[label.bus() as usize].take() {
            Some(Waiting::Fetch(address)) => pipeline.answer_fetch(self.word(address)),
            Some(Waiting::Beat) => self.end_beat(&mut pipeline, label.address()),
            Some(Waiting::Posted) | None => {}
        }
        let queries = self.queries.take();
        let state = AutomatonState {
            pipeline,
            progress: self.progress,
        };
        let query = queries.open.map_or(Query::Nothing, |_| Query::Refuse);
        let mut edge = AutomatonEdge::new(automaton.node(&state, &[], None), query);
        edge.instructions = queries.retired;
        edge
    }

    /// What the cycle adds to the counters, and what must follow it.
    fn take_cycle(&mut self, pipeline: &mut Pipeline) -> (ProfileCounters, Query) {
        let setup = self.setup;
        let tick = pipeline.tick(&setup.rules, Gate::Open, self);
        if let Some((bus, address)) = tick.fetch {
            self.send_fetch(pipeline, bus, address);
        }
        let sent = tick.data.and_then(|bus| self.send_data(pipeline, bus));
        let waiting = self.progress.waiting.iter().flatten().count();
        let near = near_tracepoint(pipeline, setup, self.tracepoints);
        if near && sent.is_some() {
            self.queries.get_mut().refuse();
        }
        let query = match sent {
            _ if near => Query::Leave,
            Some(posted) => Query::Send {
                posted,
                sole: waiting == 1,
            },
            None if waiting > 0 => Query::Wait,
            None => Query::Nothing,
        };
        (ProfileCounters::of(tick.spent), query)
    }

    fn word(&mut self, address: u32) -> Option<u32> {
        let offset = self.fabric.map.code(address)?.offset;
        self.fabric.storage.watch(offset);
        Some(self.fabric.storage.read(offset, Size::Word))
    }

    fn send_fetch(&mut self, pipeline: &mut Pipeline, bus: BusInterface, address: u32) {
        let queries = self.queries.get_mut();
        if queries.open.is_some() {
            return;
        }
        let cycles = match self.fabric.map.code(address) {
            None => Reply::ERROR.cycles,
            Some(bank) if bank.port.is_none() => bank.cycles(Size::Word.bytes()),
            Some(bank) => {
                if let Some(cache) = &self.fabric.private[0].icache
                    && bank.cached
                    && self.length == EdgeLength::Long
                    && queries.live()
                {
                    let line = bank.offset & !(cache.line_bytes() - 1);
                    self.lines.retain(|&earlier| earlier != line);
                    self.lines.push(line);
                    queries.answers.push(Label::served(bus, 1, 0));
                }
                let pc = self.progress.pc;
                match queries.query(Query::Fetch { bus, address, pc }, None) {
                    None | Some(Label::ZERO) => {
                        self.progress.waiting[bus as usize] = Some(Waiting::Fetch(address));
                        return;
                    }
                    Some(served) => served.cycles(),
                }
            }
        };
        pipeline.grant(bus, cycles);
        pipeline.answer_fetch(self.word(address));
    }

    /// For a shared beat, says whether it is posted.
    fn send_data(&mut self, pipeline: &mut Pipeline, bus: BusInterface) -> Option<bool> {
        let beats = self.progress.beats?;
        let posted = pipeline.data_posted() && beats.left == 1;
        let queries = self.queries.get_mut();
        let answer = match beats.shared {
            true => Label::ZERO,
            false => queries.query(Query::Beat { posted }, None)?,
        };
        if answer != Label::ZERO {
            pipeline.grant(bus, answer.cycles());
            self.end_beat(pipeline, answer.address());
        } else if posted {
            self.progress.waiting[bus as usize] = Some(Waiting::Posted);
            self.end_beat(pipeline, 0);
        } else {
            self.progress.waiting[bus as usize] = Some(Waiting::Beat);
        }
        beats.shared.then_some(posted)
    }

    fn end_beat(&mut self, pipeline: &mut Pipeline, target: u32) {
        if let Some(beats) = self.progress.beats.as_mut().filter(|it| it.left > 1) {
            beats.left -= 1;
            pipeline.present(beats.request);
        } else if let Some(decoded) = self.progress.unfinished.take() {
            self.progress.beats = None;
            pipeline.transfer_done(self.retire(&decoded, decoded.usage.branch.map(|_| target)));
        }
    }
}
