//! Skips spin-waits and polling loops.
//!
//! Cores that come back to the very state that they were in, having changed nothing on the way,
//! will do so again until something else happens. Whole laps are then added to their counters.
//! One core is watched while it runs ahead. Cores that meet at arbiters or devices are watched
//! together, so a lap includes what they do to each other.

use super::ahead::Stretch;
use super::members;
use crate::fabric::{Buffers, Port, Reliance};
use crate::processor::Processor;
use crate::{Cycle, MAX_CORES, Machine};

/// A search is not worth starting with fewer cycles to go.
const SHORTEST_SKIP: Cycle = 96;

/// A search ends after so many cycles: few at first, then twice as many each time that they run out.
const LEAST_PATIENCE: Cycle = 64;
const MOST_OWN_PATIENCE: Cycle = 128;
const MOST_PATIENCE: Cycle = 4096;

/// After a search in vain, the next waits twice as long as the last did.
const SHORTEST_PAUSE: Cycle = 128;
const LONGEST_PAUSE: Cycle = 1 << 20;

/// The cycles between two glances at the registers of all cores.
const GLANCE_PERIOD: Cycle = 24;

/// When to search, and for how long.
#[derive(Clone, Copy, Debug)]
pub(super) struct Schedule {
    pub next: Cycle,
    pause: Cycle,
    patience: Cycle,
}

impl Schedule {
    pub const FRESH: Self = Self {
        next: SHORTEST_PAUSE,
        pause: SHORTEST_PAUSE,
        patience: LEAST_PATIENCE,
    };

    /// Whether a search should cut a run from `time` to `limit` short.
    #[inline]
    pub fn falls_within(&self, time: Cycle, limit: Cycle) -> bool {
        self.next.max(time) + SHORTEST_SKIP <= limit
    }

    fn failed(&mut self, began: Cycle, now: Cycle) {
        if now - began >= self.patience && self.pause >= 4 * self.patience {
            self.patience = MOST_PATIENCE.min(2 * self.patience);
        }
        self.next = now + self.pause;
        self.pause = LONGEST_PAUSE.min(2 * self.pause);
    }

    fn succeeded(&mut self, lap: Cycle, skipped: Cycle) {
        if skipped >= self.pause.min(8 * SHORTEST_PAUSE) {
            self.pause = SHORTEST_PAUSE;
        }
        self.patience = LEAST_PATIENCE.max(4 * lap).min(MOST_PATIENCE);
    }
}

/// Brent's search for a state that repeats.
#[derive(Clone, Debug, Default)]
pub(super) struct Search {
    cores: u16,
    began: Cycle,
    changes: u64,
    /// Something may happen in this cycle.
    horizon: Cycle,
    /// The state that is waited for, and its cycle.
    time: Cycle,
    processors: Vec<Processor>,
    /// Whether the cores can reach the next three, whose times are counted from that cycle.
    shares: bool,
    ports: Vec<Port>,
    reservations: [Option<u32>; MAX_CORES],
    flash: Option<Buffers>,
    /// Whether a core has asked for a port since.
    asked: bool,
    /// Nothing reads them, but while they are noted, memory watches the words that are fetched.
    reliances: Vec<Reliance>,
}

enum Finding {
    Nothing,
    Lap(Cycle),
    Disturbed,
}

/// Watches the whole machine.
#[derive(Clone, Debug)]
pub(super) struct Sentry {
    schedule: Schedule,
    search: Option<Box<Search>>,
    /// One that has ended, and spares the next its allocations.
    spare: Option<Box<Search>>,
    /// For each core, digests of its registers at the last glances.
    glances: [[u32; 4]; MAX_CORES],
    pub skipped: Cycle,
}

