//! A loop's `reference` table.

use std::path::PathBuf;

use schemars::JsonSchema;
use serde::Deserialize;
use serde::de::IgnoredAny;
use vpil_base::error::Result;

use crate::document::Document;
use crate::models::describe_parameters;

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(transform = describe_parameters)]
pub(crate) struct ReferenceTable {
    /// One that `vpil list controllers` shows, or one that a Rust program supplies.
    controller: Option<String>,
    /// The keys of a built-in controller.
    #[schemars(with = "Option<serde_json::Map<String, serde_json::Value>>")]
    parameters: Option<IgnoredAny>,
    /// A file of expected values, in place of a controller.
    csv: Option<String>,
    /// The difference that is allowed, in the signal's unit.
    #[serde(default)]
    tolerance: f64,
    /// Added to that, as a share of the expected value.
    #[serde(default)]
    relative_tolerance: f64,
}

/// What a loop's outputs are compared with.
#[derive(Clone, Debug)]
pub struct Reference {
    pub source: Source,
    pub tolerance: f64,
    pub relative_tolerance: f64,
}

#[derive(Clone, Debug)]
pub enum Source {
    Controller(String),
    Csv(PathBuf),
}

impl Reference {
    pub(crate) fn new(keys: ReferenceTable, table: &Document) -> Result<Self> {
        let refuse = |key, cause| Err(table.error_at(&["reference", key], cause));
        for (key, value) in [
            ("tolerance", keys.tolerance),
            ("relative_tolerance", keys.relative_tolerance),
        ] {
            if !(value.is_finite() && value >= 0.0) {
                return refuse(key, "must be a finite number, 0 or more");
            }
        }
        let source = match (keys.controller, keys.csv) {
            (Some(_), Some(_)) => return refuse("csv", "give `controller` or `csv`, not both"),
            (Some(name), None) => Source::Controller(name),
            (None, Some(_)) if keys.parameters.is_some() => {
                return refuse("parameters", "only a `controller` takes parameters");
            }
            (None, Some(_)) => Source::Csv(table.path_at(&["reference", "csv"])?),
            (None, None) => {
                return Err(table.error_at(&["reference"], "needs a `controller` or a `csv` file"));
            }
        };
        Ok(Self {
            source,
            tolerance: keys.tolerance,
            relative_tolerance: keys.relative_tolerance,
        })
    }
}
