//! The idle-loop detector, which skips spin-waits and polling loops.
//!
//! # The problem
//!
//! Firmware spends much of its time in loops that wait for an interrupt, a flag or a register.
//! Their cycles must be counted exactly, but running them shows nothing new.
//!
//! # Terms
//!
//! - A *search* steps the cores cycle by cycle and looks for a state that repeats, by Brent's cycle
//!   detection. The state is the registers and the pipeline of each core. If the cores can reach
//!   the interconnect, it also includes the ports, the reservations and the flash buffers.
//! - The *period* is the number of cycles after which the state repeats. One period is an
//!   *iteration*.
//! - The *horizon* is the first cycle in which something outside the loop may happen: a device
//!   event, SysTick, or the end of the run.
//!
//! # The invariant
//!
//! If the state repeats, and `Fabric::changes` shows that no memory, cache line or device has
//! changed meanwhile, then every iteration before the horizon is the same. The detector adds all of
//! those to the counters at once. A read of a device counts as a change unless the device declares
//! it steady.
//!
//! There are two kinds of search. One watches a single core while it runs ahead. The other watches
//! all active cores together, so that an iteration includes their contention. Searches are slow, so
//! a [`Schedule`] backs off when they fail.

use super::members;
use super::speculate::TimeSlice;
use crate::core::Processor;
use crate::memory::{Buffers, Port, RawGuard};
use crate::{Cycle, MAX_CORES, Machine};

/// A search is not worth starting with fewer cycles to go.
const MIN_SKIP: Cycle = 96;

/// A search times out after this many cycles. The timeout starts low, and doubles when searches
/// keep reaching it.
const MIN_TIMEOUT: Cycle = 64;
const MAX_OWN_TIMEOUT: Cycle = 128;
const MAX_TIMEOUT: Cycle = 4096;

/// The pause after a failed search doubles each time.
const MIN_PAUSE: Cycle = 128;
const MAX_PAUSE: Cycle = 1 << 20;

/// The cycles between two samples of the registers of all cores.
const SAMPLE_PERIOD: Cycle = 24;

/// When to search, and for how long.
#[derive(Clone, Copy, Debug)]
pub(super) struct Schedule {
    pub next: Cycle,
    pause: Cycle,
    timeout: Cycle,
}

impl Schedule {
    pub const FRESH: Self = Self {
        next: MIN_PAUSE,
        pause: MIN_PAUSE,
        timeout: MIN_TIMEOUT,
    };

    /// Whether a search should cut a run from `time` to `limit` short.
    #[inline]
    pub fn falls_within(&self, time: Cycle, limit: Cycle) -> bool {
        self.next.max(time) + MIN_SKIP <= limit
    }

    fn failed(&mut self, began: Cycle, now: Cycle) {
        if now - began >= self.timeout && self.pause >= 4 * self.timeout {
            self.timeout = MAX_TIMEOUT.min(2 * self.timeout);
        }
        self.next = now + self.pause;
        self.pause = MAX_PAUSE.min(2 * self.pause);
    }

    fn succeeded(&mut self, period: Cycle, skipped: Cycle) {
        if skipped >= self.pause.min(8 * MIN_PAUSE) {
            self.pause = MIN_PAUSE;
        }
        self.timeout = MIN_TIMEOUT.max(4 * period).min(MAX_TIMEOUT);
    }
}

/// Brent's search for a state that repeats.
#[derive(Clone, Debug, Default)]
pub(super) struct LoopSearch {
    cores: u16,
    began: Cycle,
    changes: u64,
    /// The first cycle in which something outside the loop may happen.
    horizon: Cycle,
    /// The cycle of the reference state, which the search waits to see again.
    time: Cycle,
    processors: Vec<Processor>,
    /// Whether the next three fields are part of the state. Their times count from `time`.
    shares: bool,
    ports: Vec<Port>,
    reservations: [Option<u32>; MAX_CORES],
    flash: Option<Buffers>,
    /// Whether a core has asked for a port under TDMA. A period must then be a whole number of
    /// rounds.
    asked: bool,
    /// Nothing reads this list. Recording it makes the storage watch the words that are fetched, so
    /// that a write to the loop's code is noticed.
    raw_guards: Vec<RawGuard>,
}

enum Finding {
    Nothing,
    Period(Cycle),
    Disturbed,
}

/// The state of the search over all active cores.
#[derive(Clone, Debug)]
pub(super) struct IdleLoopDetector {
    schedule: Schedule,
    search: Option<Box<LoopSearch>>,
    /// A finished search, whose allocations the next one reuses.
    spare: Option<Box<LoopSearch>>,
    /// For each core, hashes of its registers at the last four samples.
    samples: [[u32; 4]; MAX_CORES],
    pub skipped: Cycle,
}

