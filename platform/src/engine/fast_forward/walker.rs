//! Walks one core along the automaton's edges: it executes each edge's instructions, and answers
//! the query at its end from the real core.

use vpil_isa::{Cpu, Flow, Registers, Trap, execute};

use super::access::{Route, run_answered};
use super::automaton::{
    Automaton, AutomatonEdge, AutomatonNodeId, EdgeId, EdgeLength, Label, Query,
};
use super::cursor::{AutomatonCursor, RequestStatus};
use super::explore::Explorer;
use crate::Cycle;
use crate::core::{Processor, Setup};
use crate::memory::{Cache, Fabric};
use crate::timing::{Decoder, latency};
use crate::tracepoint::Tracepoints;

/// A core stops at the first chance after this many cycles, which bounds the cost of a rollback.
const LEAD: Cycle = 96;

/// Borrows one core, and all that it needs in fast-forward mode.
pub struct Walker<'a> {
    pub core: usize,
    pub processor: &'a mut Processor,
    pub cursor: &'a mut AutomatonCursor,
    pub automaton: &'a mut Automaton,
    pub routes: &'a [Route],
    pub fabric: &'a mut Fabric,
    pub decoder: &'a mut Decoder,
    pub setup: &'a Setup,
    pub tracepoints: &'a Tracepoints,
}

/// How a run along the edges has ended.
enum End {
    Paused,
    /// The next cycle needs the whole processor.
    Leave,
    /// This cycle needs the whole processor, but has been begun.
    Refused(Cycle),
}

