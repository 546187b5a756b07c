//! A core's part in skipping loops that only wait.

use super::systick::SysTick;
use super::{Mode, Processor, Profile};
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
            || core.reins.taut()
            || core.lookout.leaving.is_some()
            || self.counter_write.is_some()
        {
            return 0;
        }
        let Some(beat) = self.private_beat else {
            return core.systick_due;
        };
        let offset = beat.address.wrapping_sub(SYSTEM_CONTROL_SPACE) & !3;
        if beat.action.writes() || offset >= 0x1000 {
            0
        } else if SysTick::OFFSETS.contains(&offset) {
            core.systick.steady_until(offset, core.time)
        } else {
            core.systick_due
        }
    }

    /// Whether a core that has been [steady](Self::steady_until) since it was `then` is so again,
    /// but for its counters.
    pub fn repeats(&self, then: &Self) -> bool {
        self.core.cpu.regs.r == then.core.cpu.regs.r
            && self.pipeline == then.pipeline
            && self.requests == then.requests
            && self.private_beat == then.private_beat
            && self.core.unfinished == then.core.unfinished
            && self.core.transfer == then.core.transfer
            && self.core.cpu == then.core.cpu
    }

    /// Counts all that has happened since `then` so many more times.
    pub fn add_laps(&mut self, then: &Self, laps: u64) {
        let (core, then) = (&mut self.core, &then.core);
        core.time += laps * (core.time - then.time);
        core.instructions += laps * (core.instructions - then.instructions);
        core.meter.bus_waits += laps * (core.meter.bus_waits - then.meter.bus_waits);
        let lap = core.profile.minus(then.profile).0;
        core.profile = (core.profile).plus(Profile(lap.map(|it| it.wrapping_mul(laps as u8))));
    }
}