impl IdleLoopDetector {
    pub fn new() -> Self {
        Self {
            schedule: Schedule::FRESH,
            search: None,
            spare: None,
            samples: [[0; 4]; MAX_CORES],
            skipped: 0,
        }
    }

    pub fn end_search(&mut self) {
        if let Some(search) = self.search.take() {
            self.spare = Some(search);
        }
    }
}

impl Machine {
    fn ports_seen_from(&self, now: Cycle) -> impl Iterator<Item = Port> {
        self.fabric.ports.iter().map(move |port| Port {
            free_at: port.free_at.saturating_sub(now),
            ..*port
        })
    }

    fn flash_seen_from(&self, now: Cycle) -> Option<Buffers> {
        (self.fabric.accelerator.as_ref()).map(|it| it.buffers.seen_from(now))
    }

    fn begin_search(
        &mut self,
        cores: u16,
        now: Cycle,
        horizon: Cycle,
        shares: bool,
    ) -> Box<LoopSearch> {
        let mut search = self
            .shortcuts
            .idle_detector
            .spare
            .take()
            .unwrap_or_default();
        (search.cores, search.began, search.horizon) = (cores, now, horizon);
        (search.changes, search.shares, search.asked) = (self.fabric.changes, shares, false);
        self.set_reference_state(&mut search, now);
        search
    }

    fn set_reference_state(&self, search: &mut LoopSearch, now: Cycle) {
        search.processors.clear();
        (search.processors).extend(members(search.cores).map(|it| self.processors[it].clone()));
        search.ports.clear();
        search.ports.extend(self.ports_seen_from(now));
        (search.reservations, search.flash) = (self.fabric.reservations, self.flash_seen_from(now));
        search.time = now;
    }

    fn shared_state_repeats(&self, search: &LoopSearch, now: Cycle) -> bool {
        self.ports_seen_from(now).eq(search.ports.iter().copied())
            && self.fabric.reservations == search.reservations
            && self.flash_seen_from(now) == search.flash
    }

    /// Compares the cores with the reference state at the start of cycle `now`. A search must call
    /// it in every cycle.
    fn continue_search(&self, search: &mut LoopSearch, now: Cycle) -> Finding {
        let processors = || members(search.cores).map(|core| &self.processors[core]);
        for processor in processors() {
            search.horizon = search.horizon.min(processor.steady_until());
        }
        if now >= search.horizon || self.fabric.changes != search.changes {
            return Finding::Disturbed;
        }
        let turn = self.fabric.arbiter.turn();
        search.asked |= turn > 1
            && search.shares
            && (processors().any(Processor::has_requests)
                || self.fabric.ports.iter().any(|port| port.free_at > now));
        let period = now - search.time;
        if period > 0
            && (!search.asked || period.is_multiple_of(turn))
            && processors()
                .zip(&search.processors)
                .all(|(it, then)| it.repeats(then))
            && (!search.shares || self.shared_state_repeats(search, now))
        {
            return Finding::Period(period);
        }
        // The reference state may date from before the loop, so it is renewed at doubling
        // intervals.
        if period >= 16 && period >= 2 * (search.time - search.began) {
            self.set_reference_state(search, now);
        }
        Finding::Nothing
    }

    /// Skips all the iterations that end before the horizon, and returns their cycles.
    fn skip_iterations(&mut self, search: &LoopSearch, period: Cycle) -> Cycle {
        let iterations = (search.horizon - 1 - (search.time + period)) / period;
        for (core, then) in members(search.cores).zip(&search.processors) {
            self.processors[core].add_iterations(then, iterations);
        }
        if search.shares {
            for port in &mut self.fabric.ports {
                port.free_at += iterations * period;
            }
            if let Some(accelerator) = &mut self.fabric.accelerator {
                accelerator.buffers.delay(iterations * period);
            }
        }
        iterations * period
    }

    /// Searches one core for an idle loop, and if it finds one, skips almost to `horizon`. Returns
    /// whether the slice can continue.
    pub(super) fn skip_own_idle_loop(&mut self, slice: TimeSlice, horizon: Cycle) -> bool {
        let began = self.processors[slice.core].core.time;
        let mut search = self.begin_search(1 << slice.core, began, horizon, slice.alone);
        let goes_on = self.search_alone(&mut search, slice);
        self.shortcuts.idle_detector.spare = Some(search);
        goes_on
    }

