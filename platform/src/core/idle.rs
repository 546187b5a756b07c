//! A core's part in detecting and skipping idle loops.

use super::systick::SysTick;
use super::{Mode, Processor, ProfileCounters};
use crate::Cycle;

const SYSTEM_CONTROL_SPACE: u32 = 0xE000_E000;

impl Processor {
    /// The first cycle in which the core may do more than run instructions whose results do not
    /// depend on the time.
    pub fn steady_until(&self) -> Cycle {
        let core = &self.core;
        if core.mode != Mode::Running
            || core.refilling
            || core.ready_for > 0
            || core.cpu.exception_ready()
            || core.watched()
            || core.debug_halt.is_active()
            || core.pause.is_active()
            || core.comparators.watch_addresses
            || core.tracing.pending_jump.is_some()
            || self.counter_write.is_some()
        {
            return 0;
        }
        let Some(beat) = self.private_beat else {
            return core.timer_due;
        };
        let offset = beat.address.wrapping_sub(SYSTEM_CONTROL_SPACE) & !3;
        if beat.action.writes() || offset >= 0x1000 {
            0
        } else if SysTick::OFFSETS.contains(&offset) {
            core.systick
                .steady_until(offset, core.time)
                .min(core.timer_due)
        } else {
            core.timer_due
        }
    }

    /// Whether the core is in the same state as `then`, apart from its counters. It must have been
    /// [steady](Self::steady_until) in between.
    pub fn repeats(&self, then: &Self) -> bool {
        self.core.cpu.regs.r == then.core.cpu.regs.r
            && self.pipeline == then.pipeline
            && self.requests == then.requests
            && self.private_beat == then.private_beat
            && self.core.unfinished == then.core.unfinished
            && self.core.transfer == then.core.transfer
            && self.core.cpu == then.core.cpu
    }

    /// Adds to the counters what has happened since `then`, `iterations` more times.
    pub fn add_iterations(&mut self, then: &Self, iterations: u64) {
        let (core, then) = (&mut self.core, &then.core);
        core.time += iterations * (core.time - then.time);
        core.instructions += iterations * (core.instructions - then.instructions);
        core.meter.bus_waits += iterations * (core.meter.bus_waits - then.meter.bus_waits);
        let period = core.profile.minus(then.profile).0;
        core.profile = (core.profile).plus(ProfileCounters(
            period.map(|it| it.wrapping_mul(iterations as u8)),
        ));
    }
}
