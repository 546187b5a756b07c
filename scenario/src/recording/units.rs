//! The units that a CSV file states: in a column's name, or in a row under the heading.

/// The spellings of each unit of time, and how many seconds it is, as a fraction.
const TIME_UNITS: [(&[&str], Scale); 7] = [
    (&["s", "sec", "second"], Scale(1.0, 1.0)),
    (&["ms", "msec", "millisecond", "millis"], Scale(1.0, 1e3)),
    (
        &[
            "us",
            "µs",
            "μs",
            "usec",
            "µsec",
            "μsec",
            "microsecond",
            "micros",
        ],
        Scale(1.0, 1e6),
    ),
    (&["ns", "nsec", "nanosecond", "nanos"], Scale(1.0, 1e9)),
    (&["ps", "picosecond"], Scale(1.0, 1e12)),
    (&["min", "minute"], Scale(60.0, 1.0)),
    (&["h", "hr", "hour"], Scale(3600.0, 1.0)),
];

/// A fraction. Dividing by 1000 is exact where multiplying by 0.001 is not.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Scale(f64, f64);

impl Scale {
    pub const ONE: Self = Self(1.0, 1.0);

    pub fn apply(self, value: f64) -> f64 {
        value * self.0 / self.1
    }
}

fn without_brackets(unit: &str) -> &str {
    unit.trim_matches(['(', ')', '[', ']', '{', '}', ' '])
}

/// The scale from a unit of time to seconds.
pub(super) fn time_scale(unit: &str) -> Option<Scale> {
    let unit = without_brackets(unit).to_lowercase();
    let is_spelt =
        |name: &&str| unit == *name || name.len() > 1 && unit.strip_suffix('s') == Some(name);
    let found = TIME_UNITS
        .iter()
        .find(|(names, _)| names.iter().any(is_spelt));
    found.map(|&(_, scale)| scale)
}

/// The scale from a probe's unit, such as `mV`, to volts or amperes.
pub(super) fn probe_scale(unit: &str) -> Option<Scale> {
    match without_brackets(unit) {
        "kV" | "kA" => Some(Scale(1e3, 1.0)),
        "mV" | "mA" => Some(Scale(1.0, 1e3)),
        "uV" | "µV" | "μV" | "uA" | "µA" | "μA" => Some(Scale(1.0, 1e6)),
        other => {
            let plain = ["v", "volt", "volts", "a", "amp", "amps", "ampere"];
            plain
                .contains(&&*other.to_lowercase())
                .then_some(Scale::ONE)
        }
    }
}

/// Splits a column's name such as `Time (ms)`, `t/ms` or `time_in_ms` into its quantity and its unit.
///
/// Whatever is in closing brackets is a unit. Without brackets, only a known unit of time is.
pub(super) fn split_unit(name: &str) -> (&str, Option<&str>) {
    const SEPARATORS: [char; 6] = [' ', '_', '/', '-', '.', ','];
    if name.ends_with([')', ']', '}'])
        && let Some(at) = name.rfind(['(', '[', '{'])
    {
        return (
            name[..at].trim_end_matches(SEPARATORS),
            Some(without_brackets(&name[at..])),
        );
    }
    // The last word may also begin with a capital, as in `timeMs`, or follow the quantity directly, as in
    // `timems`. The last letter of `times` is no unit.
    let starts = name.char_indices().filter(|&(at, letter)| {
        let before = &name[..at];
        let is_time = ["time", "timestamp"]
            .iter()
            .any(|it| before.eq_ignore_ascii_case(it));
        at == 0
            || is_time && name.len() > at + 1
            || before.ends_with(SEPARATORS)
            || letter.is_uppercase() && before.ends_with(char::is_lowercase)
    });
    let mut units = starts.map(|(at, _)| name.split_at(at));
    match units.find(|(quantity, unit)| {
        time_scale(unit).is_some() && (unit.len() > 1 || !quantity.is_empty())
    }) {
        Some((quantity, unit)) => {
            let quantity = quantity.trim_end_matches(SEPARATORS);
            let without_in = quantity
                .strip_suffix(" in")
                .or(quantity.strip_suffix("_in"));
            (without_in.unwrap_or(quantity), Some(unit))
        }
        None => (name, None),
    }
}

/// What Rigol's oscilloscopes write as the unit of a column that counts samples.
pub(super) const SEQUENCE: &str = "Sequence";

/// Whether the row under a heading gives units. It must show that it does: a first row of data that
/// is damaged may not be dropped in silence.
pub(super) fn is_row_of_units(cells: &[String]) -> bool {
    let is_number = |cell: &String| cell.replace(',', ".").parse::<f64>().is_ok();
    let is_unit = |cell: &String| {
        time_scale(cell).or(probe_scale(cell)).is_some() || cell.starts_with(['(', '[', '{'])
    };
    cells.first().is_some_and(|it| it == SEQUENCE)
        || cells.iter().any(is_unit) && !cells.iter().any(is_number)
}
