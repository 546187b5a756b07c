//! The built-in plants and controllers, by the names that scenarios give them.

use serde::de::DeserializeOwned;
use vpil_plant::{
    BouncingBall, Continuous, Controller, DiscreteStateSpace, Drivetrain, Engine, Foc, Ignition,
    InvalidParameter, Plant, PwmServo, PwmServoLaw, SixStep, StateSpace, System, TwoMassLaw,
};

use crate::error::Result;
use crate::input::{Document, nearest, suggest};

/// A plant at time zero.
pub(crate) enum Built {
    /// Its equations are open, so continuous laws and stimuli can be solved along with it.
    Open(Box<dyn Continuous>),
    /// It takes only inputs that are held over each interval.
    Opaque(Box<dyn Plant>),
}

/// A name, and how to make the model from a table of parameters.
type Model<T> = (&'static str, fn(&Document) -> Result<T>);

const PLANTS: &[Model<Built>] = &[
    ("bouncing-ball", |table| open(table, BouncingBall::plant)),
    ("drivetrain", |table| open(table, Drivetrain::plant)),
    ("engine", |table| {
        Ok(Built::Opaque(make(table, Engine::new)?))
    }),
    ("pwm-servo", |table| open(table, PwmServo::plant)),
    ("state-space", |table| open(table, StateSpace::new)),
];

const LAWS: &[Model<Box<dyn System>>] = &[
    ("pwm-servo", |table| Ok(make(table, PwmServoLaw::build)?)),
    ("state-space", |table| Ok(make(table, StateSpace::new)?)),
    ("two-mass", |table| Ok(make(table, TwoMassLaw::build)?)),
];

const CONTROLLERS: &[Model<Box<dyn Controller>>] = &[
    ("foc", |table| Ok(make(table, Foc::new)?)),
    ("ignition", |table| Ok(make(table, Ignition::new)?)),
    ("six-step", |table| Ok(make(table, SixStep::new)?)),
    ("state-space", |table| {
        Ok(make(table, DiscreteStateSpace::new)?)
    }),
];

fn make<P: DeserializeOwned, M>(
    table: &Document,
    new: fn(P) -> Result<M, InvalidParameter>,
) -> Result<Box<M>> {
    let model = new(table.deserialize()?).map(Box::new);
    model.map_err(|invalid| table.error_at(&invalid.key, invalid.cause))
}

fn open<P: DeserializeOwned, M: Continuous + 'static>(
    table: &Document,
    new: fn(P) -> Result<M, InvalidParameter>,
) -> Result<Built> {
    Ok(Built::Open(make(table, new)?))
}

/// Makes the one of `models` that the key `model` names, from the other keys of `table`.
/// An error suggests the names in `others` too.
fn choose<T>(models: &[Model<T>], others: &[&str], whole: &Document) -> Result<T> {
    let names = || models.iter().map(|(name, _)| name).chain(others);
    if !whole.contains(&["model"]) {
        let cause = format!("the key `model` is missing; {}", suggest("", names()));
        return Err(whole.error_at(&[""; 0], cause));
    }
    let mut table = whole.clone();
    let wanted: String = table.take("model").deserialize()?;
    let Some((_, make)) = models.iter().find(|(name, _)| *name == wanted) else {
        let cause = format!("unknown model `{wanted}`; {}", suggest(&wanted, names()));
        return Err(whole.error_at(&["model"], cause));
    };
    make(&table)
}

/// Makes the plant of a scenario's `[plant]` table, or of its `[plants.NAME]` tables.
///
/// `usual_step` is the default communication step of FMUs and between plants, in seconds.
pub(crate) fn build_plant(scenario: &Document, usual_step: Option<f64>) -> Result<Built> {
    let built_in = |table: &Document| choose(PLANTS, &["fmu"], table);
    let as_member = |table: &Document| match built_in(table)? {
        Built::Open(plant) => Ok(plant as _),
        Built::Opaque(plant) => Ok(plant),
    };
    if let Some(plant) = super::coupling::build(scenario, usual_step, as_member)? {
        return Ok(Built::Opaque(plant));
    }
    let Some(table) = scenario.section(&["plant"]) else {
        let cause = "a scenario needs a `[plant]` table, unless a Rust program supplies the plant";
        return Err(scenario.error_at(&["plant"], cause));
    };
    built_in(&table)
}

/// Makes the continuous controller of a `[simulate.controller]` table.
pub(crate) fn build_law(table: &Document) -> Result<Box<dyn System>> {
    choose(LAWS, &[], table)
}

/// Checks a controller that will not run. A name that is like no built-in one may be a program's.
pub(crate) fn check_controller(table: &Document, wanted: &str) -> Result<()> {
    let built_in = nearest(wanted, CONTROLLERS.iter().map(|(name, _)| name));
    built_in.map_or(Ok(()), |_| build_controller(table, wanted, &[]).map(drop))
}

/// Makes the built-in reference controller of a loop's `table`. An error suggests the names in
/// `supplied` too.
pub(crate) fn build_controller(
    table: &Document,
    wanted: &str,
    supplied: &[&str],
) -> Result<Box<dyn Controller>> {
    let Some((_, make)) = CONTROLLERS.iter().find(|(name, _)| *name == wanted) else {
        let names = CONTROLLERS.iter().map(|(name, _)| name).chain(supplied);
        let cause = format!("unknown controller `{wanted}`; {}", suggest(wanted, names));
        return Err(table.error_at(&["reference", "controller"], cause));
    };
    make(&table.clone().take("reference").take("parameters"))
}
