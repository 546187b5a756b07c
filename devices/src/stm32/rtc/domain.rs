//! The part of the RTC that lies in the backup domain, and how it moves with time.
//!
//! RTCCLK's *edges* pass the smooth calibration and become *pulses*. The asynchronous prescaler
//! divides those into *steps* of the sub-second counter, and each round of that is a second. The
//! state is worked out only when it is needed, by leaps to the next step at which a second ends or
//! an alarm may match.

use super::calendar::Calendar;
use super::fields::*;

/// The most edges that a change takes to reach RTCCLK's domain (RM0090, "RTC initialization and
/// configuration").
pub const SYNC_EDGES: u64 = 2;

/// The edges from the end of initialization mode to the start of the count (the same section).
const RESTART_EDGES: u64 = 4;

/// The pulses in a cycle of the smooth calibration.
const CALIBRATION_CYCLE: u64 = 1 << 20;

/// The calendar with its sub-seconds.
#[derive(Clone, Copy, Debug)]
pub struct Reading {
    pub calendar: Calendar,
    pub subseconds: u32,
}

impl Reading {
    pub const AT_RESET: Self = Self {
        calendar: Calendar::AT_RESET,
        subseconds: 0,
    };
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Alarm {
    pub time: u32,
    pub subseconds: u32,
}

impl Alarm {
    /// The bits of the sub-second counter that it compares.
    fn mask(self) -> u32 {
        (1 << extract(self.subseconds, MASKSS)) - 1
    }
}

#[derive(Clone, Debug)]
pub struct Domain {
    pub control: Control,
    /// The flags that are stored. Those that wait for an edge are worked out when they are read.
    pub status: Status,
    pub prer: u32,
    pub wutr: u16,
    pub calibr: u32,
    pub calr: u32,
    pub alarms: [Alarm; 2],
    pub now: Reading,
    /// ADD1H and SUB1H, which act when the next second begins.
    pub hour_change: Control,
    /// The edge up to which the counters have run. It may lie ahead, before they restart.
    edge: u64,
    /// The part of a pulse that has gone by, over [`Self::edges_per_cycle`].
    fraction: u64,
    pulses_to_step: u64,
    /// The minutes since the start, by which the coarse calibration goes.
    minutes: u32,
    /// The edges, or else the seconds, until the wake-up timer ends.
    to_wakeup: u64,
}

impl Domain {
    pub fn at_reset(edge: u64) -> Self {
        let mut domain = Self {
            control: Control::empty(),
            status: Status::empty(),
            prer: 127 << PREDIV_A.trailing_zeros() | 255,
            wutr: u16::MAX,
            calibr: 0,
            calr: 0,
            alarms: Default::default(),
            now: Reading::AT_RESET,
            hour_change: Control::empty(),
            edge,
            fraction: 0,
            pulses_to_step: 0,
            minutes: 0,
            to_wakeup: 0,
        };
        domain.load_prescalers();
        domain
    }

    fn load_prescalers(&mut self) {
        self.pulses_to_step = self.pulses_per_step();
        self.now.subseconds = self.prer & PREDIV_S;
        (self.fraction, self.minutes) = (0, 0);
    }

    /// Leaves initialization mode.
    pub fn restart(&mut self, edge: u64) {
        self.status -= Status::INIT;
        self.edge = edge + RESTART_EDGES;
        self.load_prescalers();
    }

    pub fn pulses_per_step(&self) -> u64 {
        u64::from(extract(self.prer, PREDIV_A)) + 1
    }

    /// The edges in a cycle of the smooth calibration, whose corrections are taken to be evenly
    /// spread. CALP counts only if PREDIV_A is at least 3 (RM0090, "RTC smooth digital calibration").
    fn edges_per_cycle(&self) -> u64 {
        let is_fast = self.calr & CALP != 0 && self.pulses_per_step() > 3;
        CALIBRATION_CYCLE + u64::from(self.calr & CALM) - 512 * u64::from(is_fast)
    }

    /// The edges in a period of the wake-up timer's clock, or `None` if it counts seconds.
    fn wakeup_divider(&self) -> Option<u64> {
        let selection = (self.control & Control::WUCKSEL).bits();
        (selection < 4).then(|| 16 >> selection)
    }

    fn wakeup_period(&self) -> u64 {
        let is_long = (self.control & Control::WUCKSEL).bits() >= 6;
        let count = u64::from(self.wutr) + 1 + (u64::from(is_long) << 16);
        count * self.wakeup_divider().unwrap_or(1)
    }

    pub fn start_wakeup_timer(&mut self) {
        self.to_wakeup = self.wakeup_period();
    }

    fn count_wakeup(&mut self, count: u64) {
        if count < self.to_wakeup {
            self.to_wakeup -= count;
        } else {
            let period = self.wakeup_period();
            self.to_wakeup = period - (count - self.to_wakeup) % period;
            self.status |= Status::WUTF;
        }
    }

