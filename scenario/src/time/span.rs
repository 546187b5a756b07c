//! Durations as scenarios write them, and a unit in which they are all whole numbers.

use std::fmt;

use serde::de::{self, Deserialize, Deserializer, Visitor};
use vpil_base::described;
use vpil_platform::Cycle;
use vpil_platform::units::{Unit, parse_quantity};

/// A second or a cycle, in the parts that a [`Span`] counts.
const ONE: u128 = 10u128.pow(18);

const UNITS: &[Unit] = &[
    ("s", ONE),
    ("ms", ONE / 1_000),
    ("us", ONE / 1_000_000),
    ("\u{b5}s", ONE / 1_000_000),
    ("ns", ONE / 1_000_000_000),
    ("cycles", ONE),
];

/// The longest duration, in cycles. Sums of durations then stay far from overflow.
const LONGEST: u128 = 1 << 48;

/// A duration as written: in seconds or in cycles.
#[derive(Clone, Copy, Debug)]
pub struct Span {
    parts: u128,
    in_cycles: bool,
}

/// A duration in 10^-18 cycles of the clock at reset: exact for every [`Span`] at every clock.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Duration {
    parts: u128,
    /// Whether it stays so many cycles, and not so much time, when the clock changes.
    in_cycles: bool,
}

impl Span {
    pub const MICROSECOND: Self = Self {
        parts: ONE / 1_000_000,
        in_cycles: false,
    };

    fn parse(text: &str) -> Result<Self, String> {
        // The Greek letter looks the same as the micro sign.
        let mut text = text.trim().replace('\u{3bc}', "\u{b5}");
        if text.ends_with("cycle") {
            text.push('s');
        }
        let in_cycles = text.to_lowercase().ends_with("cycles");
        let smallest = match in_cycles {
            true => "1e-18 cycles: write fewer digits",
            false => "attoseconds: write fewer digits",
        };
        let parts = parse_quantity(&text, UNITS, smallest)?;
        Ok(Self { parts, in_cycles })
    }

    pub fn is_zero(self) -> bool {
        self.parts == 0
    }

    /// The duration, unless it is given in cycles.
    pub fn attoseconds(self) -> Option<u128> {
        (!self.in_cycles).then_some(self.parts)
    }

    /// The duration at a clock rate, rounded down.
    pub fn attoseconds_at(self, clock_hz: u64) -> u128 {
        (self.attoseconds()).unwrap_or(self.parts / u128::from(clock_hz))
    }

    /// The duration at a clock rate, which must come to one cycle or more.
    pub fn at(self, clock_hz: u64) -> Result<Duration, String> {
        let factor = if self.in_cycles { 1 } else { clock_hz.into() };
        match self.parts.saturating_mul(factor) {
            ..ONE => Err(format!(
                "must be at least one cycle of the clock, which has {clock_hz} Hz"
            )),
            parts if parts > LONGEST * ONE => Err(format!("must be at most {LONGEST} cycles")),
            parts => Ok(Duration {
                parts,
                in_cycles: self.in_cycles,
            }),
        }
    }
}

impl Span {
    /// For schemas: a number, and then some unit.
    pub const PATTERN: &str = r"[0-9].*[a-zA-Z]\s*$";
}

described!(Span, |_| {
    schemars::json_schema!({ "type": "string", "pattern": Span::PATTERN })
});

impl<'de> Deserialize<'de> for Span {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Text;

        impl Visitor<'_> for Text {
            type Value = Span;

            fn expecting(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
                formatter.write_str("a duration with its unit, such as \"80 us\" or \"500 cycles\"")
            }

            fn visit_str<E: de::Error>(self, text: &str) -> Result<Span, E> {
                Span::parse(text).map_err(E::custom)
            }
        }

        deserializer.deserialize_str(Text)
    }
}

impl Duration {
    /// `times` as long as `other`, or `cycles` if that is more.
    pub fn at_least(cycles: Cycle, times: u128, other: Self) -> Self {
        let (parts, least) = (times * other.parts, u128::from(cycles) * ONE);
        Self {
            parts: parts.max(least),
            in_cycles: other.in_cycles || parts < least,
        }
    }

    pub fn is_in_cycles(self) -> bool {
        self.in_cycles
    }

    /// The whole cycles in it at reset. A count of cycles exceeds the duration if it exceeds this.
    pub fn whole_cycles(self) -> Cycle {
        (self.parts / ONE) as Cycle
    }
}

/// Plant time, in the unit of a [`Timebase`].
pub type Ticks = u128;

/// Beyond so many ticks in a second, a long run's time could overflow.
const FINEST: Ticks = 1 << 96;

fn common_divisor(mut a: u128, mut b: u128) -> u128 {
    while b != 0 {
        (a, b) = (b, a % b);
    }
    a
}

/// A unit of time that divides each of a scenario's durations, and a cycle of each clock so far.
///
/// Times in it never drift, and usually are small enough to convert to the nearest `f64`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Timebase {
    /// The parts of a [`Duration`] in a tick at reset, and the ticks in such a tick now.
    parts: u128,
    refinement: Ticks,
    per_cycle: Ticks,
    per_second: Ticks,
    /// The cycles from plant time zero to the latest change of clock, and the time of that.
    since: (Cycle, Ticks),
}

