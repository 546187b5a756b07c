//! Makes an edge, by running the pipeline with no core behind it.
//!
//! The pipeline gets the node's answers again, then the edge's, and runs on until it asks
//! something new. The instructions that it starts meanwhile are the edge's steps.

mod dialogue;
mod executor;

use std::cell::RefCell;

use vpil_isa::Size;

use super::automaton::{
    Ask, Automaton, Edge, Label, NodeId, Progress, Slice, State, Step, Stride, Waiting,
};
use crate::fabric::{Fabric, Reply};
use crate::pipeline::{Decoder, Disabled, Gate, Lane, Pipeline};
use crate::points::Points;
use crate::processor::{Profile, Setup};
use dialogue::Dialogue;

const MOST_CYCLES: u8 = 32;

pub struct Explorer<'a> {
    setup: &'a Setup,
    points: &'a Points,
    decoder: &'a mut Decoder,
    fabric: &'a mut Fabric,
    stride: Stride,
    disabled: Disabled,
    progress: Progress,
    dialogue: RefCell<Dialogue>,
    cycle: u8,
    steps: Vec<Step>,
    lines: Vec<u32>,
    granules: Vec<u32>,
}

/// Whether an observation point may be met in the pipeline's next cycle.
pub fn near_point(pipeline: &Pipeline, setup: &Setup, points: &Points) -> bool {
    let mut candidates = pipeline.next_up(&setup.rules).into_iter().flatten();
    candidates.any(|address| points.ends_block(address))
}

impl<'a> Explorer<'a> {
    pub fn new(
        state: &State,
        stride: Stride,
        setup: &'a Setup,
        points: &'a Points,
        decoder: &'a mut Decoder,
        fabric: &'a mut Fabric,
    ) -> Self {
        Self {
            setup,
            points,
            decoder,
            fabric,
            stride,
            disabled: state.pipeline.disabled(),
            progress: state.progress,
            dialogue: RefCell::default(),
            cycle: 0,
            steps: Vec::new(),
            lines: Vec::new(),
            granules: Vec::new(),
        }
    }

    /// The edge that `label` takes from the node `from`, whose state is the explorer's.
    pub fn edge(mut self, automaton: &mut Automaton, from: NodeId, label: Label) -> Edge {
        let node = &automaton.nodes[from as usize];
        let mut answers = node.answers.clone();
        let mut state = *automaton.state(from);
        let mut edge = Edge::new(from, Ask::Nothing);
        match answers.last_mut() {
            Some(open) => *open = label,
            None if label != Label::ZERO => return self.grant(automaton, state.pipeline, label),
            None => {}
        }
        let mut subject = None;
        loop {
            self.dialogue = RefCell::new(Dialogue::with_answers(std::mem::take(&mut answers)));
            let mut pipeline = state.pipeline;
            let (profile, ask) = self.take_cycle(&mut pipeline);
            let dialogue = self.dialogue.take();
            (edge.started, edge.outdated) = (dialogue.started, dialogue.outdated);
            if let Some(open) = dialogue.open {
                (edge.ask, subject) = open;
                if !edge.ask.between_cycles() {
                    // The last stands for the answer to come.
                    answers = dialogue.answers;
                    answers.push(Label::ZERO);
                }
                edge.reach = self.cycle + 1;
                break;
            }
            self.cycle += 1;
            edge.profile = edge.profile.plus(profile);
            edge.instructions += dialogue.retired;
            state = State {
                pipeline,
                progress: self.progress,
            };
            if ask != Ask::Nothing || self.stride == Stride::Short || self.cycle == MOST_CYCLES {
                (edge.ask, edge.reach) = (ask, self.cycle);
                break;
            }
        }
        edge.to = automaton.node(&state, &answers, subject);
        edge.cycles = self.cycle;
        edge.steps = Slice::append(&mut automaton.steps, self.steps);
        edge.lines = Slice::append(&mut automaton.addresses, self.lines);
        edge.granules = Slice::append(&mut automaton.addresses, self.granules);
        edge
    }

