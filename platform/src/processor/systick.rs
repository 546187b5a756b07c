//! SysTick (ARMv7-M ARM, B3.3). It is worked out only when asked.

use crate::{CoreSpeed, Cycle, Tick};

const CSR: u32 = 0x10;
const RVR: u32 = 0x14;
const CVR: u32 = 0x18;

const ENABLE: u32 = 1;
const TICKINT: u32 = 1 << 1;
const CLKSOURCE: u32 = 1 << 2;
const COUNTFLAG: u32 = 1 << 16;
/// In CALIB: there is no reference clock, so CLKSOURCE stays 1.
const NOREF: u32 = 1 << 31;
/// In CALIB: the count for 10 ms is not known.
const SKEW: u32 = 1 << 30;

#[derive(Clone, Copy, Debug, Default)]
pub struct SysTick {
    control: u32,
    reload: u32,
    /// The counter in cycle `since`.
    value: u32,
    since: Cycle,
    count_flag: bool,
    /// Ticks in a period of the reference clock.
    reference: Option<u32>,
    speed: CoreSpeed,
}

impl SysTick {
    pub const OFFSETS: std::ops::Range<u32> = 0x10..0x20;

    pub fn new(reference: Option<u32>, speed: CoreSpeed) -> Self {
        Self {
            reference,
            speed,
            ..Self::default()
        }
    }

    pub fn after_reset(&self) -> Self {
        Self::new(self.reference, self.speed)
    }

    /// Ticks in one count.
    fn divider(&self) -> Tick {
        let chosen = self.reference.filter(|_| self.control & CLKSOURCE == 0);
        chosen.map_or(1, Tick::from)
    }

    /// The edges of its clock from reset to `cycle`.
    fn edges(&self, cycle: Cycle) -> u64 {
        self.speed.tick_at(cycle) / self.divider()
    }

    /// The next cycle after `since` in which the counter goes from 1 to 0.
    fn next_zero(&self) -> Option<Cycle> {
        let counts = match (self.value, self.reload) {
            _ if self.control & ENABLE == 0 => return None,
            (0, 0) => return None,
            (0, reload) => reload + 1,
            (value, _) => value,
        };
        let edge = self.edges(self.since) + u64::from(counts);
        Some(self.speed.cycle_at(edge * self.divider()))
    }

    /// When it next makes its exception pending.
    pub fn next_interrupt(&self) -> Cycle {
        self.next_zero()
            .filter(|_| self.control & TICKINT != 0)
            .unwrap_or(Cycle::MAX)
    }

    /// The first cycle from `now` on in which a read at `offset` may give another value than before.
    pub fn steady_until(mut self, offset: u32, now: Cycle) -> Cycle {
        self.advance(now);
        match offset {
            CVR if self.control & ENABLE != 0 => now,
            CSR if self.count_flag => now,
            _ => self.next_zero().unwrap_or(Cycle::MAX),
        }
    }

    pub fn advance(&mut self, now: Cycle) {
        let elapsed = self.edges(now) - self.edges(self.since);
        if self.control & ENABLE != 0 {
            self.count_flag |= self.next_zero().is_some_and(|zero| zero <= now);
            self.value = match elapsed.checked_sub(u64::from(self.value) + 1) {
                None => self.value - elapsed as u32,
                Some(reloaded) => self.reload - (reloaded % (u64::from(self.reload) + 1)) as u32,
            };
        }
        self.since = now;
    }

    pub fn read(&mut self, offset: u32, now: Cycle) -> u32 {
        self.advance(now);
        let (control, calibration) = match self.reference {
            None => (self.control | CLKSOURCE, NOREF | SKEW),
            Some(_) => (self.control, SKEW),
        };
        match offset {
            CSR if std::mem::take(&mut self.count_flag) => control | COUNTFLAG,
            CSR => control,
            RVR => self.reload,
            CVR => self.value,
            _ => calibration,
        }
    }

    /// Writes the bits of `value` that `lanes` selects.
    pub fn write(&mut self, offset: u32, value: u32, lanes: u32, now: Cycle) {
        self.advance(now);
        let merge = |old: u32| old & !lanes | value & lanes;
        match offset {
            CSR => self.control = merge(self.control) & (ENABLE | TICKINT | CLKSOURCE),
            RVR => self.reload = merge(self.reload) & 0x00FF_FFFF,
            CVR => (self.value, self.count_flag) = (0, false),
            _ => {}
        }
    }
}
