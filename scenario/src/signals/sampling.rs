//! What the plant's side needs to know of a control loop. None of it depends on firmware.

use serde::Deserialize;
use vpil_base::error::Result;

use super::Signal;
use crate::document::Document;
use crate::platform::Platform;
use crate::time::{Span, Time};

/// What sensor models know the wiring by, as they know a loop by its name.
pub const WIRING: &str = "[wiring]";

/// The other keys are checked along with the rest of the scenario.
#[derive(Deserialize)]
struct LoopKeys {
    period: Option<Span>,
    phase: Option<Span>,
    steps: Option<u64>,
    #[serde(default)]
    sensors: Vec<Signal>,
    #[serde(default)]
    actuators: Vec<Signal>,
    reference: Option<ReferenceKeys>,
}

#[derive(Deserialize)]
struct ReferenceKeys {
    controller: Option<String>,
}

#[derive(Clone)]
pub struct Sampling {
    pub name: String,
    /// `None` if the firmware paces the loop.
    pub period: Option<Time>,
    pub phase: Time,
    pub steps: Option<u64>,
    pub sensors: Vec<Signal>,
    pub actuators: Vec<Signal>,
    /// The name of its reference controller.
    pub controller: Option<String>,
    pub table: Document,
}

impl Sampling {
    pub(super) fn read(name: String, table: Document, scenario: &Document) -> Result<Self> {
        let keys: LoopKeys = table.deserialize()?;
        let period = keys.period.map(|span| period(span, &table, scenario));
        if let Some(slot) = keys.actuators.iter().position(Signal::is_modelled) {
            let cause = "only a sensor has `noise`, `seed`, `resolution`, `delay` or `faults`";
            return Err(table.error_at(&["actuators", &slot.to_string()], cause));
        }
        Ok(Self {
            name,
            period: period.transpose()?,
            phase: Time(
                keys.phase
                    .map_or(Ok(0), |span| attoseconds(span, scenario))?,
            ),
            steps: keys.steps,
            sensors: keys.sensors,
            actuators: keys.actuators,
            controller: keys.reference.and_then(|keys| keys.controller),
            table,
        })
    }
}

/// Only a span in cycles needs the platform.
fn attoseconds(span: Span, scenario: &Document) -> Result<u128> {
    Ok(match span.attoseconds() {
        Some(attoseconds) => attoseconds,
        None => {
            let platform = Platform::load(scenario.clone().take("platform"))?;
            span.attoseconds_at(platform.description.clock.0)
        }
    })
}

fn period(span: Span, table: &Document, scenario: &Document) -> Result<Time> {
    let period = attoseconds(span, scenario)?;
    match (1..10u128.pow(33)).contains(&period) {
        true => Ok(Time(period)),
        false => Err(table.error_at(&["period"], "must be above 0, and below 1e15 s")),
    }
}
