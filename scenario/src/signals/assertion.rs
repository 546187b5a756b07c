//! The `[assert.NAME]` tables.

use schemars::JsonSchema;
use serde::Deserialize;
use vpil_base::error::Result;

use super::Command;
use crate::amount::Amount;
use crate::document::Document;
use crate::time::{Time, Window};

pub const DEFAULT_BAND: Amount = Amount::Percent(2.0);

#[derive(Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct AssertionTable {
    /// An output or an input of the plant, a stimulus, or one of the `[variables]`.
    pub signal: String,
    /// Another signal to subtract from it.
    pub minus: Option<String>,
    /// Applies it under this command alone.
    pub only: Option<Command>,
    /// The start of the window. By default 0.
    #[serde(default)]
    pub from: Time,
    /// Its end. By default that of the run.
    pub to: Option<Time>,
    /// The lowest value allowed.
    pub min: Option<f64>,
    /// The highest value allowed.
    pub max: Option<f64>,
    /// The value that the signal should reach.
    pub target: Option<f64>,
    /// Where its step starts. By default its value at `from`.
    pub initial: Option<f64>,
    /// How far it may pass the target, such as "5 %" of the step.
    pub overshoot: Option<Amount>,
    /// This long after `from` it must be within `band` of the target, and stay there.
    pub settling_time: Option<Time>,
    /// A share of the step, by default "2 %", or a number in the signal's unit.
    pub band: Option<Amount>,
}

#[derive(Clone)]
pub struct Assertion {
    pub name: String,
    pub keys: AssertionTable,
    /// The table that errors point at.
    pub table: Document,
    pub window: Window,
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
        })
    }
}

impl AssertionTable {
    pub fn needs_step(&self) -> bool {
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
