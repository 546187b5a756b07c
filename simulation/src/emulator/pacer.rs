//! Keeps simulated time from running ahead of the wall clock, for `--realtime`.

use std::time::{Duration, Instant};

use vpil_platform::{Cycle, Machine};

/// The machine runs in slices of at most one such part of a second.
const SLICES_PER_SECOND: u64 = 1000;

/// A run that falls further behind, as while it waits for input or for GDB, does not catch up.
/// Otherwise the firmware's timeouts would pass in a rush afterwards.
const MAX_LAG: Duration = Duration::from_millis(10);

#[derive(Default)]
pub struct Pacer {
    /// An instant of the wall clock, and the simulated seconds that belong to it.
    anchor: Option<(Instant, f64)>,
}

impl Pacer {
    /// Shortens a slice that is to end at cycle `end`, and waits until its end is due.
    pub(super) fn pace(&mut self, machine: &Machine, end: Cycle) -> Cycle {
        let end = end.min(machine.now() + (machine.clock_hz() / SLICES_PER_SECOND).max(1));
        let (now, present) = (Instant::now(), machine.seconds_at(machine.now()));
        let (since, start) = *self.anchor.get_or_insert((now, present));
        let due = since + Duration::from_secs_f64((machine.seconds_at(end) - start).max(0.0));
        if now > due + MAX_LAG {
            self.anchor = None;
        }
        std::thread::sleep(due.saturating_duration_since(now));
        end
    }
}
