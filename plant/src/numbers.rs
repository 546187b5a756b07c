//! Tables of numeric parameters that can be checked, and changed by name.

use schemars::Schema;
use serde_json::Value;

use crate::{InvalidParameter, suggest};

/// The default of a key that must be given.
pub const REQUIRED: f64 = f64::NAN;

/// The values that a parameter may take. All are finite.
#[derive(Clone, Copy, Debug)]
pub struct Rule {
    allows: fn(f64) -> bool,
    expected: &'static str,
    changeable: bool,
}

pub const ANY: Rule = Rule::new(|_| true, "a finite number");
pub const POSITIVE: Rule = Rule::new(|x| x > 0.0, "a number above 0");
pub const NOT_NEGATIVE: Rule = Rule::new(|x| x >= 0.0, "a number, 0 or more");
pub const NOT_ZERO: Rule = Rule::new(|x| x != 0.0, "a number other than 0");
pub const FRACTION: Rule = Rule::new(|x| (0.0..=1.0).contains(&x), "a number from 0 to 1");
pub const EFFICIENCY: Rule = Rule::new(|x| x > 0.0 && x <= 1.0, "a number above 0, up to 1");
pub const COUNT: Rule = Rule::new(|x| x >= 1.0 && x.fract() == 0.0, "a whole number above 0");
/// A carrier's frequency in hertz. The limit keeps a mistake in units from making a run endless.
pub const CARRIER: Rule = Rule::new(|x| (0.0..=1e7).contains(&x), "at most 1e7 Hz");

impl Rule {
    pub const fn new(allows: fn(f64) -> bool, expected: &'static str) -> Self {
        Self {
            allows,
            expected,
            changeable: true,
        }
    }

    /// Forbids changes during a run, as for initial values and geometry.
    pub const fn fixed(mut self) -> Self {
        self.changeable = false;
        self
    }

    pub fn check(self, key: &str, position: &[usize], value: f64) -> Result<(), InvalidParameter> {
        if value.is_finite() && (self.allows)(value) {
            return Ok(());
        }
        let cause = match value.is_nan() {
            true => format!("`{key}` must be given, as {}", self.expected),
            false => format!("expected {}, but found {value}", self.expected),
        };
        Err(InvalidParameter::new(key, position, cause))
    }
}

/// Access by name to the numbers of a table. `parameters!` implements it.
pub trait Numbers {
    /// Every number that has a value, with its key.
    fn numbers(&mut self) -> Vec<(&'static str, Rule, &mut dyn Number)>;

    fn check(&mut self) -> Result<(), InvalidParameter> {
        let mut numbers = self.numbers().into_iter();
        numbers.try_for_each(|(key, rule, number)| match number.get() {
            Some(value) => rule.check(key, &[], value),
            None => Ok(()),
        })
    }

    /// Changes one number during a run.
    fn set(&mut self, name: &str, value: f64) -> Result<(), InvalidParameter> {
        let mut numbers = self.numbers();
        numbers.retain(|(_, rule, _)| rule.changeable);
        if let Some((_, rule, number)) = numbers.iter_mut().find(|(key, ..)| *key == name) {
            rule.check(name, &[], value)?;
            number.put(value);
            return Ok(());
        }
        let keys = numbers.iter().map(|(key, ..)| key);
        let mut invalid = InvalidParameter::unchangeable(name);
        invalid.cause += &format!("; {}", suggest(name, keys));
        Err(invalid)
    }
}

/// A number, or one whose default depends on others.
pub trait Number {
    fn get(&self) -> Option<f64>;
    fn put(&mut self, value: f64);
}

impl<T: Copy + From<f64> + Into<Option<f64>>> Number for T {
    fn get(&self) -> Option<f64> {
        (*self).into()
    }

    fn put(&mut self, value: f64) {
        *self = value.into();
    }
}

/// In a table's schema, a plain number has no default only if that is [`REQUIRED`].
pub fn mark_required(table: &mut Schema) {
    let keys = table.get("properties").and_then(Value::as_object);
    let lacks_default = |key: &Value| key["type"] == "number" && key["default"].is_null();
    let required = keys
        .into_iter()
        .flatten()
        .filter(|(_, key)| lacks_default(key));
    let required = required.map(|(name, _)| name.as_str()).collect();
    table.insert("required".into(), required);
}

/// Declares a table: `key: type = default, rule;` for each number, then `and` its other keys.
macro_rules! parameters {
    (
        $(#[$doc:meta])* $visibility:vis struct $name:ident {
            $($(#[$number_doc:meta])* $number:ident: $kind:ty = $default:expr, $rule:expr;)*
        }
        $(and { $($(#[$other_doc:meta])* $other:ident: $type:ty,)* })?
    ) => {
        $(#[$doc])*
        #[derive(Clone, Debug, serde::Deserialize, schemars::JsonSchema)]
        #[serde(deny_unknown_fields, default)]
        #[schemars(transform = $crate::numbers::mark_required)]
        $visibility struct $name {
            $($(#[$number_doc])* pub(crate) $number: $kind,)*
            $($($(#[$other_doc])* pub(crate) $other: $type,)*)?
        }

        impl Default for $name {
            fn default() -> Self {
                Self { $($number: $default,)* $($($other: Default::default(),)*)? }
            }
        }

        impl $crate::numbers::Numbers for $name {
            fn numbers(
                &mut self,
            ) -> Vec<(&'static str, $crate::numbers::Rule, &mut dyn $crate::numbers::Number)> {
                vec![$((stringify!($number), $rule, &mut self.$number),)*]
            }
        }
    };
}
pub(crate) use parameters;

/// A function given by points, joined by straight lines and level beyond the ends.
#[derive(Clone, Debug)]
pub struct Curve(Vec<[f64; 2]>);

impl Curve {
    /// `rules` are for the two numbers of a point.
    pub fn new(key: &str, points: &[[f64; 2]], rules: [Rule; 2]) -> Result<Self, InvalidParameter> {
        if points.is_empty() {
            let cause = format!("`{key}` needs at least one point");
            return Err(InvalidParameter::new(key, &[], cause));
        }
        for (index, point) in points.iter().enumerate() {
            rules[0].check(key, &[index, 0], point[0])?;
            rules[1].check(key, &[index, 1], point[1])?;
            if index > 0 && point[0] <= points[index - 1][0] {
                let cause = "must be greater than in the point before";
                return Err(InvalidParameter::new(key, &[index, 0], cause));
            }
        }
        Ok(Self(points.to_vec()))
    }

    pub fn level(value: f64) -> Self {
        Self(vec![[0.0, value]])
    }

    #[inline]
    pub fn at(&self, x: f64) -> f64 {
        if let [[_, constant]] = self.0[..] {
            return constant;
        }
        let passed = self.0[1..].partition_point(|point| point[0] <= x);
        let [x0, y0] = self.0[passed];
        match self.0.get(passed + 1) {
            Some([x1, y1]) if x > x0 => y0 + (y1 - y0) * (x - x0) / (x1 - x0),
            _ => y0,
        }
    }
}
