//! The `faults` of a sensor.

use schemars::JsonSchema;
use serde::Deserialize;

use crate::time::Time;

/// An item of a sensor's `faults`.
#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct FaultTable {
    /// `stuck` holds the reading, and `dropout` loses it.
    pub kind: FaultKind,
    /// When it begins. By default 0.
    #[serde(default)]
    pub from: Time,
    /// When it ends. By default never.
    pub to: Option<Time>,
    /// What the sensor shows meanwhile.
    pub value: Option<f64>,
    /// For a dropout, the share of the readings that is lost.
    pub probability: Option<f64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum FaultKind {
    Stuck,
    Dropout,
}
