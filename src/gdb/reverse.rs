//! Reverse execution: where the debugger stands in a run, and how it searches the recorded past.
//!
//! A machine cannot run backwards. But it is deterministic, so any earlier cycle can be rebuilt
//! from a checkpoint and the logged inputs. To find the last breakpoint hit before now, as rr does,
//! we replay a window of cycles that ends now, and keep the last hit in it. If there is none, we
//! replay an earlier and longer window, until the history's start.
//!
//! - The *present* is the run's own machine, at the latest cycle that has been simulated.
//! - The *history* is the checkpoints and inputs from which a *replay* rebuilds earlier cycles.
//! - A *position* orders all instructions and accesses, also within one cycle.
//! - A core's *cursor* is the position and the registers that GDB believes it to have.
//!
//! Each core has its own cursor because GDB steps one core past a breakpoint with the others
//! stopped, and really stopping them would change the timing. So they run, but their cursors stay,
//! and the hits that they passed are found in the history when they are resumed.
//!
//! Invariant: a search reports only hits strictly beyond a core's cursor in its direction, and the
//! nearest first, so no hit is lost or reported twice. Only the present can be written to.

use std::collections::BTreeSet;

use vpil_platform::{Cycle, History, Instant, Machine, Replay};

use super::search::{Cursor, Hit, HitCause, Position, Search};

/// The cycles between two polls of whether GDB wants a halt.
pub(super) const SLICE: Cycle = 1 << 16;

/// A search backwards replays this many cycles, and then a longer stretch before them each time.
const FIRST_WINDOW: Cycle = 256;
const WINDOW_GROWTH: Cycle = 8;

/// How a search of the history ended.
pub(super) enum Found {
    Hit(Box<Hit>),
    Interrupted,
    /// The search came to the history's start, or to the present.
    Nothing,
}

pub(super) struct TimeTravel {
    /// The run's own machine while the debugger has it, and otherwise a stand-in.
    pub present: Machine,
    pub history: History,
    pub cursors: Vec<Cursor>,
    replay: Replay,
    /// The instant whose memory and devices GDB sees.
    at: Instant,
}

impl TimeTravel {
    pub fn new(machine: &mut Machine, budget: usize) -> Self {
        let history = History::new(machine, budget);
        Self {
            present: Replay::new(&history).machine,
            replay: Replay::new(&history),
            cursors: (0..machine.cores()).map(|it| cursor(machine, it)).collect(),
            at: machine.instant(),
            history,
        }
    }

    pub fn at(&self) -> Instant {
        self.at
    }

    pub fn is_at_present(&self) -> bool {
        self.at == self.history.end()
    }

    pub fn record(&mut self) {
        self.history.record(&mut self.present);
    }

    /// The machine as GDB is to see it.
    pub fn view(&mut self) -> &Machine {
        if self.is_at_present() {
            return &self.present;
        }
        self.replay.seek(&self.history, self.at);
        &self.replay.machine
    }

    /// Rebuilds the present, once the run has ended and its machine has gone.
    pub fn recover_present(&mut self) {
        self.replay.seek(&self.history, self.history.end());
        self.present = self.replay.machine.clone();
    }

    /// Brings every core to the present, between instructions or not.
    pub fn halt_at_present(&mut self) {
        self.halt_at(self.history.end(), Ord::max);
    }

    /// Halts all cores at `instant`. `keep` chooses between a cursor's position and the new one.
    fn halt_at(&mut self, instant: Instant, keep: fn(Position, Position) -> Position) {
        self.at = instant;
        for core in 0..self.cursors.len() {
            let (new, old) = (cursor(self.view(), core), &mut self.cursors[core]);
            if keep(old.position, new.position) == new.position {
                *old = new;
            }
        }
    }

    /// Looks for the next hit in the machine's current cycle, and halts there.
    pub fn find_in_present(&mut self, search: &Search) -> Option<Hit> {
        let hit = next_hit(search, &mut self.present, &self.cursors)?;
        follow(&mut self.cursors, &hit, search, &self.present, Ord::max);
        self.at = self.history.end();
        Some(hit)
    }

