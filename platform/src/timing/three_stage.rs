//! Issue and fetch control of the Cortex-M3 and M4: Fetch, Decode, Execute.

use vpil_isa::{Class, FloatClass};

use super::decode_stage::{DecodeProgress, InDecode};
use super::overlap::ProductChain;
use super::{
    Begun, Decoded, Executor, Gate, Outcome, Pipeline, Rules, Spent, Then, Traits, Work, latency,
};

/// The prefetch queue holds three words, Decode's included (Cortex-M3 TRM, "Prefetch Unit").
const QUEUE_HALFWORDS: u8 = 6;

/// VDIV and VSQRT (Cortex-M4 TRM, 7.2.3).
const FLOAT_DIVIDE_CYCLES: u8 = 14;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct ThreeStageState {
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
    chain: ProductChain,
}

impl ThreeStageState {
    pub fn fpu_busy(&self) -> bool {
        self.float_wait > 0
    }

    pub fn flush(&mut self) {
        self.branching = false;
        self.optimistic = false;
        self.chain = ProductChain::default();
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
        rules: &Rules,
        gate: Gate,
        executor: &mut impl Executor,
    ) -> (Spent, Option<u32>) {
        self.resolve_guess(executor);
        let address_stalled = self.executed()
            && self
                .decode
                .as_ref()
                .is_some_and(|stage| stage.progress == DecodeProgress::Address);
        let issued = self.issue(rules, gate, executor);
        let spent = match issued {
            Some(Issued {
                folded_it: true, ..
            }) => Spent::IssuePair,
            Some(_) => Spent::Issue,
            None if self.counts_as_load_store(rules) => Spent::LoadStore,
            None => Spent::Other,
        };
        let issued = issued.unwrap_or_default();
        let executing = self.active.map(|active| active.shape);
        self.three_stage
            .chain
            .observe(executing, self.decode.as_ref().map(|stage| &stage.decoded));
        let late_target = self.compute(executor);
        let guessed = self.step_decode(executing, spent, executor);
        if !guessed {
            let data_phase = self.data_phase.is_some_and(|it| !self.buffers(&it.shape));
            let long = data_phase || executing.is_some_and(|shape| shape.is(Traits::LONG));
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

    /// Whether LSUCNT counts a cycle in which nothing issues. From revision 2 on, it also counts
    /// the bubbles behind a load or store (measured).
    fn counts_as_load_store(&self, rules: &Rules) -> bool {
        if rules.first_revision() {
            self.data_phase.is_some() || self.active.is_some_and(|it| it.work == Work::Transfer)
        } else {
            self.three_stage.after_memory
        }
    }

    #[inline]
    fn issue(&mut self, rules: &Rules, gate: Gate, executor: &mut impl Executor) -> Option<Issued> {
        let stage = self.decode.as_ref()?;
        if self.active.is_some()
            || !matches!(
                stage.progress,
                DecodeProgress::Ready | DecodeProgress::Taken
            )
            || !self.admits(gate, &stage.decoded.shape)
            || self.waits_for_fpu(&stage.decoded)
        {
            return None;
        }
        if let Some(data_phase) = self.data_phase
            && !(data_phase.fresh && self.overlaps(rules, &data_phase.shape, stage, executor))
        {
            return None;
        }
        let InDecode {
            decoded,
            progress,
            folded,
        } = self.decode.take()?;

        if let Some(data_phase) = &mut self.data_phase {
            data_phase.overlapped = true;
        }
        let taken_branch = progress == DecodeProgress::Taken;
        if !taken_branch {
            self.prefetch.consume(decoded.halfwords());
        }
        self.it = decoded.instruction.next_it(self.it);

        let mut begun = executor.start(&decoded);
        if let Class::Float(class) = decoded.usage.class {
            begun = self.occupy_fpu(class, &decoded, begun);
        }
        begun = self.three_stage.chain.issue(&decoded, begun);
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
