//! The `[assert.NAME]` tables, and their judgement as the signals go by.

use std::fmt;

use schemars::JsonSchema;
use serde::Deserialize;
use serde::de::{self, Deserializer, Visitor};
use vpil_base::described;
use vpil_base::error::Result;
use vpil_results::{AssertionReport, Check};

use super::Command;
use crate::document::Document;
use crate::time::{Time, Window, has_come, next_of};

const DEFAULT_BAND: Amount = Amount::Percent(2.0);

/// A distance from the target.
#[derive(Clone, Copy, Debug)]
enum Amount {
    /// In the signal's unit.
    Absolute(f64),
    /// Of the step from the initial value to the target.
    Percent(f64),
}

#[derive(Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct AssertionTable {
    /// An output or an input of the plant, or a stimulus.
    pub signal: String,
    /// Another signal to subtract from it.
    pub minus: Option<String>,
    /// Applies it under this command alone.
    pub only: Option<Command>,
    /// The start of the window. By default 0.
    #[serde(default)]
    from: Time,
    /// Its end. By default that of the run.
    to: Option<Time>,
    /// The lowest value allowed.
    min: Option<f64>,
    /// The highest value allowed.
    max: Option<f64>,
    /// The value that the signal should reach.
    target: Option<f64>,
    /// Where its step starts. By default its value at `from`.
    initial: Option<f64>,
    /// How far it may pass the target, such as "5 %" of the step.
    overshoot: Option<Amount>,
    /// This long after `from` it must be within `band` of the target, and stay there.
    settling_time: Option<Time>,
    /// A share of the step, by default "2 %", or a number in the signal's unit.
    band: Option<Amount>,
}

/// A value of the signal, and when it first had it.
#[derive(Clone, Copy)]
struct Sample {
    time: f64,
    value: f64,
}

/// What has been seen of the signal within the window.
#[derive(Clone, Copy)]
struct Seen {
    initial: f64,
    lowest: Sample,
    highest: Sample,
    /// Since when it has stayed within the band.
    settled: Option<f64>,
}

#[derive(Clone)]
pub struct Assertion {
    pub name: String,
    pub keys: AssertionTable,
    /// For errors.
    pub table: Document,
    window: Window,
    seen: Option<Seen>,
}

impl Assertion {
    pub fn read(name: String, table: Document) -> Result<Self> {
        let keys: AssertionTable = table.deserialize()?;
        keys.check(&table)?;
        let window = Window::new(keys.from, keys.to);
        Ok(Self {
            name,
            window: window.map_err(|cause| table.error_at(&["to"], cause))?,
            keys,
            table,
            seen: None,
        })
    }

    /// The instant by which the signal must have settled.
    fn due(&self) -> Option<f64> {
        let limit = self.keys.settling_time?;
        Some(Time(self.keys.from.0 + limit.0).seconds())
    }

    /// The next instant at which it must see the signal.
    pub fn next_stop(&self, now: f64) -> f64 {
        next_of([self.window.from].into_iter().chain(self.due()), now)
    }

    pub fn observe(&mut self, time: f64, value: f64) {
        if !self.window.contains(time) {
            return;
        }
        let sample = Sample { time, value };
        let seen = self.seen.get_or_insert(Seen {
            initial: self.keys.initial.unwrap_or(value),
            lowest: sample,
            highest: sample,
            settled: None,
        });
        if value < seen.lowest.value {
            seen.lowest = sample;
        }
        if value > seen.highest.value {
            seen.highest = sample;
        }
        if let Some(target) = self.keys.target {
            let band = match self.keys.band.unwrap_or(DEFAULT_BAND) {
                Amount::Absolute(band) => band,
                Amount::Percent(percent) => (target - seen.initial).abs() * percent / 100.0,
            };
            let within = (value - target).abs() <= band;
            seen.settled = within.then(|| seen.settled.unwrap_or(time));
        }
    }

    /// Whether the run that ended at `end` left out a part of a window that has an end.
    pub fn is_cut_short(&self, end: f64) -> bool {
        self.seen.is_some() && self.keys.to.is_some() && !has_come(self.window.to, end)
    }

