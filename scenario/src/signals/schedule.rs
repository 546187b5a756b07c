//! What a run does with signals as its time passes: the `[record]` and `[[write]]` tables, and the
//! part of the run that is judged.

use std::fmt;

use schemars::JsonSchema;
use serde::Deserialize;
use serde::de::value::MapAccessDeserializer;
use serde::de::{self, Deserializer, IgnoredAny, IntoDeserializer, MapAccess, Visitor};
use vpil_base::described;
use vpil_base::error::Result;

use super::NANOSECOND;
use crate::document::Document;
use crate::time::Time;

/// A recording has this many intervals by default.
const DEFAULT_INTERVALS: u128 = 1000;

/// The most rows of a recording. The limit keeps a slip of units from filling a disk.
pub const MAX_ROWS: u128 = 1_000_000_000;

#[derive(Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct RecordTable {
    /// The time between rows. By default `run.interval`, or a thousandth of `run.duration`.
    interval: Option<Time>,
    /// The columns. By default the plant's outputs and all `[variables]`.
    signals: Option<Vec<String>>,
}

/// The signals that a run samples at a fixed interval.
#[derive(Clone)]
pub struct Record {
    pub interval: Time,
    pub signals: Option<Vec<String>>,
}

#[derive(Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct WriteTable {
    /// The instant of the write.
    pub at: Time,
    /// One of the `[variables]`, or an input of the plant.
    pub signal: String,
    /// Its value from then on, until something else writes it.
    pub value: f64,
}

/// One write to a variable or to an input of the plant.
#[derive(Clone)]
pub struct Write {
    pub keys: WriteTable,
    /// The table that errors point at.
    pub table: Document,
}

/// It holds while a signal is within bounds. Equal is within.
#[derive(Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Condition {
    /// One of the `[variables]`, or a signal of the plant.
    pub signal: String,
    /// The lowest value at which it holds.
    pub min: Option<f64>,
    /// The highest value at which it holds.
    pub max: Option<f64>,
}

impl Condition {
    pub fn holds(&self, value: f64) -> bool {
        self.min.is_none_or(|min| value >= min) && self.max.is_none_or(|max| value <= max)
    }
}

/// A time, or the first instant at which a condition is seen to hold.
#[derive(Clone)]
pub enum Moment {
    At(Time),
    When(Condition),
}

#[derive(Default, Deserialize)]
struct RunKeys {
    duration: Option<Time>,
    interval: Option<Time>,
    judge_from: Option<Moment>,
    judge_until: Option<Moment>,
}

#[derive(Deserialize)]
struct Tables {
    #[serde(default)]
    run: RunKeys,
    record: Option<RecordTable>,
    #[serde(default)]
    write: Vec<IgnoredAny>,
}

#[derive(Clone, Default)]
pub struct Schedule {
    /// A run that has a duration always has one.
    pub record: Option<Record>,
    /// In order of time.
    pub writes: Vec<Write>,
    pub judge_from: Option<Moment>,
    pub judge_until: Option<Moment>,
}

impl Schedule {
    pub(super) fn read(document: &Document) -> Result<Self> {
        let Tables { run, record, write } = document.deserialize()?;
        let record = record.or(run.duration.map(|_| RecordTable::default()));
        let read_write = |index: usize| {
            let table = document.section(&["write", &index.to_string()]);
            let table = table.expect("it was listed");
            let keys: WriteTable = table.deserialize()?;
            match keys.value.is_finite() {
                true => Ok(Write { keys, table }),
                false => Err(table.error_at(&["value"], "must be a finite number")),
            }
        };
        let mut writes: Vec<_> = (0..write.len()).map(read_write).collect::<Result<_>>()?;
        writes.sort_by_key(|write| write.keys.at);
        run.check_judging(document)?;
        Ok(Self {
            record: record.map(|keys| keys.check(&run, document)).transpose()?,
            writes,
            judge_from: run.judge_from,
            judge_until: run.judge_until,
        })
    }

