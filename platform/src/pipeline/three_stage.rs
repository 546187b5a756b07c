//! Issue and fetch control of the Cortex-M3 and M4: Fetch, Decode, Execute.

use vpil_isa::{Class, FloatClass};

use super::decode_stage::{InDecode, Progress};
use super::shape::Shape;
use super::{
    Begun, Decoded, Executor, Gate, Outcome, Pipeline, Rules, Spent, Then, Traits, is_if_then,
    latency,
};

/// The prefetch queue holds three words, Decode's included (Cortex-M3 TRM, "Prefetch Unit").
const QUEUE_HALFWORDS: u8 = 6;

/// VDIV and VSQRT (Cortex-M4 TRM, 7.2.3).
const FLOAT_DIVIDE_CYCLES: u8 = 14;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct State {
    /// A branch taken in Decode keeps its place in the queue until it has executed.
    pub branching: bool,
    /// The last instruction to enter Execute wrote LR.
    pub link_written: bool,
    /// The last instruction to enter Execute was a load or store.
    after_memory: bool,
    /// The last fetch counted on Decode making room for it.
    optimistic: bool,
    /// Cycles until the FPU's last result can be read. The FPU is free one cycle sooner.
    float_wait: u8,
    float_results: u32,
}

impl State {
    pub fn fpu_busy(&self) -> bool {
        self.float_wait > 0
    }

    pub fn flush(&mut self) {
        self.branching = false;
        self.optimistic = false;
    }
}

/// What entered Execute in this cycle.
#[derive(Clone, Copy, Default)]
struct Issued {
    folded_it: bool,
    taken_branch: bool,
}

impl Pipeline {
    #[inline]
    pub(super) fn step_three_stage(
        &mut self,
        _rules: &Rules,
        gate: Gate,
        executor: &mut impl Executor,
    ) -> (Spent, Option<u32>) {
        self.resolve_guess(executor);
        let address_stalled = self.executed()
            && self
                .decode
                .as_ref()
                .is_some_and(|stage| stage.progress == Progress::Address);
        let issued = self.issue(gate, executor);
        let spent = match issued {
            Some(Issued {
                folded_it: true, ..
            }) => Spent::IssuePair,
            Some(_) => Spent::Issue,
            None if self.three_stage.after_memory => Spent::LoadStore,
            None => Spent::Other,
        };
        let issued = issued.unwrap_or_default();
        let executing = self.active.map(|active| active.shape);
        let late_target = self.compute(executor);
        let guessed = self.step_decode(executing, issued.folded_it, executor);
        if !guessed {
            let long =
                self.landing.is_some() || executing.is_some_and(|shape| shape.is(Traits::LONG));
            self.step_fetch(long || address_stalled);
        }

        let state = &mut self.three_stage;
        state.branching &= !issued.taken_branch;
        state.float_wait = state.float_wait.saturating_sub(1);
        if state.float_wait == 0 {
            state.float_results = 0;
        }
        (spent, late_target)
    }

    #[inline]
    fn issue(&mut self, gate: Gate, executor: &mut impl Executor) -> Option<Issued> {
        let stage = self.decode.as_ref()?;
        if self.active.is_some()
            || !matches!(stage.progress, Progress::Ready | Progress::Taken)
            || !self.admits(gate, &stage.decoded.shape)
            || self.waits_for_fpu(&stage.decoded)
        {
            return None;
        }
        if let Some(landing) = self.landing
            && !(landing.fresh && self.overlaps(&landing.shape, stage, executor))
        {
            return None;
        }
        let InDecode {
            decoded,
            progress,
            folded,
        } = self.decode.take()?;
        if let Some(landing) = &mut self.landing {
            landing.overlapped = true;
        }
        let taken_branch = progress == Progress::Taken;
        if !taken_branch {
            self.prefetch.consume(decoded.halfwords());
        }
        self.it = decoded.instruction.next_it(self.it);

        let mut begun = executor.start(&decoded);
        if let Class::Float(class) = decoded.usage.class {
            begun = self.occupy_fpu(class, &decoded, begun);
        }
        let ran = !matches!(begun, Begun::Skipped);
        let late = latency::late_target(&decoded.usage);
        self.three_stage.link_written = ran && decoded.shape.is(Traits::WRITES_LINK);
        self.three_stage.after_memory = ran && (decoded.shape.is(Traits::MEMORY) || late);
        self.occupy(&decoded, begun, |target| match () {
            () if taken_branch => Then::Nothing,
            () if late => Then::FetchLate(target),
            () => Then::Fetch(target),
        });

        let folded = folded.filter(|_| matches!(begun, Begun::Done(1, Outcome::Next)));
        if let Some(bits) = folded {
            let if_then = executor
                .decoder()
                .decode(decoded.following(), bits.into(), self.it);
            self.prefetch.consume(1);
            self.it = if_then.instruction.next_it(self.it);
            if let Begun::Done(_, Outcome::Leave) = executor.start(&if_then) {
                self.leave();
            }
        }
        Some(Issued {
            folded_it: folded.is_some(),
            taken_branch,
        })
    }