    /// Looks for the next hit in the recorded cycles before the present, and halts there.
    pub fn find_later(&mut self, search: &Search, wants_halt: &mut dyn FnMut() -> bool) -> Found {
        let moving = (0..self.cursors.len()).filter(|&core| search.moves(core));
        let from = moving.map(|core| self.cursors[core].position.cycle).min();
        let end = self.history.end().cycle;
        let Some(from) = from.filter(|&from| from < end) else {
            return Found::Nothing;
        };
        self.replay.seek(&self.history, Instant::within(from));
        search.arm(&mut self.replay.machine, &BTreeSet::new());
        while self.replay.machine.now() < end {
            let machine = &mut self.replay.machine;
            let instant = machine.instant();
            if let Some(hit) = next_hit(search, machine, &self.cursors) {
                follow(&mut self.cursors, &hit, search, machine, Ord::max);
                self.at = self.at.max(instant);
                return Found::Hit(hit.into());
            }
            if instant >= self.at && wants_halt() {
                self.halt_at(instant, Ord::max);
                return Found::Interrupted;
            }
            let limit = Instant::before(end.min(instant.cycle + SLICE));
            self.replay.advance(&self.history, limit);
        }
        Found::Nothing
    }

    /// Looks for the last hit before the cursors, and halts there or where the search ended.
    pub fn find_earlier(&mut self, search: &Search, wants_halt: &mut dyn FnMut() -> bool) -> Found {
        let moving = (0..self.cursors.len()).filter(|&core| search.moves(core));
        let latest = moving.map(|core| self.cursors[core].position.cycle).max();
        let start = self.history.start();
        let (mut end, mut window) = (latest.unwrap_or(0) + 1, FIRST_WINDOW);
        while end > start.cycle {
            let from = end.saturating_sub(window).max(start.cycle);
            match self.last_hit(search, from, end, wants_halt) {
                Found::Nothing => (end, window) = (from, window.saturating_mul(WINDOW_GROWTH)),
                Found::Hit(hit) => {
                    self.go_back_to(&hit, search);
                    return Found::Hit(hit);
                }
                Found::Interrupted => {
                    self.halt_at(self.at.min(Instant::before(end)), Ord::min);
                    return Found::Interrupted;
                }
            }
        }
        self.halt_at(start, |_, start| start);
        Found::Nothing
    }

    fn last_hit(
        &mut self,
        search: &Search,
        from: Cycle,
        end: Cycle,
        wants_halt: &mut dyn FnMut() -> bool,
    ) -> Found {
        self.replay.seek(&self.history, Instant::within(from));
        search.arm(&mut self.replay.machine, &BTreeSet::new());
        let mut found = Found::Nothing;
        while self.replay.machine.now() < end {
            let mut hits = search.hits(&mut self.replay.machine, &self.cursors);
            hits.retain(|hit| hit.cursor.position < self.cursors[hit.core].position);
            found = hits.pop().map_or(found, |hit| Found::Hit(hit.into()));
            let instant = self.replay.machine.instant();
            if instant >= self.history.end() {
                break;
            }
            if wants_halt() {
                return Found::Interrupted;
            }
            let limit = Instant::before(end.min(instant.cycle + SLICE));
            self.replay.advance(&self.history, limit);
        }
        found
    }

    fn go_back_to(&mut self, hit: &Hit, search: &Search) {
        let instant = Instant::within(hit.cursor.position.cycle);
        self.replay.seek(&self.history, instant);
        let machine = &self.replay.machine;
        follow(&mut self.cursors, hit, search, machine, Ord::min);
        self.at = self.at.min(instant);
        if let HitCause::Watch(..) = hit.cause {
            // GDB steps over the access itself, so in reverse it must start behind it.
            let past_it = Search {
                moving: search.moving,
                stepping: 1 << hit.core,
                ..Search::default()
            };
            if let Found::Nothing = self.find_later(&past_it, &mut || false)
                && self.find_in_present(&past_it).is_none()
            {
                self.halt_at_present();
            }
        }
    }
}

fn cursor(machine: &Machine, core: usize) -> Cursor {
    Cursor {
        position: Position::before(machine.now()),
        state: machine.core_state(core),
    }
}

fn next_hit(search: &Search, machine: &mut Machine, cursors: &[Cursor]) -> Option<Hit> {
    let mut hits = search.hits(machine, cursors).into_iter();
    hits.find(|hit| hit.cursor.position > cursors[hit.core].position)
}

/// Moves the cursors to a hit on `machine`, but not those that are beyond it already.
fn follow(
    cursors: &mut [Cursor],
    hit: &Hit,
    search: &Search,
    machine: &Machine,
    further: fn(Position, Position) -> Position,
) {
    let position = hit.cursor.position;
    for (core, cursor) in cursors.iter_mut().enumerate() {
        if search.moves(core) && further(cursor.position, position) == position {
            let state = machine.core_state(core);
            *cursor = Cursor { position, state };
        }
    }
    cursors[hit.core] = hit.cursor.clone();
}
