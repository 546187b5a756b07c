//! The `[variables]` table, which makes signals of the firmware's variables.

use std::fmt;

use schemars::JsonSchema;
use serde::Deserialize;
use serde::de::value::MapAccessDeserializer;
use serde::de::{self, Deserializer, MapAccess, Visitor};
use vpil_base::error::Result;
use vpil_firmware::image::{Encoding, Image, Names, Variable};

use super::Signal;
use crate::binding::find;
use crate::document::Document;

/// The signal's value is `scale` times the variable's, plus `offset`.
#[derive(Deserialize, JsonSchema)]
#[serde(remote = "Self", deny_unknown_fields)]
#[schemars(rename = "Variable", extend("type" = ["string", "object"]))]
pub struct VariableTable {
    /// The variable, spelt as a loop's `symbol` is.
    symbol: String,
    /// Its type, which is needed without debug information.
    #[serde(rename = "type")]
    stated: Option<Encoding>,
    /// The signal's value for a variable's value of 1, before `offset`. By default 1.
    scale: Option<f64>,
    /// The signal's value for a variable's value of 0. By default 0.
    offset: Option<f64>,
}

/// A variable of the firmware, under the name of a signal.
#[derive(Clone)]
pub struct NamedVariable {
    /// Its name and its scaling.
    pub signal: Signal,
    pub variable: Variable,
    /// The core that sees it.
    pub core: usize,
    /// The table that errors point at.
    pub table: Document,
}

impl NamedVariable {
    /// Finds each variable of the scenario's `[variables]`.
    pub(crate) fn read_all(scenario: &Document, images: &[Image]) -> Result<Vec<Self>> {
        let Some(tables) = scenario.section(&["variables"]) else {
            return Ok(Vec::new());
        };
        let all: Vec<_> = images.iter().map(Names::new).collect();
        let read = |name: &str| {
            let table = tables.section(&[name]).expect("it was listed");
            let keys: VariableTable = table.deserialize()?;
            let look_up = |names: &Names| names.variable(&keys.symbol, keys.stated);
            let found = find(&all, None, &keys.symbol, look_up);
            let (image, variable) = found.map_err(|cause| tables.error_at(&[name], cause))?;
            let signal = Signal {
                name: name.to_owned(),
                symbol: Some(keys.symbol),
                stated: Some(variable.encoding),
                scale: keys.scale.unwrap_or(1.0),
                offset: keys.offset.unwrap_or(0.0),
                ..Signal::default()
            };
            if let Some((key, cause)) = signal.wrong_scaling() {
                return Err(table.error_at(&[key], cause));
            }
            let core = images[image].core().unwrap_or(0);
            Ok(Self {
                signal,
                variable,
                core,
                table,
            })
        };
        tables.keys().map(read).collect()
    }
}

/// A symbol stands for the table that has only that symbol.
impl<'de> Deserialize<'de> for VariableTable {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct SymbolOrTable;

        impl<'de> Visitor<'de> for SymbolOrTable {
            type Value = VariableTable;

            fn expecting(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
                formatter.write_str("a variable's name, or a table with the key `symbol`")
            }

            fn visit_str<E: de::Error>(self, symbol: &str) -> Result<VariableTable, E> {
                Ok(VariableTable {
                    symbol: symbol.to_owned(),
                    stated: None,
                    scale: None,
                    offset: None,
                })
            }

            fn visit_map<A: MapAccess<'de>>(self, table: A) -> Result<VariableTable, A::Error> {
                VariableTable::deserialize(MapAccessDeserializer::new(table))
            }
        }

        deserializer.deserialize_any(SymbolOrTable)
    }
}
