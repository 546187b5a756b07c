//! SysTick (ARMv7-M ARM, B3.3). It does not tick: its value is computed when it is accessed.

use crate::{CoreSpeed, Cycle, Description, Tick};

const CSR: u32 = 0x10;
const RVR: u32 = 0x14;
const CVR: u32 = 0x18;

bitflags::bitflags! {
    /// The Control and Status Register.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    struct Csr: u32 {
        const ENABLE = 1 << 0;
        const TICKINT = 1 << 1;
        const CLKSOURCE = 1 << 2;
        const COUNTFLAG = 1 << 16;
    }

    /// The flags of the Calibration Value Register.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    struct Calib: u32 {
        /// The count for 10 ms is not known.
        const SKEW = 1 << 30;
        /// There is no reference clock, so CLKSOURCE stays 1.
        const NOREF = 1 << 31;
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub struct SysTick {
    control: Csr,
    reload: u32,
    /// The counter in cycle `since`.
    value: u32,
    since: Cycle,
    count_flag: bool,
    /// Ticks in a period of the reference clock.
    reference: Option<u32>,
    calibration: u32,
    speed: CoreSpeed,
    is_clock_stopped: bool,
}

impl SysTick {
    pub const OFFSETS: std::ops::Range<u32> = 0x10..0x20;

    pub fn new(description: &Description) -> Self {
        Self {
            reference: description.systick_divider,
            calibration: description.systick_calibration,
            speed: description.core_speed,
            ..Self::default()
        }
    }

    pub fn after_reset(&self) -> Self {
        Self {
            control: Csr::empty(),
            reload: 0,
            value: 0,
            count_flag: false,
            ..*self
        }
    }

    pub fn stop_clock(&mut self, stops: bool, now: Cycle) {
        self.advance(now);
        self.is_clock_stopped = stops;
    }

    fn is_counting(&self) -> bool {
        self.control.contains(Csr::ENABLE) && !self.is_clock_stopped
    }

    /// Ticks in one count.
    fn divider(&self) -> Tick {
        let chosen = self
            .reference
            .filter(|_| !self.control.contains(Csr::CLKSOURCE));
        chosen.map_or(1, Tick::from)
    }

    /// The edges of its clock from reset to `cycle`.
    fn edges(&self, cycle: Cycle) -> u64 {
        self.speed.tick_at(cycle) / self.divider()
    }

    /// The next cycle after `since` in which the counter goes from 1 to 0.
    fn next_zero(&self) -> Option<Cycle> {
        let counts = match (self.value, self.reload) {
            _ if !self.is_counting() => return None,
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
            .filter(|_| self.control.contains(Csr::TICKINT))
            .unwrap_or(Cycle::MAX)
    }

    /// The first cycle from `now` on in which a read at `offset` may give another value than
    /// before.
    pub fn steady_until(mut self, offset: u32, now: Cycle) -> Cycle {
        self.advance(now);
        match offset {
            CVR if self.control.contains(Csr::ENABLE) => now,
            CSR if self.count_flag => now,
            _ => self.next_zero().unwrap_or(Cycle::MAX),
        }
    }

    pub fn advance(&mut self, now: Cycle) {
        let elapsed = self.edges(now) - self.edges(self.since);
        if self.is_counting() {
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
            None => (self.control | Csr::CLKSOURCE, Calib::NOREF | Calib::SKEW),
            Some(_) => (self.control, Calib::SKEW),
        };
        match offset {
            CSR if std::mem::take(&mut self.count_flag) => (control | Csr::COUNTFLAG).bits(),
            CSR => control.bits(),
            RVR => self.reload,
            CVR => self.value,
            _ => calibration.bits() | self.calibration,
        }
    }

    /// Writes the bits of `value` that `lanes` selects.
    pub fn write(&mut self, offset: u32, value: u32, lanes: u32, now: Cycle) {
        self.advance(now);
        let merge = |old: u32| old & !lanes | value & lanes;
        match offset {
            CSR => {
                self.control = Csr::from_bits_truncate(merge(self.control.bits())) - Csr::COUNTFLAG
            }
            RVR => self.reload = merge(self.reload) & 0x00FF_FFFF,
            CVR => (self.value, self.count_flag) = (0, false),
            _ => {}
        }
    }
}
