//! Moves the machine through time.
//!
//! A cycle has three parts: devices act (`begin_cycle`), every core takes a step, and the arbiters
//! grant what the cores asked for (`end_cycle`). Steps of one cycle cannot see each other. The
//! lockstep engine does just that; the default one takes shortcuts that give the same result.

mod ahead;
mod block;
mod block_port;
mod cycle;
mod deadlock;
mod edges;
mod glide;
mod master;
mod memo;
mod native;
mod needs;
mod passages;
mod replay;
mod spinning;
mod tally;
mod timekeeper;

pub(crate) use ahead::Shortcuts;
pub(crate) use deadlock::next_probe_edge;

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
    /// Instructions run with remembered timing.
    pub replayed_instructions: u64,
    /// Instructions run along the automaton of cores that contend.
    pub glided_instructions: u64,
    /// Instructions of cores that contended, and were timed after they had run.
    pub convoy_instructions: u64,
    /// Cycles of single cores that were skipped in loops that only wait.
    pub skipped_cycles: u64,
    /// The same for loops that were watched on all cores together.
    pub jointly_skipped_cycles: u64,
    /// Those that ran as native code, with any that were taken back later.
    pub native_instructions: u64,
    /// How often a core that had run ahead had to go back.
    pub rollbacks: u64,
}

impl Machine {
    /// What the default engine has saved so far.
    pub fn savings(&self) -> Savings {
        let runners = &self.shortcuts.runners;
        Savings {
            replayed_instructions: runners.iter().map(|runner| runner.replayed).sum(),
            glided_instructions: self.shortcuts.gliding.instructions(),
            convoy_instructions: self.shortcuts.gliding.convoys.instructions,
            skipped_cycles: runners.iter().map(|runner| runner.skipped).sum(),
            jointly_skipped_cycles: self.shortcuts.sentry.skipped,
            native_instructions: self.shortcuts.ran_natively,
            rollbacks: runners.iter().map(|runner| runner.rollbacks).sum(),
        }
    }

    /// Has the default engine translate a block to native code once it has run so often, or never.
    /// No result depends on it.
    pub fn translate_after(&mut self, runs: Option<u32>) {
        self.shortcuts.natives.set_threshold(runs);
        self.shortcuts.gliding.convoys.forget();
    }

    /// Has the default engine find, as on some hosts, that it cannot make native code. Call it
    /// before the first run. No result depends on it.
    pub fn forgo_back_end(&mut self) {
        self.shortcuts.natives.forgo_back_end();
    }

    /// Simulates up to `cycle`, unless something needs the host first.
    ///
    /// Stops that fall in one cycle are returned one by one. No result depends on how a run is
    /// cut into calls.
    pub fn run_until(&mut self, cycle: Cycle) -> Stop {
        if self.audience.is_present() {
            // It ends for the reasons for which the next loop does not begin.
            self.run_observed(cycle);
        }
        while self.sightings.is_empty() && !self.has_stop() && self.now < cycle {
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
        // The host may change anything before the next run.
        self.shortcuts.sentry.end_search();
        let seen = self.sightings.pop_front().map(Stop::Seen);
        let stop = seen.or_else(|| self.has_stop().then(|| self.stops.pop_front())?);
        stop.unwrap_or(Stop::Reached)
    }

    /// A stop waits for the end of its cycle, even if a sighting has interrupted that.
    pub(crate) fn has_stop(&self) -> bool {
        !self.stops.is_empty() && self.interrupted != Some(self.now)
    }

    fn step_in_lockstep(&mut self) {
        for core in 0..self.cores() {
            self.step_once(core);
        }
        self.now += 1;
    }

    /// Takes a core through the current cycle, which is never taken back.
    fn step_once(&mut self, core: usize) {
        self.fabric.private[core].begin_logs();
        self.tick(core);
    }

    fn tick(&mut self, core: usize) {
        self.processors[core].tick(&self.setup, &mut self.decoder, &mut self.fabric);
    }
}

/// The numbers of the bits that are set.
fn members(mut mask: u16) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let lowest = (mask != 0).then_some(mask.trailing_zeros() as usize);
        mask &= mask.wrapping_sub(1);
        lowest
    })
}
