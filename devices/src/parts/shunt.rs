//! A shunt with its amplifier. Current is positive from the bridge into the load.

use schemars::JsonSchema;
use serde::Deserialize;
use vpil_platform::description::Invalid;
use vpil_platform::{Context, Port, Value};

use super::{Part, interest_for, number, require_finite, require_positive, supply_volts};
use crate::Setup;
use crate::stm32::gpio::logic_level;

/// The part of a leg's current that passes a shunt below it, given which switches are on.
pub(super) fn through_low_side(current: Value, high: bool, low: bool) -> Value {
    match (high, low) {
        (_, true) => number(current),
        (true, false) => Value::Volts(0.0),
        // The low side's diode carries a current into the load, and the high side's the other.
        (false, false) => number(current).map_volts(|amperes| amperes.max(0.0)),
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
enum Position {
    /// In series with the load, where it always carries the current.
    InLine,
    /// Below the low switch. The ports `high` and `low` take the leg's gates.
    LowSide,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
enum Gate {
    High,
    Low,
}

#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Parameters {
    /// Where it lies.
    position: Position,
    /// In ohms.
    resistance: f64,
    /// The amplifier's. It is negative if the output falls with a current into the load.
    gain: f64,
    /// The output with no current, in volts.
    offset: f64,
    /// The lowest output, in volts.
    #[serde(default)]
    min: f64,
    /// The highest output, in volts.
    #[serde(default = "supply_volts")]
    max: f64,
    /// The gates that turn their switch on when they are low.
    #[serde(default)]
    active_low: Vec<Gate>,
}

#[derive(Clone, Debug)]
pub struct Shunt {
    current: Port,
    output: Port,
    /// The high and the low gate, each with the level that turns it on.
    gates: Option<[(Port, bool); 2]>,
    volts_per_ampere: f64,
    offset: f64,
    min: f64,
    max: f64,
}

impl Part for Shunt {
    const KIND: &str = "shunt";
    const SUMMARY: &str = "A shunt and its amplifier, from `current` in amperes to `out`";
    type Parameters = Parameters;

    fn new(parameters: Parameters, setup: &mut Setup) -> Result<Self, Invalid> {
        let Parameters { min, max, .. } = parameters;
        require_positive(setup, "resistance", parameters.resistance)?;
        require_finite(setup, "gain", parameters.gain)?;
        require_finite(setup, "offset", parameters.offset)?;
        require_finite(setup, "min", min)?;
        setup.require(min < max, "max", "must be above `min`")?;
        let is_low_side = parameters.position == Position::LowSide;
        let has_gates = is_low_side || parameters.active_low.is_empty();
        setup.require(has_gates, "active_low", "is for a low-side shunt")?;
        if is_low_side && !(setup.is_wired("high") && setup.is_wired("low")) {
            let cause = "a low-side shunt needs wires for `high` and `low`, the gates of its leg";
            return Err(setup.invalid(&["wires"], cause));
        }
        let gate = |(name, gate)| (setup.port(name), !parameters.active_low.contains(&gate));
        Ok(Self {
            gates: is_low_side.then(|| [("high", Gate::High), ("low", Gate::Low)].map(gate)),
            current: setup.number_input("current"),
            output: setup.port("out"),
            volts_per_ampere: parameters.resistance * parameters.gain,
            offset: parameters.offset,
            min,
            max,
        })
    }

    fn update(&mut self, context: &mut Context) {
        let interest = interest_for([self.output], &context.view());
        context.listen(self.current, interest);
        let mut current = number(context.value(self.current));
        if let Some(gates) = self.gates {
            let [high, low] = gates.map(|(port, on)| {
                context.listen(port, interest);
                logic_level(context.value(port)) == Some(on)
            });
            current = through_low_side(current, high, low);
        }
        let amplify =
            |it: f64| (self.offset + self.volts_per_ampere * it).clamp(self.min, self.max);
        context.drive(self.output, current.map_volts(amplify));
    }
}
