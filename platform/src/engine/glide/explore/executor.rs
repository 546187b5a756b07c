//! Stands in for the core: notes the instructions that the pipeline starts, and asks what they do.

use vpil_isa::{Class, Condition, Op, Registers};

use super::Explorer;
use crate::engine::block::Truths;
use crate::engine::glide::access::Finish;
use crate::engine::glide::automaton::{Ask, Beats, Label, Step, Stride};
use crate::pipeline::{Begun, Decoded, Decoder, Executor, Outcome, Traits, latency};
use crate::points::Point;
use crate::processor::continuation;

/// The default memory map lets a core execute everything below this.
const PERIPHERALS: u32 = 0x4000_0000;
const EXC_RETURN: u32 = 0xF000_0000;
const MPU_GRANULE: u32 = 32;

impl Explorer<'_> {
    pub(super) fn retire(&mut self, decoded: &Decoded, jump: Option<u32>) -> Outcome {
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
