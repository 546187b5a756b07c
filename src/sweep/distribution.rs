//! What `--random` draws from.

use vpil_base::random::Stream;
use vpil_base::words::suggest;

use super::values::{Quantity, Values, common_unit, without_zeros};

const SHAPES: [(&str, Shape); 3] = [
    ("uniform", Shape::Uniform),
    ("loguniform", Shape::LogUniform),
    ("normal", Shape::Normal),
];

/// The decimals that leave a whole number of hertz or bytes.
const WHOLE_UNITS: [(&str, i32); 5] = [("Hz", 0), ("kHz", 3), ("MHz", 6), ("GHz", 9), ("B", 0)];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Shape {
    Uniform,
    LogUniform,
    Normal,
}

#[derive(Clone, Debug)]
pub(super) enum Distribution {
    /// Each value is as likely as the others.
    Choice(Values),
    Continuous {
        shape: Shape,
        numbers: [f64; 2],
        decimals: usize,
        unit: String,
    },
}

impl Distribution {
    pub fn parse(text: &str) -> Result<Self, String> {
        let call = text
            .trim()
            .strip_suffix(')')
            .and_then(|it| it.split_once('('));
        let Some((name, arguments)) = call else {
            return Values::parse(text).map(Self::Choice);
        };
        let Some(&(_, shape)) = SHAPES.iter().find(|(known, _)| *known == name.trim()) else {
            let hint = suggest(name, SHAPES.map(|(known, _)| known));
            return Err(format!("unknown distribution `{name}`; {hint}"));
        };
        let pair = arguments.split_once(',');
        let pair = pair.and_then(|(a, b)| Some([Quantity::parse(a)?, Quantity::parse(b)?]));
        let pair = pair.ok_or("expected two numbers, as in uniform(0.9,1.1) or normal(5us,1us)")?;
        let (unit, [a, b]) = (common_unit(&pair)?, pair.map(Quantity::number));
        let (scale, rule) = match shape {
            Shape::Uniform => (b - a, "the first number must be below the second"),
            Shape::LogUniform => (a.min(b - a), "the numbers must be above 0, and rise"),
            Shape::Normal => (b, "the standard deviation must be above 0"),
        };
        if scale <= 0.0 {
            return Err(rule.into());
        }
        // Six digits of the spread keep commands short, and hide the last bits of the host's `ln`.
        let whole = WHOLE_UNITS
            .iter()
            .find(|(it, _)| it.eq_ignore_ascii_case(unit));
        let decimals = (5 - scale.log10().floor() as i32).min(whole.map_or(i32::MAX, |it| it.1));
        Ok(Self::Continuous {
            shape,
            numbers: [a, b],
            decimals: decimals.max(0) as usize,
            unit: unit.to_owned(),
        })
    }

    pub fn draw(&self, random: Stream) -> String {
        match self {
            Self::Choice(values) => values.get(random.below(values.len())),
            Self::Continuous {
                shape,
                numbers: [a, b],
                decimals,
                unit,
            } => {
                let number = match shape {
                    Shape::Uniform => a + (b - a) * random.uniform(),
                    Shape::LogUniform => a * (b / a).powf(random.uniform()),
                    Shape::Normal => a + b * random.normal(),
                };
                without_zeros(&format!("{number:.decimals$}")).to_owned() + unit
            }
        }
    }
}