    fn enabled_alarms(&self) -> impl Iterator<Item = (Alarm, Status)> + use<> {
        let (control, alarms) = (self.control, self.alarms.into_iter().zip(ALARMS));
        alarms
            .filter_map(move |(it, (enable, flag))| control.contains(enable).then_some((it, flag)))
    }

    fn steps_to_leap(&self) -> u32 {
        let count = self.now.subseconds;
        let comparing = self.enabled_alarms().filter(|it| it.0.mask() != 0);
        let matches =
            comparing.map(|(it, _)| (count.wrapping_sub(it.subseconds + 1) & it.mask()) + 1);
        matches.fold(count + 1, u32::min)
    }

    fn pulses_to_leap(&self) -> u64 {
        self.pulses_to_step + u64::from(self.steps_to_leap() - 1) * self.pulses_per_step()
    }

    /// The next edge at which a flag may rise, given that the state is that of the edge `now`.
    pub fn next_event(&self, now: u64) -> Option<u64> {
        let wakes = self.control.contains(Control::WUTE);
        let by_edges = wakes && self.wakeup_divider().is_some();
        let by_steps = wakes && !by_edges || self.enabled_alarms().next().is_some();
        let leap = (by_steps && !self.status.contains(Status::INIT)).then(|| {
            let needed = self.pulses_to_leap() * self.edges_per_cycle();
            let edges = needed
                .saturating_sub(self.fraction)
                .div_ceil(CALIBRATION_CYCLE);
            self.edge + edges.max(1)
        });
        leap.into_iter()
            .chain(by_edges.then(|| now + self.to_wakeup))
            .min()
    }

    /// Advances the RTC through its clock's edges after `from`, up to `to`.
    pub fn run(&mut self, from: u64, to: u64) {
        if self.control.contains(Control::WUTE) && self.wakeup_divider().is_some() {
            self.count_wakeup(to - from);
        }
        if self.status.contains(Status::INIT) || to <= self.edge {
            return;
        }
        let phase = self.fraction + (to - self.edge) * CALIBRATION_CYCLE;
        let mut pulses = phase / self.edges_per_cycle();
        (self.edge, self.fraction) = (to, phase % self.edges_per_cycle());
        while let Some(rest) = pulses.checked_sub(self.pulses_to_leap()) {
            pulses = rest;
            self.leap();
        }
        match pulses.checked_sub(self.pulses_to_step) {
            None => self.pulses_to_step -= pulses,
            Some(rest) => {
                self.now.subseconds -= 1 + (rest / self.pulses_per_step()) as u32;
                self.pulses_to_step = self.pulses_per_step() - rest % self.pulses_per_step();
            }
        }
    }

    fn leap(&mut self) {
        let rest = self.now.subseconds.checked_sub(self.steps_to_leap());
        self.pulses_to_step = self.pulses_per_step();
        self.now.subseconds = rest.unwrap_or(self.prer & PREDIV_S);
        let is_new_minute = rest.is_none() && self.begin_second();
        for (alarm, flag) in self.enabled_alarms() {
            let is_the_step = match alarm.mask() {
                0 => rest.is_none(),
                mask => (self.now.subseconds ^ alarm.subseconds) & mask == 0,
            };
            if is_the_step && self.now.calendar.matches(alarm.time) {
                self.status |= flag;
            }
        }
        if is_new_minute && self.control.contains(Control::DCE) {
            self.calibrate_coarsely();
        }
    }

    /// Tells whether a minute begins with it.
    fn begin_second(&mut self) -> bool {
        let has_am_pm = self.control.contains(Control::FMT);
        let is_new_minute = self.now.calendar.add_second(has_am_pm);
        let change = std::mem::replace(&mut self.hour_change, Control::empty());
        if change.contains(Control::ADD1H) {
            self.now.calendar.add_hour(has_am_pm);
        }
        if change.contains(Control::SUB1H) {
            self.now.calendar.subtract_hour(has_am_pm);
        }
        if self.control.contains(Control::WUTE) && self.wakeup_divider().is_none() {
            self.count_wakeup(1);
        }
        is_new_minute
    }

    /// Of every 64 minutes the first 2 × DC are two steps shorter, or one longer (RM0090, "RTC
    /// coarse digital calibration").
    fn calibrate_coarsely(&mut self) {
        match (self.minutes < 2 * (self.calibr & DC), self.calibr & DCS) {
            (false, _) => {}
            (true, 0) => self.now.subseconds = self.now.subseconds.saturating_sub(2),
            (true, _) => self.pulses_to_step += self.pulses_per_step(),
        }
        self.minutes = (self.minutes + 1) % 64;
    }

    /// Takes a value of RTC_SHIFTR.
    pub fn shift(&mut self, value: u32) {
        self.now.subseconds = u32::from((self.now.subseconds + (value & SUBFS)) as u16);
        if value & ADD1S != 0 {
            (self.now.calendar).add_second(self.control.contains(Control::FMT));
        }
    }
}