impl Sentry {
    pub fn new() -> Self {
        Self {
            schedule: Schedule::FRESH,
            search: None,
            spare: None,
            glances: [[0; 4]; MAX_CORES],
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
    ) -> Box<Search> {
        let mut search = self.shortcuts.sentry.spare.take().unwrap_or_default();
        (search.cores, search.began, search.horizon) = (cores, now, horizon);
        (search.changes, search.shares, search.asked) = (self.fabric.changes, shares, false);
        self.wait_for_present_state(&mut search, now);
        search
    }

    fn wait_for_present_state(&self, search: &mut Search, now: Cycle) {
        search.processors.clear();
        (search.processors).extend(members(search.cores).map(|it| self.processors[it].clone()));
        search.ports.clear();
        search.ports.extend(self.ports_seen_from(now));
        (search.reservations, search.flash) = (self.fabric.reservations, self.flash_seen_from(now));
        search.time = now;
    }

    fn shared_state_repeats(&self, search: &Search, now: Cycle) -> bool {
        self.ports_seen_from(now).eq(search.ports.iter().copied())
            && self.fabric.reservations == search.reservations
            && self.flash_seen_from(now) == search.flash
    }

    /// Looks at the cores at the start of cycle `now`. It must do so in every cycle.
    fn go_on_searching(&self, search: &mut Search, now: Cycle) -> Finding {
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
        let lap = now - search.time;
        if lap > 0
            && (!search.asked || lap.is_multiple_of(turn))
            && processors()
                .zip(&search.processors)
                .all(|(it, then)| it.repeats(then))
            && (!search.shares || self.shared_state_repeats(search, now))
        {
            return Finding::Lap(lap);
        }
        // The cores may have been on their way into the loop.
        if lap >= 16 && lap >= 2 * (search.time - search.began) {
            self.wait_for_present_state(search, now);
        }
        Finding::Nothing
    }

    /// Adds all the laps that end before the horizon, and returns their cycles.
    fn skip_laps(&mut self, search: &Search, lap: Cycle) -> Cycle {
        let laps = (search.horizon - 1 - (search.time + lap)) / lap;
        for (core, then) in members(search.cores).zip(&search.processors) {
            self.processors[core].add_laps(then, laps);
        }
        if search.shares {
            for port in &mut self.fabric.ports {
                port.free_at += laps * lap;
            }
            if let Some(accelerator) = &mut self.fabric.accelerator {
                accelerator.buffers.delay(laps * lap);
            }
        }
        laps * lap
    }

    /// Steps one core to see whether it spins, and if so takes it almost to `horizon`. Says whether
    /// the stretch can go on.
    pub(super) fn skip_own_spin(&mut self, stretch: Stretch, horizon: Cycle) -> bool {
        let began = self.processors[stretch.core].core.time;
        let mut search = self.begin_search(1 << stretch.core, began, horizon, stretch.alone);
        let goes_on = self.search_alone(&mut search, stretch);
        self.shortcuts.sentry.spare = Some(search);
        goes_on
    }

    fn search_alone(&mut self, search: &mut Search, stretch: Stretch) -> bool {
        let (core, began, horizon) = (stretch.core, search.began, search.horizon);
        // An observation point that has been reported is not looked for again in that cycle.
        if self.interrupted == Some(began) {
            search.horizon = began;
        }
        let patience = self.shortcuts.runners[core].searches.patience;
        let end = horizon.min(began + patience.min(MOST_OWN_PATIENCE));
        let (mut goes_on, mut uses_data) = (true, false);
        search.reliances.clear();
        self.fabric.reliances = Some(std::mem::take(&mut search.reliances));
        let lap = loop {
            let time = self.processors[core].core.time;
            match self.go_on_searching(search, time) {
                Finding::Lap(lap) => break Some(lap),
                Finding::Nothing if time < end => goes_on = self.step_stretch(stretch),
                _ => break None,
            }
            uses_data |= !self.processors[core].pipeline.landed();
            if !goes_on {
                break None;
            }
        };
        search.reliances = self.fabric.reliances.take().unwrap_or_default();
        let Some(lap) = lap else {
            let time = self.processors[core].core.time;
            self.shortcuts.runners[core].searches.failed(began, time);
            return goes_on;
        };
        let skipped = self.skip_laps(search, lap);
        let runner = &mut self.shortcuts.runners[core];
        runner.searches.succeeded(lap, skipped);
        (runner.spins, runner.skipped) = (true, runner.skipped + skipped);
        if search.horizon < horizon {
            // What it waits for is its own SysTick.
            runner.searches.next = search.horizon;
        } else if !uses_data && !stretch.alone {
            runner.parked = Some(self.fabric.storage.generation());
        }
        true
    }

    /// Searches for a lap of all cores that are awake. Says whether it has taken them through the
    /// current cycle. Otherwise it may have moved `now`, to before `limit`.
    #[inline]
    pub(super) fn skip_common_spin(&mut self, limit: Cycle) -> bool {
        let sentry = &self.shortcuts.sentry;
        if sentry.search.is_none() && !sentry.schedule.falls_within(self.now, limit)
            || self.now < sentry.schedule.next
        {
            return false;
        }
        let search = self.shortcuts.sentry.search.take();
        match search.or_else(|| self.suspect_spinning(limit)) {
            Some(search) => self.search_together(search, limit),
            None => false,
        }
    }

    /// The cores that may act before `limit`, and the cycle up to which no other will.
    pub(super) fn active_cores(&self, mut limit: Cycle) -> (u16, Cycle) {
        let mut active = 0;
        for (core, processor) in self.processors.iter().enumerate() {
            let time = processor.core.time;
            if time > self.now && self.shortcuts.runners[core].spins {
                limit = limit.min(time);
            } else if time <= self.now && processor.dormant() {
                limit = limit.min(processor.core.systick_due());
            } else {
                active |= 1 << core;
            }
        }
        (active, limit)
    }

    /// Begins a search if each active core has registers that it had at one of the last glances.
    fn suspect_spinning(&mut self, limit: Cycle) -> Option<Box<Search>> {
        let (active, horizon) = self.active_cores(limit);
        let sentry = &mut self.shortcuts.sentry;
        sentry.schedule.next = self.now + GLANCE_PERIOD;
        let mut suspect = active != 0 && self.now + SHORTEST_SKIP <= horizon;
        for core in members(active) {
            let state = &self.processors[core].core;
            let digest = (state.cpu.regs.r[..vpil_isa::Registers::PC].iter())
                .fold(0u32, |digest, &value| digest.rotate_left(5) ^ value);
            let glances = &mut sentry.glances[core];
            suspect &= glances.contains(&digest) && self.processors[core].steady_until() > self.now;
            *glances = [digest, glances[0], glances[1], glances[2]];
        }
        if !suspect {
            return None;
        }
        sentry.schedule.next = self.now;
        for core in members(active) {
            self.align(core);
        }
        Some(self.begin_search(active, self.now, horizon, true))
    }

    fn search_together(&mut self, mut search: Box<Search>, limit: Cycle) -> bool {
        let (now, (active, horizon)) = (self.now, self.active_cores(limit));
        search.horizon = search.horizon.min(horizon);
        let finding = match active == search.cores {
            true => self.go_on_searching(&mut search, now),
            false => Finding::Disturbed,
        };
        match finding {
            Finding::Nothing if now - search.began < self.shortcuts.sentry.schedule.patience => {
                for core in members(active) {
                    self.step_once(core);
                }
                self.now += 1;
                self.shortcuts.sentry.search = Some(search);
                return true;
            }
            Finding::Lap(lap) => {
                let skipped = self.skip_laps(&search, lap);
                self.now += skipped;
                self.shortcuts.gliding.convoys.keep_short();
                self.shortcuts.sentry.skipped += skipped * u64::from(active.count_ones());
                let schedule = &mut self.shortcuts.sentry.schedule;
                schedule.succeeded(lap, skipped);
                schedule.next = search.horizon;
            }
            _ => self.shortcuts.sentry.schedule.failed(search.began, now),
        }
        self.shortcuts.sentry.spare = Some(search);
        false
    }
}
