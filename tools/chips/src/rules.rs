//! A family's rules: TOML files that are merged into one table.
//!
//! | Key | Meaning |
//! | --- | --- |
//! | `platform` | Keys of the platform file, laid over what is generated |
//! | `peripheral.NAME` | Keys of a device. NAME is stm32-metapac's kind (`timer`), its block (`TIM_ADV`) or an instance (`TIM1`), and the later ones win |
//! | `chip.PRESET` | A `title`, and a `platform` and `peripheral` that hold for this chip alone |
//!
//! A peripheral with no `kind` is listed as unmodelled. One with `skip = true` gets no entry, since
//! another device covers it. One with `absent = true` is not on this chip. `name` renames it.

use std::error::Error;
use std::fs;

use stm32_metapac::metadata::Peripheral;
use toml::{Table, Value};

pub struct Rules(Table);

/// Lays `top` over `bottom`, table by table. `false` in place of a table or a text removes it.
pub fn merge(bottom: &mut Table, top: Table) {
    for (key, value) in top {
        match (bottom.get_mut(&key), value) {
            (Some(Value::Table(below)), Value::Table(above)) => merge(below, above),
            (Some(Value::Table(_) | Value::String(_)), Value::Boolean(false)) => {
                _ = bottom.remove(&key)
            }
            (_, value) => _ = bottom.insert(key, value),
        }
    }
}

fn child(table: &Table, key: &str) -> Table {
    let child = table.get(key).and_then(Value::as_table);
    child.cloned().unwrap_or_default()
}

impl Rules {
    pub fn read(preset: &str, paths: impl Iterator<Item = String>) -> Result<Self, Box<dyn Error>> {
        let mut rules = Table::new();
        for path in paths {
            let parsed = fs::read_to_string(&path)?.parse();
            merge(
                &mut rules,
                parsed.map_err(|error| format!("{path}: {error}"))?,
            );
        }
        let own = child(&child(&rules, "chip"), preset);
        merge(&mut rules, own);
        Ok(Self(rules))
    }

    pub fn title(&self) -> &str {
        self.0.get("title").and_then(Value::as_str).unwrap_or("")
    }

    pub fn platform(&self) -> Table {
        child(&self.0, "platform")
    }

    /// All that the rules say of a peripheral.
    pub fn of(&self, peripheral: &Peripheral) -> Table {
        let (all, mut rule) = (child(&self.0, "peripheral"), Table::new());
        let block = peripheral
            .registers
            .iter()
            .flat_map(|it| [it.kind, it.block]);
        for key in block.chain([peripheral.name]) {
            merge(&mut rule, child(&all, key));
        }
        rule
    }

    pub fn says(&self, peripheral: &Peripheral, flag: &str) -> bool {
        self.of(peripheral).get(flag) == Some(&Value::Boolean(true))
    }
}
