//! The engines, which advance the machine through time.
//!
//! # A cycle
//!
//! A cycle has three parts:
//!
//! 1. Devices act: due events fire, and granted accesses reach their devices (`begin_cycle`).
//! 2. Every core steps its pipeline. What only that core can see, such as a cache hit, happens at
//!    once. Any other access becomes a request.
//! 3. The arbiters grant requests, and the cores' messages are delivered (`end_cycle`).
//!
//! The steps of one cycle cannot see each other, so their order does not matter.
//!
//! # The invariant
//!
//! [`Engine::Lockstep`] does exactly this in every cycle, and defines the right answer.
//! [`Engine::Blocks`] takes shortcuts in the second part. Whenever anything outside a core looks at
//! it, the core must be in the state that lockstep would have given it in that cycle. The state of
//! the shortcuts ([`Shortcuts`]) can therefore be dropped between runs without changing a result.
//! The differential tests in `platform/tests/engines` check this on random programs.
//!
//! # The shortcuts
//!
//! | Module | Technique | What it saves |
//! | --- | --- | --- |
//! | [`speculate`] | Optimistic execution with rollback | Switching cores in every cycle |
//! | [`memo`] | Timing memoisation | Stepping the pipeline |
//! | [`jit`] | Compilation of hot blocks | Interpreting instructions |
//! | [`idle`] | Idle-loop detection | Running loops that only wait |
//! | [`fast_forward`] | A second memoiser | Stepping cores that contend for a bus |
//!
//! [`speculate`] is the scheduler that calls the others. Read it first, and then [`memo`].

mod deadlock;
mod fast_forward;
mod idle;
mod jit;
mod lockstep;
mod memo;
mod speculate;

pub(crate) use deadlock::next_probe_edge;
pub(crate) use speculate::Shortcuts;

use crate::{Cycle, Machine, Stop};

/// A way to advance the machine. All give the same results.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Engine {
    /// Runs predecoded blocks, lets cores run ahead and skips sleep.
    #[default]
    Blocks,
    /// Steps every core through every cycle. It defines the right answer.
    Lockstep,
}

/// How often the default engine has taken its shortcuts. No result depends on it.
#[derive(Clone, Copy, Debug, Default)]
pub struct Savings {
    /// Instructions that took their timing from the memo.
    pub memoised_instructions: u64,
    /// Instructions that ran in fast-forward mode.
    pub fast_forwarded_instructions: u64,
    /// Instructions that ran in decoupled execution.
    pub decoupled_instructions: u64,
    /// Cycles that were skipped in the idle loops of single cores.
    pub skipped_cycles: u64,
    /// Cycles that were skipped in idle loops of several cores together, summed over those cores.
    pub jointly_skipped_cycles: u64,
    /// Instructions that ran as compiled code, including any that were rolled back later.
    pub jit_instructions: u64,
    /// How often a core that had run ahead was rolled back.
    pub rollbacks: u64,
}

impl Machine {
    /// What the default engine has saved so far.
    pub fn savings(&self) -> Savings {
        let speculations = &self.shortcuts.speculations;
        Savings {
            memoised_instructions: speculations
                .iter()
                .map(|speculation| speculation.memoised)
                .sum(),
            fast_forwarded_instructions: self.shortcuts.fast_forward.instructions(),
            decoupled_instructions: self.shortcuts.fast_forward.decoupling.instructions,
            skipped_cycles: speculations
                .iter()
                .map(|speculation| speculation.skipped)
                .sum(),
            jointly_skipped_cycles: self.shortcuts.idle_detector.skipped,
            jit_instructions: self.shortcuts.jit_instructions,
            rollbacks: speculations
                .iter()
                .map(|speculation| speculation.rollbacks)
                .sum(),
        }
    }

    /// Sets the number of runs after which the JIT compiles a block. `None` turns the JIT off. No
    /// result depends on it.
    pub fn translate_after(&mut self, runs: Option<u32>) {
        self.shortcuts.code_cache.set_threshold(runs);
        self.shortcuts.fast_forward.decoupling.forget();
    }

    /// Makes the JIT find that it has no back end, as it does on some hosts. Call it before the
    /// first run. No result depends on it.
    pub fn forgo_back_end(&mut self) {
        self.shortcuts.code_cache.forgo_back_end();
    }

    /// Simulates up to `cycle`, unless something needs the host first.
    ///
    /// Stops that fall in one cycle are returned one by one. No result depends on how a run is
    /// cut into calls.
    pub fn run_until(&mut self, cycle: Cycle) -> Stop {
        if self.observers.is_present() {
            // The observed loop ends only when the condition below is false, so the next loop does
            // not run as well.
            self.run_observed(cycle);
        }
        while self.hits.is_empty() && !self.has_stop() && self.now < cycle {
            self.begin_cycle();
            if self.interrupt_cycle() {
                break;
            }
            match self.engine {
                Engine::Lockstep => self.step_in_lockstep(),
                Engine::Blocks => self.step_ahead(cycle),
            }
            self.end_cycle();
        }
        self.align_all();
        self.settle_deferred();
        // The host may change anything before the next run.
        self.shortcuts.idle_detector.end_search();
        let seen = self.hits.pop_front().map(Stop::Hit);
        let stop = seen.or_else(|| self.has_stop().then(|| self.stops.pop_front())?);
        stop.unwrap_or(Stop::Reached)
    }

    /// Whether a stop is ready for the host. A stop waits for the end of its cycle, even if a
    /// tracepoint hit has interrupted that cycle.
    pub(crate) fn has_stop(&self) -> bool {
        !self.stops.is_empty() && self.interrupted != Some(self.now)
    }
}

/// Iterates over the indices of the bits that are set in `mask`, lowest first.
pub(crate) fn members(mut mask: u16) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let lowest = (mask != 0).then_some(mask.trailing_zeros() as usize);
        mask &= mask.wrapping_sub(1);
        lowest
    })
}
