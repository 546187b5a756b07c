//! The RTC's time and date, which count in the BCD form of RTC_TR and RTC_DR.

/// Where a field of two BCD digits, or of one, lies in its register.
#[derive(Clone, Copy)]
struct Digits {
    first: u32,
    bits: u32,
}

const SECONDS: Digits = Digits { first: 0, bits: 7 };
const MINUTES: Digits = Digits { first: 8, bits: 7 };
const HOURS: Digits = Digits { first: 16, bits: 6 };
const PM: u32 = 1 << 22;

const DAY: Digits = Digits { first: 0, bits: 6 };
const MONTH: Digits = Digits { first: 8, bits: 5 };
const WEEKDAY: Digits = Digits { first: 13, bits: 3 };
const YEAR: Digits = Digits { first: 16, bits: 8 };

/// The fields of RTC_ALRMxR that RTC_TR lacks.
const ALARM_DAY: Digits = Digits { first: 24, bits: 6 };
const ALARM_WEEKDAY: Digits = Digits { first: 24, bits: 4 };
const MSK1: u32 = 1 << 7;
const MSK2: u32 = 1 << 15;
const MSK3: u32 = 1 << 23;
const WDSEL: u32 = 1 << 30;
const MSK4: u32 = 1 << 31;

pub const TIME_BITS: u32 = SECONDS.mask() | MINUTES.mask() | HOURS.mask() | PM;
pub const DATE_BITS: u32 = DAY.mask() | MONTH.mask() | WEEKDAY.mask() | YEAR.mask();

impl Digits {
    const fn mask(self) -> u32 {
        ((1 << self.bits) - 1) << self.first
    }

    fn get(self, register: u32) -> u32 {
        let digits = (register & self.mask()) >> self.first;
        digits / 16 * 10 + digits % 16
    }

    fn set(self, register: &mut u32, value: u32) {
        let digits = value / 10 * 16 + value % 10;
        *register = *register & !self.mask() | digits << self.first & self.mask();
    }

    /// Counts up from `first` to `last`, and tells whether it has begun again.
    fn count(self, register: &mut u32, first: u32, last: u32) -> bool {
        let value = self.get(*register);
        self.set(register, if value >= last { first } else { value + 1 });
        value >= last
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Calendar {
    pub time: u32,
    pub date: u32,
}

impl Calendar {
    /// Midnight on Monday the 1st of January of year 0.
    pub const AT_RESET: Self = Self {
        time: 0,
        date: 0x2101,
    };

    pub fn has_year(self) -> bool {
        YEAR.get(self.date) != 0
    }

    pub fn date_without_year(self) -> u32 {
        self.date & !YEAR.mask()
    }

    /// Adds a second, and tells whether a minute has begun.
    pub fn add_second(&mut self, has_am_pm: bool) -> bool {
        let is_new_minute = SECONDS.count(&mut self.time, 0, 59);
        if is_new_minute && MINUTES.count(&mut self.time, 0, 59) {
            self.add_hour(has_am_pm);
        }
        is_new_minute
    }

    pub fn add_hour(&mut self, has_am_pm: bool) {
        match self.hour(has_am_pm) {
            hour @ ..23 => self.set_hour(hour + 1, has_am_pm),
            _ => {
                self.set_hour(0, has_am_pm);
                self.add_day();
            }
        }
    }

    /// It does nothing in the first hour of a day (RM0090, the bit SUB1H).
    pub fn subtract_hour(&mut self, has_am_pm: bool) {
        self.set_hour(self.hour(has_am_pm).saturating_sub(1), has_am_pm);
    }

    /// The hours since midnight.
    fn hour(self, has_am_pm: bool) -> u32 {
        match (HOURS.get(self.time), has_am_pm) {
            (hour, false) => hour,
            (hour, true) => hour % 12 + 12 * u32::from(self.time & PM != 0),
        }
    }

    fn set_hour(&mut self, hour: u32, has_am_pm: bool) {
        let shown = if has_am_pm {
            (hour + 11) % 12 + 1
        } else {
            hour
        };
        HOURS.set(&mut self.time, shown);
        self.time = self.time & !PM | (PM * u32::from(has_am_pm && hour >= 12));
    }

    fn add_day(&mut self) {
        let days = match MONTH.get(self.date) {
            2 if YEAR.get(self.date).is_multiple_of(4) => 29,
            2 => 28,
            4 | 6 | 9 | 11 => 30,
            _ => 31,
        };
        WEEKDAY.count(&mut self.date, 1, 7);
        if DAY.count(&mut self.date, 1, days) && MONTH.count(&mut self.date, 1, 12) {
            YEAR.count(&mut self.date, 0, 99);
        }
    }

    /// Whether it agrees with the fields that this value of RTC_ALRMxR does not mask.
    pub fn matches(self, alarm: u32) -> bool {
        let agrees = |bits: u32| (self.time ^ alarm) & bits == 0;
        let is_the_day = match alarm & WDSEL {
            0 => ALARM_DAY.get(alarm) == DAY.get(self.date),
            _ => ALARM_WEEKDAY.get(alarm) == WEEKDAY.get(self.date),
        };
        let fields = [
            (MSK1, agrees(SECONDS.mask())),
            (MSK2, agrees(MINUTES.mask())),
            (MSK3, agrees(HOURS.mask() | PM)),
            (MSK4, is_the_day),
        ];
        (fields.iter()).all(|&(mask, agrees)| agrees || alarm & mask != 0)
    }
}
