//! The built-in plants and controllers, by the names that scenarios give them.

mod coupling;
mod fmu;
mod no_plant;

use schemars::{JsonSchema, Schema, json_schema};
use serde::de::DeserializeOwned;
use serde_json::json;
use vpil_base::error::Result;
use vpil_base::words::{nearest, suggest};
use vpil_base::{described, schema};
use vpil_plant::{
    BouncingBall, Continuous, Controller, DiscreteStateSpace, Drivetrain, Engine, Foc, Ignition,
    InvalidParameter, Plant, PwmServo, PwmServoLaw, SixStep, StateSpace, System, TwoMassLaw,
};

use crate::document::Document;
use fmu::FmuTable;

pub use coupling::CouplingTable;
pub use fmu::{fmu_files, has_fmu};
pub(crate) use no_plant::NoPlant;

/// A plant at time zero.
pub enum Built {
    /// Its equations are open, so continuous laws and stimuli can be solved along with it.
    Open(Box<dyn Continuous>),
    /// It takes only inputs that are held over each interval.
    Opaque(Box<dyn Plant>),
}

struct Model<T> {
    name: &'static str,
    about: &'static str,
    /// Makes it from a table of parameters.
    make: fn(&Document) -> Result<T>,
    /// The schema of that table.
    keys: fn() -> Schema,
}

/// A model that `$new` makes from its parameters, and `$wrap` takes from there in a box.
macro_rules! model {
    ($name:literal, $new:path, $wrap:expr, $about:literal) => {
        Model {
            name: $name,
            about: $about,
            make: |table| $wrap(make(table, $new)? as _),
            keys: || keys_of($new),
        }
    };
}

#[rustfmt::skip]
const PLANTS: &[Model<Built>] = &[
    model!("bouncing-ball", BouncingBall::plant, open, "A ball with drag above a floor."),
    model!("drivetrain", Drivetrain::plant, open, "Sources, bridges, machines and mechanics, made of components."),
    model!("engine", Engine::new, opaque, "A four-cylinder engine for ignition control."),
    model!("pwm-servo", PwmServo::plant, open, "A double integrator behind a pulse-width modulator."),
    model!("state-space", StateSpace::new, open, "Any linear, time-invariant plant."),
];

/// It is made on its own way, since it needs more than its table.
const FMU: (&str, &str) = (
    "fmu",
    "A co-simulation FMU from another tool, in FMI 2 or 3.",
);

#[rustfmt::skip]
const LAWS: &[Model<Box<dyn System>>] = &[
    model!("pwm-servo", PwmServoLaw::build, Ok, "Position control with speed feedback, for the plant of that name."),
    model!("state-space", StateSpace::new, Ok, "Any linear law in continuous time."),
    model!("two-mass", TwoMassLaw::build, Ok, "Speed control of a motor and a load on an elastic shaft."),
];

#[rustfmt::skip]
const CONTROLLERS: &[Model<Box<dyn Controller>>] = &[
    model!("foc", Foc::new, Ok, "Field-oriented speed control of a synchronous machine."),
    model!("ignition", Ignition::new, Ok, "Spark timing from an engine's crank marks."),
    model!("six-step", SixStep::new, Ok, "Proportional control of a brushless machine by its Hall signals."),
    model!("state-space", DiscreteStateSpace::new, Ok, "Any linear law in discrete time."),
];

/// A name, and what it stands for.
type Entry = (&'static str, &'static str);

fn entries<T>(models: &[Model<T>]) -> impl Iterator<Item = Entry> {
    models.iter().map(|model| (model.name, model.about))
}

pub fn plants() -> impl Iterator<Item = Entry> {
    entries(PLANTS).chain([FMU])
}

pub fn laws() -> impl Iterator<Item = Entry> {
    entries(LAWS)
}

pub fn controllers() -> impl Iterator<Item = Entry> {
    entries(CONTROLLERS)
}

/// Stands for `[plant]` in the schema.
pub struct PlantTable;

/// Stands for `[simulate.controller]` in the schema.
pub struct LawTable;

described!(PlantTable, |_| {
    let tables = PLANTS.iter().map(|model| (model.keys)());
    one_of_models(plants().zip(tables.chain([schema::of::<FmuTable>()])))
});

described!(LawTable, |_| {
    one_of_models(laws().zip(LAWS.iter().map(|model| (model.keys)())))
});