    /// Whether `next` can start during the data phase of `last` (Cortex-M4 TRM, 3.3.2, narrowed
    /// by measurement).
    fn overlaps(&self, last: &Shape, next: &InDecode, executor: &impl Executor) -> bool {
        if !last.is(Traits::SINGLE) {
            return false;
        }
        let decoded = &next.decoded;
        let nop = decoded.shape.is(Traits::NOP);
        // The data of such a store is read in its data phase, through a port that the next
        // instruction would need.
        let register_store = last.is(Traits::STORE | Traits::REGISTER_OFFSET);
        if register_store && !nop {
            return false;
        }
        let store = last.is(Traits::STORE);
        let pointer = last.is(Traits::MOVES_POINTER);
        let last_is_simple = if store {
            !register_store && last.writeback == 0
        } else {
            !pointer
        };
        let next_is_simple = decoded.shape.is(Traits::SINGLE)
            && decoded.shape.writeback == 0
            && decoded.usage.address_reads & last.last_writes == 0;
        let buffered = store && !self.disabled.write_buffer && self.ports.data_posted();
        if last_is_simple && (next_is_simple || buffered) {
            return true;
        }
        // What does nothing needs no resources, unless an IT behind it is about to be folded.
        let idle = nop || decoded.it.in_block() && !executor.passes(decoded.instruction.condition);
        let before_it =
            decoded.halfwords() == 1 && self.prefetch.halfword(1).is_some_and(is_if_then);
        idle && !pointer && !before_it
    }

    fn waits_for_fpu(&self, decoded: &Decoded) -> bool {
        let state = &self.three_stage;
        state.float_wait > 0
            && decoded.shape.is(Traits::FLOAT)
            && (state.float_wait > 1 || decoded.usage.float_reads & state.float_results != 0)
    }

    /// Cortex-M4 TRM, 7.2.3: a result costs the next instruction one more cycle if it reads it,
    /// and integer instructions go on during a division or square root.
    fn occupy_fpu(&mut self, class: FloatClass, decoded: &Decoded, begun: Begun) -> Begun {
        let Begun::Done(cycles, Outcome::Next) = begun else {
            return begun;
        };
        let (busy, holds_execute) = match class {
            FloatClass::DivideOrRoot if self.disabled.float_overlap => {
                (FLOAT_DIVIDE_CYCLES, FLOAT_DIVIDE_CYCLES)
            }
            FloatClass::DivideOrRoot => (FLOAT_DIVIDE_CYCLES, cycles),
            FloatClass::Arithmetic | FloatClass::MultiplyAccumulate => (cycles, cycles),
            _ => return begun,
        };
        self.three_stage.float_wait = busy + 1;
        self.three_stage.float_results = decoded.usage.float_writes;
        Begun::Done(holds_execute, Outcome::Next)
    }

    /// Fetches whenever a word would fit. Unless Execute is `stalling`, it also counts on the
    /// room that the instruction in Decode is about to leave (measured).
    #[inline]
    fn step_fetch(&mut self, stalling: bool) {
        let queued = self.prefetch.count();
        let branching = self.three_stage.branching;
        // Decode's register is a word wide, however little of it is in use.
        let held = match queued {
            _ if branching => queued + 2,
            1 => 2,
            _ => queued,
        };
        let promised = held + 2 * self.prefetch.expected().count() as u8;
        if std::mem::take(&mut self.three_stage.optimistic) && promised > QUEUE_HALFWORDS {
            self.prefetch.take_back();
        } else if promised + 2 <= QUEUE_HALFWORDS {
            self.prefetch.ask_next();
        } else if let Some(stage) = self.decode.as_ref().filter(|_| !stalling && !branching) {
            let leaving = if queued == 1 {
                2
            } else {
                stage.decoded.halfwords()
            };
            if promised + 2 <= QUEUE_HALFWORDS + leaving {
                self.three_stage.optimistic = self.prefetch.ask_next();
            }
        }
    }
}