    /// The judgement, once the run has ended at `end`.
    pub fn report(&self, end: f64) -> AssertionReport {
        let keys = &self.keys;
        let mut report = AssertionReport::new(match &keys.minus {
            Some(other) => format!("{} - {other}", keys.signal),
            None => keys.signal.clone(),
        });
        let Some(seen) = self.seen else {
            return report.unjudged(format!("the run ended at {end} s, before `from`"));
        };
        let bound = |limit, Sample { time, value }, passed| Check {
            passed,
            limit,
            value: Some(value),
            time: Some(time),
        };
        report.min = (keys.min).map(|min| bound(min, seen.lowest, seen.lowest.value >= min));
        report.max = (keys.max).map(|max| bound(max, seen.highest, seen.highest.value <= max));

        let step = keys.target.map(|target| (target, target - seen.initial));
        if keys.needs_step() && step.is_some_and(|(_, step)| step == 0.0) {
            let cause = "the signal starts at its `target`, so there is no step to take a share of";
            return report.unjudged(cause.into());
        }
        if let Some(((target, step), Amount::Percent(limit))) = step.zip(keys.overshoot) {
            let peak = if step > 0.0 {
                seen.highest
            } else {
                seen.lowest
            };
            let value = (100.0 * (peak.value - target) / step).max(0.0);
            report.overshoot = Some(bound(limit, Sample { value, ..peak }, value <= limit));
        }
        if let Some((limit, due)) = keys.settling_time.zip(self.due()) {
            if !has_come(due, end) {
                return report
                    .unjudged(format!("the run ended at {end} s, within `settling_time`"));
            }
            report.settling_time = Some(Check {
                passed: seen.settled.is_some_and(|time| has_come(time, due)),
                limit: limit.seconds(),
                value: seen.settled.map(|time| (time - self.window.from).max(0.0)),
                time: seen.settled,
            });
        }
        report.judged()
    }
}

impl AssertionTable {
    fn needs_step(&self) -> bool {
        let is_share = matches!(self.band.unwrap_or(DEFAULT_BAND), Amount::Percent(_));
        self.overshoot.is_some() || self.settling_time.is_some() && is_share
    }

    fn check(&self, table: &Document) -> Result<()> {
        let refuse = |key, cause| Err(table.error_at(&[key], cause));
        for (key, value) in [
            ("min", self.min),
            ("max", self.max),
            ("target", self.target),
            ("initial", self.initial),
        ] {
            if value.is_some_and(|value| !value.is_finite()) {
                return refuse(key, "must be a finite number");
            }
        }
        let is_response = self.overshoot.is_some() || self.settling_time.is_some();
        let due = (self.settling_time).map(|limit| Time(self.from.0 + limit.0));
        if !is_response && self.min.is_none() && self.max.is_none() {
            let cause = "checks nothing: give `min`, `max`, `overshoot` or `settling_time`";
            Err(table.error_at(&[""; 0], cause))
        } else if self.min.zip(self.max).is_some_and(|(min, max)| min > max) {
            refuse("max", "must not be below `min`")
        } else if is_response != self.target.is_some() {
            refuse(
                "target",
                "goes with `overshoot` or `settling_time`, and they need it",
            )
        } else if self.initial.is_some() && !self.needs_step() {
            refuse("initial", "goes only with a percentage of the step")
        } else if self.band.is_some() && self.settling_time.is_none() {
            refuse("band", "goes only with `settling_time`")
        } else if let Some(Amount::Absolute(_)) = self.overshoot {
            refuse(
                "overshoot",
                "must be a percentage, such as \"5 %\"; `max` bounds the value",
            )
        } else if self.to.zip(due).is_some_and(|(to, due)| to <= due) {
            refuse(
                "settling_time",
                "must end before `to`; it counts from `from`",
            )
        } else {
            Ok(())
        }
    }
}

described!(Amount, |_| {
    schemars::json_schema!({ "type": ["number", "string"], "minimum": 0, "pattern": r"%\s*$" })
});

impl<'de> Deserialize<'de> for Amount {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct NumberOrPercent;

        fn checked<E: de::Error>(number: f64) -> Result<f64, E> {
            match number.is_finite() && number >= 0.0 {
                true => Ok(number),
                false => Err(E::custom("must be finite, and 0 or more")),
            }
        }

        impl Visitor<'_> for NumberOrPercent {
            type Value = Amount;

            fn expecting(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
                formatter.write_str("a number, or a percentage such as \"5 %\"")
            }

            fn visit_str<E: de::Error>(self, text: &str) -> Result<Amount, E> {
                match text.trim().strip_suffix('%').map(|it| it.trim().parse()) {
                    Some(Ok(percent)) => checked(percent).map(Amount::Percent),
                    _ => Err(E::invalid_value(de::Unexpected::Str(text), &self)),
                }
            }

            fn visit_i64<E: de::Error>(self, number: i64) -> Result<Amount, E> {
                self.visit_f64(number as f64)
            }

            fn visit_f64<E: de::Error>(self, number: f64) -> Result<Amount, E> {
                checked(number).map(Amount::Absolute)
            }
        }

        deserializer.deserialize_any(NumberOrPercent)
    }
}