    /// The signals that it names for reading.
    pub(super) fn signals(&self) -> impl Iterator<Item = &String> {
        let moments = self.judge_from.iter().chain(&self.judge_until);
        let tested = moments.filter_map(|moment| match moment {
            Moment::When(condition) => Some(&condition.signal),
            Moment::At(_) => None,
        });
        tested.chain(
            self.record
                .iter()
                .flat_map(|it| it.signals.iter().flatten()),
        )
    }
}

impl RecordTable {
    fn check(self, run: &RunKeys, document: &Document) -> Result<Record> {
        let refuse = |cause: &str| Err(document.error_at(&["record", "interval"], cause));
        let share = run
            .duration
            .map(|it| Time(it.0 / DEFAULT_INTERVALS).max(NANOSECOND));
        let Some(interval) = self.interval.or(run.interval).or(share) else {
            return refuse("is missing; write `interval = \"1 ms\"` under `[record]`");
        };
        if interval < NANOSECOND {
            return refuse("must be at least 1 ns");
        }
        if run.duration.is_some_and(|it| it.0 / interval.0 > MAX_ROWS) {
            return refuse(&format!("the duration has more than {MAX_ROWS} of these"));
        }
        let names = self.signals.as_deref().unwrap_or_default();
        if let Some(slot) = (0..names.len()).find(|&slot| names[..slot].contains(&names[slot])) {
            let cause = format!("`{}` is listed twice", names[slot]);
            return Err(document.error_at(&["record", "signals", &slot.to_string()], cause));
        }
        Ok(Record {
            interval,
            signals: self.signals,
        })
    }
}

impl RunKeys {
    fn check_judging(&self, document: &Document) -> Result<()> {
        let from = match self.judge_from {
            Some(Moment::At(time)) => time,
            _ => Time(0),
        };
        for (key, moment) in [
            ("judge_from", &self.judge_from),
            ("judge_until", &self.judge_until),
        ] {
            let cause = match (moment, self.duration) {
                (None, _) => continue,
                (Some(_), None) => "needs a `run.duration`, under which the plant runs from reset",
                (Some(Moment::At(time)), _) if key == "judge_until" && *time <= from => {
                    "must be later than `judge_from`"
                }
                (Some(Moment::At(time)), Some(end)) if key == "judge_from" && *time >= end => {
                    "must be earlier than the end of `run.duration`"
                }
                (
                    Some(Moment::When(Condition {
                        min: None,
                        max: None,
                        ..
                    })),
                    _,
                ) => "needs a `min` or a `max`",
                (Some(Moment::When(it)), _)
                    if !it.min.or(it.max).is_some_and(|bound| it.holds(bound)) =>
                {
                    "can never hold: `max` must not be below `min`"
                }
                _ => continue,
            };
            return Err(document.error_at(&["run", key], cause));
        }
        Ok(())
    }
}

described!(Moment, |generator| {
    let forms = [
        generator.subschema_for::<Time>(),
        generator.subschema_for::<Condition>(),
    ];
    schemars::json_schema!({ "anyOf": forms })
});

impl<'de> Deserialize<'de> for Moment {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct TimeOrCondition;

        impl<'de> Visitor<'de> for TimeOrCondition {
            type Value = Moment;

            fn expecting(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
                formatter.write_str("a time such as \"2 s\", or a table with the key `signal`")
            }

            fn visit_str<E: de::Error>(self, text: &str) -> Result<Moment, E> {
                Time::deserialize(text.into_deserializer()).map(Moment::At)
            }

            fn visit_i64<E: de::Error>(self, seconds: i64) -> Result<Moment, E> {
                self.visit_f64(seconds as f64)
            }

            fn visit_f64<E: de::Error>(self, seconds: f64) -> Result<Moment, E> {
                Time::deserialize(seconds.into_deserializer()).map(Moment::At)
            }

            fn visit_map<A: MapAccess<'de>>(self, table: A) -> Result<Moment, A::Error> {
                Condition::deserialize(MapAccessDeserializer::new(table)).map(Moment::When)
            }
        }

        deserializer.deserialize_any(TimeOrCondition)
    }
}