/// The schema of a table whose `model` decides which other keys it has.
fn one_of_models(models: impl Iterator<Item = (Entry, Schema)>) -> Schema {
    let case = |((name, about), mut table): (Entry, Schema)| {
        let model = json!({ "description": about, "const": name });
        schema::keys(&mut table).insert("model".into(), model);
        (name, schema::case("model", name, table))
    };
    let (names, cases): (Vec<_>, Vec<_>) = models.map(case).unzip();
    let model = json!({ "description": "Which model it is.", "enum": names });
    json_schema!({ "type": "object", "properties": { "model": model }, "required": ["model"], "allOf": cases })
}

/// Gives the schema of a loop's `reference` the `parameters` of each built-in controller.
pub fn describe_parameters(reference: &mut Schema) {
    let case = |model: &Model<_>| {
        let table = json!({ "properties": { "parameters": (model.keys)() } });
        schema::case("controller", model.name, table)
    };
    reference.insert("allOf".into(), CONTROLLERS.iter().map(case).collect());
}

fn keys_of<P: JsonSchema, M>(_new: fn(P) -> Result<M, InvalidParameter>) -> Schema {
    schema::of::<P>()
}

fn make<P: DeserializeOwned, M>(
    table: &Document,
    new: fn(P) -> Result<M, InvalidParameter>,
) -> Result<Box<M>> {
    let model = new(table.deserialize()?).map(Box::new);
    model.map_err(|invalid| table.error_at(&invalid.key, invalid.cause))
}

fn open(plant: Box<dyn Continuous>) -> Result<Built> {
    Ok(Built::Open(plant))
}

fn opaque(plant: Box<dyn Plant>) -> Result<Built> {
    Ok(Built::Opaque(plant))
}

/// Makes the one of `models` that the key `model` names, from the other keys of `table`.
/// An error suggests the names in `others` too.
fn choose<T>(models: &[Model<T>], others: &[&str], whole: &Document) -> Result<T> {
    let names = || models.iter().map(|model| &model.name).chain(others);
    if !whole.contains(&["model"]) {
        let cause = format!("the key `model` is missing; {}", suggest("", names()));
        return Err(whole.error_at(&[""; 0], cause));
    }
    let mut table = whole.clone();
    let wanted: String = table.take("model").deserialize()?;
    let Some(Model { make, .. }) = models.iter().find(|model| model.name == wanted) else {
        let cause = format!("unknown model `{wanted}`; {}", suggest(&wanted, names()));
        return Err(whole.error_at(&["model"], cause));
    };
    make(&table)
}

/// Makes the plant of a scenario's `[plant]` table, or of its `[plants.NAME]` tables.
///
/// `usual_step` is the default communication step of FMUs and between plants, and `stop_time` the
/// FMUs' default stop time, both in seconds.
pub fn build_plant(
    scenario: &Document,
    usual_step: Option<f64>,
    stop_time: Option<f64>,
) -> Result<Built> {
    let built_in = |table: &Document| choose(PLANTS, &[FMU.0], table);
    let as_member = |table: &Document| match built_in(table)? {
        Built::Open(plant) => Ok(plant as _),
        Built::Opaque(plant) => Ok(plant),
    };
    if let Some(plant) = coupling::build(scenario, usual_step, stop_time, as_member)? {
        return Ok(Built::Opaque(plant));
    }
    let Some(table) = scenario.section(&["plant"]) else {
        let cause = "a scenario needs a `[plant]` table, unless a Rust program supplies the plant";
        return Err(scenario.error_at(&["plant"], cause));
    };
    built_in(&table)
}

/// Makes the continuous controller of a `[simulate.controller]` table.
pub fn build_law(table: &Document) -> Result<Box<dyn System>> {
    choose(LAWS, &[], table)
}

/// Checks a controller that will not run. A name that is like no built-in one may be a program's.
pub fn check_controller(table: &Document, wanted: &str) -> Result<()> {
    let built_in = nearest(wanted, CONTROLLERS.iter().map(|model| &model.name));
    built_in.map_or(Ok(()), |_| build_controller(table, wanted, &[]).map(drop))
}

/// Makes the built-in reference controller of a loop's `table`. An error suggests the names in
/// `supplied` too.
pub fn build_controller(
    table: &Document,
    wanted: &str,
    supplied: &[&str],
) -> Result<Box<dyn Controller>> {
    let Some(Model { make, .. }) = CONTROLLERS.iter().find(|model| model.name == wanted) else {
        let names = CONTROLLERS.iter().map(|model| &model.name).chain(supplied);
        let cause = format!("unknown controller `{wanted}`; {}", suggest(wanted, names));
        return Err(table.error_at(&["reference", "controller"], cause));
    };
    make(&table.clone().take("reference").take("parameters"))
}
