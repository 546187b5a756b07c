//! Plant time as a scenario writes it, and how instants in seconds are compared.

use std::fmt;

use serde::de::value::StrDeserializer;
use serde::de::{self, Deserialize, Deserializer, Visitor};
use vpil_base::described;

use super::Span;

const PER_SECOND: f64 = 1e18;
/// Some thirty years. Sums of times then stay far from overflow.
const LATEST: Time = Time(10u128.pow(27));

/// An instant or a span of plant time, in attoseconds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Time(pub u128);

impl Time {
    /// `None` unless `seconds` lies between zero and some thirty years.
    pub fn from_seconds(seconds: f64) -> Option<Self> {
        let is_valid = (0.0..=LATEST.seconds()).contains(&seconds);
        is_valid.then(|| Self((seconds * PER_SECOND).round() as u128))
    }

    pub fn seconds(self) -> f64 {
        self.0 as f64 / PER_SECOND
    }

    /// The first multiple of this span that has not come by `now`.
    pub fn next_multiple(self, now: f64) -> f64 {
        let passed = (latest_alike(now) * PER_SECOND) as u128 / self.0;
        Self((passed + 1) * self.0).seconds()
    }
}

/// The latest time that only rounding tells apart from `now`.
fn latest_alike(now: f64) -> f64 {
    now + 8.0 * f64::EPSILON * now.abs()
}

pub fn has_come(time: f64, now: f64) -> bool {
    time <= latest_alike(now)
}

/// The earliest of `times` that has not come by `now`, or infinity.
pub fn next_of(times: impl IntoIterator<Item = f64>, now: f64) -> f64 {
    let ahead = times.into_iter().filter(|&time| !has_come(time, now));
    ahead.fold(f64::INFINITY, f64::min)
}

/// From one instant up to another, which is not a part of it.
#[derive(Clone, Copy, Debug)]
pub struct Window {
    pub from: f64,
    pub to: f64,
}

impl Window {
    /// Without `to` it never ends. An error is about `to`.
    pub fn new(from: Time, to: Option<Time>) -> Result<Self, &'static str> {
        if to.is_some_and(|to| to <= from) {
            return Err("must be later than `from`");
        }
        Ok(Self {
            from: from.seconds(),
            to: to.map_or(f64::INFINITY, Time::seconds),
        })
    }

    pub fn contains(self, now: f64) -> bool {
        has_come(self.from, now) && !has_come(self.to, now)
    }
}

described!(Time, |_| {
    schemars::json_schema!({ "type": ["number", "string"], "minimum": 0, "pattern": Span::PATTERN })
});

impl<'de> Deserialize<'de> for Time {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct TextOrSeconds;

        impl Visitor<'_> for TextOrSeconds {
            type Value = Time;

            fn expecting(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
                formatter.write_str("a time such as \"20 ms\", or a number of seconds")
            }

            fn visit_str<E: de::Error>(self, text: &str) -> Result<Time, E> {
                let span = Span::deserialize(StrDeserializer::<E>::new(text))?;
                match span.attoseconds().map(Time) {
                    None => Err(E::custom("the plant has no cycles: give a time")),
                    Some(time) if time > LATEST => Err(E::custom("must be at most 1e9 s")),
                    Some(time) => Ok(time),
                }
            }

            fn visit_i64<E: de::Error>(self, seconds: i64) -> Result<Time, E> {
                self.visit_f64(seconds as f64)
            }

            /// By way of its shortest decimal form, so that 0.1 is exactly "100 ms".
            fn visit_f64<E: de::Error>(self, seconds: f64) -> Result<Time, E> {
                if !(0.0..=LATEST.seconds()).contains(&seconds) {
                    return Err(E::custom("must be from 0 to 1e9 seconds"));
                }
                let exact = self.visit_str::<E>(&format!("{seconds:e} s"));
                Ok(exact.unwrap_or(Time((seconds * PER_SECOND).round() as u128)))
            }
        }

        deserializer.deserialize_any(TextOrSeconds)
    }
}
