//! When the Cortex-M3 and M4 start an instruction before the last one has ended.

use vpil_isa::Op;

use super::decode_stage::InDecode;
use super::shape::Shape;
use super::{Begun, Decoded, Executor, Pipeline, Rules, Traits, is_if_then};

impl Pipeline {
    /// Whether `next` can start during the data phase of `last` (Cortex-M4 TRM, 3.3.2, made
    /// precise by measurement).
    pub(super) fn overlaps(
        &self,
        rules: &Rules,
        last: &Shape,
        next: &InDecode,
        executor: &impl Executor,
    ) -> bool {
        let decoded = &next.decoded;
        let nop = decoded.shape.is(Traits::NOP);
        // A store with a register offset reads its data in its data phase, through a port that
        // the next instruction would need.
        let register_store = last.is(Traits::STORE | Traits::REGISTER_OFFSET);
        if !last.is(Traits::SINGLE) || register_store && !nop {
            return false;
        }
        if self.buffers(last) {
            return true;
        }
        let pointer = last.is(Traits::MOVES_POINTER);
        let leads = match last.is(Traits::STORE) {
            true => !register_store && last.writeback == 0,
            false => !pointer,
        };
        // On the Cortex-M3 only the first of a chain can write its base back.
        let follows = decoded.shape.is(Traits::SINGLE)
            && (decoded.shape.writeback == 0 || !rules.iterative_multiplier())
            && decoded.usage.address_reads & last.last_writes == 0;
        if leads && follows {
            return true;
        }
        // What does nothing needs no resources, unless an IT behind it is about to be folded.
        let idle = nop || decoded.it.in_block() && !executor.passes(decoded.instruction.condition);
        let before_it = !rules.first_revision()
            && decoded.halfwords() == 1
            && self.prefetch.halfword(1).is_some_and(is_if_then);
        idle && !pointer && !before_it
    }

    /// Whether the data phase under way, which is that of `shape`, holds nothing up.
    pub(super) fn buffers(&self, shape: &Shape) -> bool {
        self.ports.data_posted()
            && shape.is(Traits::SINGLE | Traits::STORE)
            && !shape.is(Traits::REGISTER_OFFSET)
    }
}

/// On the Cortex-M3, an MLA that adds to the high word of a UMULL or SMULL starts in that
/// multiply's last cycle, and so does one more MLA that adds to its result (measured).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct ProductChain {
    /// How many more MLAs can join.
    room: u8,
    /// The instruction in Decode is one that can.
    joins: bool,
}

impl ProductChain {
    #[inline]
    pub fn observe(&mut self, executing: Option<Shape>, next: Option<&Decoded>) {
        if self.room > 0
            && let (Some(shape), Some(next)) = (executing, next)
            && let Op::MultiplyAccumulate {
                subtract: false,
                rn,
                rm,
                ra,
                ..
            } = next.instruction.op
        {
            self.joins = shape.last_writes == 1 << ra.number() && ra != rn && ra != rm;
        }
    }

    #[inline]
    pub fn issue(&mut self, decoded: &Decoded, begun: Begun) -> Begun {
        let Self { room, joins } = std::mem::take(self);
        match begun {
            Begun::Deferred(cycles) if joins => {
                self.room = room - 1;
                Begun::Deferred(cycles - 1)
            }
            Begun::Deferred(_) if decoded.shape.is(Traits::LONG_PRODUCT) => {
                self.room = 2;
                begun
            }
            _ => begun,
        }
    }
}
