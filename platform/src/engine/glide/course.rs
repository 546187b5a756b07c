//! Takes one core along the automaton's edges.

use vpil_isa::{Cpu, Flow, Registers, Trap, execute};

use super::access::{Route, run_answered};
use super::automaton::{Ask, Automaton, Edge, EdgeId, Label, NodeId, Stride};
use super::explore::Explorer;
use super::glider::{Glider, Status};
use crate::Cycle;
use crate::fabric::{Cache, Fabric};
use crate::pipeline::{Decoder, latency};
use crate::points::Points;
use crate::processor::{Processor, Setup};

/// A core stops at the first chance after so many cycles, which bounds the cost of going back.
const LEAD: Cycle = 96;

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

impl Course<'_> {
    /// Runs from the machine's cycle up to a request or `limit`, or leaves on the way.
    #[inline(always)]
    pub fn glide(&mut self, limit: Cycle) {
        self.take_checkpoint();
        let start = self.processor.core.time;
        let waits = self.glider.status != Status::Free && self.processor.has_requests();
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

    /// Returns to the checkpoint, and runs again up to a cycle that the core has passed.
    #[inline(never)]
    pub fn go_back_to(&mut self, cycle: Cycle) {
        self.restore_checkpoint();
        if self.processor.core.time < cycle {
            let end = self.run(cycle, cycle);
            debug_assert!(matches!(end, End::Paused) && self.processor.core.time == cycle);
        }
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
            && edge.granules.is_empty()
            && edge.steps.is_empty()
            && edge.lines.is_empty();
        if idle {
            let core = &mut self.processor.core;
            core.time += 1;
            core.meter.bus_waits += 1;
            core.profile = core.profile.plus(edge.profile);
            self.glider.at = next;
        }
        idle
    }

    #[inline(always)]
    pub fn follow(&mut self, from: EdgeId, label: Label) -> EdgeId {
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
                || !executable(edge, addresses, cpu)
                || !edge.lines.is_empty()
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
                    let usage = &self.automaton.subject(edge.to).usage;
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
        self.glider.save_special_registers(cpu);
        let masks = cpu.masks();
        let flow = run_answered(cpu, &self.automaton.op(node), &[]);
        (flow == Ok(Flow::Next) && !cpu.exception_ready()).then(|| cpu.masks().tighter_than(masks))
    }
}

#[inline(always)]
fn executable(edge: &Edge, addresses: &[u32], cpu: &Cpu) -> bool {
    let allowed = |&address| cpu.check_fetch(address).is_ok();
    !cpu.mpu_active() || edge.granules.of(addresses).iter().all(allowed)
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
