//! An [`Executor`] without registers: it records the instructions that the pipeline starts, and
//! turns their outcomes into queries. It must time them as `core/instructions.rs` does.

use vpil_isa::{Address, Class, Condition, FloatOp, Op, Registers};

use super::Explorer;
use crate::core::continuation;
use crate::engine::fast_forward::access::Finish;
use crate::engine::fast_forward::automaton::{Beats, EdgeLength, EdgeStep, Label, Query};
use crate::engine::memo::block::TruthTable;
use crate::timing::{Begun, Decoded, Decoder, Executor, Outcome, Traits, latency};
use crate::tracepoint::Tracepoint;

/// The default memory map lets a core execute everything below this.
const PERIPHERALS: u32 = 0x4000_0000;
const EXC_RETURN: u32 = 0xF000_0000;
const MPU_GRANULE: u32 = 32;

impl Explorer<'_> {
    pub(super) fn retire(&mut self, decoded: &Decoded, jump: Option<u32>) -> Outcome {
        let queries = self.queries.get_mut();
        queries.retired += 1;
        self.progress.it = decoded.instruction.next_it(self.progress.it);
        self.progress.pc = jump.map_or(decoded.following(), |target| target & !1);
        let Some(target) = jump else {
            return Outcome::Next;
        };
        let watched = self.tracepoints.contains(Tracepoint::JumpTo(target & !1));
        if target & 1 == 0 || target >= EXC_RETURN || watched {
            queries.refuse();
        }
        Outcome::Jump(target & !1)
    }

    fn run(&mut self, decoded: &Decoded, is_subject: bool) {
        let op = decoded.instruction.op;
        let queries = self.queries.get_mut();
        if queries.live() {
            self.steps.push(EdgeStep {
                op,
                cycle: self.cycle,
                is_subject,
                sp_step: decoded.usage.moves_sp().then(|| base_step(op)),
            });
        }
        (queries.acted, queries.judged) = (true, None);
    }

    fn query(&mut self, query: Query, subject: &Decoded) -> Option<Label> {
        self.queries.get_mut().query(query, Some(*subject))
    }

    fn refuse(&mut self) -> Option<Begun> {
        self.queries.get_mut().refuse();
        None
    }

    /// Starts an instruction. Returns `None` once a query is unanswered.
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
            if self.queries.get_mut().live() && !self.granules.contains(&granule) {
                self.granules.push(granule);
            }
        }
        if !self.passes(decoded.instruction.condition) {
            self.retire(decoded, None);
            return Some(Begun::Skipped);
        }
        // The pipeline must see SP go to another stack.
        let loads_sp = decoded.shape.is(Traits::MEMORY) && usage.writes >> Registers::SP & 1 != 0;
        if usage.class == Class::System && op != Op::ClearExclusive || loads_sp {
            return self.refuse();
        }
        let mut cycles = match latency::depends_on_operands(rules, usage) {
            true => self.query(Query::Latency, decoded)?.number() as u8,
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
                let tighter = self.query(Query::Masks, decoded)? != Label::ZERO;
                self.queries.get_mut().judged = None;
                cycles += u8::from(tighter && !rules.two_stage());
            }
            _ if decoded.shape.is(Traits::MEMORY) => {
                self.run(decoded, true);
                let (finish, pc) = (Finish::of(decoded), decoded.address);
                let plan = self.query(Query::Access { finish, pc }, decoded)?;
                // STREX without a reservation makes no access.
                if plan != Label::ZERO {
                    let beats = Beats::planned(plan, rules, self.disabled);
                    (self.progress.unfinished, self.progress.beats) = (Some(*decoded), Some(beats));
                    return Some(Begun::Transfer(beats.request));
                }
            }
            _ if usage.branch.is_some() => {
                self.run(decoded, true);
                let answer = self.query(Query::Jump, decoded)?;
                jump = (answer != Label::ZERO).then(|| answer.address());
            }
            _ => self.run(decoded, false),
        }
        Some(Begun::Done(cycles, self.retire(decoded, jump)))
    }
}

impl Executor for Explorer<'_> {
    fn decoder(&mut self) -> &mut Decoder {
        self.decoder
    }

    fn passes(&self, condition: Condition) -> bool {
        let mut queries = self.queries.borrow_mut();
        match queries.judged {
            _ if condition == Condition::ALWAYS => true,
            Some((judged, passes)) if judged == condition => passes,
            _ => {
                let answer = queries.query(Query::Passes(TruthTable::of(condition)), None);
                let passes = answer.is_some_and(|answer| answer != Label::ZERO);
                queries.judged = Some((condition, passes));
                passes
            }
        }
    }

    fn link(&self) -> u32 {
        let answer = self.queries.borrow_mut().query(Query::Link, None);
        answer.map_or(0, Label::address)
    }

    fn start(&mut self, decoded: &Decoded) -> Begun {
        if self.length == EdgeLength::Short {
            let outdated = (0..decoded.halfwords().into()).any(|index| {
                let address = decoded.address.wrapping_add(2 * index);
                let held = self.word(address & !3).map(|it| it >> (8 * (address & 2)));
                held.is_none_or(|held| (held ^ decoded.bits >> (16 * index)) & 0xFFFF != 0)
            });
            self.queries.get_mut().outdated |= outdated;
        }
        let begun = self.begin(decoded);
        let queries = self.queries.get_mut();
        queries.started += u8::from(queries.open.is_none());
        begun.unwrap_or(Begun::Skipped)
    }

    fn finish(&mut self) -> Outcome {
        if let Some(decoded) = self.progress.unfinished.take() {
            self.run(&decoded, false);
            self.retire(&decoded, None);
        }
        Outcome::Next
    }
}

/// What a load or a store adds to its base register.
fn base_step(op: Op) -> i16 {
    match op.general() {
        Op::Load(_, _, Address::Stepping(at))
        | Op::Store(_, _, Address::Stepping(at))
        | Op::LoadDual(_, Address::Stepping(at))
        | Op::StoreDual(_, Address::Stepping(at))
        | Op::LoadPc(Address::Stepping(at)) => at.step,
        Op::LoadMultiple(it) | Op::StoreMultiple(it) => {
            i16::from(it.count) * if it.descending { -4 } else { 4 }
        }
        Op::Float(FloatOp::LoadMultiple { step, .. } | FloatOp::StoreMultiple { step, .. }) => step,
        _ => 0,
    }
}