impl Walker<'_> {
    /// Runs from the machine's cycle up to a request or `limit`, or leaves on the way.
    #[inline(always)]
    pub fn walk(&mut self, limit: Cycle) {
        self.take_checkpoint();
        let start = self.processor.core.time;
        let waits = self.cursor.status != RequestStatus::Free && self.processor.has_requests();
        match self.run(limit, start + LEAD) {
            End::Paused => {}
            End::Leave => self.leave(),
            End::Refused(cycle) => {
                self.roll_back_to(cycle);
                self.leave();
            }
        }
        let core = &mut self.processor.core;
        core.meter.bus_waits += u64::from(waits && core.time > start);
    }

    /// Returns to the checkpoint, and runs again up to a cycle that the core has passed.
    #[inline(never)]
    pub fn roll_back_to(&mut self, cycle: Cycle) {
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
        let Some(next) = edges[self.cursor.at as usize].successor(Label::ZERO) else {
            return false;
        };
        let edge = &edges[next as usize];
        let idle = matches!(edge.query, Query::Wait)
            && edge.granules.is_empty()
            && edge.steps.is_empty()
            && edge.lines.is_empty();
        if idle {
            let core = &mut self.processor.core;
            core.time += 1;
            core.meter.bus_waits += 1;
            core.profile = core.profile.plus(edge.profile);
            self.cursor.at = next;
        }
        idle
    }

    #[inline(always)]
    pub fn follow(&mut self, from: EdgeId, label: Label) -> EdgeId {
        let recent = self.automaton.edges[from as usize].successor(label);
        recent.unwrap_or_else(|| self.look_up(from, label, EdgeLength::Long))
    }

    #[cold]
    #[inline(never)]
    fn look_up(&mut self, from: EdgeId, label: Label, length: EdgeLength) -> EdgeId {
        let next = self.edge_from(self.automaton.edges[from as usize].to, label, length);
        if length == EdgeLength::Long {
            self.automaton.edges[from as usize].remember(label, next);
        }
        next
    }

    pub fn edge_from(&mut self, node: AutomatonNodeId, label: Label, length: EdgeLength) -> EdgeId {
        let (automaton, key) = (&mut *self.automaton, (node, label, length));
        automaton.known.get(&key).copied().unwrap_or_else(|| {
            let (state, setup, tracepoints) = (automaton.state(node), self.setup, self.tracepoints);
            let explorer =
                Explorer::new(state, length, setup, tracepoints, self.decoder, self.fabric);
            let edge = explorer.edge(automaton, node, label);
            let next = automaton.add(edge);
            automaton.known.insert(key, next);
            next
        })
    }

    /// Runs at least one cycle, or to the reason why it cannot.
    #[inline(never)]
    fn run(&mut self, limit: Cycle, enough: Cycle) -> End {
        let (mut at, mut label) = (self.cursor.at, Label::ZERO);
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
                next = self.look_up(at, label, EdgeLength::Short);
                edge = &self.automaton.edges[next as usize];
                if !executable(edge, &self.automaton.addresses, &self.processor.core.cpu) {
                    return End::Refused(time);
                }
            }
            let (core, pending) = (&mut self.processor.core, &mut self.cursor.pending);
            let mut outcome = Ok(Flow::Next);
            for step in edge.steps.of(&self.automaton.steps) {
                let leaves_stack_range = |cpu: &Cpu, sp_step: i16| {
                    let sp = cpu.regs.r[Registers::SP].wrapping_add_signed(sp_step.into());
                    !cpu.stack_range.contains(sp)
                };
                match execute(&mut core.cpu, &step.op, pending) {
                    Ok(Flow::Next) if step.sp_step.is_none() => continue,
                    _ if (step.sp_step).is_some_and(|by| leaves_stack_range(&core.cpu, by)) => {
                        return End::Refused(time + u64::from(step.cycle));
                    }
                    Ok(Flow::Next) => continue,
                    _ if !step.is_subject => return End::Refused(time + u64::from(step.cycle)),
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
            label = match edge.query {
                Query::Passes(condition) => Label::new(condition.hold(registers).into(), 0),
                Query::Send { posted, sole } => {
                    self.cursor.status = match sole {
                        true => RequestStatus::Plain(pending.bus),
                        false => RequestStatus::General,
                    };
                    self.send_shared(posted);
                    break End::Paused;
                }
                Query::Access { finish, pc } => match outcome {
                    Ok(Flow::Next) => Label::ZERO,
                    Err(_) if let Some(plan) = pending.plan(self.routes, &self.setup.rules) => {
                        (pending.finish, pending.node, pending.pc) = (finish, edge.to, pc);
                        plan
                    }
                    _ => break End::Leave,
                },
                Query::Jump => match outcome {
                    Ok(Flow::Next) => Label::ZERO,
                    Ok(Flow::Jump(target)) => Label::new(1, target),
                    _ => break End::Leave,
                },
                Query::Nothing if time < limit && time < enough => Label::ZERO,
                Query::Nothing => {
                    self.cursor.status = RequestStatus::Free;
                    break End::Paused;
                }
                Query::Wait => break End::Paused,
                Query::Leave => break End::Leave,
                Query::Refuse => return End::Refused(time),
                Query::Link => Label::new(0, registers.r[Registers::LR]),
                Query::Latency => {
                    let usage = &self.automaton.subject(edge.to).usage;
                    Label::new(
                        latency::cycles(&self.setup.rules, usage, registers).into(),
                        0,
                    )
                }
                Query::Masks => match self.write_special(edge.to) {
                    Some(tighter) => Label::new(tighter.into(), 0),
                    None => return End::Refused(time),
                },
                Query::Fetch { bus, address, pc } => self.send_fetch(bus, address, pc, time),
                Query::Beat { posted } => match self.send_beat(posted, time) {
                    Some(label) => label,
                    None => return End::Refused(time),
                },
            };
        };
        (self.cursor.at, self.processor.core.time) = (at, time);
        end
    }

    /// Executes an MSR or CPS, and returns whether it masks more than before. Returns `None` if it
    /// lets an exception in, or changes a stack pointer.
    #[inline(never)]
    fn write_special(&mut self, node: AutomatonNodeId) -> Option<bool> {
        let cpu = &mut self.processor.core.cpu;
        self.cursor.save_special_registers(cpu);
        let (masks, stacks) = (cpu.masks(), cpu.stack_pointers());
        let flow = run_answered(cpu, &self.automaton.op(node), &[]);
        (flow == Ok(Flow::Next) && !cpu.exception_ready() && cpu.stack_pointers() == stacks)
            .then(|| cpu.masks().tighter_than(masks))
    }
}

#[inline(always)]
fn executable(edge: &AutomatonEdge, addresses: &[u32], cpu: &Cpu) -> bool {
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
