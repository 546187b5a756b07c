//! Numbers and names as messages and reports spell them.

use std::fmt::{self, Display};

pub use vpil_plant::{nearest, suggest};

/// A number with its noun: "1 step", "2 steps".
pub fn count(number: u64, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

/// A time to four significant digits, or whole seconds, in the unit that suits it.
pub fn time(seconds: f64) -> String {
    let units = [("s", 1.0), ("ms", 1e-3), ("µs", 1e-6)];
    let fits = |&(_, size): &(_, f64)| seconds == 0.0 || seconds.abs() >= 0.99995 * size;
    let (unit, size) = units.into_iter().find(fits).unwrap_or(("ns", 1e-9));
    let value = seconds / size;
    let below = |bound: &f64| value.abs() < *bound;
    let decimals = [10.0, 100.0, 1000.0].into_iter().filter(below).count();
    let digits = format!("{value:.decimals$}");
    match decimals {
        0 => format!("{digits} {unit}"),
        _ => format!(
            "{} {unit}",
            digits.trim_end_matches('0').trim_end_matches('.')
        ),
    }
}

/// A number to six significant digits.
pub fn figure(value: f64) -> String {
    let rounded = format!("{value:.5e}").parse().unwrap_or(value);
    Number(rounded).to_string()
}

pub fn share(part: u64, whole: u64) -> f64 {
    part as f64 / whole.max(1) as f64
}

/// A share to a tenth of a percent. Only none is 0 %, and only all is 100 %.
pub fn percent(share: f64) -> String {
    match 100.0 * share {
        value if value > 0.0 && value < 0.05 => "<0.1 %".into(),
        value if (99.95..100.0).contains(&value) => ">99.9 %".into(),
        value if value > 100.0 && value < 100.05 => ">100 %".into(),
        value => format!("{value:.1} %"),
    }
}

/// The fewest digits that read back as the same `f64`.
pub struct Number(pub f64);

impl Display for Number {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        match self.0 == 0.0 || (1e-6..1e16).contains(&self.0.abs()) {
            true => write!(formatter, "{}", self.0),
            false => write!(formatter, "{:e}", self.0),
        }
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn times_have_four_digits_and_a_fitting_unit() {
        for (seconds, text) in [
            (0.0, "0 s"),
            (100e-6, "100 µs"),
            (440.0 / 168e6, "2.619 µs"),
            (-2.5e-9, "-2.5 ns"),
            (0.99999e-3, "1 ms"),
            (12_000.0, "12000 s"),
        ] {
            assert_eq!(super::time(seconds), text);
        }
    }
}
