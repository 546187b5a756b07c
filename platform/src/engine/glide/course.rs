//! Takes one core along the automaton's edges.

use vpil_isa::{Cpu, Flow, Op, Registers, Size, Trap, execute};

use super::access::{Moving, Route, run_answered};
use super::automaton::{
    Ask, Automaton, Edge, EdgeId, Label, NodeId, Progress, State, Stride, Waiting,
};
use super::explore::Explorer;
use crate::Cycle;
use crate::fabric::{Action, Attempt, Beat, Cache, Fabric, Mark, Request, Storage, Target};
use crate::pipeline::{Decoded, Decoder, Lane, latency};
use crate::points::Points;
use crate::processor::{Processor, Profile, Setup};

/// A core stops at the first chance after so many cycles, which bounds the cost of going back.
const LEAD: Cycle = 96;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Status {
    /// The core is not gliding.
    Off,
    /// It has no request.
    Free,
    /// Its one request, on this lane, is an ordinary one for an uncached memory.
    Plain(Lane),
    /// It may have any requests.
    Entangled,
}

/// A gliding core when it last stood at the machine's cycle.
#[derive(Clone, Debug)]
struct Checkpoint {
    at: EdgeId,
    time: Cycle,
    instructions: u64,
    profile: Profile,
    bus_waits: Cycle,
    registers: Registers,
    exclusive: bool,
    moving: Moving,
    /// The rest of the core, if an instruction has written a special register since.
    cpu: Option<Cpu>,
}

/// What stands in for a gliding core's pipeline, PC, ITSTATE and transfer.
#[derive(Clone, Debug)]
pub struct Glider {
    pub status: Status,
    /// The edge taken last. It ends between two cycles.
    at: EdgeId,
    moving: Moving,
    /// By lane, the cycles of a data phase that has been granted and not answered yet.
    pub granted: [u32; 3],
    checkpoint: Checkpoint,
    /// Whether the core's last cycles were glided, so that this checkpoint is the one that holds.
    pub has_checkpoint: bool,
    counted_up_to: u64,
    pub instructions: u64,
}

impl Glider {
    pub fn new() -> Self {
        Self {
            status: Status::Off,
            at: 0,
            moving: Moving::NONE,
            granted: [0; 3],
            checkpoint: Checkpoint {
                at: 0,
                time: 0,
                instructions: 0,
                profile: Profile::default(),
                bus_waits: 0,
                registers: Registers::default(),
                exclusive: false,
                moving: Moving::NONE,
                cpu: None,
            },
            has_checkpoint: false,
            counted_up_to: 0,
            instructions: 0,
        }
    }

    /// Whether the instruction under way, if there is one, could as well run from its start.
    pub fn can_restart(&self, storage: &Storage) -> bool {
        self.moving.can_restart(storage)
    }
}

/// One core, and all that it needs to glide.
pub struct Course<'a> {
    pub core: usize,
    pub processor: &'a mut Processor,
    pub glider: &'a mut Glider,
    pub automaton: &'a mut Automaton,
    pub routes: &'a [Route],
    pub fabric: &'a mut Fabric,
    pub decoder: &'a mut Decoder,
    pub setup: &'a Setup,
    pub points: &'a Points,
}

/// How a run along the edges has ended.
enum End {
    Paused,
    /// The next cycle needs the whole processor.
    Leave,
    /// So does this cycle, which has been begun.
    Refused(Cycle),
}

fn subject(automaton: &Automaton, node: NodeId) -> &Decoded {
    let subject = automaton.nodes[node as usize].subject.as_ref();
    subject.expect("a question about an instruction names it")
}

fn op_of(automaton: &Automaton) -> impl Fn(NodeId) -> Op {
    |node| subject(automaton, node).instruction.op
}