    fn search_alone(&mut self, search: &mut LoopSearch, slice: TimeSlice) -> bool {
        let (core, began, horizon) = (slice.core, search.began, search.horizon);
        // A tracepoint that has been reported is not checked again in that cycle, so an iteration
        // from here could hide a hit.
        if self.interrupted == Some(began) {
            search.horizon = began;
        }
        let timeout = self.shortcuts.speculations[core].searches.timeout;
        let end = horizon.min(began + timeout.min(MAX_OWN_TIMEOUT));
        let (mut goes_on, mut uses_data) = (true, false);
        search.raw_guards.clear();
        self.fabric.raw_guards = Some(std::mem::take(&mut search.raw_guards));
        let period = loop {
            let time = self.processors[core].core.time;
            match self.continue_search(search, time) {
                Finding::Period(period) => break Some(period),
                Finding::Nothing if time < end => goes_on = self.step_slice(slice),
                _ => break None,
            }
            uses_data |= !self.processors[core].pipeline.outside_data_phase();
            if !goes_on {
                break None;
            }
        };
        search.raw_guards = self.fabric.raw_guards.take().unwrap_or_default();
        let Some(period) = period else {
            let time = self.processors[core].core.time;
            self.shortcuts.speculations[core]
                .searches
                .failed(began, time);
            return goes_on;
        };
        let skipped = self.skip_iterations(search, period);
        let speculation = &mut self.shortcuts.speculations[core];
        speculation.searches.succeeded(period, skipped);
        (speculation.spins, speculation.skipped) = (true, speculation.skipped + skipped);
        if search.horizon < horizon {
            // The loop waits for the core's own SysTick.
            speculation.searches.next = search.horizon;
        } else if !uses_data && !slice.alone {
            speculation.parked = Some(self.fabric.storage.generation());
        }
        true
    }

    /// Continues or starts a search over all active cores. Returns whether it has stepped them
    /// through the current cycle. If not, it may have advanced `now` to a cycle before `limit`.
    #[inline]
    pub(super) fn skip_joint_idle_loop(&mut self, limit: Cycle) -> bool {
        let idle_detector = &self.shortcuts.idle_detector;
        if idle_detector.search.is_none() && !idle_detector.schedule.falls_within(self.now, limit)
            || self.now < idle_detector.schedule.next
        {
            return false;
        }
        let search = self.shortcuts.idle_detector.search.take();
        match search.or_else(|| self.sample_registers(limit)) {
            Some(search) => self.search_together(search, limit),
            None => false,
        }
    }

    /// The cores that may act before `limit`, and the cycle up to which no other will.
    pub(super) fn active_cores(&self, mut limit: Cycle) -> (u16, Cycle) {
        let mut active = 0;
        for (core, processor) in self.processors.iter().enumerate() {
            let time = processor.core.time;
            if time > self.now && self.shortcuts.speculations[core].spins {
                limit = limit.min(time);
            } else if time <= self.now && processor.dormant() {
                limit = limit.min(processor.core.timer_due());
            } else {
                active |= 1 << core;
            }
        }
        (active, limit)
    }

    /// Samples the registers, and begins a search if those of every active core match a recent
    /// sample.
    fn sample_registers(&mut self, limit: Cycle) -> Option<Box<LoopSearch>> {
        let (active, horizon) = self.active_cores(limit);
        let idle_detector = &mut self.shortcuts.idle_detector;
        idle_detector.schedule.next = self.now + SAMPLE_PERIOD;
        let mut suspect = active != 0 && self.now + MIN_SKIP <= horizon;
        for core in members(active) {
            let state = &self.processors[core].core;
            let digest = (state.cpu.regs.r[..vpil_isa::Registers::PC].iter())
                .fold(0u32, |digest, &value| digest.rotate_left(5) ^ value);
            let samples = &mut idle_detector.samples[core];
            suspect &= samples.contains(&digest) && self.processors[core].steady_until() > self.now;
            *samples = [digest, samples[0], samples[1], samples[2]];
        }
        if !suspect {
            return None;
        }
        idle_detector.schedule.next = self.now;
        for core in members(active) {
            self.align(core);
        }
        Some(self.begin_search(active, self.now, horizon, true))
    }

    fn search_together(&mut self, mut search: Box<LoopSearch>, limit: Cycle) -> bool {
        let (now, (active, horizon)) = (self.now, self.active_cores(limit));
        search.horizon = search.horizon.min(horizon);
        let finding = match active == search.cores {
            true => self.continue_search(&mut search, now),
            false => Finding::Disturbed,
        };
        match finding {
            Finding::Nothing
                if now - search.began < self.shortcuts.idle_detector.schedule.timeout =>
            {
                for core in members(active) {
                    self.step_once(core);
                }
                self.now += 1;
                self.shortcuts.idle_detector.search = Some(search);
                return true;
            }
            Finding::Period(period) => {
                let skipped = self.skip_iterations(&search, period);
                self.now += skipped;
                self.shortcuts.fast_forward.decoupling.keep_short();
                self.shortcuts.idle_detector.skipped += skipped * u64::from(active.count_ones());
                let schedule = &mut self.shortcuts.idle_detector.schedule;
                schedule.succeeded(period, skipped);
                schedule.next = search.horizon;
            }
            _ => self
                .shortcuts
                .idle_detector
                .schedule
                .failed(search.began, now),
        }
        self.shortcuts.idle_detector.spare = Some(search);
        false
    }
}
