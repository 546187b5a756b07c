//! Several plants as one: the tables `[plants.NAME]` and `[coupling]`.

use schemars::JsonSchema;
use serde::Deserialize;
use serde::de::IgnoredAny;
use vpil_base::error::Result;
use vpil_base::words::suggest;
use vpil_plant::{Connection, Coupled, Member, Plant};

use super::fmu;
use crate::document::Document;
use crate::time::Time;

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(transform = vpil_base::schema::add_keys::<vpil_plant::CouplingOptions>)]
pub struct CouplingTable {
    /// The longest time between exchanges. By default the interval, or the shortest period.
    step: Option<Time>,
    /// Which output feeds which input.
    #[serde(default)]
    connections: Vec<ConnectionTable>,
    // These are read as `CouplingOptions`. They are listed so that a misspelling gets a suggestion.
    #[serde(rename = "method")]
    #[schemars(skip)]
    _method: Option<IgnoredAny>,
    #[serde(rename = "max_iterations")]
    #[schemars(skip)]
    _max_iterations: Option<IgnoredAny>,
    #[serde(rename = "relative_tolerance")]
    #[schemars(skip)]
    _relative_tolerance: Option<IgnoredAny>,
    #[serde(rename = "absolute_tolerance")]
    #[schemars(skip)]
    _absolute_tolerance: Option<IgnoredAny>,
    #[serde(rename = "step_control")]
    #[schemars(skip)]
    _step_control: Option<IgnoredAny>,
    #[serde(rename = "step_relative_tolerance")]
    #[schemars(skip)]
    _step_relative_tolerance: Option<IgnoredAny>,
    #[serde(rename = "step_absolute_tolerance")]
    #[schemars(skip)]
    _step_absolute_tolerance: Option<IgnoredAny>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct ConnectionTable {
    /// An output, as `PLANT.signal`.
    from: String,
    /// An input, likewise.
    to: String,
}

/// Makes the scenario's plant if that is an FMU or several plants, whose communication step is
/// `usual_step` by default. `built_in` makes any other model from its table.
pub(super) fn build(
    scenario: &Document,
    usual_step: Option<f64>,
    stop_time: Option<f64>,
    built_in: impl Fn(&Document) -> Result<Box<dyn Plant>>,
) -> Result<Option<Box<dyn Plant>>> {
    let refuse = |key, cause: &str| Err(scenario.error_at(&[key], cause));
    let plants = match (scenario.section(&["plant"]), scenario.section(&["plants"])) {
        (None, Some(plants)) => plants,
        (Some(_), Some(_)) => {
            return refuse(
                "plants",
                "a scenario has `[plant]` or `[plants.NAME]`, not both",
            );
        }
        _ if scenario.contains(&["coupling"]) => {
            return refuse("coupling", "this goes only with `[plants.NAME]` tables");
        }
        (Some(table), _) if fmu::is_fmu(&table) => {
            return Ok(Some(Box::new(fmu::build(&table, usual_step, stop_time)?)));
        }
        _ => return Ok(None),
    };

    let table = scenario.clone().take("coupling");
    let keys: CouplingTable = table.deserialize()?;
    let Some(step) = fmu::step_in(&table, keys.step)?.or(usual_step) else {
        return refuse("coupling", "needs a `step`, since no loop has a period");
    };
    let mut options = table.clone();
    options.take("step");
    options.take("connections");
    let options = options.deserialize()?;

    let mut members = Vec::new();
    for name in plants.keys() {
        let plant = plants.section(&[name]).expect("it was listed");
        if plant.keys().next().is_none() {
            let cause = "expected a table with a `model`, as in `[plants.NAME]`";
            return Err(plants.error_at(&[name], cause));
        } else if name.is_empty() || name.contains('.') {
            return Err(plants.error_at(&[name], "a plant's name cannot be empty or hold a dot"));
        }
        let member = match fmu::is_fmu(&plant) {
            true => Member::Fmu(Box::new(fmu::build(&plant, Some(step), stop_time)?)),
            false => Member::Model(built_in(&plant)?),
        };
        members.push((name.to_owned(), member));
    }
    if members.is_empty() {
        return refuse("plants", "needs at least one `[plants.NAME]` table");
    }
    let connections = connect(
        &table.clone().take("connections"),
        &keys.connections,
        &members,
    )?;
    let coupled = Coupled::new(members, &connections, step, options);
    let coupled = coupled.map_err(|invalid| table.error_at(&invalid.key, invalid.cause))?;
    Ok(Some(Box::new(coupled)))
}

fn connect(
    list: &Document,
    wanted: &[ConnectionTable],
    members: &[(String, Member)],
) -> Result<Vec<Connection>> {
    let [inputs, outputs] = Member::signals(members);
    let connection = |(at, wanted): (usize, &ConnectionTable)| {
        let find = |key, name: &String, role, known: &[String], others: &[String]| {
            known.iter().position(|it| it == name).ok_or_else(|| {
                let hint = match others.contains(name) {
                    true => "a connection goes from an output to an input".to_owned(),
                    false => suggest(name, known),
                };
                let cause = format!("there is no {role} `{name}`; {hint}");
                list.error_at(&[at.to_string().as_str(), key], cause)
            })
        };
        Ok(Connection {
            output: find("from", &wanted.from, "output", &outputs, &inputs)?,
            input: find("to", &wanted.to, "input", &inputs, &outputs)?,
        })
    };
    wanted.iter().enumerate().map(connection).collect()
}
