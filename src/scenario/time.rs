//! Durations as scenarios write them, and a unit in which they are all whole numbers.

use std::fmt;

use serde::de::{self, Deserialize, Deserializer, Visitor};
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
pub(crate) struct Span {
    parts: u128,
    in_cycles: bool,
}

/// A duration in 10^-18 cycles: exact for every [`Span`] at every clock.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Duration(u128);

impl Span {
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
            ..ONE => Err("must be at least one cycle of the clock".into()),
            parts if parts > LONGEST * ONE => Err(format!("must be at most {LONGEST} cycles")),
            parts => Ok(Duration(parts)),
        }
    }
}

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
    /// The whole cycles in it. A count of cycles exceeds the duration if it exceeds this.
    pub fn whole_cycles(self) -> Cycle {
        (self.0 / ONE) as Cycle
    }
}

/// Plant time, in the unit of a [`Timebase`].
pub(crate) type Ticks = u128;

/// The longest unit of time that divides a cycle and each of a scenario's durations.
///
/// Times in it never drift, and usually are small enough to convert to the nearest `f64`.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Timebase {
    per_cycle: Ticks,
    per_second: f64,
}

impl Timebase {
    pub fn new(clock_hz: u64, durations: impl IntoIterator<Item = Duration>) -> Self {
        let tick = durations.into_iter().fold(ONE, |mut a, Duration(mut b)| {
            while b != 0 {
                (a, b) = (b, a % b);
            }
            a
        });
        let per_cycle = ONE / tick;
        Self {
            per_cycle,
            per_second: (per_cycle * Ticks::from(clock_hz)) as f64,
        }
    }

    /// The ticks in one of the durations that the timebase was made for.
    pub fn ticks(self, duration: Duration) -> Ticks {
        duration.0 / (ONE / self.per_cycle)
    }

    pub fn ticks_in(self, cycles: Cycle) -> Ticks {
        Ticks::from(cycles) * self.per_cycle
    }

    /// The first cycle that starts at or after `time`.
    pub fn cycle_at(self, time: Ticks) -> Cycle {
        time.div_ceil(self.per_cycle) as Cycle
    }

    pub fn seconds(self, time: Ticks) -> f64 {
        time as f64 / self.per_second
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
            assert_eq!(duration(text), Ok(Duration(16_800 * ONE)), "{text}");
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