    /// The edge, of no cycles, on which a waiting request is granted and answered.
    fn grant(mut self, automaton: &mut Automaton, mut pipeline: Pipeline, label: Label) -> Edge {
        pipeline.grant(label.lane(), label.cycles());
        match self.progress.waiting[label.lane() as usize].take() {
            Some(Waiting::Fetch(address)) => pipeline.answer_fetch(self.word(address)),
            Some(Waiting::Beat) => self.end_beat(&mut pipeline, label.address()),
            Some(Waiting::Posted) | None => {}
        }
        let dialogue = self.dialogue.take();
        let state = State {
            pipeline,
            progress: self.progress,
        };
        let ask = dialogue.open.map_or(Ask::Nothing, |_| Ask::Refuse);
        let mut edge = Edge::new(automaton.node(&state, &[], None), ask);
        edge.instructions = dialogue.retired;
        edge
    }

    /// What the cycle adds to the counters, and what must follow it.
    fn take_cycle(&mut self, pipeline: &mut Pipeline) -> (Profile, Ask) {
        let setup = self.setup;
        let tick = pipeline.tick(&setup.rules, Gate::Open, self);
        if let Some((lane, address)) = tick.fetch {
            self.send_fetch(pipeline, lane, address);
        }
        let sent = tick.data.and_then(|lane| self.send_data(pipeline, lane));
        let waiting = self.progress.waiting.iter().flatten().count();
        let near = near_point(pipeline, setup, self.points);
        if near && sent.is_some() {
            self.dialogue.get_mut().refuse();
        }
        let ask = match sent {
            _ if near => Ask::Leave,
            Some(posted) => Ask::Send {
                posted,
                sole: waiting == 1,
            },
            None if waiting > 0 => Ask::Wait,
            None => Ask::Nothing,
        };
        (Profile::of(tick.spent), ask)
    }

    fn word(&mut self, address: u32) -> Option<u32> {
        let offset = self.fabric.map.memory(address)?.offset;
        self.fabric.storage.watch(offset);
        Some(self.fabric.storage.read(offset, Size::Word))
    }

    fn send_fetch(&mut self, pipeline: &mut Pipeline, lane: Lane, address: u32) {
        let dialogue = self.dialogue.get_mut();
        if dialogue.open.is_some() {
            return;
        }
        let cycles = match self.fabric.map.memory(address) {
            None => Reply::ERROR.cycles,
            Some(bank) if bank.port.is_none() => bank.cycles(Size::Word.bytes()),
            Some(bank) => {
                if let Some(cache) = &self.fabric.private[0].icache
                    && bank.cached
                    && self.stride == Stride::Long
                    && dialogue.live()
                {
                    let line = bank.offset & !(cache.line_bytes() - 1);
                    self.lines.retain(|&earlier| earlier != line);
                    self.lines.push(line);
                    dialogue.answers.push(Label::served(lane, 1, 0));
                }
                let pc = self.progress.pc;
                match dialogue.ask(Ask::Fetch { lane, address, pc }, None) {
                    None | Some(Label::ZERO) => {
                        self.progress.waiting[lane as usize] = Some(Waiting::Fetch(address));
                        return;
                    }
                    Some(served) => served.cycles(),
                }
            }
        };
        pipeline.grant(lane, cycles);
        pipeline.answer_fetch(self.word(address));
    }

    /// For a shared beat, says whether it is posted.
    fn send_data(&mut self, pipeline: &mut Pipeline, lane: Lane) -> Option<bool> {
        let beats = self.progress.beats?;
        let posted = pipeline.data_posted() && beats.left == 1;
        let dialogue = self.dialogue.get_mut();
        let answer = match beats.shared {
            true => Label::ZERO,
            false => dialogue.ask(Ask::Beat { posted }, None)?,
        };
        if answer != Label::ZERO {
            pipeline.grant(lane, answer.cycles());
            self.end_beat(pipeline, answer.address());
        } else if posted {
            self.progress.waiting[lane as usize] = Some(Waiting::Posted);
            self.end_beat(pipeline, 0);
        } else {
            self.progress.waiting[lane as usize] = Some(Waiting::Beat);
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
