//! Makes an edge, by running the pipeline with no core behind it.
//!
//! The pipeline gets the node's answers again, then the edge's, and runs on until it asks
//! something new. The instructions that it starts meanwhile are the edge's steps.

use std::cell::RefCell;

use vpil_isa::{Class, Condition, Op, Registers, Size};

use super::super::block::Truths;
use super::access::Finish;
use super::automaton::{
    Ask, Automaton, Beats, Edge, Label, NodeId, Progress, Slice, State, Step, Stride, Waiting,
};
use crate::fabric::{Fabric, Reply};
use crate::pipeline::{
    Begun, Decoded, Decoder, Disabled, Executor, Gate, Lane, Outcome, Pipeline, Traits, latency,
};
use crate::points::{Point, Points};
use crate::processor::{Profile, Setup, continuation};

const MOST_CYCLES: u8 = 32;

/// The default memory map lets a core execute everything below this.
const PERIPHERALS: u32 = 0x4000_0000;
const EXC_RETURN: u32 = 0xF000_0000;
const MPU_GRANULE: u32 = 32;

/// The questions and answers of one cycle.
#[derive(Default)]
struct Dialogue {
    answers: Vec<Label>,
    given: usize,
    /// The first question without an answer. What the pipeline does after it is thrown away.
    open: Option<(Ask, Option<Decoded>)>,
    /// A condition that has been judged since the last instruction ran.
    judged: Option<(Condition, bool)>,
    /// Whether anything outside the pipeline may have changed.
    acted: bool,
    started: u8,
    retired: u8,
    outdated: bool,
}

impl Dialogue {
    fn ask(&mut self, ask: Ask, subject: Option<Decoded>) -> Option<Label> {
        if self.open.is_some() {
            return None;
        }
        self.acted |= !matches!(ask, Ask::Passes(_) | Ask::Link | Ask::Latency);
        let answer = self.answers.get(self.given).copied();
        match answer {
            Some(_) => self.given += 1,
            None => self.open = Some((ask, subject)),
        }
        answer
    }

    /// Whether what happens now belongs to the edge that is being made.
    fn live(&self) -> bool {
        self.open.is_none() && self.given == self.answers.len()
    }

