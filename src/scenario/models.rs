//! The built-in plants and reference controllers, by the names that scenarios give them.

use serde::de::DeserializeOwned;
use vpil_plant::{Controller, Engine, Ignition, InvalidParameter, Plant, StateSpace};

use super::ControlLoop;
use crate::error::Result;
use crate::input::{Document, suggest};

/// A name, and how to make the model from a table of parameters.
type Model<T> = (&'static str, fn(&Document) -> Result<Box<T>>);

const PLANTS: &[Model<dyn Plant>] = &[
    ("engine", |table| Ok(make(table, Engine::new)?)),
    ("state-space", |table| Ok(make(table, StateSpace::new)?)),
];

const CONTROLLERS: &[Model<dyn Controller>] =
    &[("ignition", |table| Ok(make(table, Ignition::new)?))];

fn make<P: DeserializeOwned, M>(
    table: &Document,
    new: fn(P) -> Result<M, InvalidParameter>,
) -> Result<Box<M>> {
    let model = new(table.deserialize()?).map(Box::new);
    model.map_err(|invalid| table.error_at(&invalid.key, invalid.cause))
}

/// Makes the plant of a scenario's `[plant]` table.
pub(crate) fn build_plant(scenario: &Document) -> Result<Box<dyn Plant>> {
    let names = || PLANTS.iter().map(|(name, _)| *name);
    let Some(mut table) = scenario.section(&["plant"]) else {
        let cause = "a scenario needs a `[plant]` table, unless a Rust program supplies the plant";
        return Err(scenario.error_at(&["plant"], cause));
    };
    if !table.contains(&["model"]) {
        let cause = format!("the key `model` is missing; {}", suggest("", names()));
        return Err(scenario.error_at(&["plant"], cause));
    }
    let wanted: String = table.take("model").deserialize()?;
    let Some((_, make)) = PLANTS.iter().find(|(name, _)| *name == wanted) else {
        let cause = format!("unknown model `{wanted}`; {}", suggest(&wanted, names()));
        return Err(scenario.error_at(&["plant", "model"], cause));
    };
    make(&table)
}

/// Makes a loop's built-in reference controller. An error suggests the names in `supplied` too.
pub(crate) fn build_controller(
    control: &ControlLoop,
    wanted: &str,
    supplied: &[&str],
) -> Result<Box<dyn Controller>> {
    let Some((_, make)) = CONTROLLERS.iter().find(|(name, _)| *name == wanted) else {
        let names = CONTROLLERS.iter().map(|(name, _)| name).chain(supplied);
        let cause = format!("unknown controller `{wanted}`; {}", suggest(wanted, names));
        return Err(control.table.error_at(&["reference", "controller"], cause));
    };
    make(&control.table.clone().take("reference").take("parameters"))
}