impl Course<'_> {
    /// Starts to glide, once the core [has finished an instruction](Processor::has_finished_instruction).
    pub fn enter(&mut self) {
        let core = &self.processor.core;
        self.glider.at = self.automaton.entry(&State {
            pipeline: self.processor.pipeline,
            progress: Progress {
                pc: core.cpu.regs.pc(),
                it: core.cpu.regs.it,
                unfinished: None,
                beats: None,
                waiting: self.processor.requests.map(|request| {
                    request.map(|Request { beat, posted, .. }| match posted {
                        true => Waiting::Posted,
                        false => Waiting::Fetch(beat.address),
                    })
                }),
            },
        });
        self.glider.moving.drop_access();
        (self.glider.status, self.glider.counted_up_to) = (Status::Entangled, core.instructions);
    }

    pub fn node(&self) -> NodeId {
        self.automaton.edges[self.glider.at as usize].to
    }

    /// Makes the processor whole again.
    #[inline(never)]
    pub fn leave(&mut self) {
        let node = self.node();
        let (glider, processor) = (&mut *self.glider, &mut *self.processor);
        let State { pipeline, progress } = self.automaton.state(node);
        processor.pipeline = *pipeline;
        let registers = &mut processor.core.cpu.regs;
        (registers.r[Registers::PC], registers.it) = (progress.pc, progress.it);
        processor.core.take_over(
            progress.unfinished.map(|decoded| decoded.instruction),
            progress.beats.map(|_| glider.moving.words_moved()),
        );
        for (lane, cycles) in Lane::ALL
            .into_iter()
            .zip(std::mem::take(&mut glider.granted))
        {
            if cycles > 0 {
                processor.pipeline.grant(lane, cycles);
            }
        }
        let instructions = processor.core.instructions;
        glider.instructions += instructions.saturating_sub(glider.counted_up_to);
        (glider.status, glider.counted_up_to) = (Status::Off, instructions);
    }

    /// Runs from the machine's cycle up to a request or `limit`, or leaves on the way.
    #[inline(always)]
    pub fn glide(&mut self, limit: Cycle) {
        let (glider, core) = (&mut *self.glider, &self.processor.core);
        let saved = &mut glider.checkpoint;
        (saved.at, saved.time, saved.instructions) = (glider.at, core.time, core.instructions);
        (saved.profile, saved.bus_waits) = (core.profile, core.meter.bus_waits);
        (saved.registers, saved.exclusive) = (core.cpu.regs, core.cpu.exclusive);
        saved.cpu = None;
        match glider.moving.under_way() {
            true => saved.moving = glider.moving,
            false => saved.moving.drop_access(),
        }
        glider.has_checkpoint = true;
        let (start, waits) = (core.time, glider.status != Status::Free);
        let waits = waits && self.processor.has_requests();
        self.fabric.private[self.core].begin_logs();
        match self.run(limit, start + LEAD) {
            End::Paused => {}
            End::Leave => self.leave(),
            End::Refused(cycle) => {
                self.go_back_to(cycle);
                self.leave();
            }
        }
        let core = &mut self.processor.core;
        core.meter.bus_waits += u64::from(waits && core.time > start);
    }

    /// Takes a cycle in which the core only waits, if the next is known to be one.
    #[inline(always)]
    pub fn stall(&mut self) -> bool {
        let edges = &self.automaton.edges;
        let Some(next) = edges[self.glider.at as usize].successor(Label::ZERO) else {
            return false;
        };
        let edge = &edges[next as usize];
        let idle = matches!(edge.ask, Ask::Wait)
            && edge.granules.first == edge.granules.end
            && edge.steps.first == edge.steps.end
            && edge.lines.first == edge.lines.end;
        if idle {
            let core = &mut self.processor.core;
            core.time += 1;
            core.meter.bus_waits += 1;
            core.profile = core.profile.plus(edge.profile);
            self.glider.at = next;
        }
        idle
    }

    /// Returns to the checkpoint, and runs again up to a cycle that the core has passed.
    #[inline(never)]
    pub fn go_back_to(&mut self, cycle: Cycle) {
        let (glider, processor) = (&mut *self.glider, &mut *self.processor);
        let (saved, core) = (&mut glider.checkpoint, &mut processor.core);
        if let Some(cpu) = saved.cpu.take() {
            core.cpu = cpu;
        }
        (glider.at, core.time, core.instructions) = (saved.at, saved.time, saved.instructions);
        (core.profile, core.meter.bus_waits) = (saved.profile, saved.bus_waits);
        (core.cpu.regs, core.cpu.exclusive) = (saved.registers, saved.exclusive);
        (glider.moving, glider.status) = (saved.moving, Status::Entangled);
        let state = (self.automaton).state(self.automaton.edges[saved.at as usize].to);
        // If the core has left meanwhile, its pipeline may stand before an observation point.
        processor.pipeline = state.pipeline;
        for (request, waiting) in processor.requests.iter_mut().zip(state.progress.waiting) {
            request.take_if(|_| waiting.is_none());
        }
        self.fabric.private[self.core].undo_to(Mark::default(), &mut self.fabric.storage);
        if self.processor.core.time < cycle {
            let end = self.run(cycle, cycle);
            debug_assert!(matches!(end, End::Paused) && self.processor.core.time == cycle);
        }
    }

    /// Takes the answer to a request, unless that needs the whole processor.
    #[inline(always)]
    pub fn answer(&mut self, lane: Lane, cycles: u32, value: u32, awaited: bool) -> bool {
        let cpu = &mut self.processor.core.cpu;
        let target = match awaited {
            true => (self.glider.moving).target(value, cpu, op_of(self.automaton)),
            false => 0,
        };
        let next = self.follow(self.glider.at, Label::served(lane, cycles, target));
        let edge = &self.automaton.edges[next as usize];
        if matches!(edge.ask, Ask::Refuse) {
            return false;
        }
        let core = &mut self.processor.core;
        core.instructions += u64::from(edge.instructions);
        self.glider.at = next;
        if awaited {
            (self.glider.moving).record(value, &mut core.cpu, op_of(self.automaton));
        }
        true
    }

    #[inline(always)]
    fn follow(&mut self, from: EdgeId, label: Label) -> EdgeId {
        let recent = self.automaton.edges[from as usize].successor(label);
        recent.unwrap_or_else(|| self.look_up(from, label, Stride::Long))
    }

    #[cold]
    #[inline(never)]
    fn look_up(&mut self, from: EdgeId, label: Label, stride: Stride) -> EdgeId {
        let next = self.edge_from(self.automaton.edges[from as usize].to, label, stride);
        if stride == Stride::Long {
            self.automaton.edges[from as usize].remember(label, next);
        }
        next
    }

    pub fn edge_from(&mut self, node: NodeId, label: Label, stride: Stride) -> EdgeId {
        let (automaton, key) = (&mut *self.automaton, (node, label, stride));
        automaton.known.get(&key).copied().unwrap_or_else(|| {
            let (state, setup, points) = (automaton.state(node), self.setup, self.points);
            let explorer = Explorer::new(state, stride, setup, points, self.decoder, self.fabric);
            let edge = explorer.edge(automaton, node, label);
            let next = automaton.add(edge);
            automaton.known.insert(key, next);
            next
        })
    }

    /// Runs at least one cycle, or to the reason why it cannot.
    #[inline(never)]
    fn run(&mut self, limit: Cycle, enough: Cycle) -> End {
        let (mut at, mut label) = (self.glider.at, Label::ZERO);
        let mut time = self.processor.core.time;
        let mut line = None;
        let end = loop {
            let mut next = self.follow(at, label);
            let mut edge = &self.automaton.edges[next as usize];
            let (cpu, addresses) = (&self.processor.core.cpu, &self.automaton.addresses);
            if time + u64::from(edge.reach) > limit
                || time >= enough
                || cpu.mpu_active() && !executable(edge, addresses, cpu)
                || edge.lines.first != edge.lines.end
                    && !use_lines(edge.lines.of(addresses), &mut line, self.fabric, self.core)
            {
                line = None;
                next = self.look_up(at, label, Stride::Short);
                edge = &self.automaton.edges[next as usize];
                if !executable(edge, &self.automaton.addresses, &self.processor.core.cpu) {
                    return End::Refused(time);
                }
            }
            let (core, moving) = (&mut self.processor.core, &mut self.glider.moving);
            let mut outcome = Ok(Flow::Next);
            for step in edge.steps.of(&self.automaton.steps) {
                match execute(&mut core.cpu, &step.op, moving) {
                    Ok(Flow::Next) => continue,
                    _ if !step.asked_about => return End::Refused(time + u64::from(step.cycle)),
                    Ok(Flow::Jump(target)) => outcome = Ok(Flow::Jump(target)),
                    Err(Trap::Retry) => outcome = Err(Trap::Retry),
                    // A fault or an exception return has changed nothing yet.
                    _ => outcome = Ok(Flow::SupervisorCall),
                }
                break;
            }
            time += u64::from(edge.cycles);
            core.instructions += u64::from(edge.instructions);
            core.profile = core.profile.plus(edge.profile);
            at = next;
            let registers = &core.cpu.regs;
            label = match edge.ask {
                Ask::Passes(condition) => Label::new(condition.hold(registers).into(), 0),
                Ask::Send { posted, sole } => {
                    self.glider.status = match sole {
                        true => Status::Plain(moving.lane),
                        false => Status::Entangled,
                    };
                    self.send_shared(posted);
                    break End::Paused;
                }
                Ask::Access { finish, pc } => match outcome {
                    Ok(Flow::Next) => Label::ZERO,
                    Err(_) if let Some(plan) = moving.plan(self.routes, &self.setup.rules) => {
                        (moving.finish, moving.node, moving.pc) = (finish, edge.to, pc);
                        plan
                    }
                    _ => break End::Leave,
                },
                Ask::Jump => match outcome {
                    Ok(Flow::Next) => Label::ZERO,
                    Ok(Flow::Jump(target)) => Label::new(1, target),
                    _ => break End::Leave,
                },
                Ask::Nothing if time < limit && time < enough => Label::ZERO,
                Ask::Nothing => {
                    self.glider.status = Status::Free;
                    break End::Paused;
                }
                Ask::Wait => break End::Paused,
                Ask::Leave => break End::Leave,
                Ask::Refuse => return End::Refused(time),
                Ask::Link => Label::new(0, registers.r[Registers::LR]),
                Ask::Latency => {
                    let usage = &subject(self.automaton, edge.to).usage;
                    Label::new(
                        latency::cycles(&self.setup.rules, usage, registers).into(),
                        0,
                    )
                }
                Ask::Masks => match self.write_special(edge.to) {
                    Some(tighter) => Label::new(tighter.into(), 0),
                    None => return End::Refused(time),
                },
                Ask::Fetch { lane, address, pc } => self.send_fetch(lane, address, pc, time),
                Ask::Beat { posted } => match self.send_beat(posted, time) {
                    Some(label) => label,
                    None => return End::Refused(time),
                },
            };
        };
        (self.glider.at, self.processor.core.time) = (at, time);
        end
    }

    /// Says whether it masks more than before. `None` if it lets an exception in.
    #[inline(never)]
    fn write_special(&mut self, node: NodeId) -> Option<bool> {
        let cpu = &mut self.processor.core.cpu;
        (self.glider.checkpoint.cpu).get_or_insert_with(|| cpu.clone());
        let masks = cpu.masks();
        let flow = run_answered(cpu, &op_of(self.automaton)(node), &[]);
        (flow == Ok(Flow::Next) && !cpu.exception_ready()).then(|| cpu.masks().tighter_than(masks))
    }

    #[inline(always)]
    fn send_shared(&mut self, posted: bool) {
        let moving = &mut self.glider.moving;
        let bank = moving.bank.expect("a shared beat has a route");
        self.processor.requests[moving.lane as usize] = Some(Request {
            beat: moving.next_beat(false),
            target: Target::Memory(bank),
            port: bank.port,
            pc: moving.pc,
            posted,
        });
        if posted {
            moving.record(0, &mut self.processor.core.cpu, op_of(self.automaton));
        }
    }

    #[inline(never)]
    fn send_fetch(&mut self, lane: Lane, address: u32, pc: u32, time: Cycle) -> Label {
        let beat = Beat::new(address, Size::Word, Action::Fetch, false);
        let Attempt::Queued(target, port) = self.fabric.attempt(self.core, beat, time + 1) else {
            return Label::served(lane, 1, 0);
        };
        self.glider.status = Status::Entangled;
        self.processor.requests[lane as usize] = Some(Request {
            beat,
            target,
            port,
            pc,
            posted: false,
        });
        Label::ZERO
    }

    /// `None` if it ends in an error.
    #[inline(always)]
    fn send_beat(&mut self, posted: bool, time: Cycle) -> Option<Label> {
        let (moving, cpu) = (&mut self.glider.moving, &mut self.processor.core.cpu);
        let beat = moving.next_beat(moving.bank.is_none() && self.setup.bit_banding);
        let near = (moving.bank).and_then(|bank| self.fabric.serve_near(self.core, bank, beat));
        let (cycles, value) = match near {
            Some(reply) => (reply.cycles, reply.value?),
            None => match self.fabric.attempt(self.core, beat, time + 1) {
                Attempt::Served(reply) => (reply.cycles + beat.action.turnaround(), reply.value?),
                Attempt::Gap(_) => return None,
                Attempt::Queued(target, port) => {
                    self.glider.status = Status::Entangled;
                    self.processor.requests[moving.lane as usize] = Some(Request {
                        beat,
                        target,
                        port,
                        pc: moving.pc,
                        posted,
                    });
                    if posted {
                        moving.record(0, cpu, op_of(self.automaton));
                    }
                    return Some(Label::ZERO);
                }
            },
        };
        let target = moving.target(value, cpu, op_of(self.automaton));
        moving.record(value, cpu, op_of(self.automaton));
        Some(Label::served(moving.lane, cycles, target))
    }
}

fn executable(edge: &Edge, addresses: &[u32], cpu: &Cpu) -> bool {
    let mut granules = edge.granules.of(addresses).iter();
    !cpu.mpu_active() || granules.all(|&address| cpu.check_fetch(address).is_ok())
}

/// Hits all of these lines in the instruction cache, or none. `last` is the one hit before.
#[inline(always)]
fn use_lines(lines: &[u32], last: &mut Option<u32>, fabric: &mut Fabric, core: usize) -> bool {
    let news = &lines[usize::from(lines.first() == last.as_ref())..];
    *last = lines.last().copied();
    match (news, &mut fabric.private[core].icache) {
        ([], _) => true,
        (&[line], Some(cache)) => cache.hit(line, false),
        (_, cache) => cache.as_mut().is_some_and(|cache| use_several(news, cache)),
    }
}

#[inline(never)]
fn use_several(lines: &[u32], cache: &mut Cache) -> bool {
    lines[1..].iter().all(|&line| cache.find(line).is_some())
        && lines.iter().all(|&line| cache.hit(line, false))
}