    fn refuse(&mut self) {
        let ask = if self.acted { Ask::Refuse } else { Ask::Leave };
        self.open.get_or_insert((ask, None));
    }
}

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
            self.dialogue = RefCell::new(Dialogue {
                answers: std::mem::take(&mut answers),
                ..Dialogue::default()
            });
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

    fn retire(&mut self, decoded: &Decoded, jump: Option<u32>) -> Outcome {
        let dialogue = self.dialogue.get_mut();
        dialogue.retired += 1;
        self.progress.it = decoded.instruction.next_it(self.progress.it);
        self.progress.pc = jump.map_or(decoded.following(), |target| target & !1);
        let Some(target) = jump else {
            return Outcome::Next;
        };
        let watched = self.points.contains(Point::JumpTo(target & !1));
        if target & 1 == 0 || target >= EXC_RETURN || watched {
            dialogue.refuse();
        }
        Outcome::Jump(target & !1)
    }

    fn run(&mut self, op: Op, asked_about: bool) {
        let dialogue = self.dialogue.get_mut();
        if dialogue.live() {
            self.steps.push(Step {
                op,
                cycle: self.cycle,
                asked_about,
            });
        }
        (dialogue.acted, dialogue.judged) = (true, None);
    }

    fn ask(&mut self, ask: Ask, subject: &Decoded) -> Option<Label> {
        self.dialogue.get_mut().ask(ask, Some(*subject))
    }

    fn refuse(&mut self) -> Option<Begun> {
        self.dialogue.get_mut().refuse();
        None
    }

    /// `None` once a question is open.
    fn begin(&mut self, decoded: &Decoded) -> Option<Begun> {
        let (rules, op, usage) = (&self.setup.rules, decoded.instruction.op, &decoded.usage);
        if self.setup.stop_at == Some(decoded.address)
            || decoded.fetch_failed
            || decoded.address >= PERIPHERALS - 4
            || continuation(decoded.it).is_some()
        {
            return self.refuse();
        }
        for address in [decoded.address, decoded.following() - 2] {
            let granule = address & !(MPU_GRANULE - 1);
            if self.dialogue.get_mut().live() && !self.granules.contains(&granule) {
                self.granules.push(granule);
            }
        }
        if !self.passes(decoded.instruction.condition) {
            self.retire(decoded, None);
            return Some(Begun::Skipped);
        }
        if usage.class == Class::System && op != Op::ClearExclusive {
            return self.refuse();
        }
        let mut cycles = match latency::depends_on_operands(rules, usage) {
            true => self.ask(Ask::Latency, decoded)?.number() as u8,
            false => latency::cycles(rules, usage, &Registers::default()),
        };
        if cycles > 1 && latency::restartable(usage) {
            self.progress.unfinished = Some(*decoded);
            return Some(Begun::Deferred(cycles));
        }
        let mut jump = None;
        match op {
            Op::Branch { target } => jump = Some(target),
            Op::IfThen(_) | Op::Nop | Op::DataBarrier => {}
            _ if usage.class == Class::WriteSpecial => {
                let tighter = self.ask(Ask::Masks, decoded)? != Label::ZERO;
                self.dialogue.get_mut().judged = None;
                cycles += u8::from(tighter && !rules.two_stage());
            }
            _ if decoded.shape.is(Traits::MEMORY) => {
                self.run(op, true);
                let (finish, pc) = (Finish::of(decoded), decoded.address);
                let plan = self.ask(Ask::Access { finish, pc }, decoded)?;
                // STREX without a reservation makes no access.
                if plan != Label::ZERO {
                    let beats = Beats::planned(plan, rules, self.disabled);
                    (self.progress.unfinished, self.progress.beats) = (Some(*decoded), Some(beats));
                    return Some(Begun::Transfer(beats.request));
                }
            }
            _ if usage.branch.is_some() => {
                self.run(op, true);
                let answer = self.ask(Ask::Jump, decoded)?;
                jump = (answer != Label::ZERO).then(|| answer.address());
            }
            _ => self.run(op, false),
        }
        Some(Begun::Done(cycles, self.retire(decoded, jump)))
    }
}

impl Executor for Explorer<'_> {
    fn decoder(&mut self) -> &mut Decoder {
        self.decoder
    }

    fn passes(&self, condition: Condition) -> bool {
        let mut dialogue = self.dialogue.borrow_mut();
        match dialogue.judged {
            _ if condition == Condition::ALWAYS => true,
            Some((judged, passes)) if judged == condition => passes,
            _ => {
                let answer = dialogue.ask(Ask::Passes(Truths::of(condition)), None);
                let passes = answer.is_some_and(|answer| answer != Label::ZERO);
                dialogue.judged = Some((condition, passes));
                passes
            }
        }
    }

    fn link(&self) -> u32 {
        let answer = self.dialogue.borrow_mut().ask(Ask::Link, None);
        answer.map_or(0, Label::address)
    }

    fn start(&mut self, decoded: &Decoded) -> Begun {
        if self.stride == Stride::Short {
            let outdated = (0..decoded.halfwords().into()).any(|index| {
                let address = decoded.address.wrapping_add(2 * index);
                let held = self.word(address & !3).map(|it| it >> (8 * (address & 2)));
                held.is_none_or(|held| (held ^ decoded.bits >> (16 * index)) & 0xFFFF != 0)
            });
            self.dialogue.get_mut().outdated |= outdated;
        }
        let begun = self.begin(decoded);
        let dialogue = self.dialogue.get_mut();
        dialogue.started += u8::from(dialogue.open.is_none());
        begun.unwrap_or(Begun::Skipped)
    }

    fn finish(&mut self) -> Outcome {
        if let Some(decoded) = self.progress.unfinished.take() {
            self.run(decoded.instruction.op, false);
            self.retire(&decoded, None);
        }
        Outcome::Next
    }
}
