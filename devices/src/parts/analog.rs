//! Constants, pull resistors, dividers and thermistors.

use schemars::JsonSchema;
use serde::Deserialize;
use vpil_platform::description::Invalid;
use vpil_platform::{Context, Port, Value};

use super::{Part, interest_for, require_finite, require_positive, supply_volts};
use crate::Setup;

/// 0 °C in kelvin.
const FREEZING: f64 = 273.15;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
enum Level {
    Low,
    High,
}

#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct ConstantParameters {
    /// A voltage, or another number that a part takes, such as a current or an angle.
    value: Option<f64>,
    /// A logic level, in place of `value`.
    level: Option<Level>,
}

#[derive(Clone, Debug)]
pub struct Constant(Port, Value);

impl Part for Constant {
    const KIND: &str = "constant";
    const SUMMARY: &str = "A fixed voltage or logic level on `out`";
    const IS_FIXED: bool = true;
    type Parameters = ConstantParameters;

    fn new(parameters: ConstantParameters, setup: &mut Setup) -> Result<Self, Invalid> {
        let value = match (parameters.value, parameters.level) {
            (Some(value), None) => {
                require_finite(setup, "value", value)?;
                Value::Volts(value)
            }
            (None, Some(level)) => Value::Level(level == Level::High),
            _ => return Err(setup.invalid(&["parameters"], "needs one of `value` and `level`")),
        };
        Ok(Self(setup.port("out"), value))
    }

    fn update(&mut self, context: &mut Context) {
        context.drive(self.0, self.1);
    }
}

#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct PullParameters {
    /// The level that the net has while nothing drives it.
    level: Level,
}

#[derive(Clone, Debug)]
pub struct Pull(Port, Level);

impl Part for Pull {
    const KIND: &str = "pull";
    const SUMMARY: &str = "A pull-up or pull-down resistor on `out`";
    const IS_FIXED: bool = true;
    type Parameters = PullParameters;

    fn new(parameters: PullParameters, setup: &mut Setup) -> Result<Self, Invalid> {
        Ok(Self(setup.port("out"), parameters.level))
    }

    fn update(&mut self, context: &mut Context) {
        context.drive(self.0, Value::Pulled(self.1 == Level::High));
    }
}

#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct DividerParameters {
    /// The resistor from `in` to `out`, in ohms.
    top: f64,
    /// The resistor from `out` to ground, in ohms.
    bottom: f64,
}

#[derive(Clone, Debug)]
pub struct Divider {
    input: Port,
    output: Port,
    ratio: f64,
}

impl Part for Divider {
    const KIND: &str = "divider";
    const SUMMARY: &str = "Two resistors that divide the voltage on `in` to `out`";
    type Parameters = DividerParameters;

    fn new(parameters: DividerParameters, setup: &mut Setup) -> Result<Self, Invalid> {
        let DividerParameters { top, bottom } = parameters;
        require_positive(setup, "top", top)?;
        require_positive(setup, "bottom", bottom)?;
        Ok(Self {
            input: setup.number_input("in"),
            output: setup.port("out"),
            ratio: 1.0 / (1.0 + top / bottom),
        })
    }

    fn update(&mut self, context: &mut Context) {
        context.listen(self.input, interest_for([self.output], &context.view()));
        let input = match context.value(self.input) {
            Value::Level(high) => Value::Volts(supply_volts() * f64::from(high)),
            other => super::number(other),
        };
        context.drive(self.output, input.map_volts(|volts| volts * self.ratio));
    }
}

#[derive(Clone, Copy, Debug, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
enum Position {
    /// Between the supply and `out`, which then rises with heat.
    Top,
    /// Between `out` and ground.
    Bottom,
}

#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct ThermistorParameters {
    /// Its resistance at 25 °C, in ohms.
    resistance: f64,
    /// Its β, in kelvin.
    beta: f64,
    /// Its place in the divider.
    position: Position,
    /// The divider's other resistor, in ohms.
    resistor: f64,
    /// The voltage across both.
    #[serde(default = "supply_volts")]
    supply: f64,
    /// Its temperature in °C while the port `temperature` carries none.
    #[serde(default = "rated_temperature")]
    temperature: f64,
}

fn rated_temperature() -> f64 {
    25.0
}

#[derive(Clone, Debug)]
pub struct Thermistor {
    temperature: Port,
    output: Port,
    parameters: ThermistorParameters,
}

impl Thermistor {
    fn volts_at(&self, celsius: f64) -> f64 {
        let it = &self.parameters;
        let kelvin = (celsius + FREEZING).max(0.0);
        let exponent = it.beta * (1.0 / kelvin - 1.0 / (rated_temperature() + FREEZING));
        let across_resistor = it.supply / (1.0 + it.resistance * exponent.exp() / it.resistor);
        match it.position {
            Position::Top => across_resistor,
            Position::Bottom => it.supply - across_resistor,
        }
    }
}

impl Part for Thermistor {
    const KIND: &str = "thermistor";
    const SUMMARY: &str = "An NTC thermistor in a divider, from `temperature` in °C to `out`";
    type Parameters = ThermistorParameters;

    fn new(parameters: ThermistorParameters, setup: &mut Setup) -> Result<Self, Invalid> {
        require_positive(setup, "resistance", parameters.resistance)?;
        require_positive(setup, "beta", parameters.beta)?;
        require_positive(setup, "resistor", parameters.resistor)?;
        require_positive(setup, "supply", parameters.supply)?;
        let is_possible = (-FREEZING..f64::INFINITY).contains(&parameters.temperature);
        setup.require(is_possible, "temperature", "must be above -273.15 °C")?;
        Ok(Self {
            temperature: setup.number_input("temperature"),
            output: setup.port("out"),
            parameters,
        })
    }

    fn update(&mut self, context: &mut Context) {
        let interest = interest_for([self.output], &context.view());
        context.listen(self.temperature, interest);
        let celsius = match context.value(self.temperature) {
            given @ (Value::Volts(_) | Value::Varying(_)) => given,
            _ => Value::Volts(self.parameters.temperature),
        };
        context.drive(self.output, celsius.map_volts(|it| self.volts_at(it)));
    }
}
