//! Finds sensors and actuators among a plant's signals.

use vpil_base::error::Result;
use vpil_base::words::suggest;
use vpil_plant::Plant;
use vpil_scenario::document::Document;
use vpil_scenario::signals::Signal;

/// The names of a plant's signals, and what errors call them.
pub(crate) struct Ports<'a> {
    pub inputs: (&'static str, &'a [String]),
    pub outputs: (&'static str, &'a [String]),
}

impl<'a> Ports<'a> {
    pub fn of(plant: &'a dyn Plant) -> Self {
        Self {
            inputs: ("input", plant.inputs()),
            outputs: ("output", plant.outputs()),
        }
    }
}

/// Finds each of `signals` that is no register on one side of the plant. They are the `list` of the
/// loop or the wiring that has this name and table.
pub(crate) fn connect(
    (owner, table): (&str, &Document),
    list: &str,
    signals: &[Signal],
    (side, names): (&str, &[String]),
    (other_side, other_names): (&str, &[String]),
) -> Result<Vec<Option<usize>>> {
    let find = |(slot, signal): (usize, &Signal)| {
        if signal.register.is_some() {
            return Ok(None);
        }
        let name = &signal.source(owner, slot);
        let mut found = (0..names.len()).filter(|&index| names[index] == *name);
        let cause = match (found.next(), found.next()) {
            (Some(index), None) => return Ok(Some(index)),
            (Some(_), Some(_)) => format!("the plant has several {side}s named `{name}`"),
            _ if other_names.contains(name) => {
                format!("`{name}` is an {other_side} of the plant, and {list} take its {side}s")
            }
            _ => format!("the plant has no {side} `{name}`; {}", suggest(name, names)),
        };
        Err(table.error_at(&[list, &slot.to_string()], cause))
    };
    signals.iter().enumerate().map(find).collect()
}
