//! Detects deadlock: every core sleeps or spins, and no event is scheduled.
//!
//! Sleep is detected at once. Spinning is looked for in a short window, called a probe, every few
//! million cycles. Probes lie at fixed cycles, so every engine reports a deadlock in the same
//! cycle.

use crate::core::{Processor, SpinWatch};
use crate::{Cycle, Machine, Stop};

const PROBE_PERIOD: Cycle = 1 << 22;
const PROBE_WINDOW: Cycle = 1 << 12;

/// The first cycle after `now` at which a window opens or closes.
pub(crate) fn next_probe_edge(now: Cycle) -> Cycle {
    let closes = (now | (PROBE_PERIOD - 1)).saturating_add(1);
    let opens = closes - PROBE_WINDOW;
    if now < opens { opens } else { closes }
}

impl Machine {
    pub(super) fn look_for_deadlock(&mut self) {
        let asleep = |processor: &Processor| processor.core.time <= self.now && processor.dormant();
        let mut stuck = self.processors.iter().all(asleep);
        if self.now == next_probe_edge(self.now - 1) {
            self.align_all();
            stuck |= self.probe();
        }
        if stuck && !self.anything_scheduled() {
            let fault = self
                .processors
                .iter()
                .find_map(|it| it.core.unhandled_fault());
            self.stops.push_back(fault.unwrap_or(Stop::Deadlock));
        }
    }

    pub(crate) fn anything_scheduled(&self) -> bool {
        self.host_expected
            || !self.stops.is_empty()
            || self.events.next_time().is_some()
            || self.has_system_work()
            || self
                .processors
                .iter()
                .any(|it| it.core.timer_due() != Cycle::MAX)
    }

    /// Opens or closes a window, and says whether every core slept or spun through a closed one.
    fn probe(&mut self) -> bool {
        let opens = !self.now.is_multiple_of(PROBE_PERIOD);
        let watch = opens && !self.anything_scheduled();
        let mut stuck = !opens;
        for processor in &mut self.processors {
            let slept =
                processor.dormant() && processor.core.spin.idle(processor.core.instructions);
            let core = &mut processor.core;
            stuck &= core.probed && !core.spin.disturbed && (slept || core.spin.proven);
            core.probed = watch;
            if watch {
                core.spin = SpinWatch::starting_at(core.instructions);
            }
        }
        if !opens && !stuck {
            for processor in &mut self.processors {
                processor.core.spin = SpinWatch::default();
            }
        }
        stuck
    }
}