impl Timebase {
    pub fn new(clock_hz: u64, durations: impl IntoIterator<Item = Duration>) -> Self {
        let parts = durations
            .into_iter()
            .map(|it| it.parts)
            .fold(ONE, common_divisor);
        Self {
            parts,
            refinement: 1,
            per_cycle: ONE / parts,
            per_second: ONE / parts * Ticks::from(clock_hz),
            since: (0, 0),
        }
    }

    /// The timebase for cores at `core_hz` and timers at `timer_hz` from `cycles` after plant time
    /// zero on, and how many of its ticks make one of these. `None` if it would be too fine.
    pub fn changed(self, cycles: Cycle, core_hz: u64, timer_hz: u64) -> Option<(Self, Ticks)> {
        let mut per_second = self.per_second;
        for hz in [core_hz, timer_hz].map(Ticks::from) {
            let finer = per_second.checked_mul(hz / common_divisor(per_second, hz));
            per_second = finer.filter(|&finer| finer <= FINEST)?;
        }
        let factor = per_second / self.per_second;
        let changed = Self {
            parts: self.parts,
            refinement: self.refinement * factor,
            per_cycle: per_second / Ticks::from(core_hz),
            per_second,
            since: (cycles, self.ticks_in(cycles) * factor),
        };
        Some((changed, factor))
    }

    pub fn clock_hz(self) -> u64 {
        (self.per_second / self.per_cycle) as u64
    }

    pub fn per_cycle(self) -> Ticks {
        self.per_cycle
    }

    /// The ticks in a duration: exactly, if the timebase was made for it and the clock is as it was.
    pub fn ticks(self, duration: Duration) -> Ticks {
        let at_reset = duration.parts / self.parts;
        if !duration.in_cycles {
            return at_reset.saturating_mul(self.refinement);
        }
        let per_cycle_at_reset = ONE / self.parts;
        let fraction = (at_reset % per_cycle_at_reset).saturating_mul(self.per_cycle);
        Ticks::from(duration.whole_cycles()) * self.per_cycle + fraction / per_cycle_at_reset
    }

    /// The whole cycles in a duration at the present clock.
    pub fn whole_cycles(self, duration: Duration) -> Cycle {
        (self.ticks(duration) / self.per_cycle) as Cycle
    }

    /// The time so many cycles after plant time zero. A plant that has waited is behind the cores,
    /// so this and the next function extend the present clock into the past.
    pub fn ticks_in(self, cycles: Cycle) -> Ticks {
        let (change, time) = self.since;
        let span = Ticks::from(cycles.abs_diff(change)) * self.per_cycle;
        if cycles >= change {
            time + span
        } else {
            time.saturating_sub(span)
        }
    }

    /// The first cycle that starts at or after `time`.
    pub fn cycle_at(self, time: Ticks) -> Cycle {
        let (change, then) = self.since;
        match time.checked_sub(then) {
            Some(later) => change + later.div_ceil(self.per_cycle) as Cycle,
            None => change.saturating_sub(((then - time) / self.per_cycle) as Cycle),
        }
    }

    /// The first tick at or after `seconds`, give or take the rounding of that number.
    pub fn ticks_at(self, seconds: f64) -> Ticks {
        (seconds * self.per_second as f64 * (1.0 - 8.0 * f64::EPSILON)).ceil() as Ticks
    }

    pub fn seconds(self, time: Ticks) -> f64 {
        match (i64::try_from(time), i64::try_from(self.per_second)) {
            // The host converts these in one instruction.
            (Ok(time), Ok(per_second)) => time as f64 / per_second as f64,
            _ => time as f64 / self.per_second as f64,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn duration(text: &str) -> Result<Duration, String> {
        Span::parse(text)?.at(168_000_000)
    }

    #[test]
    fn spellings_of_one_duration_agree() {
        for text in [
            "100us",
            "100 \u{b5}s",
            "100 \u{3bc}s",
            "0.1 ms",
            "1e-4 s",
            "100_000 ns",
            "16800 cycles",
            "16800 Cycles ",
            "1.68e4cycle",
        ] {
            assert_eq!(duration(text).unwrap().parts, 16_800 * ONE, "{text}");
        }
    }

    #[test]
    fn doubtful_durations_are_refused_with_the_cause() {
        for (text, cause) in [
            ("100", "units"),
            ("1 Ms", "units"),
            ("10 kHz", "units"),
            ("0,1 ms", "comma"),
            ("0 s", "at least one cycle"),
            ("5 ns", "at least one cycle"),
            ("1e18 s", "at most"),
            ("1e-19 s", "fewer digits"),
        ] {
            assert!(duration(text).unwrap_err().contains(cause), "{text}");
        }
    }

    #[test]
    fn a_fraction_of_a_cycle_does_not_drift() {
        // 16.8 cycles.
        let period = duration("100 ns").unwrap();
        let timebase = Timebase::new(168_000_000, [period]);
        let release = |number| number * timebase.ticks(period);
        let cycles = [1, 2, 3, 4, 5].map(|number| timebase.cycle_at(release(number)));
        assert_eq!((period.whole_cycles(), cycles), (16, [17, 34, 51, 68, 84]));
        assert_eq!(
            timebase.cycle_at(release(10u128.pow(12))),
            16_800_000_000_000
        );
        assert_eq!(timebase.seconds(release(3)), 3e-7);
    }
}
