//! The `[checks]` table, which sets the checks' levels, and the `[limits]` that some of them apply.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::Deserialize;
use vpil_base::described;
use vpil_base::error::Result;
use vpil_base::words::suggest;
use vpil_results::{CHECKS, Level, Levels};

use crate::amount::Amount;
use crate::document::Document;
use crate::time::Span;

/// It stands for the `[checks]` table in the schema.
pub(crate) struct ChecksTable;

described!(ChecksTable, |generator| {
    let property = |&(name, level, finds): &(&str, Level, &str)| {
        let mut schema = generator.subschema_for::<Level>();
        schema.insert(
            "description".into(),
            format!("{finds}. By default `{level}`.").into(),
        );
        (name.to_owned(), schema)
    };
    let properties: BTreeMap<_, _> = CHECKS.iter().map(property).collect();
    schemars::json_schema!({ "type": "object", "properties": properties, "additionalProperties": false })
});

/// Reads the `[checks]` of a scenario.
pub(crate) fn read_levels(scenario: &Document) -> Result<Levels> {
    let Some(table) = scenario.section(&["checks"]) else {
        return Ok(Levels::default());
    };
    let names = || CHECKS.iter().map(|(name, ..)| *name);
    if let Some(name) = table.keys().find(|&key| names().all(|name| name != key)) {
        let cause = format!("there is no check `{name}`; {}", suggest(name, names()));
        return Err(table.error_at(&[name], cause));
    }
    table.deserialize().map(Levels)
}

/// Reads the levels from settings such as `checks.reset=allow`, for a run that has no scenario.
pub fn levels_from_settings(settings: &[String]) -> Result<Levels> {
    let mut document = Document::parse("--set", "")?;
    settings
        .iter()
        .try_for_each(|setting| document.set(setting))?;
    read_levels(&document)
}

/// Limits on the cores' figures, within the part of the run that is judged.
#[derive(Clone, Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Limits {
    /// The highest load of any core, such as "80 %".
    pub load: Option<Amount>,
    /// The least room that each stack must keep: a number of bytes, or a share such as "25 %".
    pub stack_margin: Option<Amount>,
    /// The longest latency of each interrupt that is named here, as a loop's `interrupt` is.
    #[serde(default)]
    pub latency: BTreeMap<String, Span>,
}

impl Limits {
    pub(crate) fn check(self, scenario: &Document) -> Result<Self> {
        let refuse = |key, cause| Err(scenario.error_at(&["limits", key], cause));
        match (self.load, self.stack_margin) {
            (Some(Amount::Absolute(_)), _) => {
                refuse("load", "must be a percentage, such as \"80 %\"")
            }
            (Some(Amount::Percent(100.0..)), _) => {
                refuse("load", "must be below 100 %, or it checks nothing")
            }
            (_, Some(Amount::Percent(100.0..))) => refuse("stack_margin", "must be below 100 %"),
            _ => Ok(self),
        }
    }
}
